"""Models beyond added Gaussian noise: heavy tails, noise inside, modes, sensors and samplers."""

import math
import warnings
from dataclasses import replace

import numpy as np
import pytest
from filterpy.kalman import IMMEstimator, KalmanFilter
from scipy import stats

import gpbounds as gb
from gpbounds.catalogue import names
from gpbounds.compiled.stream import Stream
from gpbounds.views import inner
from tests.examples import example
from tests.problems import PROBLEMS, counts, direct, scalar
from tests.support import curve, kalman_covariances, root_trace, whole_run


def recursion(informations, prior=1.0, noise=0.1):
    """The scalar bound, for the motion of `scalar` and each step's information."""
    variances = [prior]
    for information in informations:
        variances.append(1 / (1 / (0.95**2 * variances[-1] + noise) + information))
    return np.sqrt(variances)


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_best_holds_the_reference_and_pf_reaches_it(name):
    build, steps, best, accuracy = PROBLEMS[name]
    metrics = gb.run(build(), bounds="best", runs=3000, steps=steps).metrics
    (low, low_se), (high, high_se) = (
        whole_run(metrics, "best", end) for end in ("lower_bound", "upper_bound")
    )
    assert low - 3 * low_se - 2 * accuracy * best < best < high + 3 * high_se + 2 * accuracy * best
    assert high < 1.05 * low
    error, _ = whole_run(metrics, "pf", "rmse")
    assert abs(error - best) < 0.03 * best


@pytest.mark.parametrize(
    ("noise", "peer"),
    [
        (gb.StudentT(3, 2.0, mean=1), stats.t(3, 1, 2)),
        (gb.StudentT(1), stats.cauchy()),
        (gb.Uniform(-1, 3), stats.uniform(-1, 4)),
    ],
)
def test_draws_and_densities_are_those_of_scipy(noise, peer):
    draws = inner(noise).sample(200, 100, Stream.of(1), float)
    assert stats.kstest(draws.ravel(), peer.cdf).pvalue > 1e-3
    logs = inner(noise).log_density(draws * 2, np.ones((1, 200), bool))
    np.testing.assert_allclose(logs, peer.logpdf(draws[0] * 2))


def test_pcrb_uses_the_fisher_information_of_students_t_in_every_part():
    model = scalar(
        gb.Additive(1, gb.StudentT(1, 2.0)),
        prior=gb.StudentT(5),
        transition=gb.Additive(0.95, gb.StudentT(3, 0.5)),
    )
    found, _ = curve(gb.run(model, estimators=None, steps=5).metrics, "pcrb")
    np.testing.assert_allclose(found, recursion([2 / 4 / 4] * 5, 8 / 6, 0.25 * 6 / 4))


def test_pcrb_adds_the_sensors_that_are_due_by_their_chances():
    sensors = [
        gb.Sensor(direct(2), detection_probability=0.5),
        gb.Sensor(direct(0.1), due=lambda k: k % 3 == 0),
    ]
    metrics = gb.run(scalar(sensors), estimators="kf", bounds=["pcrb", "best"], steps=7).metrics
    expected = recursion([0.25 + 10 * (k % 3 == 0) for k in range(1, 8)])
    np.testing.assert_allclose(curve(metrics, "pcrb")[0], expected)
    (best, _), (error, se) = whole_run(metrics, "best"), whole_run(metrics, "kf", "rmse")
    assert abs(error - best) < 4 * se


@pytest.mark.slow
def test_pcrb_of_counts_is_that_of_the_expected_rate():
    variances = np.square(recursion([0] * 6))[1:]
    metrics = gb.run(scalar(counts()), estimators=None, runs=3000, steps=6).metrics
    found, se = curve(metrics, "pcrb")
    assert (np.abs(found - recursion(2 * np.exp(variances / 2))) <= 4 * se + 1e-12).all()


def test_a_smooth_chance_of_detection_has_the_information_of_a_coin():
    def chance(x, k):
        return 1 / (1 + np.exp(-3 * x[0]))

    model = scalar([gb.Sensor(direct(4), detection_probability=chance)])
    found, se = curve(gb.run(model, estimators=None, runs=3000, steps=1).metrics, "pcrb")
    state = stats.norm(0, math.sqrt(0.95**2 + 0.1))
    information = state.expect(lambda x: (p := chance([x], 1)) / 4 + 9 * p * (1 - p), lb=-9, ub=9)
    assert abs(found[1] - recursion([information])[1]) < 4 * se[1]


@pytest.mark.parametrize("name", ["short range", "staircase"])
def test_pcrb_is_void_where_the_chance_or_the_mean_jumps(name):
    with pytest.warns(gb.GpboundsWarning, match="jumps"):
        result = gb.run(PROBLEMS[name][0](), estimators=None, runs=20)
    assert result.record["void_bounds"] == ["pcrb"]


