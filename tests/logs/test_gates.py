"""Fits and checks through a filter with a gate."""

import numpy as np
import pytest
from scipy.stats import binom, norm, truncnorm

import gpbounds as gb
from tests.logs.test_fit import fit, white
from tests.support import linear_model

QUANTILES = norm.ppf((np.random.default_rng(0).permutation(2000) + 0.5) / 2000)


def walk(q=1.0, r=1.0):
    """Two sensors with correlated errors, on a walk that a narrow gate often loses."""
    return linear_model([[1]], [[q]], [[1], [1]], r * np.array([[1, 0.8], [0.8, 1]]), [[1]])


def walk_log(steps, seed=0):
    runs = gb.simulate(walk(), runs=1, steps=steps, seed=seed)
    missing = np.random.default_rng(seed).random((steps, 2)) < 0.2
    return np.where(missing, np.nan, runs.y[0]), runs.x[0]


@pytest.mark.parametrize("gate", [2, 3])
def test_readings_within_the_gate_count_as_those_of_a_cut_off_normal(gate):
    cut = truncnorm(-gate, gate)
    y = cut.ppf(norm.cdf(QUANTILES))
    total = gb.estimate(white(), y, "kf", gate=gate).log_likelihood
    assert total == pytest.approx(cut.logpdf(y).sum(), abs=0.05)


@pytest.mark.filterwarnings("ignore:.*lost the track")
@pytest.mark.parametrize("gate", [2, 2.5, 4])
def test_the_true_variance_is_the_most_likely_with_or_without_outliers(gate):
    variances = [1e-12, 1e-3, 0.5, 0.97, 1, 1.03, 2]
    for y in QUANTILES, np.append(QUANTILES, np.linspace(8, 1e3, 400)):
        totals = [gb.estimate(white(0, v), y, "kf", gate=gate).log_likelihood for v in variances]
        assert variances[np.argmax(totals)] == 1


@pytest.mark.slow
@pytest.mark.parametrize("gate", [2, 4])
def test_a_gated_fit_finds_the_true_noises_among_outliers(gate):
    y, rng = walk_log(6000)[0], np.random.default_rng(1)
    y += (rng.random(y.shape) < 0.1) * rng.choice([-1, 1], y.shape) * rng.uniform(20, 500, y.shape)
    fitted = fit(walk, y, {"q": 1e4, "r": 1e-4}, "kf", gate=gate)
    for name in "qr":
        assert abs(fitted.parameters[name] - 1) < 3 * fitted.se[name] < 0.25


@pytest.mark.slow
def test_the_standard_error_of_a_gated_fit_is_that_of_a_cut_off_normal():
    fitted = fit(lambda variance: white(0, variance), QUANTILES, {"variance": 1}, "kf", gate=2)
    cut = truncnorm(-2, 2)
    information = 2000 * (2 * norm.cdf(2) - 1) * (cut.moment(4) - cut.var() ** 2) / 4
    assert fitted.se["variance"] == pytest.approx(information**-0.5, 0.05)


def test_a_gate_does_not_make_a_true_model_doubted():
    doubted = 0
    for seed in range(8):
        y, truth = walk_log(400, seed)
        record = gb.check(walk(), y, "kf", gate=2, truth=truth).record
        assert record["gated"] > 10
        doubted += not record["believable"]
    assert doubted <= binom.ppf(0.999, 8, 0.05)


@pytest.mark.filterwarnings("ignore:.*lost the track")
@pytest.mark.parametrize("name", ["kf", "ukf"])
def test_the_compiled_loop_and_the_steps_weigh_a_gated_log_alike(name):
    y = walk_log(60)[0]
    y[::7, 0] += 30
    compiled = gb.check(walk(), y, "kf", gate=2).metrics.query("metric == 'log_likelihood'")
    stepwise = gb.estimate(walk(), y, name, gate=2, compile=False).log_likelihood
    assert stepwise == pytest.approx(compiled.value.iloc[0], 1e-9)
