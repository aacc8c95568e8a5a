"""Fits against closed forms and the reference."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat
from scipy.stats import binom

import gpbounds as gb
from examples import nile, robot
from gpbounds.logs.parameters import Parameter
from scripts import calibration
from scripts.log_models import counting, linear, nonlinear

SAMPLE = np.random.default_rng(0).normal(3, 2, 200)


def white(mean=0.0, variance=1.0, more=0.0, unused=1.0, chance=1.0):
    """Independent readings, whose fit is the sample's mean and variance."""
    return gb.Model(
        states=["x"],
        prior=gb.Gaussian(cov=0),
        transition=gb.Additive([[0]], gb.Gaussian(cov=0)),
        measurement=gb.Additive([[1]], gb.Gaussian([mean], cov=variance + more)),
        detection_probability=chance,
    )


def fit(*given, **options):
    return gb.fit(*given, progress=False, **options)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e5])
@pytest.mark.parametrize("factor", [1e-4, 1e4])
def test_independent_readings_give_their_mean_and_variance_in_any_unit(unit, factor):
    y = unit * SAMPLE
    found = fit(white, y, {"mean": 0.0, "variance": factor * unit**2})
    assert found.parameters == pytest.approx({"mean": y.mean(), "variance": y.var()}, rel=1e-4)
    assert found.se == pytest.approx({"mean": y.std() / 200**0.5, "variance": y.var() / 10}, 1e-3)
    assert found.log_likelihood == pytest.approx(-100 * (math.log(math.tau * y.var()) + 1))
    assert found.check.record["believable"]
    assert found.model.measurement.noise.cov[0, 0] == found.parameters["variance"]


def test_several_logs_share_the_parameters_and_keep_their_own_inputs():
    def build(log, variance):
        return white(log, variance)

    found = fit(build, [SAMPLE[:50], SAMPLE[50:] + 9], {"variance": 1}, log=[3, 12])
    assert found.parameters["variance"] == pytest.approx(((SAMPLE - 3) ** 2).mean(), 1e-4)


def test_the_chance_of_a_detection_is_the_share_of_the_readings():
    y = np.where(np.arange(200) % 4, SAMPLE, np.nan)
    found = fit(lambda p: white(3, 4, chance=p), y, {"p": (0.1, 0, 1)})
    assert found.parameters["p"] == pytest.approx(0.75, 1e-4)
    assert found.se["p"] == pytest.approx((0.75 * 0.25 / 200) ** 0.5, 1e-3)


@pytest.mark.parametrize(
    ("starts", "words", "value"),
    [
        ({"variance": (1, 0.1, 2), "mean": 1}, "variance ran to its limit of 2", 2),
        ({"variance": (9, 5, None), "mean": 1}, "variance ran to its limit of 5", 5),
        ({"variance": 1, "mean": 1, "unused": 7}, "unused has no effect", SAMPLE.var()),
    ],
)
def test_a_parameter_that_the_log_cannot_fix_is_named(starts, words, value):
    with pytest.warns(gb.GpboundsWarning, match=words):
        found = fit(white, SAMPLE, starts)
    assert found.parameters["variance"] == pytest.approx(value, 1e-4)
    assert math.isnan(found.se[words.split()[0]])
    assert found.se["mean"] == pytest.approx((value / 200) ** 0.5, 1e-2)


def test_a_noise_that_is_not_there_runs_to_zero():
    y = 1000 + (-1.0) ** np.arange(100)
    with pytest.warns(gb.GpboundsWarning, match="q ran to its limit of 0"):
        assert fit(nile.build, y, {"q": 1, "r": 1}).parameters["q"] < 1e-6


def test_a_pair_that_only_acts_through_its_sum_is_named():
    with pytest.warns(gb.GpboundsWarning, match="cannot tell variance and more apart"):
        found = fit(white, SAMPLE, {"mean": 1, "variance": 1, "more": 0.3})
    assert found.parameters["variance"] + found.parameters["more"] == pytest.approx(
        SAMPLE.var(), 1e-3
    )
    assert [math.isinf(se) for se in found.se.values()] == [False, True, True]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pf", "grid"])
def test_particles_and_a_grid_find_the_kalman_filters_fit(name):
    def build(q, r):
        moves, reads = (gb.Additive([[a]], gb.Gaussian(cov=v)) for a, v in [(0.9, q), (1, r)])
        return gb.Model(states=["x"], prior=gb.Gaussian(cov=1), transition=moves, measurement=reads)

    y = gb.simulate(build(0.5, 1), runs=1, steps=100 if name == "pf" else 60).y[0]
    exact, found = (fit(build, y, {"q": 50, "r": 0.01}, own) for own in ("kf", name))
    for key, se in exact.se.items():
        assert abs(found.parameters[key] - exact.parameters[key]) < 0.4 * se
        assert found.se[key] == pytest.approx(se, 0.3)


def test_a_gate_keeps_outliers_out_of_the_fit():
    y = np.where(np.arange(200) % 25, SAMPLE, 1e3)
    with pytest.warns(gb.GpboundsWarning, match="8 readings of y0 are exactly 1000"):
        found = fit(lambda variance: white(3, variance), y, {"variance": 1}, "kf", gate=4)
    wanted = ((y[y < 1e3] - 3) ** 2).mean()
    assert found.parameters["variance"] == pytest.approx(wanted, 0.02)
    assert found.check.record["gated"] == 8
    assert "heavy-tailed" in str(found)