def test_pcrb_is_void_where_the_support_of_a_custom_density_moves():
    box = gb.Custom(
        lambda x, k, rng: rng.uniform(x - 1, x + 1),
        lambda y, x, k: np.where(abs(y[0] - x[0]) <= 1, 0, -np.inf),
    )
    with pytest.warns(gb.GpboundsWarning, match="density.*jumps"):
        gb.run(scalar(box), estimators=None, runs=20, steps=3)


@pytest.mark.parametrize("proposal", ["bootstrap", "guided", "restarted"])
def test_noise_inside_a_linear_motion_gives_the_kalman_covariance(proposal):
    F, G, H = np.array([[1, 1], [0, 1.0]]), np.array([[0.5], [1]]), np.array([[1.0, 0]])
    model = gb.Model(
        states=["p", "v"],
        prior=gb.Gaussian(cov=[1, 1]),
        transition=gb.Driven(lambda x, w, k: F @ x + G @ w, gb.Gaussian(mean=2, cov=0.3)),
        measurement=gb.Additive(H, gb.Gaussian(cov=1)),
    )
    bounds = {"van_trees": {}, "hidden_truth": {"proposal": proposal, "particles": 500}}
    metrics = gb.run(model, estimators=["ekf", "ukf"], bounds=bounds, runs=300, steps=8).metrics
    exact = root_trace(kalman_covariances(F, 0.3 * G @ G.T, H, [[1]], np.eye(2), 8))
    np.testing.assert_allclose(curve(metrics, "van_trees")[0], exact, 1e-6)
    np.testing.assert_allclose(curve(metrics, "hidden_truth")[0], exact, 0.02)
    for name in "ekf", "ukf":
        error, se = curve(metrics, name, "rmse")
        assert (np.abs(error - exact) < 4 * se).all()


def test_imm_agrees_with_filterpy():
    model = example("aircraft")()
    model = replace(model, transition=gb.Switching(
        model.transition.transitions, model.transition.chain, [0.6, 0.3, 0.1]
    ))  # fmt: skip
    y = gb.simulate(model, runs=1, steps=40, seed=3).y[0]
    filters = []
    for mode in model.transition.transitions:
        filters.append(f := KalmanFilter(4, 2))
        f.x, f.P, f.R = model.prior.mean.copy(), model.prior.cov.copy(), model.measurement.noise.cov
        f.F, f.Q, f.H = mode.slope(f.x, 1), mode.noise.cov, model.measurement.slope(f.x, 1)
    peer = IMMEstimator(filters, model.transition.initial.copy(), model.transition.chain)
    found = gb.estimate(model, y, "imm")
    for k, reading in enumerate(y):
        peer.predict()
        peer.update(reading)
        np.testing.assert_allclose(found.mean[k], peer.x, 0, 1e-8)
        np.testing.assert_allclose(found.cov[k], peer.P, 0, 1e-8)


@pytest.mark.slow
def test_with_a_mixture_prior_the_gaussian_sum_filter_is_the_best():
    model = scalar(direct(4), prior=gb.GaussianMixture([0.3, 0.7], [-3, 2], [0.2, 0.5]))
    filters = {"gsf": {"components": 2}, "guided_pf": {}, "kf": {}}
    metrics = gb.run(model, estimators=filters, bounds=["best", "lmmse"], steps=4).metrics
    room = {name: whole_run(metrics, name, "headroom")[0] for name in filters}
    assert room["gsf"] < 0.01
    assert room["guided_pf"] < 0.02
    assert room["kf"] > 0.05
    linear, se = whole_run(metrics, "kf", "rmse")
    assert abs(whole_run(metrics, "lmmse", "upper_bound")[0] - linear) < 4 * se


def _random_walk():
    return gb.Custom(lambda x, k, rng: 0.95 * x + rng.laplace(0, 0.2, x.shape))


