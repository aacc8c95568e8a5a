from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gpbounds as gb
from gpbounds.bounds.hidden_truth import ConditionalPass
from gpbounds.compiled.stream import Stream
from gpbounds.filtering.guided import Proposal
from gpbounds.models.compiling import prepared
from gpbounds.models.simulation import simulate
from gpbounds.views import inner
from tests.examples import example
from tests.rotations.bodies import body, flyer, star_tracker, turn_of, variances, whole

PARTS = "attitude", "attitude_tilt", "attitude_heading"
MISALIGNED = gb.Additive(
    np.eye(4), gb.Gaussian([0.3, 0, 1.2], cov=[1e-6, 4e-6, 25e-6]), rotations=[range(4)]
)


@pytest.mark.parametrize(
    "measurement",
    [None, star_tracker(0.001), MISALIGNED],
    ids=["directions", "rotation", "misaligned"],
)
def test_at_small_noise_the_cramer_rao_bounds_are_the_kalman_covariance(measurement):
    model = body(0.001) if measurement is None else body(0.001, measurement=measurement)
    runs = gb.simulate(model, runs=1, steps=6)
    model = replace(model, track=runs.x[0])
    bounds = {"pcrb": {"smoothing": True, "along_track": True, "prediction": 1}, "van_trees": {}}
    metrics = gb.run(model, estimators=None, bounds=bounds, runs=64, steps=6).metrics.dropna(
        subset="k"
    )
    filtered, smoothed = (gb.estimate(model, runs.y[0], "ekf", smooth=s) for s in (False, True))
    up = turn_of(filtered.mean).apply([0, 0, 1], inverse=True)
    for source, metric, found in [
        ("pcrb", "lower_bound", filtered),
        ("pcrb", "track_bound", filtered),
        ("van_trees", "lower_bound", filtered),
        ("pcrb", "smoothing_bound", smoothed),
    ]:
        total, heading = (
            np.einsum("kaa->k", found.cov),
            np.einsum("ka,kab,kb->k", up, found.cov, up),
        )
        for part, expected in zip(PARTS, (total, total - heading, heading), strict=True):
            rows = metrics[
                (metrics.source == source)
                & (metrics.metric == metric)
                & (metrics.component == part)
            ]
            np.testing.assert_allclose(rows.value[1:], np.sqrt(expected), rtol=0.01)


def test_the_parametric_bound_runs_along_a_track_of_rotations():
    model = body(transition=gb.Additive(np.eye(4), variances(0, 0, 0)))
    model = replace(model, track=np.tile(model.prior.mean, (6, 1)))
    result = gb.run(model, estimators=["ekf", "pf"], bounds="parametric", runs=300, steps=5)
    value, se = whole(result, "ekf", "rcmse")
    assert abs(value - whole(result, "parametric", "lower_bound")[0]) < 4 * se
    assert whole(result, "pf", "rcmse")[0] < 1.3 * value


@pytest.mark.parametrize("particles", [2, 200])
@pytest.mark.parametrize("sensor", ["directions", "wide rotation"])
def test_the_hidden_truths_own_error_is_its_variance_and_its_excess(particles, sensor):
    model = example("tumbling")()
    if sensor != "directions":
        model = replace(
            model,
            measurement=gb.Additive(np.eye(4), variances(0.5, 1, 1.5), rotations=[[3, 0, 1, 2]]),
        )
    model = prepared(inner(model), 3, compiled=True)
    tracks = simulate(model, 3, 3000, Stream.of(0, "truth"))
    hidden = ConditionalPass(model, particles, Proposal.of("bootstrap", model, 3))
    mean = hidden.posterior(tracks, Stream.of(0, "particles"), {}).mean
    found = hidden.posterior(tracks, Stream.of(0, "particles"), {"own": mean})
    real = model.space.errors(mean, tracks.x, axis=1)[1:] ** 2
    gaps = (real - (found.variance + found.excess["own"])[1:]).mean(0)
    assert (np.abs(gaps.mean(1)) < 4 * gaps.std(1) / 3000**0.5).all()
    assert found.excess["own"][1:, 0].mean() < 0.05 * found.variance[1:, 0].mean()


def unknown_heading():
    return body(0.1, prior=gb.Gaussian([1, 0, 0, 0], cov=[0.01, 0.02, 3]))


@pytest.mark.parametrize("build", [lambda: example("tumbling")(up=0.1, north=0.2), unknown_heading])
def test_guided_and_plain_particles_agree_on_the_likelihood_after_a_wide_start(build):
    y = [gb.simulate(build(), runs=1, steps=3).y[0]] * 12
    guided = gb.estimate(build(), y, "guided_pf", particles=2000).log_likelihood
    plain = gb.estimate(build(), y, "pf", particles=50_000).log_likelihood
    assert abs(guided.mean() - plain.mean()) < 4 * np.hypot(guided.std(), plain.std()) / 12**0.5
    assert guided.std() < plain.std()


@pytest.mark.parametrize("proposal", ["guided", "restarted"])
@pytest.mark.parametrize(
    "build", [lambda: body(0.1), lambda: flyer(size=0.1), example("tumbling"), unknown_heading]
)
def test_so_it_is_with_guided_particles(build, proposal):
    model = prepared(inner(build()), 4, compiled=True)
    tracks = simulate(model, 4, 2000, Stream.of(0, "truth"))
    hidden = ConditionalPass(model, 4, Proposal.of(proposal, model, 4))
    found = hidden.posterior(tracks, Stream.of(0, "particles"), {})
    real = model.space.errors(found.mean, tracks.x, axis=1) ** 2
    found = hidden.posterior(tracks, Stream.of(0, "particles"), {"own": found.mean})
    gaps = (real - found.variance - found.excess["own"])[1:].mean(0)
    assert (np.abs(gaps.mean(1)) < 4 * gaps.std(1) / 2000**0.5).all()


