"""Runs that keep to one track, and the bound for them."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gpbounds as gb
from gpbounds.bounds.trip_range import Control
from gpbounds.compiled.stream import Stream
from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.estimators.reserve import WithReserve
from gpbounds.estimators.ukf import UnscentedKalman
from gpbounds.models.compiling import prepared
from gpbounds.models.simulation import simulate
from gpbounds.models.trip import on_tracks
from gpbounds.views import inner
from scripts import compatibility
from tests.examples import radar
from tests.rotations.bodies import body, flyer, stored
from tests.support import curve, whole_run

STEPS = 12


def wild(states, seed=0):
    """A track that no model would draw."""
    return 50 * np.random.default_rng(seed).normal(size=(STEPS + 1, states))


def cart(**parts):
    usual = {
        "prior": gb.Gaussian([1, 2], cov=[4, 1]),
        "transition": gb.Additive([[1, 1], [0, 0.9]], gb.Gaussian([0.1, 0], cov=[0.1, 0.2])),
        "measurement": gb.Additive([[1, 0]], gb.Gaussian(cov=1)),
    }
    return gb.Model(states=["p", "v"], track=wild(2), **usual | parts)


def circling(steps=STEPS):
    """A radar whose target turns, which its model does not know of."""
    t = 0.1 * np.arange(steps + 1)
    track = np.column_stack(
        [800 + 90 * np.sin(t), 9 * np.cos(t), 210 + 90 * np.cos(t), -9 * np.sin(t)]
    )
    return radar(track=track)


def on_trip(model, **keys):
    usual = {"estimators": None, "bounds": "pcrb", "runs": 64, "progress": False}
    return gb.run(model, tracks="recorded", **usual | keys)


def ready(model, steps=STEPS):
    return prepared(on_tracks(inner(model), "recorded"), steps, compiled=True)


def textbook(model, x, k, mean):
    """Return F, Q, H and R of step k on the track."""
    motion, sensor = model.transition, model.measurement
    return motion.slope(x, k), motion.cov(x, k), sensor.slope(mean, k), sensor.cov(mean, k)


def own_kalman_filter(model, y):
    x, P, means = model.prior.mean, model.prior.cov, []
    for k, reading in enumerate(y, 1):
        before, x = x, model.transition.mean(x, k)
        F, Q, H, R = textbook(model, before, k, x)
        P = F @ P @ F.T + Q
        gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
        x, P = x + gain @ (reading - model.measurement.mean(x, k)), P - gain @ H @ P
        means.append(x)
    return np.array(means)


SKEWED = gb.GaussianMixture([0.8, 0.2], [[0, 0], [3, 1]], [np.eye(2), 2 * np.eye(2)])
ONE = gb.Additive([[1, 0]], gb.Gaussian(cov=1))
LINEAR = {
    "plain": ({}, ["kf", "ukf", "guided_pf", own_kalman_filter], ["pcrb", "van_trees", "best"]),
    "mixtures": (
        {"prior": SKEWED, "transition": gb.Additive([[1, 1], [0, 1]], SKEWED)},
        ["kf", "gsf", "gsf_r", "matched"],
        ["pcrb"],
    ),
    "driven": (
        {"transition": gb.Driven(lambda x, w, k: (x[0] + x[1], x[1] + w[0]), gb.Gaussian(cov=1))},
        ["kf"],
        ["best"],
    ),
    "missed": (
        {
            "measurement": [
                gb.Sensor(ONE, detection_probability=0.6),
                gb.Sensor(ONE, lambda k: k % 3),
            ]
        },
        ["kf"],
        ["pcrb", "best"],
    ),
    "heavy tails": ({"measurement": gb.Additive([[1, 0]], gb.StudentT(4))}, ["kf"], ["pcrb"]),
}


@pytest.mark.parametrize("compile", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", LINEAR)
def test_a_linear_model_has_the_errors_and_bounds_of_drawn_tracks(kind, compile):
    parts, estimators, bounds = LINEAR[kind]
    keys = {
        "estimators": estimators,
        "bounds": bounds,
        "runs": 8,
        "steps": STEPS,
        "compile": compile,
    }
    drawn, recorded = (
        gb.run(cart(**parts), tracks=t, **keys).metrics for t in ("drawn", "recorded")
    )
    assert drawn.drop(columns=["value", "se"]).equals(recorded.drop(columns=["value", "se"]))
    np.testing.assert_allclose(recorded.value, drawn.value, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    ("estimator", "parts"),
    [
        ({"pf": {"particles": 3000}}, {}),
        pytest.param({"grid": {}}, {}, marks=pytest.mark.slow),
        ({"guided_pf": {"proposal": "guided"}}, {}),
        ({"guided_pf": {"particles": 3000}}, {"prior": SKEWED}),
    ],
)
def test_particles_and_grids_follow_the_shifts(estimator, parts):
    keys = {"estimators": estimator, "bounds": None, "runs": 8, "steps": STEPS}
    drawn, recorded = (
        gb.run(cart(**parts), tracks=t, **keys).metrics for t in ("drawn", "recorded")
    )
    (name,) = estimator
    assert whole_run(recorded, name, "rmse")[0] == pytest.approx(
        whole_run(drawn, name, "rmse")[0], 0.03
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpbounds.errors.GpboundsWarning")
@pytest.mark.parametrize("kind", compatibility.KINDS)
def test_every_filter_of_every_kind_of_model_stays_near_the_trip(kind):
    model, study = compatibility.model_of(kind), compatibility.study_of(kind)
    names = [name for group, name in compatibility.CHOICES if group == "estimator"]
    names = [n for n in names if not study.obstacle(compatibility.chosen("estimator", n, {}))]
    if kind not in ("rotations", "`Clutter`", "`Custom`"):
        model = replace(model, track=model.track + 20 * np.arange(4)[:, None])
    metrics = on_trip(model, estimators=names, bounds="best", runs=32).metrics
    for name in names:
        assert whole_run(metrics, name, "rmse")[0] < 2
    assert whole_run(metrics, "best")[0] <= whole_run(metrics, "best", "upper_bound")[0] < 2


def test_the_bound_is_the_textbook_recursion_with_jacobians_on_the_track():
    model = circling()
    P, wanted = model.prior.cov, []
    for k in range(1, STEPS + 1):
        F, Q, H, R = textbook(model, model.track[k - 1], k, model.track[k])
        P = np.linalg.inv(np.linalg.inv(F @ P @ F.T + Q) + H.T @ np.linalg.inv(R) @ H)
        wanted.append(np.sqrt(P[0, 0] + P[2, 2]))
    metrics = on_trip(model, bounds=["pcrb", "van_trees", "best"]).metrics
    for name in "pcrb", "van_trees", "best":
        value, se = curve(metrics, name, component="position")
        np.testing.assert_allclose(value[1:], wanted, rtol=1e-9)
        assert not se.any()


def test_a_noise_that_depends_on_the_state_informs_too():
    z, still = 2.0, gb.Additive(1, gb.Gaussian(cov=0))
    sensor = gb.ConditionalGaussian(lambda x, k: x, lambda x, k: 0.01 * x**2)
    parts = {"prior": gb.Gaussian(z, cov=1), "transition": still, "measurement": sensor}
    metrics = on_trip(gb.Model(states=["x"], track=[z] * 4, **parts)).metrics
    information = 1 + np.arange(4) * (1 / (0.01 * z**2) + 2 / z**2)
    np.testing.assert_allclose(curve(metrics, "pcrb")[0], information**-0.5)


def test_the_bound_allows_for_a_part_of_a_correlated_reading():
    sensor = gb.Additive(lambda x, k: (x[0] ** 2, x[0]), gb.Gaussian(cov=[[1, 0.8], [0.8, 4]]))
    still = gb.Additive(1, gb.Gaussian(cov=0))
    parts = {"prior": gb.Gaussian(cov=1), "transition": still, "measurement": sensor}
    model = gb.Model(states=["x"], track=[3.0] * 3, **parts)
    metrics = on_trip(model, outage={"start": 1, "length": 1, "names": "y0"}).metrics
    both = np.array([6, 1]) @ np.linalg.solve(sensor.noise.cov, [6, 1])
    np.testing.assert_allclose(curve(metrics, "pcrb")[0], np.cumsum([1, both, 1 / 4]) ** -0.5)


@pytest.mark.parametrize("compile", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_with_small_noises_a_filter_meets_the_bound_on_a_wildly_turning_track(compile):
    track = stored(Rotation.random(STEPS + 1, random_state=1))
    keys = {"estimators": ["ekf", "ukf"], "runs": 1024 if compile else 128, "compile": compile}
    metrics = on_trip(body(track=track), **keys).metrics
    for component in "attitude", "attitude_tilt", "attitude_heading":
        bound = whole_run(metrics, "pcrb", component=component)[0]
        for name in "ekf", "ukf":
            value, se = whole_run(metrics, name, "rmse", component)
            assert abs(value - bound) < 4 * se
    nees, se = whole_run(metrics, "ekf", "nees", "attitude")
    assert abs(nees - 3) < 4 * se


def flying():
    model = flyer()
    return replace(model, track=gb.simulate(flyer(size=0.05), runs=1, steps=STEPS).x[0])


def test_the_control_variate_has_the_mean_zero():
    luck = Control.of(ready(flying()), STEPS)(Stream.of(0, "truth"), 2048)[1:].mean(0)
    assert (np.abs(luck.mean(1)) < 4 * luck.std(1) / np.sqrt(2048)).all()


def still(move, **parts):
    usual = {"prior": ONE.noise, "measurement": gb.Additive(1, ONE.noise)}
    return gb.Model(states=["x"], transition=move, track=np.zeros(STEPS + 1), **usual | parts)


@pytest.mark.parametrize(
    "model",
    [
        still(gb.Driven(lambda x, w, k: x + np.abs(w), ONE.noise)),
        still(gb.Additive(lambda x, k: np.maximum(x, 0), ONE.noise)),
        body(prior=gb.Gaussian(cov=[0.01, 0.01, 3]), track=[[1, 0, 0, 0]] * (STEPS + 1)),
    ],
)
def test_a_kink_or_a_wide_turn_has_no_control_variate(model):
    assert Control.of(ready(model), STEPS) is None


def test_a_wide_prior_with_a_precise_sensor_gets_smaller_noises_for_its_control():
    model = gb.Model(
        states=["x", "y"],
        prior=gb.Gaussian(cov=[400, 400]),
        transition=gb.Additive(np.eye(2), gb.Gaussian(cov=[1e-6] * 2)),
        measurement=gb.Additive(
            lambda x, k: np.hypot(x[0] - np.array([70, -70]), x[1] - 70),
            gb.Gaussian(cov=[1e-4] * 2),
        ),
        track=np.zeros((STEPS + 1, 2)),
    )
    luck = Control.of(ready(model), STEPS)(Stream.of(0, "truth"), 8192)[1:].mean(0)
    assert (np.abs(luck.mean(1)) < 4 * luck.std(1) / np.sqrt(8192)).all()


def test_best_has_no_lower_end_for_an_angle_that_may_be_any():
    turning = gb.Additive(lambda x, k: x, ONE.noise, angles=[0])
    model = still(turning, prior=gb.Gaussian(cov=25), measurement=gb.Additive(0, ONE.noise))
    with pytest.warns(gb.GpboundsWarning, match="no bound on so uncertain an angle"):
        metrics = on_trip(model, bounds="best", runs=256).metrics
    upper, se = whole_run(metrics, "best", "upper_bound")
    assert whole_run(metrics, "best")[0] == 0
    assert abs(upper - np.pi / 3**0.5) < 4 * se


def test_a_driven_noise_whose_size_tells_of_the_state_is_warned_of():
    """Each step then adds the information 2 / s^2 on the gain s."""
    model = gb.Model(
        states=["s", "p"],
        prior=gb.Gaussian([1, 0], cov=[0.09, 1]),
        transition=gb.Driven(lambda x, w, k: (x[0], x[1] + x[0] * w[0]), gb.Gaussian(cov=0.01)),
        measurement=gb.Additive([[0, 1]], gb.Gaussian(cov=1e-6)),
        track=[[1, 0]] * 31,
    )
    wanted = np.mean(1 / (1 / 0.09 + 2 * np.arange(1, 31))) ** 0.5
    with pytest.warns(gb.GpboundsWarning, match=f"might reach {wanted:.3g} for s .* bound is 0.3"):
        on_trip(model)


def test_best_is_narrow_from_few_runs_and_its_upper_end_is_the_filters_error():
    few = on_trip(flying(), bounds="best", runs=32)
    upper, se = whole_run(few.metrics, "best", "upper_bound", "position")
    many = on_trip(flying(), estimators="ekf", bounds=None, runs=8192, seed=1).metrics
    error, error_se = whole_run(many, "ekf", "rmse", "position")
    assert se < error_se
    assert abs(upper - error) < 4 * np.hypot(se, error_se)
    assert few.record["best"]["width"]["position"] < 0.01
    assert "binds only unbiased filters" in str(few)


def test_the_percentiles_of_best_lie_between_a_gaussians_and_the_filters():
    result = on_trip(
        circling(), estimators="ekf", bounds="best", percentiles=90, accuracy=4, runs=256
    )
    bound = curve(result.metrics, "best", component="px")[0]
    lower, upper = (
        curve(result.metrics, "best", f"p90_error_{e}", "px")[0] for e in ("lower", "upper")
    )
    np.testing.assert_allclose(lower, 1.644854 * bound, rtol=1e-3)
    own = curve(result.metrics, "ekf", "p90_error", "px")[0]
    np.testing.assert_allclose(upper, np.maximum(lower, own))
    low, high = (
        curve(result.metrics, "best", f"share_within_{e}", "px")[0] for e in ("lower", "upper")
    )
    np.testing.assert_allclose(
        low, np.minimum(high, curve(result.metrics, "ekf", "share_within", "px")[0])
    )


def test_the_percentile_of_a_heading_is_that_of_one_gaussian_axis():
    metrics = on_trip(flying(), bounds="best", percentiles=90, runs=128).metrics
    bound = curve(metrics, "best", component="attitude_heading")[0]
    lower = curve(metrics, "best", "p90_error_lower", "attitude_heading")[0]
    np.testing.assert_allclose(lower, 1.644854 * bound, rtol=2e-3)


@pytest.mark.parametrize("component", ["position", "attitude_tilt"])
def test_a_share_of_the_budget_is_the_slope_of_the_bound_in_that_variance(component):
    """The gain is optimal, so to first order it makes no difference that it changes too."""
    model = flying()
    result = on_trip(model, estimators="ekf", budget=True, runs=8)
    budget = result.tables["budget"].query("component == @component and k == @STEPS")
    assert budget.share.sum() == pytest.approx(1)
    assert not budget.se.any()
    before = curve(result.metrics, "pcrb", component=component)[0][-1]
    for part, noise, row in ("transition", "w1", 1), ("measurement", "y4", 4):
        own = getattr(model, part)
        cov = np.diag(own.noise.cov) * np.where(np.arange(len(own.noise.cov)) == row, 1.0001, 1)
        changed = type(own)(
            own.move if part == "transition" else own.function, gb.Gaussian(cov=cov)
        )
        after = curve(
            on_trip(replace(model, **{part: changed})).metrics, "pcrb", component=component
        )[0]
        (share,) = budget.share[budget.noise == noise]
        assert share == pytest.approx(((after[-1] / before) ** 2 - 1) / 1e-4, rel=0.01, abs=1e-6)
    assert "linearised on the trip" in result.summary(component)


def test_a_biased_filter_beats_the_bound_and_the_summary_says_why():
    step = gb.Additive(1, gb.Gaussian(cov=1))
    parts = {"prior": gb.Gaussian(cov=1), "transition": step, "measurement": step}
    model = gb.Model(states=["x"], track=[0.5] * (STEPS + 1), **parts)

    def shrunk(model, y):
        return 0.2 * own_kalman_filter(model, y)

    with pytest.warns(gb.GpboundsWarning, match="shrunk is below the bound"):
        result = on_trip(model, estimators=["kf", shrunk], bounds="best", runs=256)
    assert (
        whole_run(result.metrics, "shrunk", "rmse")[0] < 0.6 * whole_run(result.metrics, "best")[0]
    )
    assert re.search(r"shrunk is below the bound .* bias is 0\.4.* only unbiased", str(result))
    assert "kf is" not in str(result)


def test_a_large_bias_is_named_also_above_the_bound():
    def offset(model, y):
        return own_kalman_filter(model, y) + 2

    with pytest.warns(gb.GpboundsWarning, match=r"offset is biased, by (1\.[89]|2)"):
        on_trip(cart(), estimators=offset)


def test_the_ends_of_best_stay_at_the_bound_where_its_own_filter_is_below_it():
    """Near zero a square tells an unbiased filter nothing, and a real one that x is small."""
    sensor = gb.Additive(lambda x, k: x**2, gb.Gaussian(cov=1e-2))
    parts = {"prior": gb.Gaussian(cov=1), "transition": gb.Additive(1, gb.Gaussian(cov=1))}
    model = gb.Model(states=["x"], measurement=sensor, track=np.zeros(STEPS + 1), **parts)
    with pytest.warns(
        gb.GpboundsWarning, match="below the trip's bound, which binds only unbiased"
    ):
        metrics = on_trip(model, bounds="best", runs=256).metrics
    for end in "lower_bound", "upper_bound":
        np.testing.assert_allclose(
            curve(metrics, "best", end)[0][1:], np.arange(2, STEPS + 2) ** 0.5
        )


def test_a_filter_that_ignores_the_shifts_is_warned_of():
    with pytest.warns(gb.GpboundsWarning, match="does not follow the known inputs"):
        on_trip(cart(), estimators=lambda model, y: np.hstack([y, y]), bounds=None, runs=4)


def test_a_filter_on_another_model_gets_the_shifts_of_its_states():
    believed = cart(measurement=gb.Additive([[1, 0]], gb.Gaussian(cov=9)))
    keys = {"estimators": {"wary": {"use": "kf", "model": believed}}, "bounds": None, "runs": 8}
    drawn, recorded = (gb.run(cart(), tracks=t, steps=STEPS, **keys) for t in ("drawn", "recorded"))
    errors = (curve(result.metrics, "wary", "rmse")[0] for result in (drawn, recorded))
    np.testing.assert_allclose(*errors)
    parts = {"prior": ONE.noise, "transition": gb.Additive(1, ONE.noise)}
    blind = gb.Model(states=["p"], measurement=gb.Additive(1, ONE.noise), **parts)
    with pytest.warns(gb.GpboundsWarning, match="blind lacks the states v"):
        on_trip(cart(), estimators={"blind": {"use": "kf", "model": blind}}, runs=4)


def test_the_reserve_takes_over_from_the_first_misfit_and_no_sooner():
    model = ready(circling())
    data = simulate(model, STEPS, 2, Stream.of(0)).observations
    data.y[5, 0, 1] += 500
    first, second = (kind().prepare(model, STEPS) for kind in (ExtendedKalman, UnscentedKalman))
    mean = WithReserve(first, second)(data, Stream.of(0)).mean
    np.testing.assert_array_equal(mean[..., 0], first(data).mean[..., 0])
    np.testing.assert_array_equal(mean[:6], first(data).mean[:6])
    np.testing.assert_allclose(mean[6:, :, 1], second(data).mean[6:, :, 1], rtol=1e-12)
    assert not np.allclose(mean[6:, :, 1], first(data).mean[6:, :, 1], rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        (replace(cart(), track=None), {}, "needs a trip"),
        (cart(), {"steps": STEPS + 1}, "first row is step 0"),
        (cart(), {"bounds": "hidden_truth"}, "needs tracks=drawn.*Choose from: best"),
    ],
)
def test_what_cannot_run_on_a_trip_is_refused(model, keys, message):
    with pytest.raises(gb.InputError, match=message):
        on_trip(model, **keys)


def test_a_mistyped_kind_of_tracks_is_refused():
    with pytest.raises(gb.InputError, match='Did you mean "recorded"'):
        gb.run(cart(), tracks="record")


def camera(deviation=1.0):
    """It sees a landmark 2 m ahead, and drawn tracks wander past it."""
    return gb.Model(
        states=["x", "z"],
        groups={"position": ["x", "z"]},
        prior=gb.Gaussian(cov=[1e-4] * 2),
        transition=gb.Driven(lambda x, w, k: x + w, gb.Gaussian(cov=[0.01] * 2)),
        measurement=gb.Additive(
            lambda x, k: (400 * x[0] / (2 - x[1]), 400 * (x[0] - 0.3) / (2 - x[1])),
            gb.Gaussian(cov=[deviation**2] * 2),
        ),
    )


@pytest.fixture(scope="module")
def filmed():
    rng = np.random.default_rng(0)
    x = rng.normal(0, 0.1, (400, 2)).cumsum(0)
    x = np.arcsin(np.sin(x))  # folded, so that it stays in front of the landmark
    x[:, 1] = -np.abs(x[:, 1])
    return x, camera().measurement.mean(x.T, 1).T + rng.normal(size=x.shape)


def test_a_log_is_simulated_to_its_real_error_and_drawn_tracks_are_warned_of(filmed):
    x, y = filmed
    trip = gb.with_log(camera(), y, "ekf")
    smoothed = gb.estimate(camera(), y, "ekf", smooth=True).mean
    np.testing.assert_allclose(trip.track[1:], smoothed, atol=1e-9)
    real = np.sqrt(((gb.estimate(camera(), y, "ekf").mean - x) ** 2).sum(1).mean())
    result = on_trip(trip, estimators="ekf")
    assert whole_run(result.metrics, "ekf", "rmse")[0] == pytest.approx(real, rel=0.15)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        drawn = gb.run(trip, estimators="ekf", bounds=None, runs=4)
    assert re.search("leave the log's.*tracks=recorded", str(caught[0].message))
    assert "leave the log's" in str(drawn)


def test_drawn_tracks_that_stay_where_the_log_was_get_no_warning():
    model = compatibility.model_of("nonlinear")
    y = gb.simulate(model, runs=1, steps=300).y[0]
    assert "straying" not in gb.run(gb.with_log(model, y), estimators="ekf", runs=4).record


def test_a_model_that_is_changed_after_its_check_says_so(filmed):
    trip = gb.with_log(camera(), filmed[1][:60], "ekf")
    assert "differs" not in str(on_trip(trip))
    assert "the model differs" in str(on_trip(replace(trip, measurement=camera(2).measurement)))
    trip.measurement.noise.cov = [4, 4]
    assert "the model differs" in str(on_trip(trip))


def test_solve_finds_another_sensor_on_the_same_trip(filmed):
    def build(deviation):
        return gb.with_log(camera(deviation), filmed[1][:60], "ekf", like=camera())

    np.testing.assert_array_equal(build(5).track, build(1).track)
    target = whole_run(on_trip(build(0.4)).metrics, "pcrb")[0]
    keys = {"source": "pcrb", "tracks": "recorded", "progress": False}
    solution = gb.solve(build, {"deviation": (0.1, 2)}, target, **keys)
    assert solution.parameters["deviation"] == pytest.approx(0.4, rel=1e-3)
    assert re.search("can be believed.*Solution.*only unbiased", str(solution), re.DOTALL)
