"""The gain that the covariance analysis uses is that of the filter itself."""

from dataclasses import replace

import numpy as np
import pytest

import gpbounds as gb
from gpbounds.filtering.gains import gain_and_root
from tests.requirements.cases import cart, figure


def test_the_gain_and_the_root_are_the_textbooks():
    rng = np.random.default_rng(0)
    root, H, noise = rng.normal(size=(4, 6)), rng.normal(size=(3, 4)), rng.normal(size=(3, 3))
    P = root @ root.T
    expected = P @ H.T @ np.linalg.inv(H @ P @ H.T + noise @ noise.T)
    gain, after = gain_and_root(root, H, noise)
    np.testing.assert_allclose(gain, expected, atol=1e-12)
    np.testing.assert_allclose(after @ after.T, P - expected @ H @ P, atol=1e-12)


def test_the_exact_error_is_the_simulated_one_where_the_filter_believes_two_sensors_exact():
    def twice(variances):
        return replace(cart(), measurement=gb.Additive([[1, 0]] * 2, gb.Gaussian(cov=variances)))

    chosen = {"naive": {"use": "kf", "model": twice([0, 0])}}
    result = gb.run(twice([1, 9]), estimators=chosen, bounds=None, runs=1000, steps=3)
    value, se = figure(result, "naive", "rmse", "position", 3)
    exact, _ = figure(result, "naive", "exact_rmse", "position", 3)
    assert value == pytest.approx(exact, abs=4 * se)