def test_guided_particles_reach_the_kalman_filter_where_plain_ones_collapse():
    model = replace(
        flyer(),
        measurement=gb.Additive(
            np.eye(8)[3:7], variances(0.001, 0.001, 0.005), rotations=[range(4)]
        ),
    )
    filters = {"ekf": {}, "guided_pf": {"particles": 200}, "pf": {"particles": 200}}
    with pytest.warns(gb.GpboundsWarning, match="^pf: .*fell on one particle"):
        result = gb.run(
            model,
            estimators=filters,
            bounds=None,
            runs=64,
            steps=10,
        )
    errors = {name: whole(result, name, "rmse")[0] for name in filters}
    assert errors["guided_pf"] < 1.1 * errors["ekf"] < errors["pf"]


def test_any_rotation_at_all_is_drawn_evenly_and_has_its_known_errors():
    model = example("tumbling")()
    matrices = Rotation.from_quat(gb.simulate(model, runs=20_000, steps=1).x[:, 0]).as_matrix()
    assert np.abs(matrices.mean(0)).max() < 4 * (3 * 20_000) ** -0.5
    result = gb.run(
        model, estimators="ekf", bounds={"hidden_truth": {"particles": 2}}, runs=4000, steps=1
    )
    first = result.metrics.query("k == 0 and metric in ['rmse', 'lower_bound']").set_index(
        ["component", "source"]
    )
    for part in PARTS:
        real, least = first.loc[part, "ekf"], first.loc[part, "hidden_truth"]
        assert abs(real.value - least.value) < 4 * real.se


@pytest.mark.slow
def test_best_holds_the_tumbling_bodys_reference():
    result = gb.run(example("tumbling")(), estimators=None, bounds="best", runs=512, steps=20)
    (low, se), (high, _) = (whole(result, "best", end) for end in ("lower_bound", "upper_bound"))
    margin = 3 * se + 0.01 * 0.537  # The reference is good to 1%.
    assert low - margin < 0.537 < high + margin
    assert high < 1.05 * low


@pytest.mark.slow
def test_best_stays_narrow_when_precise_sensors_follow_a_start_at_any_rotation():
    model = example("tumbling")(up=0.03, north=0.05, wobble=0.01)
    result = gb.run(
        model, estimators={"ekf": {"iterations": 50}}, bounds="best", runs=256, steps=10
    )
    low, high = (whole(result, "best", end)[0] for end in ("lower_bound", "upper_bound"))
    real, se = whole(result, "ekf", "rmse")
    assert low - 4 * se < real
    assert high < min(1.05 * low, real + 4 * se)


@pytest.mark.slow
@pytest.mark.parametrize("build", [body, flyer])
def test_best_is_narrow_about_the_kalman_filter_at_small_noise(build):
    result = gb.run(build(), estimators="ekf", bounds="best", runs=512, steps=10)
    for part in PARTS:
        real, se = whole(result, "ekf", "rmse", part)
        low, high = (whole(result, "best", end, part)[0] for end in ("lower_bound", "upper_bound"))
        assert low - 4 * se < real < high + 4 * se
        assert high < 1.06 * low


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:best. the range of")
def test_the_best_percentiles_hold_the_kalman_filters_at_small_noise():
    result = gb.run(
        body(),
        estimators="ekf",
        bounds={"best": {"effort": 0.1}},
        runs=400,
        steps=3,
        percentiles=[90],
    )
    for part in PARTS:
        real, se = whole(result, "ekf", "p90_error", part)
        low, high = (
            whole(result, "best", f"p90_error_{end}", part)[0] for end in ("lower", "upper")
        )
        assert low - 4 * se < real < high + 4 * se
        assert high < 1.12 * low


def test_the_budget_adds_up_and_names_the_axes():
    table = gb.run(body(), estimators="ekf", bounds=None, runs=512, steps=6, budget=True).tables[
        "budget"
    ]
    rows = table[table.k.isna() & (table.component == "attitude")]
    assert list(rows.noise[rows.part == "prior"]) == ["attitude_x", "attitude_y", "attitude_z"]
    assert abs(rows.share.sum() - 1) < 4 * np.hypot.reduce(rows.se)
    free = gb.run(
        example("tumbling")(), estimators="ekf", bounds=None, runs=8, steps=2, budget=True
    )
    assert list(free.tables["budget"].noise.unique()) == ["wobble", "up", "north"]


def test_a_wide_turn_voids_the_cramer_rao_bounds():
    model = body(prior=gb.Gaussian([1, 0, 0, 0], cov=[1e-4, 1e-4, 3]))
    with pytest.warns(gb.GpboundsWarning, match="rotation attitude is uncertain.*do not hold"):
        result = gb.run(model, estimators=None, runs=32, steps=3)
    assert result.record["void_bounds"] == ["pcrb"]
    sensor = gb.Additive(np.eye(4), variances(0.01, 0.01, 1), rotations=[range(4)])
    with pytest.warns(gb.GpboundsWarning, match="A measured rotation is uncertain"):
        gb.run(body(measurement=[sensor]), estimators=None, runs=32, steps=3)


@pytest.mark.parametrize("choice", ["grid", "kf", "gsf", "marginal", "joint_conditional", "lmmse"])
def test_a_choice_that_cannot_work_is_refused_with_those_that_can(choice):
    is_filter = choice in ("grid", "kf", "gsf")
    keys = {"estimators": choice} if is_filter else {"bounds": choice}
    with pytest.raises(
        gb.InputError,
        match="rotations.*Choose from: .*" + ("ekf.*pf.*ukf" if is_filter else "best.*pcrb"),
    ):
        gb.run(body(), **keys)