@pytest.mark.slow
def test_a_parameter_inside_a_function_is_fitted_as_without_compiling():
    y = gb.simulate(nonlinear(), runs=1, steps=40).y[0]
    quick, slow = (fit(nonlinear, y, {"dt": 1.1}, "ekf", compile=way) for way in (True, False))
    assert quick.parameters == pytest.approx(slow.parameters, 1e-5)
    assert abs(quick.parameters["dt"] - 1) < 4 * quick.se["dt"] < 0.2


@pytest.mark.slow
def test_a_model_that_the_compiled_loop_cannot_take_is_fitted_step_by_step():
    def build(r):
        noise = gb.Gaussian(cov=[1, 1])
        sensor = gb.Additive(lambda x, k: (np.hypot(*x), x[0]), gb.Gaussian(cov=[r, r]))
        moves = gb.Additive(np.eye(2), noise)  # The first prediction is the tip of the cone.
        return gb.Model(states=["a", "b"], prior=noise, transition=moves, measurement=sensor)

    y = gb.simulate(build(4), runs=1, steps=20).y[0]
    quick, slow = (fit(build, y, {"r": 4}, "ekf", compile=way) for way in (True, False))
    assert quick.parameters == pytest.approx(slow.parameters, 1e-3)


def test_a_search_that_was_compiled_wrongly_is_done_again(monkeypatch):
    def stale(model, known, steps, latest):
        return known

    monkeypatch.setattr("gpbounds.logs.likelihood.prepared_like", stale)
    monkeypatch.setattr("gpbounds.logs.search.find_magnitudes", lambda _, at: at + 1)
    found = fit(lambda variance: white(3, variance), SAMPLE, {"variance": 1})
    assert found.parameters["variance"] == pytest.approx(((SAMPLE - 3) ** 2).mean(), 1e-4)


def test_a_long_fit_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr("gpbounds.logs.likelihood.QUIET_SECONDS", 0)
    gb.fit(white, SAMPLE, {"variance": 1})
    assert "tries: log likelihood" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("starts", "words"),
    [
        ({}, "Give the parameters"),
        ({"varaince": 1}, "varaince"),
        ({"variance": (1, 2, 3)}, "not from 2 to 3"),
        ({"variance": [1, 2]}, "NumPy array"),
        ({"variance": "a"}, "must be numbers"),
        ({"variance": -1}, "negative eigenvalue"),
        ({"variance": np.ones((2, 2))}, "not diagonal"),
    ],
)
def test_mistakes_are_named(starts, words):
    with pytest.raises(gb.InputError, match=words):
        fit(white, SAMPLE, starts)


LIMITS = st.sampled_from([(0, None), (None, 50), (-3, 40), (None, None)])


@given(st.floats(0.01, 30), LIMITS, st.floats(-5, 5))
def test_a_coordinate_keeps_its_limits_and_has_its_derivative(start, limits, at):
    parameter = Parameter.of("p", start, limits)
    assert parameter.value(0) == pytest.approx(start)
    assert parameter.low < parameter.value(at) < parameter.high
    rise = parameter.value(at + 1e-4) - parameter.value(at - 1e-4)
    assert parameter.rate(at) == pytest.approx(rise / 2e-4, 1e-4)


def test_the_nile_meets_the_reference(real_data):
    y = pd.read_csv(real_data / "nile/nile.csv")[["volume"]]
    found = fit(nile.build, y, {"q": 1.0, "r": 1.0})
    assert found.parameters == pytest.approx({"q": 1469.0, "r": 15099}, 2e-4)
    assert found.se == pytest.approx({"q": 1280, "r": 3146}, 1e-3)
    assert found.log_likelihood == pytest.approx(-641.5245, abs=1e-4)
    smoothed = gb.estimate(found.model, y, "kf", smooth=True)
    np.testing.assert_allclose(
        smoothed.mean[[0, 27, 99], 0], [1111.623, 999.585, 798.373], atol=0.01
    )
    np.testing.assert_allclose(smoothed.cov[[0, 27, 99], 0, 0], [4030.3, 2326.6, 4032.0], atol=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("factors", [[100] * 5, [0.01, 100, 0.01, 100, 0.01]])
def test_the_robot_is_fitted_from_starts_100_times_off(real_data, factors):
    log = loadmat(real_data / "robot-landmarks/dataset2.mat", squeeze_me=True)
    y = np.ma.masked_equal(np.hstack([log["r"], log["b"]])[1:], 0)
    names, wanted = (
        ["speed", "slip", "turn", "range", "bearing"],
        [0.10635, 0.07087, 0.1227, 0.02676, 0.01425],
    )
    starts = dict(zip(names, np.multiply(wanted, factors), strict=True))
    found = fit(robot.build, y, starts, "ekf", log=log)
    np.testing.assert_allclose(list(found.parameters.values()), wanted, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("build", "count"), [(linear, 60), (nonlinear, 30), (counting, 8)])
def test_the_intervals_cover(build, count):
    assert (count * calibration.covered(build, count) >= binom.ppf(0.001, count, 0.95)).all()


@pytest.mark.parametrize("holder", [np.zeros(1), [0.0], {0: 0.0}], ids=["array", "list", "dict"])
def test_a_parameter_that_build_writes_into_what_a_function_reads_is_fitted(holder):
    def sense(x, k):
        return x[0] + holder[0]

    def build(mean):
        holder[0] = mean
        return gb.Model(
            states=["x"],
            prior=gb.Gaussian(cov=1),
            transition=gb.Additive([[0]], gb.Gaussian(cov=1)),
            measurement=gb.Additive(sense, gb.Gaussian(cov=3)),
        )

    assert fit(build, SAMPLE, {"mean": 0}).parameters["mean"] == pytest.approx(SAMPLE.mean(), 1e-4)
