import numpy as np
import pytest

from gpbounds.errors import GpboundsWarning
from tests.support import curve, metrics_of, whole_run

STEPS = [1, 10, 50, 100, 200, 300, 400]


def assert_meets(metrics, source, component, expected, metric="lower_bound"):
    np.testing.assert_allclose(curve(metrics, source, metric, component)[0][STEPS], expected, 0.01)


def test_the_bounds_meet_the_reference_and_the_ekf_lies_just_above():
    metrics = metrics_of("model=pendulum bound=[pcrb,mean_jacobian] runs=6000")
    assert_meets(
        metrics, "pcrb", "angle", [0.08803, 0.03485, 0.03063, 0.03062, 0.03080, 0.03081, 0.03045]
    )
    assert_meets(
        metrics, "pcrb", "rate", [0.19894, 0.20116, 0.20953, 0.21914, 0.24741, 0.26909, 0.27825]
    )
    expected = [0.08935, 0.03533, 0.03090, 0.03087, 0.03080, 0.03090, 0.03095]
    assert_meets(metrics, "mean_jacobian", "angle", expected, "approximation")
    (error, se), (bound, _) = (
        whole_run(metrics, *key, "angle") for key in [("ekf", "rmse"), ("pcrb", "lower_bound")]
    )
    assert bound + 2 * se < error < 1.02 * bound


def test_singular_process_noise_meets_the_reference():
    metrics = metrics_of("model=pendulum model.q=[0,1e-4] estimator=none runs=20000")
    assert_meets(
        metrics, "pcrb", "angle", [0.08800, 0.03068, 0.01468, 0.01308, 0.01165, 0.01034, 0.01154]
    )
    assert_meets(
        metrics, "pcrb", "rate", [0.19894, 0.20116, 0.20605, 0.18661, 0.11980, 0.12192, 0.12581]
    )


def test_a_slope_that_varies_where_no_noise_drives_gives_the_limit_and_says_so():
    line = "model=pendulum estimator=none runs=100 steps=20 model.q="
    with pytest.warns(GpboundsWarning, match="loose"):
        limit = metrics_of(f"{line}[1e-4,0]")
    np.testing.assert_allclose(limit.value, metrics_of(f"{line}[1e-4,1e-18]").value, 1e-4)
