from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpbounds as gb
from gpbounds.functions.derivatives import Between, numerical_jacobian
from gpbounds.spaces.angles import circular_moments
from gpbounds.spaces.space import Space
from gpbounds.views import inner
from tests.examples import R, compass, radar
from tests.support import curve, whole_run

CROSSING = (-800, 2, 40, -4)  # The bearing passes pi at about step 10.
ALL = {"estimators": ["pf", "ekf", "ukf"], "runs": 64, "steps": 20}


@pytest.fixture(scope="module")
def crossing():
    return gb.run(radar(CROSSING), **ALL).metrics


@pytest.mark.parametrize("scene", [{"facing": 2.0}, {"at": 5e6}])
def test_the_wrap_and_the_origin_change_nothing(crossing, scene):
    moved = gb.run(radar(CROSSING, **scene), **ALL).metrics
    for name in "ekf", "ukf":
        np.testing.assert_allclose(curve(moved, name, "rmse"), curve(crossing, name, "rmse"), 1e-5)
    np.testing.assert_allclose(curve(moved, "pcrb")[0], curve(crossing, "pcrb")[0], 1e-7)
    (a, se), (b, _) = (whole_run(m, "pf", "rmse") for m in (moved, crossing))
    assert abs(a - b) < 2 * se  # Rounding sends the resampling another way.


def test_the_whole_scene_turned_away_from_the_wrap_has_the_same_errors(crossing):
    turned = gb.run(radar(-np.array(CROSSING)), **ALL).metrics
    for name, metric in ("pf", "rmse"), ("ekf", "rmse"), ("ukf", "rmse"), ("pcrb", "lower_bound"):
        (a, se_a), (b, se_b) = (whole_run(m, name, metric) for m in (turned, crossing))
        assert abs(a - b) < 4 * np.hypot(se_a, se_b)


@pytest.mark.filterwarnings("ignore::gpbounds.GpboundsWarning")  # few particles
def test_the_particle_bounds_cross_the_wrap_too():
    names = ["marginal_conditional", "joint_conditional"]
    bounds = {name: {"particles": 300} for name in names}
    a, b = (
        gb.run(radar((-800, 2, 8, -4), facing=f), estimators=None, bounds=bounds, runs=8, steps=4)
        for f in (0, 2)
    )
    np.testing.assert_allclose(a.metrics.value, b.metrics.value, 0.03)


@pytest.mark.parametrize("scene", [{}, {"at": 5e6, "dt": 0.1}, {"unit": 1e3}, {"unit": 1e-3}])
def test_bounds_agree_with_analytic_jacobians(scene):
    options = {"pcrb": {"prediction": 2, "smoothing": True}}
    found, expected = (
        gb.run(
            radar(CROSSING, analytic=a, **scene), estimators=None, bounds=options, runs=3
        ).metrics
        for a in (False, True)
    )
    np.testing.assert_allclose(found.value, expected.value, 1e-7)


@given(st.floats(-3, 3), st.sampled_from([1e-3, 1, 1e3]), st.sampled_from([0.01, 1, 1e3]))
def test_slopes_hold_however_wrong_the_scale_is(place, unit, guess):
    x = np.array([[place * unit]])
    slope, _ = numerical_jacobian(
        Between(lambda x: np.sin(x / unit), Space(1), Space(1)), x, np.array([guess * unit])
    )
    assert slope[0, 0, 0] * unit == pytest.approx(np.cos(place), abs=1e-6)


