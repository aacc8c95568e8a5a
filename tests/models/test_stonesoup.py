"""Stone Soup's own filters are the reference here."""

from datetime import datetime, timedelta
from functools import partial

import numpy as np
import pytest
from stonesoup.functions import gm_reduce_single
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.models.measurement import nonlinear
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition import linear
from stonesoup.models.transition.nonlinear import ConstantTurn
from stonesoup.predictor.kalman import ExtendedKalmanPredictor
from stonesoup.types.angle import Bearing, Elevation
from stonesoup.types.array import StateVector, StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.mixture import GaussianMixture
from stonesoup.types.state import GaussianState, ParticleState, State, WeightedGaussianState
from stonesoup.types.track import Track
from stonesoup.updater.kalman import ExtendedKalmanUpdater

import gpbounds as gb
from gpbounds.distributions.protocols import looped_functions
from gpbounds.views import inner

START, DT = datetime(2024, 1, 1), 0.5
Combined = linear.CombinedLinearGaussianTransitionModel
# Each moves in space, with the places of its three coordinates.
MOTIONS = {
    "velocity": (Combined([linear.ConstantVelocity(0.5)] * 3), (0, 2, 4)),
    "acceleration": (Combined([linear.ConstantAcceleration(0.1)] * 3), (0, 3, 6)),
    "singer": (Combined([linear.Singer(0.1, 0.2)] * 3), (0, 3, 6)),
    "turn": (
        Combined([linear.KnownTurnRate(np.array([0.5, 0.5]), 0.1), linear.ConstantVelocity(0.5)]),
        (0, 2, 4),
    ),
}
TURNED = {"rotation_offset": StateVector([0.1, -0.2, 0.3])}


def sensor_of(kind, size, places):
    if kind == "linear":
        return LinearGaussian(size, places, np.diag([25.0, 16, 9])), [float] * 3
    if kind == "plane":
        keys = {"translation_offset": StateVector([20, -5]), **TURNED}
        found = nonlinear.CartesianToBearingRange(size, places[:2], np.diag([1e-4, 25]), **keys)
        return found, [Bearing, float]
    keys = {"translation_offset": StateVector([20, -5, 3]), **TURNED}
    noise = np.diag([1e-4, 1e-4, 25])
    found = nonlinear.CartesianToElevationBearingRange(size, places, noise, **keys)
    return found, [Elevation, Bearing, float]


def prior_of(size, places):
    mean = np.ones(size)
    mean[list(places)] = [-500, -165, 80][: len(places)]  # Its bearing is near the cut.
    return GaussianState(mean, np.diag(np.where(mean == 1, 1, 400.0)), START)


def central_jacobian(sensor, state, **keys):
    def at(x):
        return sensor.function(State(StateVector(x)))

    x, step = np.ravel(state.state_vector), 0.01
    gaps = [at(x + step * unit) - at(x - step * unit) for unit in np.eye(len(x))]
    return np.hstack(gaps).astype(float) / (2 * step)


def detection(types, values, k):
    vector = StateVector([kind(value) for kind, value in zip(types, values, strict=True)])
    return Detection(vector, START + timedelta(seconds=k * DT))


def their_ekf(motion, sensor, state, types, y):
    predictor, updater = ExtendedKalmanPredictor(motion), ExtendedKalmanUpdater(sensor)
    for k, values in enumerate(y, 1):
        reading = detection(types, values, k)
        predicted = predictor.predict(state, timestamp=reading.timestamp)
        yield (state := updater.update(SingleHypothesis(predicted, reading)))


def their_pda(motion, sensor, state, types, y, **settings):
    predictor, updater = ExtendedKalmanPredictor(motion), ExtendedKalmanUpdater(sensor)
    hypothesiser = PDAHypothesiser(predictor, updater, **settings)
    for k, scan in enumerate(y.reshape(len(y), -1, len(types)), 1):
        readings = {detection(types, z, k) for z in scan if not np.isnan(z[0])}
        now = START + timedelta(seconds=k * DT)
        hypotheses = hypothesiser.hypothesise(Track([state]), readings, now)
        states = [updater.update(h) if h else h.prediction for h in hypotheses]
        mean, cov = gm_reduce_single(
            StateVectors([s.state_vector for s in states]),
            np.stack([s.covar for s in states], axis=2),
            np.array([float(h.probability) for h in hypotheses]),
        )
        yield (state := GaussianState(mean, cov, now))


def assert_same(ours, states, tolerance):
    states = list(states)
    means = np.array([np.ravel(s.mean) for s in states], float)
    covs = np.array([s.covar for s in states], float)
    assert np.abs(ours.mean - means).max() < tolerance * np.abs(means).max()
    assert np.abs(ours.cov - covs).max() < tolerance * np.abs(covs).max()