KINDS = {name: build for name, (build, *_) in PROBLEMS.items() if name != "staircase"} | {
    "cauchy": lambda: scalar(gb.Additive(1, gb.StudentT(1))),
    "uniform noise": lambda: scalar(gb.Additive(1, gb.Uniform(-1, 1))),
    "t prior": lambda: scalar(direct(1), prior=gb.StudentT(6)),
    "mixture prior": lambda: scalar(
        direct(1), prior=gb.GaussianMixture([0.5] * 2, [-2, 2], [1, 1])
    ),
    "sampled motion": lambda: scalar(direct(1), transition=_random_walk()),
    "driven": lambda: scalar(
        direct(1), transition=gb.Driven(lambda x, w, k: x * (1 + w), gb.Uniform(-0.3, 0.3))
    ),
    "sensors": lambda: scalar([gb.Sensor(counts(), lambda k: k % 2), direct(1)]),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_each_choice_is_refused_by_name_or_keeps_to_its_side_of_the_best(kind):
    model, size = KINDS[kind](), {"runs": 400, "steps": 4}
    best = gb.run(model, bounds="best", **size).metrics
    (low, se), (high, _) = (whole_run(best, "best", end) for end in ("lower_bound", "upper_bound"))
    for group in "estimator", "bound":
        for name in set(names(group)) - {"python", "file", "best"}:
            chosen = {"estimators": None, "bounds": None, f"{group}s": name}
            with warnings.catch_warnings(action="ignore"):
                try:
                    result = gb.run(model, **chosen, **size)
                except gb.InputError as error:
                    result = str(error)
            if isinstance(result, str):
                assert f'"{name}" cannot run' in result
                assert "Choose from" in result
                continue
            rows = result.metrics.query("k.isna() and component == 'all'")
            for row in rows.itertuples():
                margin = 4 * math.hypot(se, np.nan_to_num(row.se)) + 0.01 * high
                if row.metric == "lower_bound" and not result.record["void_bounds"]:
                    assert row.value < high + margin, name
                elif row.metric == "rmse":
                    assert row.value > low - margin, name


@pytest.mark.parametrize(
    "density",
    [
        lambda y, x, k: y[0] * x[0] - 3 * np.exp(x[0]),
        lambda y, x, k: y[0] * x[0],
        lambda y, x, k: 2 * np.exp(x[0]) - y[0] * x[0],
        lambda y, x, k: 2 * (y[0] * x[0] - 2 * np.exp(x[0])),
    ],
)
def test_a_density_that_is_not_the_samplers_is_refused(density):
    wrong = gb.Custom(lambda x, k, rng: rng.poisson(2 * np.exp(x)), density)
    with pytest.raises(gb.InputError, match="not of the same distribution"):
        gb.run(scalar(wrong), runs=10)


@pytest.mark.parametrize(
    "sampler",
    [
        lambda x, k, rng: x + rng.normal(),  # one number for all points
        lambda x, k, rng: [rng.normal(float(x[0]))],
    ],
)
def test_a_sampler_for_one_point_is_looped(sampler):
    noisy = gb.Custom(sampler, lambda y, x, k: -((y[0] - x[0]) ** 2) / 2)
    model = scalar(direct(1), transition=gb.Custom(sampler))
    runs = gb.simulate(replace(model, measurement=noisy), runs=400, steps=1)
    assert stats.kstest((runs.y[:, 0] - runs.x[:, 1]).ravel(), "norm").pvalue > 1e-3
    found = gb.estimate(model, [0.0], "pf", particles=4000)
    assert found.cov[0, 0, 0] == pytest.approx(2 / 3, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["counts", "switching", "short range", "sampled motion"])
def test_a_run_depends_on_neither_the_threads_nor_the_other_runs(kind):
    model = KINDS[kind]()
    few, many = (gb.simulate(model, runs=runs, steps=3) for runs in (5, 1100))
    np.testing.assert_array_equal(few.y, many.y[:5])
    alone = gb.estimate(model, few.y, particles=50, threads=1).mean
    np.testing.assert_array_equal(alone, gb.estimate(model, many.y, particles=50).mean[:5])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gb.Uniform(1, 1), "low must be below high"),
        (lambda: gb.StudentT(3, -1), "scale must be a positive"),
        (lambda: scalar(direct(1), prior=gb.StudentT(2)), "dof above 2"),
        (lambda: gb.Switching([direct(1)] * 2, [[0.5, 0.4], [0, 1]]), r"chain\[0\] must sum"),
        (lambda: gb.Switching([direct(1)] * 2, [[1]]), "2 by 2"),
        (lambda: scalar(gb.Switching([direct(1)], [[1]])), "cannot be a measurement"),
        (lambda: gb.Driven(lambda x, k: x, gb.Gaussian(cov=1)), r"move\(x, w, k\)"),
        (lambda: scalar(gb.Custom(lambda x, k, rng: x)), "needs its log_density"),
        (lambda: scalar(gb.Gaussian(cov=1)), "must be a distribution"),
        (lambda: scalar([]), "empty list"),
        (lambda: scalar([direct(0)]), "singular"),
        (lambda: gb.Sensor(direct(1), due=10), r"due\(k\)"),
        (lambda: gb.Sensor(direct(1), detection_probability=90), "at most 1"),
        (
            lambda: gb.simulate(scalar([gb.Sensor(direct(1), None, lambda x, k: x[0])])),
            "gives the detection probability",
        ),
        (lambda: replace(KINDS["short range"](), detection_probability=0.5), "Multiply each"),
        (lambda: gb.run(KINDS["uniform prior"]()), '"pcrb" cannot run.*Choose from: best'),
        (lambda: KINDS["counts"]().measurement.mean([0], 1), "Custom has no mean"),
    ],
)
def test_mistakes_are_named(build, message):
    with pytest.raises(gb.InputError, match=message):
        build()
