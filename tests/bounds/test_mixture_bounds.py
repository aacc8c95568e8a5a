"""Pishdad and Labeau: the filters and bounds on the model gm."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import gpbounds as gb
from gpbounds.compiled.stream import Stream
from gpbounds.estimators.gsf import GaussianSum
from gpbounds.models.simulation import simulate
from tests.reference import MIXTURE
from tests.support import (
    curve,
    experiment_of,
    kalman_covariances,
    metrics_of,
    root_trace,
    whole_run,
)

F, H, PUSH = np.array([[1, 0.108], [0, 1]]), np.array([[1.0, 0]]), np.array([0.108, 1])
UNEQUAL = "model.weights=[0.7,0.3] model.means=[1,-6] model.variances=[0.5,20]"
BOUNDS = [
    ("matched", "lower_bound"),
    ("pcrb", "lower_bound"),
    ("gsf_r", "one_step_mmse"),
    ("mixture_upper", "upper_bound"),
    ("lmmse", "upper_bound"),
    ("gsf_r", "upper_bound"),
]
PAIRS = list(itertools.product([(0.7, 1, 0.5), (0.3, -6, 20)], repeat=2))  # of UNEQUAL's clusters


def kalman_step(x, P, y, pair):
    """Under one pair of clusters: their log weight, and the mean and covariance after y."""
    (a, u, q), (b, bias, r) = pair
    x, P = F @ x + u * PUSH, F @ P @ F.T + q * np.outer(PUSH, PUSH)
    log = np.log(a * b) + stats.norm.logpdf(y, x[0] + bias, np.sqrt(P[0, 0] + r))
    gain = P[0] / (P[0, 0] + r)
    return log, x + gain * (y - x[0] - bias), P - np.outer(gain, P[0])


@pytest.mark.slow
@pytest.mark.parametrize("row", MIXTURE, ids=lambda row: f"{row[0]}-{row[1]}")
def test_the_reference_table(row):
    mixture, separation, divergence, *exact, gsf, gsf_r = row
    line = f"model=gm model.mixture={mixture} model.separation={separation}"
    metrics = metrics_of(f"{line} estimator=[gsf,gsf_r] bound=[matched,pcrb,lmmse] runs=500")
    assert whole_run(metrics, "model", "divergence", "measurement_noise")[0] == pytest.approx(
        divergence, abs=1e-4
    )
    found = [curve(metrics, *key)[0][100] ** 2 for key in (BOUNDS[0], BOUNDS[1], BOUNDS[4])]
    np.testing.assert_allclose(found, exact, 1e-3)
    for name, expected in ("gsf", gsf), ("gsf_r", gsf_r):
        value, se = np.array(curve(metrics, name, "rmse"))[:, 51:]
        # The mean of the steps' errors is at least the error of their mean, however correlated.
        error = np.hypot(np.mean(2 * value * se), 0.05 * expected)
        assert abs(np.mean(value**2) - expected) < 2 * error


@pytest.mark.slow
@pytest.mark.parametrize("row", [row for row in MIXTURE if row[1] in (0.2, 3)], ids=str)
@pytest.mark.parametrize("name", ["gsf", "gsf_r"])
def test_the_filters_errors_are_those_of_the_reference(row, name):
    plan = experiment_of(
        f"model=gm model.mixture={row[0]} model.separation={row[1]} estimator={name}"
    )
    tracks = simulate(plan.model, 100, 500, Stream.of(0))
    found = plan.estimators[name].prepare(plan.model, 100)(tracks.observations, Stream.of(1))
    squares = ((found.mean - tracks.x)[51:] ** 2).sum(1).mean(0)
    error = stats.sem(squares) * np.sqrt(1.5)  # The reference has twice the runs.
    assert abs(squares.mean() - row[-2 if name == "gsf" else -1]) < 4 * error < squares.mean() / 3


@pytest.mark.parametrize("name", ["gsf", "gsf_r"])
def test_each_step_of_the_papers_filters_is_the_textbook_one(name):
    plan = experiment_of(f"model=gm {UNEQUAL} estimator={name}")
    data = simulate(plan.model, 30, 1, Stream.of(0)).observations
    found = plan.estimators[name].prepare(plan.model, 30)(data, Stream.of(1))
    x, P = np.zeros(2), np.eye(2)
    for k, y in enumerate(data.y.ravel(), 1):
        bank = [kalman_step(x, P, y, pair) for pair in PAIRS]
        logs, means, covs = map(np.array, zip(*bank, strict=True))
        w = special.softmax(logs) if name == "gsf" else 1.0 * (logs == logs.max())
        x = w @ means
        P = np.einsum("h,hab->ab", w, covs) + (means - x).T * w @ (means - x)
        np.testing.assert_allclose(found.mean[k, :, 0], x, 1e-7)
        np.testing.assert_allclose(found.cov[k, :, :, 0], P, 1e-7)


def test_with_the_other_gain_the_noise_is_an_acceleration():
    one = "model.weights=[1] model.means=[0] model.variances=[2]"
    metrics = metrics_of(f"model=gm {one} model.gain=acceleration estimator=none steps=9")
    push = np.array([0.108**2, 0.108])
    expected = kalman_covariances(F, 2 * np.outer(push, push), H, [[2]], np.eye(2), 9)
    np.testing.assert_allclose(curve(metrics, "lmmse", "upper_bound")[0], root_trace(expected))


def test_the_summary_and_the_plot_say_that_gsf_r_holds_for_one_step(cli):
    out = cli("run model=gm estimator=none bound=[gsf_r,mixture_upper] steps=3 out=a")[1]
    legend = [text.get_text() for text in gb.load("a").plot().legends[0].get_texts()]
    for name in "gsf_r", "mixture_upper":
        assert f"{name}, upper bound for one step only" in out
        assert f"{name}, upper bound for one step only" in legend


def test_with_one_cluster_every_filter_and_bound_is_the_kalman_filter():
    line = (
        "model=gm model.weights=[1] model.means=[3] model.variances=[2] estimator.gsf.components=3"
    )
    metrics = metrics_of(f"{line} runs=50 steps=20")
    expected = root_trace(kalman_covariances(F, 2 * np.outer(PUSH, PUSH), H, [[2]], np.eye(2), 20))
    for key in BOUNDS:
        np.testing.assert_allclose(curve(metrics, *key)[0], expected, 1e-8)
    for name, metric in itertools.product(["gsf", "gsf_r", "matched"], ["rmse", "nees"]):
        np.testing.assert_allclose(curve(metrics, name, metric), curve(metrics, "kf", metric), 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    ["model.separation=0.2", "model.mixture=2", "model.mixture=3 model.separation=0.05", UNEQUAL],
)
@pytest.mark.parametrize("component", ["position", "velocity"])
def test_for_one_step_the_integrals_equal_the_simulated_errors(keys, component):
    metrics = metrics_of(f"model=gm {keys} steps=1 runs=20000")
    one = {key: np.array(curve(metrics, *key, component))[:, 1] for key in BOUNDS}
    for name, key in ("gsf_r", 5), ("gsf", 2), ("kf", 4), ("matched", 0):
        value, se = np.array(curve(metrics, name, "rmse", component))[:, 1]
        assert abs(value - one[BOUNDS[key]][0]) < 4 * se
    matched, pcrb, minimum, upper, linear, heaviest = (value for value, _ in one.values())
    assert max(matched, pcrb) <= minimum <= upper == min(linear, heaviest)


def test_as_both_noises_clusters_move_apart_the_bounds_meet():
    gaps = []
    for scale in 1, 3, 6, 100:
        means = [scale * m for m in (-50, -30, 0, 30, 50)]
        metrics = metrics_of("model=gm estimator=none steps=1", f"model.means={means}")
        low, minimum, high = (curve(metrics, *BOUNDS[i])[0][1] for i in (0, 2, 5))
        assert low <= minimum * (1 + 1e-12) <= high * (1 + 2e-12)
        gaps.append(high / low - 1)
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[0] > 1
    assert gaps[-1] < 1e-9


@pytest.mark.slow
def test_the_extreme_separations_give_their_limits():
    line = "model=gm model.mixture=3 runs=100 steps=30 model.separation="
    none, far, farthest = (metrics_of(f"{line}{c}") for c in (0, 30, 1000))
    assert np.isfinite(none.value).all()
    assert np.isfinite(farthest.value).all()
    assert whole_run(none, "model", "divergence", "measurement_noise")[0] == pytest.approx(
        0, abs=1e-12
    )
    # Without separation the sensor is Gaussian, and far apart its cluster is always known.
    for key in [*BOUNDS[:3], BOUNDS[5]]:
        for other in none, far:
            np.testing.assert_allclose(curve(farthest, *key)[0], curve(other, *key)[0], 1e-6)
    np.testing.assert_allclose(curve(farthest, "gsf", "rmse"), curve(far, "gsf", "rmse"), 1e-6)


def test_with_unequal_variances_the_matched_bound_averages_over_cluster_sequences():
    expected, weights, variances = 0, [0.7, 0.3], [0.5, 20]
    for sequence in itertools.product(range(2), repeat=6):
        P = np.eye(2)
        for i, j in np.reshape(sequence, (3, 2)):
            P = kalman_covariances(
                F, variances[i] * np.outer(PUSH, PUSH), H, [[variances[j]]], P, 1
            )[1]
        expected += np.prod(np.take(weights, sequence)) * np.trace(P)
    value, se = curve(
        metrics_of(f"model=gm {UNEQUAL} estimator=none bound=matched steps=3 runs=20000"), "matched"
    )
    assert abs(value[3] - np.sqrt(expected)) < 4 * se[3]


def test_with_enough_components_gsf_is_the_exact_posterior_mean():
    model = experiment_of(f"model=gm {UNEQUAL}").model
    data = simulate(model, 3, 1, Stream.of(0)).observations
    logs, means = [], []
    for sequence in itertools.product(PAIRS, repeat=3):
        x, P, log = np.zeros(2), np.eye(2), 0
        for pair, y in zip(sequence, data.y.ravel(), strict=True):
            gained, x, P = kalman_step(x, P, y, pair)
            log += gained
        logs.append(log)
        means.append(x)
    found = GaussianSum(16).prepare(model, 3)(data, Stream.of(1)).mean[3, :, 0]
    np.testing.assert_allclose(found, special.softmax(logs) @ means, 1e-9)


def test_more_components_lower_the_error_and_stay_consistent():
    line = (
        "model=gm model.mixture=3 model.separation=0.5 estimator=gsf bound=none runs=150 steps=50"
    )
    one, eight = (metrics_of(f"{line} estimator.gsf.components={n}") for n in (1, 8))
    (before, before_se), (after, after_se) = (whole_run(m, "gsf", "rmse") for m in (one, eight))
    assert after < before - 4 * np.hypot(before_se, after_se)
    nees, se = whole_run(eight, "gsf", "nees")
    assert abs(nees - 2) < 4 * se


def test_spare_components_with_vanishing_weights_do_no_harm():
    line = "model=gm model.separation=3 estimator=gsf bound=none runs=20 steps=40"
    few, many = (metrics_of(f"{line} estimator.gsf.components={n}") for n in (4, 64))
    (expected, se), (found, _) = (whole_run(m, "gsf", "rmse") for m in (few, many))
    assert abs(found - expected) < se
