"""kf, ekf and ukf beside FilterPy, on the same measurements."""

import numpy as np
import pytest
from filterpy import kalman as peers

from gpbounds.compiled.stream import Stream
from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.estimators.kf import Kalman
from gpbounds.estimators.ukf import UnscentedKalman
from gpbounds.models.compiling import prepared
from gpbounds.models.simulation import simulate
from tests.support import central_difference, experiment_of, linear_model, random_linear

NONLINEAR = ["model=pendulum model.dt=0.02", "model=growth", "model=case0"]
STEPS = 12


def at(part, x, k):
    return np.array(part.function(np.reshape(x, (-1, 1, 1)), k), float).ravel()


def compare(estimator, model, peer, step, tolerance=1e-7):
    data = simulate(model, STEPS, 3, Stream.of(0)).observations
    ours = estimator.prepare(model, STEPS)(data, Stream.of(1))
    peer.Q, peer.R = model.transition.noise.cov, model.measurement.noise.cov
    for run in range(3):
        peer.x, peer.P = model.prior.mean.copy(), model.prior.cov.copy()
        for k in range(1, STEPS + 1):
            step(data.y[k - 1, :, run], k)
            np.testing.assert_allclose(ours.mean[k, :, run], peer.x, tolerance, tolerance)
            np.testing.assert_allclose(ours.cov[k, :, :, run], peer.P, tolerance, tolerance)


@pytest.mark.parametrize("estimator", [Kalman(), ExtendedKalman(), UnscentedKalman()])
@pytest.mark.parametrize("rank", [3, 1])
def test_on_a_linear_model_all_are_the_kalman_filter(estimator, rank):
    parts, peer = random_linear(np.random.default_rng(0), 3, 2, rank), peers.KalmanFilter(3, 2)
    peer.F, peer.H = parts[0], parts[2]
    compare(estimator, linear_model(*parts), peer, lambda y, k: (peer.predict(), peer.update(y)))


@pytest.mark.parametrize("line", NONLINEAR)
@pytest.mark.parametrize("compiled", [False, True])
def test_ekf(line, compiled):
    model = prepared(experiment_of(line).model, STEPS, compiled)
    peer = peers.ExtendedKalmanFilter(len(model.states), model.measurement.size)

    def slope(part, x, k):
        return central_difference(lambda v: at(part, v, k), x).T

    def step(y, k):
        peer.F, moved = slope(model.transition, peer.x, k), at(model.transition, peer.x, k)
        peer.predict()
        peer.x = moved
        sensor = model.measurement
        peer.update(y, lambda x: slope(sensor, x, k), lambda x: at(sensor, x, k))

    compare(ExtendedKalman(), model, peer, step, 1e-6)


@pytest.mark.parametrize("line", NONLINEAR)
@pytest.mark.parametrize("settings", [(1, 2, 0), (0.1, 2, 0), (1, 0, 2)])
def test_ukf(line, settings):
    model = experiment_of(line).model
    states = len(model.states)
    points = peers.MerweScaledSigmaPoints(states, *settings)
    peer = peers.UnscentedKalmanFilter(states, model.measurement.size, 1, None, None, points)

    def step(y, k):
        peer.predict(fx=lambda x, dt: at(model.transition, x, k))
        # Some versions of FilterPy keep the old points, which leaves Q out of the update.
        peer.sigmas_f = points.sigma_points(peer.x, peer.P)
        peer.update(y, hx=lambda x: at(model.measurement, x, k))

    compare(UnscentedKalman(*settings), model, peer, step)
