"""Runs with a log's own silences."""

from dataclasses import replace

import numpy as np
import pytest

import gpbounds as gb
from gpbounds.models.model import sensor_information, with_silences
from gpbounds.views import inner
from tests.support import curve, disguised, linear_model, random_linear, whole_run

RNG = np.random.default_rng(0)
PARTS = random_linear(RNG, 2, 3)
Y = np.where(RNG.random((10, 3)) < 0.5, np.nan, 0.0)
EXACT = np.sqrt(np.einsum("kaa->k", gb.estimate(linear_model(*PARTS), Y, "kf").cov))


@pytest.mark.slow
@pytest.mark.parametrize("bound", ["pcrb", "best", "van_trees"])
@pytest.mark.parametrize("hidden", [False, True])
def test_bounds_are_the_kalman_filters_error_on_that_log(bound, hidden):
    model = linear_model(*PARTS, detection_probability=0.5)
    model = with_silences(disguised(model) if hidden else model, Y)
    metrics = gb.run(model, estimators="ekf", bounds=bound, runs=256, steps=10).metrics
    value, se = curve(metrics, bound)
    assert (
        np.abs(value[1:] - EXACT) <= 1e-6 + 5 * se[1:] + 0.01 * (bound == "best" and hidden)
    ).all()
    error, se = whole_run(metrics, "ekf", "rmse")
    assert abs(error - np.sqrt(np.mean(EXACT**2))) < 4 * se


@pytest.mark.parametrize("kind", ["sensors", "function"])
def test_the_information_is_that_of_the_components_that_are_there(kind):
    H, R = PARTS[2], np.diag([1.0, 2, 3])
    if kind == "sensors":
        parts = [gb.Additive(H[rows], gb.Gaussian(cov=R[rows, rows])) for rows in np.s_[:2, 2:]]
        measurement = [gb.Sensor(part, detection_probability=0.3) for part in parts]
    else:
        R = PARTS[3]
        measurement = inner(gb.ConditionalGaussian(lambda x, k: H @ x, lambda x, k: R))
    model = with_silences(replace(linear_model(*PARTS), measurement=measurement), Y)
    assert (np.isnan(gb.simulate(model, runs=3, steps=10).y) == np.isnan(Y)).all()
    for k, heard in enumerate(~np.isnan(Y), 1):
        wanted = H[heard].T @ np.linalg.solve(R[np.ix_(heard, heard)], H[heard])
        found = sensor_information(model, np.ones((2, 1, 1)), k)[..., 0, 0]
        np.testing.assert_allclose(found, wanted, atol=1e-6)


def test_a_bound_that_needs_every_reading_is_refused():
    with pytest.raises(gb.InputError, match=r"the log lacks some.*best"):
        gb.run(with_silences(linear_model(*PARTS), Y), bounds="marginal", steps=10)
