from dataclasses import replace

import numpy as np
import pytest
from filterpy.kalman import rts_smoother
from hypothesis import given
from hypothesis import strategies as st

import gpbounds as gb
from gpbounds.compiled.stream import Stream
from gpbounds.models.simulation import simulate
from tests.support import (
    curve,
    experiment_of,
    kalman_covariances,
    linear_model,
    random_linear,
    root_trace,
    whole_run,
)

BOTH = {"pcrb": {"prediction": 3, "smoothing": True}}


@pytest.mark.slow
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 3), st.booleans())
def test_on_a_linear_model_they_are_the_rts_and_predicted_covariances(seed, states, size, thin):
    F, Q, H, R, P0 = random_linear(np.random.default_rng(seed), states, size, 1 if thin else None)
    metrics = gb.run(
        linear_model(F, Q, H, R, P0), estimators=None, bounds=BOTH, steps=5, runs=1
    ).metrics
    covs = kalman_covariances(F, Q, H, R, P0, 5)
    smoothed = rts_smoother(np.zeros((6, states)), covs, [F] * 6, [Q] * 6)[1]
    np.testing.assert_allclose(
        curve(metrics, "pcrb", "smoothing_bound")[0], root_trace(smoothed), 1e-6
    )
    for k, found in enumerate(curve(metrics, "pcrb", "prediction_bound")[0]):
        P = covs[max(0, k - 3)]
        for _ in range(min(k, 3)):
            P = F @ P @ F.T + Q
        assert found == pytest.approx(np.sqrt(np.trace(P)))


def test_on_a_nonlinear_model_they_are_blocks_of_the_inverse_information():
    model, steps = experiment_of("model=growth").model, 6
    x = simulate(model, steps, 200, Stream.of(0, "truth")).x[:, 0]
    F, H = 1 + 5 * (1 - x**2) / (1 + x**2) ** 2, 0.1 * x

    def variances(measured):
        J = np.diag(
            1 + np.append((F[:-1] ** 2).mean(1), 0) + np.isin(range(7), measured) * (H**2).mean(1)
        )
        return J - np.diag(F[:-1].mean(1), 1) - np.diag(F[:-1].mean(1), -1)

    metrics = gb.run(model, estimators=None, bounds=BOTH, steps=steps, runs=200).metrics
    smoothed = np.diag(np.linalg.inv(variances(range(1, 7))))
    np.testing.assert_allclose(curve(metrics, "pcrb", "smoothing_bound")[0] ** 2, smoothed)
    ahead = np.linalg.inv(variances(range(1, 4)))[-1, -1]
    assert curve(metrics, "pcrb", "prediction_bound")[0][-1] ** 2 == pytest.approx(ahead)


@pytest.mark.slow
def test_missed_detections_scale_the_information_and_no_filter_beats_that():
    model = replace(linear_model([[1]], [[1]], [[1]], [[1]], [[1]]), detection_probability=0.5)
    bounds = ["pcrb", "marginal_conditional", "joint_conditional"]
    metrics = gb.run(
        model, estimators=["kf", "pf", "gsf", "grid"], bounds=bounds, runs=200, steps=8
    ).metrics
    expected = root_trace(kalman_covariances([[1]], [[1]], [[1]], [[2]], [[1]], 8))
    np.testing.assert_allclose(curve(metrics, "pcrb")[0], expected)
    best, se = whole_run(metrics, "kf", "rmse")
    for name in "pf", "gsf", "grid":
        assert whole_run(metrics, name, "rmse")[0] == pytest.approx(best, rel=0.01)
    low, *tighter = (whole_run(metrics, name)[0] for name in bounds)
    assert low < min(tighter) <= max(tighter) < best + 3 * se
    with pytest.raises(gb.InputError, match="a measurement at every step"):
        gb.run(model, bounds="lmmse")