@pytest.mark.parametrize("kind", ["linear", "plane", "space"])
@pytest.mark.parametrize("name", MOTIONS)
def test_our_ekf_agrees_with_its_own(name, kind, caplog):
    motion, places = MOTIONS[name]
    sensor, types = sensor_of(kind, motion.ndim_state, places)
    prior = prior_of(motion.ndim_state, places)
    model = gb.from_stonesoup(motion, sensor, prior, DT)
    assert "slower" not in caplog.text
    assert inner(model).transition.linear
    assert not looped_functions(inner(model).measurement)
    y = gb.simulate(model, runs=1, steps=12, compile=False).y[0]
    ours = gb.estimate(model, y, "ekf", compile=False)
    means = np.array([np.ravel(s.mean) for s in their_ekf(motion, sensor, prior, types, y)], float)
    assert np.abs(ours.mean - means).max() < 1e-5 * np.abs(means).max()
    # Its forward differences of 1e-8 lose five digits of a bearing near pi to rounding.
    sensor.jacobian = partial(central_jacobian, sensor)
    assert_same(ours, their_ekf(motion, sensor, prior, types, y), 1e-7)


@pytest.mark.parametrize(("chance", "gate"), [(0.8, 0.99), (1, 0.9)])
def test_pda_agrees_with_its_own(chance, gate):
    motion = Combined([linear.ConstantVelocity(0.5)] * 2)
    sensor, prior = LinearGaussian(4, (0, 2), [[25.0, 5], [5, 16]]), prior_of(4, (0, 2))
    clutter = gb.Clutter(20, [-600, -265], [-400, -65])
    model = gb.from_stonesoup(
        motion, sensor, prior, DT, detection_probability=chance, clutter=clutter
    )
    y = gb.simulate(model, runs=1, steps=20).y[0]
    ours = gb.estimate(model, y, "pda", gate_probability=gate)
    settings = {"clutter_spatial_density": 20 / 200**2, "prob_detect": chance, "prob_gate": gate}
    assert_same(ours, their_pda(motion, sensor, prior, [float] * 2, y, **settings), 1e-8)


def test_pda_agrees_on_a_radar_whose_bearing_passes_the_cut():
    motion = Combined([linear.ConstantVelocity(0.5)] * 2)
    sensor = nonlinear.CartesianToBearingRange(4, (0, 2), np.diag([1e-3, 25]))
    prior = GaussianState([-500, 0, 10, -4], np.diag([100.0, 1, 100, 1]), START)
    clutter = gb.Clutter(60, [-np.pi, 400], [np.pi, 600])
    model = gb.from_stonesoup(motion, sensor, prior, DT, detection_probability=0.9, clutter=clutter)
    y = gb.simulate(model, runs=1, steps=15).y[0]
    ours = gb.estimate(model, y, "pda")
    assert ours.mean[:, 2].min() < 0 < ours.mean[:, 2].max()
    settings = {"clutter_spatial_density": 60 / (400 * np.pi), "prob_detect": 0.9}
    theirs = their_pda(motion, sensor, prior, [Bearing, float], y, prob_gate=0.99, **settings)
    assert_same(ours, theirs, 1e-5)  # Its Jacobians are finite differences.


@pytest.mark.slow
def test_a_radar_that_is_not_what_its_class_says_is_called_as_it_is(caplog):
    class Biased(nonlinear.CartesianToBearingRange):
        def function(self, state, noise=False, **keys):
            return super().function(state, noise, **keys) + np.array([[0], [30]])

    motion, prior = ConstantTurn(np.array([0.5, 0.5]), 1e-4), prior_of(5, (0, 2))
    prior.mean[4], prior.covar[4, 4] = 0.1, 1e-4
    sensor = Biased(5, (0, 2), np.diag([1e-4, 25]))
    model = gb.from_stonesoup(motion, sensor, prior, DT)
    assert "Biased is called through Stone Soup" in caplog.text
    y = gb.simulate(model, runs=1, steps=8).y[0]
    theirs = their_ekf(motion, sensor, prior, [Bearing, float], y)
    assert_same(gb.estimate(model, y, "ekf"), theirs, 1e-5)


