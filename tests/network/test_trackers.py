"""The trackers and bounds of the sensor network."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

from gpbounds.compiled import association, clutter, experts, tracker
from gpbounds.compiled.stream import Stream
from gpbounds.errors import GpboundsWarning
from gpbounds.experiment.runner import RunOptions, run_experiment
from gpbounds.network.model import Returns
from gpbounds.network.pcrb import sensor_information
from gpbounds.network.ucb import Confidence
from tests.support import curve, experiment_of, kalman_covariances, metrics_of, whole_run

pytestmark = pytest.mark.slow  # Their kernels take half a minute to compile.
POINTS = np.array([[0.3, 9, 1.5, -7, 8, -0.4, 30], [-0.5, 4, 0.8, 2, 5, 0.1, 0]])
SENSORS = np.array([3, 3, 3, 3, 8, 8, 8])
BENT = pytest.mark.filterwarnings("ignore:pcrb is no bound for this scenario")


def likelihood(x, height):
    """The product over both sensors, at positions (2, ...), where `height` is of a return."""
    heights = height(((x[..., None] - POINTS[:, None]) ** 2).sum(0))
    return np.prod([np.prod(1 + heights[:, s == SENSORS], axis=1) - 1 for s in (3, 8)], axis=0)


@pytest.mark.parametrize(("noise", "odds"), [(1.0, 1500.0), (2.0, 30.0), (1.0, 1e9)])
def test_the_exact_update_equals_a_sum_over_a_fine_grid(noise, odds):
    x, mean, variance = (
        np.mgrid[-25:40:0.1, -25:25:0.1].reshape(2, -1),
        np.array([4.0, 1]),
        np.array([30.0, 9]),
    )
    mass = likelihood(x, lambda gap: odds * np.exp(-gap / (2 * noise**2)) / (2 * np.pi * noise**2))
    mass *= stats.multivariate_normal(mean, variance).pdf(x.T)
    centre = x @ mass / mass.sum()
    expected = [centre, (x - centre[:, None]) ** 2 @ mass / mass.sum()]
    np.testing.assert_allclose(
        clutter.posterior(np.array([mean, variance]), POINTS, SENSORS, noise, odds),
        expected,
        atol=1e-3,
    )


@pytest.mark.parametrize(("count", "offset"), [(1, 12), (200, 0), (60, 9)])
def test_without_clutter_it_is_the_kalman_update_for_many_returns_or_a_far_prior(count, offset):
    points = offset + np.random.default_rng(0).normal(size=(2, count))
    found = clutter.posterior(
        np.array([[0.0, 0], [1, 1]]), points, np.arange(count) // 4, 1.0, 1e30
    )
    np.testing.assert_allclose(found[0], points.sum(1) / (count + 1), atol=1e-4)
    np.testing.assert_allclose(found[1], 1 / (count + 1), 1e-3)


def test_the_bound_warns_where_clutter_is_itself_informative():
    with pytest.warns(GpboundsWarning, match="no bound"):
        metrics_of("model=wsn model.noise=30 estimator=none bound=pcrb runs=2 steps=2")


def test_the_convolution_likelihood():
    x = np.random.default_rng(0).normal(0, 10, (2, 1, 50))
    found = clutter.kernel_log_likelihood(
        x, np.array([2.0]), np.array([[0, 7]]), POINTS, SENSORS, 100.0
    )
    student = stats.multivariate_t(shape=4 * np.eye(2), df=4)
    expected = likelihood(
        x[:, 0], lambda gap: 100 * student.pdf(np.stack([np.sqrt(gap), 0 * gap], -1))
    )
    np.testing.assert_allclose(found[0], np.log(expected))


def test_association_averages_the_judges_weights_and_clusters_count_their_members():
    judges = np.array([[[1.0, 0], [20, 30]], [[8, 4], [9, 9]]])
    weights = [special.softmax(stats.multivariate_normal(m, v).logpdf(POINTS.T)) for m, v in judges]
    np.testing.assert_allclose(
        association.associate(POINTS, judges, 0.0), POINTS @ np.mean(weights, 0)
    )
    centres, sizes = association.cluster(POINTS, 3.0)
    assert sizes.tolist() == [3, 2, 1, 1]
    np.testing.assert_allclose(
        centres[:, :2].T, [POINTS[:, [0, 2, 5]].mean(1), POINTS[:, [1, 4]].mean(1)]
    )
    blind = np.array([[[0, 0], [1e12, 1e12]]])
    np.testing.assert_allclose(association.associate(POINTS, blind, 3.0), POINTS.mean(1))


def test_a_new_sensor_is_judged_by_the_active_ones():
    owners = np.array([2, 5, 7])
    assert tracker._panel(5, np.array([5, 7]), owners).tolist() == [1]
    assert tracker._panel(9, np.array([2, 7, 9]), owners).tolist() == [0, 2]
    assert tracker._panel(9, np.array([9]), owners).tolist() == [0, 1, 2]


def one_sensor(steps=8):
    """A sensor with one return at each step but the last two."""
    points = np.array([[520.0], [480]]) + np.arange(1, steps - 1) ** [[1.2], [1.4]]
    edges = np.minimum(np.arange(steps + 1), steps - 2)[None]
    return Returns(np.array([[520.0], [480], [1], [1]]), edges, np.zeros(steps - 2, int), points)


@pytest.mark.parametrize("name", ["dgp estimator.dgp.aggregation=bcm", "central_gp"])
@pytest.mark.parametrize("inputs", ["temporal", "spatiotemporal"])
def test_with_one_sensor_and_fixed_parameters_a_tracker_is_the_exact_gp_on_its_window(name, inputs):
    key, returns = f"estimator.{name.split()[0]}", one_sensor()
    plan = experiment_of(
        f"model=wsn estimator={name} {key}.window=4 {key}.iterations=0 {key}.inputs={inputs}"
    )
    found = next(iter(plan.estimators.values())).track(plan.model, returns, Stream.of(0))
    x = np.column_stack([np.arange(1, 9), found.mean[:-1, :, 0]])[
        :, : 1 if inputs == "temporal" else 3
    ]
    kernel = ConstantKernel(400**2) * RBF([20, 2000, 2000][: x.shape[1]])
    peer = GaussianProcessRegressor(kernel, alpha=9, optimizer=None).fit(
        x[2:6], returns.points.T[2:] - 500
    )
    mean, deviation = peer.predict(
        x[5:], return_std=True
    )  # the last update, then two steps of coasting
    np.testing.assert_allclose(found.mean[6:, :, 0], mean + 500, 1e-8)
    np.testing.assert_allclose(found.cov[6:, 0, 0, 0], deviation[:, 0] ** 2, 1e-6)


@pytest.mark.parametrize("rule", ["poe", "gpoe", "bcm", "rbcm", "central"])
def test_with_two_sensors_a_tracker_follows_its_own_rule(rule):
    name = "central_gp" if rule == "central" else "dgp"
    options = [
        "window=2",
        "iterations=0",
        "deviation=6",
        *[f"aggregation={rule}"] * (name == "dgp"),
    ]
    plan = experiment_of(f"model=wsn estimator={name}", *(f"estimator.{name}.{o}" for o in options))
    east, times = np.array([1.0, 9, 4, 7, 12, 3]), np.array([[1.0], [1], [2], [2], [3], [3]])
    returns = Returns(
        np.array([[500.0], [500], [0], [0]]),
        np.array([[0, 2, 4, 6]]),
        np.tile([3, 8], 3),
        500 + np.array([east, 0 * east]),
    )
    found = plan.estimators[name].track(plan.model, returns, Stream.of(0))
    peer = GaussianProcessRegressor(ConstantKernel(36) * RBF(20), alpha=9, optimizer=None)
    parts = [[2, 3, 4, 5]] if rule == "central" else [[2, 4], [3, 5]]
    expert_predictions = [
        peer.fit(times[own], east[own]).predict([[3]], return_std=True) for own in parts
    ]
    means, deviations = np.array(expert_predictions)[..., 0].T
    weights = np.log(6 / deviations) if rule in ("gpoe", "rbcm") else np.ones(len(parts))
    precision = weights @ deviations**-2 + ("bcm" in rule) * (1 - weights.sum()) / 36
    assert found.cov[3, 0, 0, 0] == pytest.approx(1 / precision)
    assert found.mean[3, 0, 0] - 500 == pytest.approx(weights @ (means / deviations**2) / precision)


@pytest.mark.parametrize(("update", "east"), [("exact", 501), ("paper", 521)])
def test_the_printed_hybrid_averages_clutter_in_and_the_exact_one_does_not(update, east):
    plan = experiment_of(f"model=wsn estimator=hybrid estimator.hybrid.update={update}")
    start, points = np.array([[500.0], [500], [0], [0]]), np.array([[501.0, 541], [500, 500]])
    returns = Returns(start, np.array([[0, 2]]), np.zeros(2, int), points)
    found = plan.estimators["hybrid"].track(plan.model, returns, Stream.of(0))
    assert found.mean[1, 0, 0] == pytest.approx(east, abs=1)


def test_without_returns_the_convolution_filter_has_the_mean_of_its_chain_of_turns():
    plan = experiment_of("model=wsn estimator=cpf estimator.cpf.particles=20000")
    turns = experiment_of("model=wsn model.scenario=random_turns").model.route
    by_mode = np.outer(turns.initial, [0, 20, 0])
    for _ in range(8):
        by_mode = np.einsum("mab,nm,nb->ma", turns.modes.moves, turns.chain, by_mode)
    start, silence = np.array([[0.0], [0], [20], [0]]), np.zeros((1, 9), int)
    returns = Returns(start, silence, np.zeros(0, int), np.zeros((2, 0)))
    found = plan.estimators["cpf"].track(plan.model, returns, Stream.of(0))
    error = np.sqrt(np.trace(found.cov[8, :, :, 0]) / 20000)
    assert abs(found.mean[8, :, 0] @ [1, 1j] - by_mode[:, 0].sum()) < 4 * error


def test_the_printed_update_is_the_product_of_its_gaussians():
    settings = tracker.Settings(
        1, False, False, False, 0, 0.0, 0.0, tracker.PAPER, 2.0, 1.5, 0.01, 150.0
    )
    report = np.array([[1.0, -2], [4, 9]])
    tracker.printed_update(report, POINTS, settings)
    each = 1.5**2 / ((1.5 * 2) ** 2 / 7)  # the precision that (63) gives a return, about x
    precision = 1 / np.array([4, 9]) + 7 * each
    mean = (np.array([1 / 4, -2 / 9]) + each * ((POINTS - 0.01) / 1.5).sum(1)) / precision
    np.testing.assert_allclose(report, [mean, 1 / precision])


@pytest.mark.parametrize("scenario", ["s1", "s2", "s3", pytest.param("s4", marks=BENT)])
def test_in_clutter_the_hybrid_beats_the_other_gp_trackers_and_none_beats_the_bound(scenario):
    metrics = metrics_of(
        f"model=wsn model.scenario={scenario} model.clutter=5 estimator=[dgp,central_gp,hybrid]"
    )
    for axis in "px", "py":
        dgp, central, hybrid = (
            whole_run(metrics, n, "nrmse", axis)[0] for n in ("dgp", "central_gp", "hybrid")
        )
        assert hybrid < min(dgp, central)
    error, se = curve(metrics, "hybrid", "rmse")
    assert (error > curve(metrics, "pcrb")[0] - 4 * se).all()


def test_with_full_coverage_and_no_clutter_the_trackers_beat_a_single_return():
    metrics = metrics_of(
        "model=wsn model.sensors=2000 model.clutter=0 model.noise=4 bound=none runs=6 steps=20"
    )
    for name in "dgp", "central_gp", "hybrid", "cpf":
        assert whole_run(metrics, name, "rmse", "px")[0] < 4


def squared_errors(keys, steps, runs):
    """Of each tracker on each axis, (steps, 2, runs); and the scene."""
    plan = experiment_of(f"model=wsn {keys}")
    scene = plan.model.simulate(steps, runs, Stream.of(0))
    tracks = {
        n: e.track(plan.model, scene.returns, Stream.of(1)) for n, e in plan.estimators.items()
    }
    return {name: (found.mean - scene.x)[1:] ** 2 for name, found in tracks.items()}, scene


@pytest.mark.parametrize("scenario", ["s1", "s2", "s3", "s4"])
def test_in_clutter_the_hybrids_lead_is_no_chance(scenario):
    keys = f"model.scenario={scenario} model.clutter=5 estimator=[dgp,central_gp,hybrid]"
    squares, _ = squared_errors(keys, 100, 60)
    for other in "dgp", "central_gp":
        lead = np.log(squares[other].mean((0, 1)) / squares["hybrid"].mean((0, 1)))
        assert lead.mean() > 4 * stats.sem(lead)


def test_without_clutter_or_gaps_the_trackers_are_about_as_good_as_the_mean_of_the_returns():
    squares, scene = squared_errors("model.sensors=2000 model.clutter=0 model.noise=4", 20, 12)
    plain = (4**2 / np.diff(scene.returns.edges)).mean()
    for name, most in {"dgp": 1.5, "central_gp": 1.5, "hybrid": 1.1, "cpf": 2.5}.items():
        runs = squares[name].mean((0, 1)) / plain
        assert 0.5 < runs.mean() < most + 4 * stats.sem(runs), (name, runs.mean(), stats.sem(runs))


def test_the_convolution_filter_equals_importance_sampling_from_the_random_turns_model():
    plan = experiment_of("model=wsn estimator=cpf estimator.cpf.particles=200000 model.noise=3")
    network, turns = plan.model, experiment_of("model=wsn model.scenario=random_turns").model.route
    rng, count, points = np.random.default_rng(0), 200_000, np.array([[18.0, 35, 47], [5, 17, 33]])

    def normal(*deviations):
        return np.outer(deviations, [1] * count) * (rng.normal(size=(2, count, 2)) @ [1, 1j])

    x, expected = normal(5, 2) + np.array([[0], [20]]), []
    (moves, noise, thresholds), mode = turns.modes, np.full(count, -1)
    root = np.linalg.cholesky(30 / turns.q * noise[:2, :2])
    mode = (rng.uniform(size=(count, 1)) >= thresholds[mode, :-1]).sum(1)
    for point in points[0] + 1j * points[1]:
        mode = (rng.uniform(size=(count, 1)) >= thresholds[mode, :-1]).sum(1)
        x = np.einsum("pab,bp->ap", moves[mode, :2, :2], x) + root @ normal(1, 1)
        misses = point - x[0] - normal(3, 3)[0]
        width = (np.cov(misses).real / 2 + 9) * count ** (-1 / 3)
        weights = (1 + np.abs(misses) ** 2 / (4 * width)) ** -3
        due = rng.choice(count, count, p=weights / weights.sum())
        expected.append([x[0, due].mean(), x[0, due].var()])
        x, mode = x[:, due], mode[due]
    returns = Returns(
        np.array([[0.0], [0], [20], [0]]), np.arange(4)[None], np.zeros(3, int), points
    )
    found, (mean, variance) = (
        plan.estimators["cpf"].track(network, returns, Stream.of(0)),
        np.transpose(expected),
    )
    # Over 4,000 particles carry weight on each side.
    np.testing.assert_allclose(
        found.mean[1:, :, 0] @ [1, 1j], mean, atol=4 * np.sqrt(2 * 16 / 4000)
    )
    np.testing.assert_allclose(np.einsum("kaa->k", found.cov[1:, :, :, 0]), variance.real, 0.1)


def test_the_limits_of_the_theorems_have_their_closed_forms():
    reports = np.tile(np.array([10.0, 4, 3, 0.5, 6])[:, None, None, None], (3, 2, 1))
    truth = np.array([[[10.0], [10]], [[15], [17]], [[10], [30]]])
    terms = Confidence(0.99).terms(reports, truth)
    half = 3 * np.sqrt(2 * np.log(6 / 0.01)) + 0.5
    np.testing.assert_allclose(terms["ucb width"][1, :3, 0], 2 * half * np.sqrt([1, 1, 2]))
    lasting = 3 * np.sqrt(2 * np.log(6 * (np.pi * np.array([1, 2])) ** 2 / 6 / 0.01)) + 0.5
    np.testing.assert_allclose(terms["ucb cumulative_bound"][1:, 0, 0], np.cumsum(lasting))
    assert terms["dgp coverage"][1, :3, 0].tolist() == [True, False, False]
    assert terms["ucb coverage"][1:, 2, 0].tolist() == [True, False]


@pytest.mark.parametrize(
    "keys",
    [
        "model.clutter=0",
        "model.clutter=50 model.noise=4 estimator.dgp.cluster_radius=5 steps=30",
        "steps=250 estimator.dgp.aggregation=gpoe estimator.hybrid.inputs=spatiotemporal",
        "model.sensors=1 estimator.dgp.stiffness=0",
        pytest.param(
            "model.scenario=s4 model.routes.s4.correlation_time=1 estimator.hybrid.update=paper",
            marks=BENT,
        ),
    ],
)
def test_extreme_scenes_give_finite_results(keys):
    metrics = metrics_of(f"model=wsn runs=3 estimator.cpf.particles=200 {keys}")
    assert np.isfinite(metrics[["value", "se"]]).all(axis=None)


def test_the_metrics_of_whole_runs_and_threads():
    plan = experiment_of("model=wsn estimator=dgp bound=ucb runs=25 steps=40")
    metrics = run_experiment(plan, RunOptions(1)).metrics
    pd.testing.assert_frame_equal(
        metrics, run_experiment(plan, RunOptions(2)).metrics, check_exact=True
    )
    scene = plan.model.simulate(40, 25, Stream.of(0, "truth"))
    estimates = plan.estimators["dgp"].track(plan.model, scene.returns, Stream.of(0))
    errors = (estimates.mean - scene.x)[1:, 1]
    rmse, inside = (
        np.sqrt((errors**2).mean(0)),
        np.abs(errors) <= 3 * np.sqrt(estimates.cov[1:, 1, 1]),
    )
    expected = {
        "nrmse": np.mean(rmse / np.ptp(scene.x[:, 1], axis=0)),
        "rmse_std": rmse.std(ddof=1),
        "coverage": inside.mean(),
    }
    for metric, value in expected.items():
        assert whole_run(metrics, "dgp", metric, "py")[0] == pytest.approx(value)


def test_on_tracks_from_the_prior_all_three_theorems_cover_as_promised():
    rng, runs, times = np.random.default_rng(0), 300, np.arange(12.0)[:, None]
    root = np.linalg.cholesky(4 * RBF(3)(times) + 1e-9 * np.eye(12))
    truth, reports = (
        (root @ rng.normal(size=(12, 2 * runs))).reshape(12, 2, runs),
        np.empty((5, 12, 2, runs)),
    )
    inputs, edges, logs = (
        np.vstack([times[::2], times[1::2]]),
        np.array([0, 6, 12]),
        np.log([4, 0.25, 3]),
    )
    for axis, run in np.ndindex(2, runs):
        targets = truth[inputs[:, 0].astype(int), axis, run] + rng.normal(0, 0.5, 12)
        for k in range(12):
            expert_predictions = experts.expert_predictions(inputs, targets, edges, logs, times[k])
            reports[:, k, axis, run] = *experts.aggregate(expert_predictions, 4.0, True, True), 2
    terms = Confidence(0.8).terms(reports, truth)
    assert terms["ucb coverage"][:, :2].mean(-1).min() >= 0.8
    assert terms["ucb cumulative_coverage"][:, :2].all(0).mean() >= 0.8
    assert terms["ucb coverage"].mean() < 1  # It is no empty promise.


@pytest.mark.parametrize(("rate", "noise"), [(0, 1), (5, 4), (50, 4)])
def test_a_sensors_information_lies_near_the_poisson_integral(rate, noise):
    # At this target rate a scan without a true return is so rare that the integral is exact.
    network = experiment_of(
        f"model=wsn model.clutter={rate} model.noise={noise} model.target_rate=10"
    ).model

    def integrand(r):
        target = 10 * np.exp(-(r**2) / (2 * noise**2)) / (2 * np.pi * noise**2)
        return np.pi * r * (target * r / noise**2) ** 2 / (target + network.clutter_density)

    # The square of a normal score has a relative deviation of root 2; there are over 300,000.
    assert sensor_information(network) == pytest.approx(
        integrate.quad(integrand, 0, 9 * noise)[0], rel=0.012
    )


def test_in_heavy_clutter_a_sensors_information_is_the_mean_square_of_a_numerical_score():
    network = experiment_of("model=wsn model.clutter=40 model.noise=6").model
    rng, scans = np.random.default_rng(1), 20_000
    counts = rng.poisson(1, 2 * scans)
    true, false = (
        np.repeat(np.arange(scans), n) for n in (counts[counts > 0][:scans], rng.poisson(40, scans))
    )
    strays = 50 * np.sqrt(rng.uniform(size=len(false))) * 1j ** (4 * rng.uniform(size=len(false)))
    points = np.append(rng.normal(0, 6, (len(true), 2)) @ [1, 1j], strays)

    def log_likelihood(x):
        heights = np.exp(-(np.abs(points - x) ** 2) / 72) / (72 * np.pi) / (40 / (2500 * np.pi))
        return np.log(np.expm1(np.bincount(np.append(true, false), np.log1p(heights))))

    squares = ((log_likelihood(1e-4) - log_likelihood(-1e-4)) / 2e-4) ** 2
    assert abs(sensor_information(network) - squares.mean()) < 4.5 * stats.sem(squares)


def test_with_all_sensors_in_range_and_no_clutter_the_bound_is_the_kalman_covariance():
    metrics = metrics_of(
        "model=wsn estimator=none bound=pcrb model.clutter=0 model.sensors=2 model.range=9000",
        "runs=2",
        "steps=20",
    )
    variance = (1 - np.exp(-1)) / 2  # one over the mean number of returns
    parts = (
        [[1, 1], [0, 1]],
        0.002 * np.array([[1 / 3, 1 / 2], [1 / 2, 1]]),
        [[1, 0]],
        [[variance]],
        np.diag([25, 4]),
    )
    np.testing.assert_allclose(
        curve(metrics, "pcrb", component="px")[0],
        np.sqrt(kalman_covariances(*parts, 20)[:, 0, 0]),
        0.005,
    )
