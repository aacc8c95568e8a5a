"""Whether `check` believes what is true, and names what is not."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import binom, kstest

import gpbounds as gb
from gpbounds.logs.doubts import doubts_of
from gpbounds.logs.residuals import Residuals
from scripts import calibration
from scripts.log_models import counting, linear, nonlinear


def causes(result):
    return {(doubt["cause"], doubt["component"]) for doubt in result.record["doubts"]}


def figure(result, metric, component="all", source=None):
    rows = result.metrics.query("metric == @metric and component == @component")
    (value,) = rows.value[rows.source == (source or result.record["filter"])]
    return value


def doubts(z):
    return doubts_of(Residuals(z, 1 + 0 * z, z, np.nansum(z**2, 1)), list("abc")[: z.shape[1]], 0)[
        0
    ]


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(8, 1), (200, 1), (60, 3)])
def test_one_true_model_in_twenty_is_doubted(shape):
    rng = np.random.default_rng(0)
    count = sum(bool(doubts(rng.normal(size=shape))) for _ in range(400))
    assert binom.ppf(0.001, 400, 0.05) <= count <= binom.ppf(0.999, 400, 0.05)


MIDDLE = (np.arange(600) >= 200) & (np.arange(600) < 260)
FAULTS = {
    "noisy": lambda z, rng: 1.5 * z,
    "quiet": lambda z, rng: z / 1.5,
    "biased": lambda z, rng: z + 0.4,
    "correlated": lambda z, rng: lfilter([0.6], [1, -0.8], z),
    "alternating": lambda z, rng: lfilter([0.8], [1, 0.6], z),
    "lagged": lambda z, rng: lfilter([0.8], [1, 0, 0, 0, -0.6], z),
    "heavy-tailed": lambda z, rng: z + 20 * rng.normal(size=600) * (rng.random(600) < 0.03),
    "stretch": lambda z, rng: z * (1 + 3 * MIDDLE),
    "shifted": lambda z, rng: z + 2 * MIDDLE,
}


@pytest.mark.parametrize("cause", FAULTS)
def test_each_fault_gets_its_own_name_and_sensor(cause):
    rng, right = np.random.default_rng(1), 0
    for _ in range(10):
        z = rng.normal(size=(600, 2))
        z[:, 1] = FAULTS[cause](z[:, 1], rng)
        found = doubts(z)
        right += [(d.cause, d.component) for d in found] == [(cause, "b")]
        assert all(
            np.allclose(d.rows, (200, 259), atol=15) for d in found if d.cause == cause and d.rows
        )
    assert right >= 8


FEW_VALUES = {
    "signs": lambda rng: rng.choice([-1.0, 1], 1000),
    "signs with a little noise": lambda rng: rng.choice([-1, 1], 1000) + rng.normal(0, 1e-3, 1000),
    "a loaded coin": lambda rng: ((rng.random(1000) < 0.3) - 0.3) / 0.21**0.5,
    "rounded": lambda rng: np.round(0.957 * rng.normal(size=1000)),
    "rare spikes": lambda rng: ((rng.random(1000) < 0.05) - 0.05) / 0.0475**0.5,
}


@pytest.mark.parametrize("kind", FEW_VALUES)
@pytest.mark.parametrize("gain", [0, 0.002])
def test_independent_readings_with_few_values_show_no_order(kind, gain):
    rng, false_alarms = np.random.default_rng(0), 0
    true_causes = {"heavy-tailed"} if kind == "rare spikes" else set()
    for _ in range(12):
        y = FEW_VALUES[kind](rng)
        innovations = y - lfilter([0, gain], [1, gain - 1], y)
        false_alarms += {doubt.cause for doubt in doubts(innovations[:, None])} != true_causes
    assert false_alarms <= binom.ppf(0.999, 12, 0.05)


def test_signs_that_last_are_correlated_by_as_much_as_they_are():
    signs = np.cumprod(np.random.default_rng(0).choice([1.0, -1], 2000, p=[0.75, 0.25]))
    (doubt,) = doubts(signs[:, None])
    assert doubt.cause == "correlated"
    assert doubt.size == pytest.approx(0.5, abs=4 * (0.75 / 2000) ** 0.5)


def test_a_hum_is_a_cycle_and_has_no_heavy_tails():
    hum = 1.4 * np.sin(1.1 * np.arange(1000)) + 0.1 * np.random.default_rng(0).normal(size=1000)
    assert [doubt.cause for doubt in doubts(hum[:, None])] == ["lagged"]


def test_a_wide_prior_does_not_flatten_the_track_in_the_picture():
    step = gb.Additive(1, gb.Gaussian(cov=1))
    model = gb.Model(states=["x"], prior=gb.Gaussian(cov=1e6), transition=step, measurement=step)
    y = np.append([np.nan] * 3, 50 + np.sin(np.arange(40)))
    low, high = gb.check(model, y).plot().axes[-1].get_ylim()
    assert 45 < low < 49 < 51 < high < 55


def test_with_a_truth_the_picture_has_the_real_error_beside_the_claimed_one():
    step = gb.Additive(1, gb.Gaussian(cov=1))
    model = gb.Model(states=["x"], prior=step.noise, transition=step, measurement=step)
    run = gb.simulate(model, runs=1, steps=40)
    axes = gb.check(model, run.y[0], truth=run.x[0]).plot().axes[-1]
    misses = gb.estimate(model, run.y[0], "kf").mean - run.x[0, 1:]
    np.testing.assert_allclose(axes.collections[0].get_offsets()[:, 1], np.abs(misses[:, 0]))
    assert axes.lines[0].get_ydata()[-1] == pytest.approx(((5**0.5 - 1) / 2) ** 0.5)


def test_sensors_that_share_their_errors_are_doubted_together():
    def model(shared):
        noise = gb.Gaussian(cov=[[1, shared], [shared, 1]])
        still = gb.Additive([[0]], gb.Gaussian(cov=0.01))
        sensors = gb.Additive([[1], [1]], noise)
        return gb.Model(
            states=["x"], prior=gb.Gaussian(cov=1), transition=still, measurement=sensors
        )

    y = gb.simulate(model(0), runs=1, steps=300).y[0]
    assert causes(gb.check(model(0.8), y)) == {("dependent", "all")}


def test_the_figures_are_those_of_the_textbook_filter():
    from filterpy.kalman import KalmanFilter

    model = linear()
    runs, peer = gb.simulate(model, runs=1, steps=80), KalmanFilter(2, 2)
    peer.x, peer.P, peer.F, peer.H = (
        np.array([0.0, 1]),
        model.prior.cov,
        np.array([[1, 1], [0, 0.98]]),
        np.eye(2),
    )
    peer.Q, peer.R, rows = model.transition.noise.cov, model.measurement.noise.cov, []
    for y, x in zip(runs.y[0], runs.x[0, 1:], strict=True):
        peer.predict()
        peer.update(y)
        error, own = peer.x - x, peer.y[0] ** 2 / peer.S[0, 0]
        nees = error @ np.linalg.solve(peer.P, error)
        rows.append(
            [peer.mahalanobis**2 / 2, own, peer.log_likelihood, error[0] ** 2, peer.P[0, 0], nees]
        )
    found = gb.check(model, pd.DataFrame(runs.y[0], columns=["fix", "odometer"]), truth=runs.x[0])
    ours = [figure(found, "nis"), figure(found, "nis", "fix"), figure(found, "log_likelihood") / 80]
    ours += [figure(found, m, "position") ** 2 for m in ("rmse", "std")] + [figure(found, "nees")]
    np.testing.assert_allclose(ours, np.mean(rows, 0), rtol=1e-9)
    smoothed = gb.estimate(model, runs.y[0], "kf", smooth=True).mean[:, 1]
    np.testing.assert_allclose(found.tables["estimates"].speed_smoothed, smoothed)
    assert "filter: kf" in str(found)
    assert len(found.plot().axes) == 6


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["counts", "growth", "modes", "bearing"])
def test_the_innovations_of_a_true_model_are_standard_normal_where_no_ekf_suits(kind):
    calm, wild = (gb.Additive([[0.9]], gb.Gaussian(cov=q)) for q in (0.01, 9))
    grow = gb.Additive(lambda x, k: x / 2 + 25 * x / (1 + x**2), gb.Gaussian(cov=10))
    transition, measurement, name = {
        "counts": (None, None, "pf"),
        "growth": (grow, gb.Additive(lambda x, k: x**2 / 20, gb.Gaussian(cov=1)), "pf"),
        "modes": (gb.Switching([calm, wild], [[0.9, 0.1], [0.3, 0.7]]), calm, "imm"),
        "bearing": (calm, gb.Additive(lambda x, k: x + 3.1, gb.StudentT(3, 0.1), angles=[0]), "pf"),
    }[kind]
    model = (
        counting(r=1)
        if kind == "counts"
        else gb.Model(
            states=["x"], prior=gb.Gaussian(cov=0.1), transition=transition, measurement=measurement
        )
    )
    found = gb.check(model, gb.simulate(model, runs=1, steps=400).y[0])
    assert found.record["filter"] == name
    assert kstest(found.tables["innovations"].normalised, "norm").pvalue > 0.001
    assert abs(figure(found, "innovation_autocorrelation")) < 4 / 400**0.5


def test_a_named_kalman_filter_may_itself_be_the_cause():
    walk, wild = gb.Additive([[1]], gb.Gaussian(cov=0.01)), gb.Additive([[1]], gb.StudentT(2.5))
    model = gb.Model(states=["x"], prior=gb.Gaussian(cov=1), transition=walk, measurement=wild)
    y = gb.simulate(model, runs=1, steps=500).y[0]
    assert "ekf takes all noise as Gaussian" in str(gb.check(model, y, "ekf"))


def offset_model(variance):
    """A walk, and a constant offset of its sensor, which the readings cannot reveal."""
    return gb.Model(
        states=["x", "offset"],
        prior=gb.Gaussian(cov=[100, variance]),
        transition=gb.Additive(np.eye(2), gb.Gaussian(cov=[1, 0])),
        measurement=gb.Additive([[1, 1]], gb.Gaussian(cov=1)),
    )


def test_only_the_truth_shows_an_offset_and_one_that_the_model_has_is_no_fault():
    runs = gb.simulate(offset_model(0), runs=1, steps=300)
    y, truth = runs.y[0] + 1.5, {"x": runs.x[0, :, 0]}
    assert gb.check(offset_model(0), y).record["believable"]
    assert causes(gb.check(offset_model(0), y, truth=truth)) == {("understated", "x")}
    assert gb.check(offset_model(0.5), y, truth=truth).record["believable"]


def test_other_filters_are_scored_against_the_truth_where_it_is_known():
    runs = gb.simulate(linear(), runs=1, steps=40)
    truth = np.where(np.arange(40)[:, None] % 2, np.nan, runs.x[0, 1:])
    found = gb.check(linear(), runs.y[0], {"raw": lambda model, y: y}, truth=truth)
    wanted = np.sqrt(np.nanmean((runs.y[0] - truth)[:, 0] ** 2))
    assert figure(found, "rmse", "position", "raw") == pytest.approx(wanted)
    with pytest.raises(gb.InputError, match="against the truth"):
        gb.check(linear(), runs.y[0], lambda model, y: y)


def test_a_stretch_is_placed_in_its_own_log():
    y = gb.simulate(nonlinear(), runs=2, steps=150).y
    y[1, 50:80] += np.random.default_rng(0).normal(0, 0.8, (30, 1))
    found = gb.check(nonlinear(), [y[0], np.ma.masked_greater(y[1], 5)], "ekf")
    (doubt,) = (d for d in found.record["doubts"] if d["cause"] == "stretch")
    assert doubt["logs"] == ["y[1]", "y[1]"]
    np.testing.assert_allclose(doubt["steps"], [51, 80], atol=6)
    assert found.plot()


@pytest.mark.parametrize(
    ("y", "more", "words"),
    [
        (np.ones((9, 3)), {}, "measures 2 component"),
        (np.full((9, 2), np.nan), {}, "no readings"),
        (np.full((9, 2), np.inf), {}, "infinite at step 1"),
        (np.ones((9, 2)), {"truth": np.ones((4, 2))}, "each of the 9 steps"),
        (np.ones((9, 2)), {"truth": {"place": np.ones(9)}}, "position"),
        (np.ones((9, 2)), {"gate": 4}, "Name that filter"),
        (np.ones((9, 2)), {"estimator": "matched"}, "simulations only"),
    ],
)
def test_mistakes_are_named(y, more, words):
    with pytest.raises(gb.InputError, match=words):
        gb.check(linear(), y, **more)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpbounds.errors.GpboundsWarning")
@pytest.mark.parametrize("build", [linear, nonlinear, counting])
def test_true_models_are_seldom_doubted_and_faults_are_caught(build):
    for kind, truth in calibration.faults(build).items():
        if truth:
            assert calibration.doubted(build, 4, **truth) == 1, kind
        else:
            assert 40 * calibration.doubted(build, 40) <= binom.ppf(0.999, 40, 0.05)
