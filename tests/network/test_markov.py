"""The scenarios that are Markov models, and the best possible error on them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gpbounds.compiled.stream import Stream
from gpbounds.errors import GpboundsWarning, InputError
from gpbounds.experiment.runner import RunOptions, run_experiment
from gpbounds.network.best import posterior
from gpbounds.network.routes import coordinated_turn
from tests.support import curve, experiment_of, kalman_covariances, metrics_of, whole_run

pytestmark = pytest.mark.slow  # Their kernels take long to compile.
SCENARIOS = ["singer", "random_turns"]
# A few sensors are always in range, and the edges of their ranges are too far apart to tell much.
OPEN = "model.sensors=2 model.side=1e6 model.range=1e6 model.clutter=0 model.noise=3"
PRIOR, POSITION = np.diag([25.0, 4, 0]), np.eye(1, 3)


def network_of(scenario, keys=""):
    return experiment_of(f"model=wsn model.scenario={scenario} {keys}").model


def test_singer_tracks_spread_as_the_model_says():
    network = network_of("singer")
    move, noise = network.route.one_axis
    variance = kalman_covariances(move, noise, 0 * POSITION, [[1]], PRIOR, 30)[-1, 0, 0]
    ends = network.simulate(30, 400, Stream.of(0)).x[-1] - (100 + 30 * 11.3 / np.sqrt(2))
    assert stats.kstest(ends.ravel() / np.sqrt(variance), "norm").pvalue > 1e-3


def test_random_turns_follow_their_chain_and_turn_at_its_rates():
    network = network_of("random_turns", "model.routes.random_turns.q=0")
    scene, route = network.simulate(100, 60, Stream.of(0)), network.route
    counts, chain = np.zeros((5, 5)), np.array(route.chain)
    np.add.at(counts, (scene.modes[:-1], scene.modes[1:]), 1)
    expected = chain * counts.sum(1, keepdims=True)
    assert (np.abs(counts - expected) <= 4 * np.sqrt(expected)).all()
    chords, rates = np.diff(scene.x[:, 0] + 1j * scene.x[:, 1], axis=0), np.array(route.rates)
    turns = (rates[scene.modes[1:-1]] + rates[scene.modes[2:]]) / 2
    np.testing.assert_allclose(np.angle(chords[1:] / chords[:-1]), turns, atol=1e-9)


def test_far_from_the_first_square_a_seventh_of_the_steps_is_still_a_gap():
    scene = network_of("singer").simulate(400, 40, Stream.of(0))
    assert np.abs(scene.x[-1]).mean() > 3000
    gaps = (scene.in_range[200:] == 0).mean(0)
    assert abs(gaps.mean() - (1 - np.pi / 400) ** 250) < 4 * stats.sem(gaps)


def test_without_clutter_or_gaps_both_ends_are_the_kalman_filter():
    network, steps, runs = network_of("singer", OPEN), 12, 6
    scene, (move, noise) = network.simulate(steps, runs, Stream.of(0)), network.route.one_axis
    means, variances = np.zeros((2, steps + 1, 2, runs))
    for run, edges in enumerate(scene.returns.edges):
        x, cov = network.route.first_state.reshape(3, 2), PRIOR
        for k in range(1, steps + 1):
            x, cov = move @ x, move @ cov @ move.T + noise
            for point in scene.returns.points[:, edges[k - 1] : edges[k]].T:
                gain = cov[:, :1] / (cov[0, 0] + 9)
                x, cov = x + gain * (point - x[0]), cov - gain * cov[:1]
            means[k, :, run], variances[k, :, run] = x[0], cov[0, 0]
    found = posterior(network, scene, 64_000, Stream.of(1), {}, True)
    ratios = (found.variance[1:] / variances[1:]).mean((0, 1))
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.03
    few = posterior(network, scene, 4000, Stream.of(1), {}, False)
    far, near = (((p.mean - means)[1:] ** 2 / variances[1:]).mean() for p in (few, found))
    assert near < far / 4  # A bias would stay, and noise falls to a sixteenth.
    assert (found.excess.popitem()[1][1:] / variances[1:]).mean() < 3 * near


def test_without_clutter_or_gaps_pcrb_is_the_kalman_covariance_at_the_mean_rate():
    metrics = metrics_of(f"model=wsn model.scenario=singer {OPEN} estimator=none bound=pcrb runs=2")
    returns = 2 * np.pi / (1 - np.exp(-1))
    motion = network_of("singer").route.one_axis
    expected = kalman_covariances(*motion, POSITION, [[9 / returns]], PRIOR, 100)[:, 0, 0]
    np.testing.assert_allclose(curve(metrics, "pcrb", component="px")[0] ** 2, expected, 0.01)


def test_in_one_endless_turn_it_is_that_of_the_coordinated_turn():
    route = [
        f"model.routes.random_turns.{k}" for k in ("rates=[0.5]", "chain=[[1]]", "initial=[1]")
    ]
    line = f"model=wsn model.scenario=random_turns {OPEN} estimator=none bound=pcrb runs=2 steps=9"
    noise, returns = 0.5 * np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], np.eye(2)), 2 * np.pi / 0.632
    parts = coordinated_turn(0.5), noise, np.eye(2, 4), np.eye(2) * 9 / returns
    expected = kalman_covariances(*parts, np.diag([25, 25, 4, 4]), 9)[:, 0, 0]
    found, _ = curve(metrics_of(line, *route), "pcrb", component="px")
    np.testing.assert_allclose(found**2, expected, 0.01)


def test_in_clutter_one_step_has_the_posterior_of_a_fine_grid():
    network = network_of("singer", "model.clutter=10 model.noise=5 model.sensors=500")
    scene, (move, noise) = network.simulate(1, 8, Stream.of(0)), network.route.one_axis
    found = [posterior(network, scene, 5000, Stream.of(seed), {}, False) for seed in range(16)]
    offsets = np.mgrid[-25:25:0.25, -25:25:0.25].reshape(2, -1).T @ [1, 1j]
    cells = offsets + (move @ network.route.prior[0])[0]
    for run, (first, end) in enumerate(scene.returns.edges):
        mass = np.exp(-(np.abs(offsets) ** 2) / (2 * (move @ PRIOR @ move.T + noise)[0, 0]))
        points, origins = ([1, 1j] @ p[:, first:end] for p in (scene.returns.points, scene.origins))
        for sensor in scene.layouts[run] @ [1, 1j]:
            if (own := points[np.abs(origins - sensor) < 1e-6]).size:
                odds = np.exp(-(np.abs(cells[:, None] - own) ** 2) / 50) / 50 * 2500 / 10
                inside = np.abs(own - sensor) <= 50  # or it cannot be clutter
                mass *= np.prod(inside + odds, axis=1) - inside.all()
            if abs(sensor - cells.mean()) < 90:
                mass *= (np.abs(cells - sensor) <= 50) == bool(own.size)
        mean = np.average(cells, weights=mass)
        variance = np.average(np.abs(cells - mean) ** 2, weights=mass)
        means = np.array([each.mean[1, :, run] @ [1, 1j] for each in found])
        variances = [each.variance[1, :, run].sum() for each in found]
        # The last terms are for the grid, which blurs the ranges' edges.
        assert abs(means.mean() - mean) < 4 * means.std() / np.sqrt(15) + 0.02
        assert abs(np.mean(variances) - variance) < 4 * stats.sem(variances) + 0.01 * variance


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_in_clutter_and_gaps_the_hidden_truth_is_where_the_weights_say(scenario):
    network = network_of(scenario, "model.clutter=8 model.noise=6")
    scene = network.simulate(12, 5000, Stream.of(0))
    for particles in 2, 30:
        found = posterior(network, scene, particles, Stream.of(1), {}, False)
        excess = ((found.mean - scene.x) ** 2 - found.variance)[1:].mean((0, 1))
        assert abs(excess.mean()) < 4 * stats.sem(excess) < 0.2 * found.variance[1:].mean()


def test_threads_change_no_number_of_best():
    keys = "estimator=hybrid bound=best bound.best.effort=0.002 runs=25 steps=10"
    plan = experiment_of(f"model=wsn model.scenario=random_turns {keys}")
    with pytest.warns(GpboundsWarning):  # So few particles leave the range wide.
        one, two = (run_experiment(plan, RunOptions(threads)).metrics for threads in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert whole_run(one, "hybrid", "headroom", "position")[0] > 0


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.filterwarnings("ignore:best. a few runs carry")  # those with the longest gaps
def test_best_is_narrow_and_lies_between_pcrb_and_the_trackers(scenario):
    keys = "estimator=[hybrid,cpf] bound=[best,pcrb] bound.best.tolerance=0.1"
    metrics = metrics_of(f"model=wsn model.scenario={scenario} {keys}")
    low, high, pcrb, hybrid, cpf = (
        whole_run(metrics, *key, "position")[0]
        for key in [
            ("best", "lower_bound"),
            ("best", "upper_bound"),
            ("pcrb", "lower_bound"),
            ("hybrid", "rmse"),
            ("cpf", "rmse"),
        ]
    )
    assert pcrb < low <= high < min(1.1 * low, hybrid, cpf)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("model.scenario=s1 bound=best", "singer or random_turns"),
        ("model.scenario=s4 bound=hidden_truth", "singer or random_turns"),
        ("model.scenario=singer model.range=5000", "in range at once"),
        ("model.routes.random_turns.rates=[0,1]", "a row and a column"),
        ("model.routes.random_turns.initial=[1,1,1,1,1]", "initial"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        experiment_of(f"model=wsn {keys}")


def test_on_s4_pcrb_is_called_no_bound_wherever_it_is_shown(cli):
    code, out, error = cli("run model=wsn model.scenario=s4 estimator=none bound=pcrb runs=2")
    assert code == 0
    assert "does not hold" in out
    assert "steered and selected" in error