def test_its_objects_anywhere_else_point_to_the_function():
    motion, prior = linear.ConstantVelocity(1), GaussianState([0, 0], np.eye(2))
    noise = gb.Gaussian(cov=[1, 1])
    parts = {"prior": noise} | dict.fromkeys(
        ("transition", "measurement"), gb.Additive(np.eye(2), noise)
    )
    for wrong in {"transition": motion}, {"prior": prior}, {"measurement": [gb.Sensor(motion)]}:
        with pytest.raises(gb.InputError, match="from_stonesoup"):
            gb.Model(states=["x", "v"], **parts | wrong)
    for call in gb.run, gb.simulate, lambda thing: gb.Additive(thing, noise):
        with pytest.raises(gb.InputError, match="from_stonesoup"):
            call(motion)
    with pytest.raises(gb.InputError, match="is for 4 states, and the prior has 2"):
        gb.from_stonesoup(motion, LinearGaussian(4, (0,), [[1]]), prior)


def test_a_bearing_that_a_linear_sensor_measures_is_an_angle():
    motion = Combined([linear.RandomWalk(1e-4), linear.RandomWalk(1e-2)])
    sensor = LinearGaussian(2, [1, 0], np.diag([1, 0.01]))
    prior = GaussianState(StateVector([Bearing(3.1), 5.0]), np.diag([0.01, 1]), START)
    model = gb.from_stonesoup(motion, sensor, prior, DT)
    assert list(model.measurement.angles) == [1]
    y = gb.simulate(model, runs=1, steps=30).y[0]
    assert y[:, 1].min() < -3 < 3 < y[:, 1].max()
    theirs = [np.ravel(s.mean) for s in their_ekf(motion, sensor, prior, [float, Bearing], y)]
    gaps = gb.estimate(model, y, "ekf").mean - np.array(theirs, float)
    np.testing.assert_allclose(np.angle(np.exp(1j * gaps)), 0, atol=1e-9)


class WithOutliers(LinearGaussian):
    def rvs(self, num_samples=1, **keys):
        noise = super().rvs(num_samples, **keys)
        return np.where(np.abs(noise) > 6, 10 * noise, noise)  # Too rare for draws to show.


class Rounding(LinearGaussian):
    def function(self, state, noise=False, **keys):
        value = super().function(state, noise, **keys)
        return np.round(value, 2) if noise else value


class Jumping(linear.RandomWalk):
    def function(self, state, noise=False, **keys):
        return super().function(state, noise, **keys) + (5 if noise else 0)


def test_noise_that_is_not_the_stated_gaussian_is_refused():
    motion, prior = Combined([linear.RandomWalk(1)] * 6), GaussianState(np.full(6, 99.0), np.eye(6))
    plain, rounding = LinearGaussian(6, [0], [[1]]), Rounding(6, [0], [[1]])
    binned = nonlinear.RangeRangeRateBinning(
        range_res=100, range_rate_res=10, ndim_state=6, mapping=(0, 2, 4), noise_covar=np.eye(4)
    )
    for parts, culprit in [
        ((motion, binned), "RangeRangeRateBinning"),
        ((motion, WithOutliers(6, [0], [[1]])), "WithOutliers with its own rvs"),
        ((motion, nonlinear.CombinedReversibleGaussianMeasurementModel([binned])), "Binning"),
        ((motion, [plain, rounding]), "Rounding with its own function"),
        ((Combined([Jumping(1), *motion.model_list[1:]]), plain), "Jumping"),
    ]:
        with pytest.raises(gb.InputError, match=culprit):
            gb.from_stonesoup(*parts, prior)


def test_a_subclass_that_differs_only_far_from_the_prior_is_called_as_it_is():
    class Saturating(LinearGaussian):
        def function(self, state, noise=False, **keys):
            return super().function(State(state.state_vector.clip(max=1e4)), noise, **keys)

    prior = GaussianState([0], [[1]])
    model = gb.from_stonesoup(linear.RandomWalk(1), Saturating(1, [0], [[1]]), prior)
    assert model.measurement.mean([1e6], 1) == 1e4


def test_a_mixture_prior_stays_a_mixture_and_particles_are_refused():
    parts = linear.RandomWalk(1), LinearGaussian(1, [0], [[1]])
    modes = [WeightedGaussianState([mean], [[1]], weight=w) for mean, w in [(-9, 1), (9, 3)]]
    prior = gb.from_stonesoup(*parts, GaussianMixture(modes)).prior
    np.testing.assert_allclose([prior.weights, prior.means[:, 0]], [[0.25, 0.75], [-9, 9]])
    assert gb.from_stonesoup(*parts, Track([modes[1]])).prior.mean == 9
    cloud = ParticleState(StateVectors([[-9.0, 9.0]]), weight=np.array([0.5, 0.5]))
    for wrong in cloud, Track([cloud]):
        with pytest.raises(gb.InputError, match="it is a ParticleState"):
            gb.from_stonesoup(*parts, wrong)
