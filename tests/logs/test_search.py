"""A fit does not depend on the units or the offset of a parameter, or on where it starts."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.signal import lfilter

import gpbounds as gb
from examples import nile
from tests.logs.test_fit import fit, white

NOISE = np.random.default_rng(0).normal(size=200)


def assert_fitted(fitted, values, errors, share=0.01):
    misses = np.subtract(list(fitted.parameters.values()), values) / errors
    np.testing.assert_allclose(misses, 0, atol=3 * share)
    np.testing.assert_allclose(list(fitted.se.values()), errors, rtol=share)


@pytest.mark.parametrize(
    ("mean", "deviation", "start"),
    [
        (6378137.3, 0.01, 6378137.0),
        (3e-12, 1e-12, 0.0),
        (3e12, 1e12, -1.0),
        pytest.param(1.7e9 + 3, 0.01, 1.7e9, marks=pytest.mark.slow),
        pytest.param(-1.7e9, 0.01, (1.0, -1e20, 1e20), marks=pytest.mark.slow),
    ],
)
def test_a_mean_and_a_variance_are_found_at_any_scale_and_offset(mean, deviation, start):
    y = mean + deviation * NOISE
    fitted = fit(white, y, {"mean": start, "variance": 3 * deviation**2})
    assert_fitted(fitted, [y.mean(), y.var()], [y.std() / 200**0.5, y.var() / 10])


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"estimator": "pf", "particles": 20}, {"estimator": "kf", "gate": 5}]
)
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_rough_likelihood_is_searched_in_any_unit(options, unit):
    y = unit * (3 + NOISE)
    fitted = fit(white, y, {"mean": 0.0, "variance": 30 * unit**2}, **options)
    assert_fitted(fitted, [y.mean(), y.var()], [y.std() / 200**0.5, y.var() / 10], share=0.03)


@pytest.mark.slow
def test_moving_the_origin_of_the_readings_changes_no_standard_error():
    def walk(q, r, log):
        moves, reads = (gb.Additive(1, gb.Gaussian(cov=v)) for v in (q, r))
        prior = gb.Gaussian([log], cov=1)
        return gb.Model(states=["x"], prior=prior, transition=moves, measurement=reads)

    y = gb.simulate(walk(1e-4, 1e-4, 0), runs=1, steps=500).y[0]
    near, far = (fit(walk, y + origin, {"q": 1e-3, "r": 1e-3}, log=origin) for origin in (0, 1.7e9))
    assert_fitted(far, list(near.parameters.values()), list(near.se.values()), share=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("start", [0.0, -0.5, (0.0, -1, 1)])
def test_a_slow_autoregression_is_found_from_zero(start):
    def build(a, m, s):
        return gb.Model(
            states=["x"],
            prior=gb.Gaussian(cov=s / (1 - a * a)),
            transition=gb.Additive([[a]], gb.Gaussian(cov=s)),
            measurement=gb.Additive([[1]], gb.Gaussian([m], cov=0)),
        )

    def cost(point):
        a, m, s = point
        x = y - m
        squares = (1 - a * a) * x[0] ** 2 + ((x[1:] - a * x[:-1]) ** 2).sum()
        return (squares / s + len(y) * np.log(2 * np.pi * s) - np.log(1 - a * a)) / 2

    y = 50 + lfilter([0.2], [1, -0.96], np.random.default_rng(2).normal(size=600))
    exact = minimize(cost, [0.9, 50, 0.04], method="Nelder-Mead", tol=1e-9)
    fitted = fit(build, y, {"a": start, "m": 0.0, "s": 1.0})
    assert fitted.log_likelihood == pytest.approx(-exact.fun, abs=1e-4)


@pytest.mark.slow
def test_a_bent_ridge_that_leads_to_infinity_is_no_peak():
    """From a random walk, the mean of a rising series runs off to the wrong side."""

    def build(a, m):
        return gb.Model(
            states=["x"],
            prior=gb.Gaussian(series[0], cov=0),
            transition=gb.Additive([[a]], gb.Gaussian([(1 - a) * m], cov=1)),
            measurement=gb.Additive([[1]], gb.Gaussian(cov=0)),
        )

    series = 500 + lfilter([1], [1, -0.93], np.concatenate([[-9], NOISE[:80]]))
    slope, intercept = np.polyfit(series[:-1], series[1:], 1)
    fitted = fit(build, series[1:], {"a": 1.0, "m": 0.0})
    assert fitted.parameters == pytest.approx({"a": slope, "m": intercept / (1 - slope)}, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("start", [(-20.0, 0.0), (0.0, -20.0)])
def test_a_variance_in_decibels_comes_back_from_its_plateau(start):
    def build(q, r):
        return gb.Model(
            states=["x"],
            prior=gb.Gaussian(cov=1e-6),
            transition=gb.Additive(0.9, gb.Gaussian(cov=10 ** (q / 10))),
            measurement=gb.Additive(1, gb.Gaussian(cov=10 ** (r / 10))),
        )

    y = gb.simulate(build(-60, -63), runs=1, steps=300).y[0]
    near = fit(build, y, {"q": -60.0, "r": -63.0})
    far = fit(build, y, dict(zip("qr", start, strict=True)))
    assert far.log_likelihood == pytest.approx(near.log_likelihood, abs=1e-3)


def test_a_deviation_that_starts_at_zero_leaves_the_saddle():
    fitted = fit(lambda deviation: white(0, 0.1 + deviation**2), NOISE, {"deviation": 0.0})
    assert fitted.parameters["deviation"] ** 2 == pytest.approx((NOISE**2).mean() - 0.1, 1e-3)


@pytest.mark.slow
def test_a_line_far_from_the_origin_has_the_standard_errors_of_least_squares():
    t = 1e5 + np.arange(200) / 10
    y = 500 + 0.02 * t + 0.1 * NOISE

    def build(intercept, slope):
        sensor = gb.Additive(lambda x, k: x + intercept + slope * t[k - 1], gb.Gaussian(cov=0.01))
        still = white()
        return gb.Model(
            states=["x"], prior=still.prior, transition=still.transition, measurement=sensor
        )

    with pytest.warns(gb.GpboundsWarning, match="can hardly tell intercept and slope apart"):
        fitted = fit(build, y, {"intercept": 0.0, "slope": 0.0})
    slope, intercept = np.polyfit(t, y, 1)
    error = 0.1 / (200 * t.var()) ** 0.5
    assert_fitted(fitted, [intercept, slope], [error * (t**2).mean() ** 0.5, error])


def test_the_nile_needs_few_passes(real_data):
    y = pd.read_csv(real_data / "nile/nile.csv")[["volume"]]
    assert fit(nile.build, y, {"q": 1.0, "r": 1.0}).check.record["tries"] <= 131