def test_the_bound_along_a_track_is_stone_soups():
    from stonesoup.metricgenerator.pcrbmetric import PCRBMetric
    from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
    from stonesoup.models.transition.linear import (
        CombinedLinearGaussianTransitionModel,
        ConstantVelocity,
    )
    from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
    from stonesoup.types.state import GaussianState

    class Sensor(CartesianToBearingRange):
        def jacobian(self, state):  # Its own forward differences are off by 1.5e-6.
            px, _, py, _ = state.state_vector.ravel()
            r = np.hypot(px, py)
            return np.array([[-py / r**2, 0, px / r**2, 0], [px / r, 0, py / r, 0]], float)

    k = np.arange(21.0)
    track = np.column_stack([-300 + 9 * k, 9 + 0 * k, 41 - 0.3 * k**2, -0.6 * k])
    model = radar(track[0], track=track, detection_probability=0.8)
    times = [datetime(2024, 1, 1) + timedelta(seconds=s) for s in k]
    motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(0.01)] * 2)
    theirs = PCRBMetric._compute_pcrb_single(
        GaussianState(track[0, :, None], model.prior.cov, times[0]),
        motion,
        Sensor(ndim_state=4, mapping=(0, 2), noise_covar=R[::-1, ::-1]),
        GroundTruthPath(
            [GroundTruthState(x[:, None], t) for x, t in zip(track, times, strict=True)]
        ),
        np.zeros((2, 1, 1)),  # one sensor, at the origin
        0.8,
        [0, 2],
        [1, 3],
    )
    ours = gb.run(model, estimators=None, bounds={"pcrb": {"along_track": True}}, runs=2, steps=20)
    found, _ = curve(ours.metrics, "pcrb", "track_bound", "position")
    np.testing.assert_allclose(found, theirs["position_RMSE"], 1e-6)


def heading(start, wrapped):
    def turn(x, k):
        return (x[0] + 0.3 + np.pi) % (2 * np.pi) - np.pi if wrapped else x[0] + 0.3

    angles = [0] if wrapped else []
    return gb.Model(
        states=["heading"],
        prior=gb.Gaussian(start, cov=0.04),
        transition=gb.Additive(turn, gb.Gaussian(cov=0.01), angles=angles),
        measurement=gb.Additive(lambda x, k: x, gb.Gaussian(cov=0.01), angles=angles),
    )


@pytest.mark.slow
def test_a_state_that_is_an_angle_behaves_as_if_it_never_wrapped():
    def compass(model, y):
        return y

    settings = {"estimators": ["pf", "ekf", "ukf", "grid", compass], "runs": 16, "steps": 8}
    found, expected = (gb.run(heading(2.5, w), **settings).metrics for w in (True, False))
    exact = found.source != "pf"  # whose resampling rounding may send another way
    np.testing.assert_allclose(found.value[exact], expected.value[exact], atol=1e-5)
    (a, se), (b, _) = (whole_run(m, "pf", "rmse") for m in (found, expected))
    assert abs(a - b) < se


@pytest.mark.filterwarnings("ignore:.* jumps by")
def test_an_angle_that_is_not_declared_or_is_in_degrees_gets_a_warning():
    model = radar(CROSSING)
    sense, noise = model.measurement.function, model.measurement.noise
    for part, cause in [
        (gb.Additive(sense, noise), r"add angles=\[1\]"),
        (gb.Additive(lambda x, k: np.degrees(sense(x, k)), noise, angles=[1]), "radians"),
    ]:
        wrong = gb.Model(**vars(model) | {"measurement": part})
        with pytest.warns(gb.GpboundsWarning, match=cause):
            gb.run(wrong, estimators=None, runs=2)


@given(st.integers(0, 10**6), st.integers(1, 9), st.floats(0.01, 9))
def test_the_centre_of_angles_has_the_least_squared_error_round_the_circle(seed, points, spread):
    rng = np.random.default_rng(seed)
    angles, weights = rng.normal(3, spread, (1, points)), rng.dirichlet(np.ones(points), 1)

    def error(centres):
        return np.angle(np.exp(1j * (angles - centres[:, None]))) ** 2 @ weights[0]

    centre, variance = circular_moments(angles, weights)
    np.testing.assert_allclose(variance, error(centre), atol=1e-12)
    assert variance[0] <= error(np.linspace(0, 2 * np.pi, 2000)).min() + 1e-12


@pytest.mark.parametrize(
    "sensor",
    [
        gb.Additive(lambda x, k: x, gb.Gaussian(cov=4), angles=[0]),
        gb.Additive(lambda x, k: x, gb.GaussianMixture([0.9, 0.1], [0, 3], [0.1, 1]), angles=[0]),
        gb.ConditionalGaussian(lambda x, k: x, lambda x, k: 2 + x * x, angles=[0]),
    ],
)
def test_the_density_of_a_noisy_angle_sums_to_one_round_the_circle(sensor):
    model = replace(compass(), measurement=sensor)
    y = np.linspace(-np.pi, np.pi, 400, endpoint=False)[None]
    density = np.exp(inner(model.measurement).log_density(y, np.ones((1, 400, 1)), 1))
    assert density.mean() * 2 * np.pi == pytest.approx(1, abs=1e-5)
