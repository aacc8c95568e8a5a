"""Stone Soup: its particle filter on whole clouds, its PDA, and its PCRB along each track."""

from datetime import datetime, timedelta
from functools import partial

import numpy as np
from harness import PARTICLES, THRESHOLD, serve
from stonesoup.functions import gm_reduce_single
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.metricgenerator.pcrbmetric import PCRBMetric
from stonesoup.models.measurement.nonlinear import (
    CartesianToBearingRange,
    NonLinearGaussianMeasurement,
)
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.models.transition.nonlinear import GaussianTransitionModel
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.predictor.particle import ParticlePredictor
from stonesoup.resampler.particle import ESSResampler
from stonesoup.types.angle import Bearing
from stonesoup.types.array import StateVector, StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, ParticleState
from stonesoup.types.track import Track
from stonesoup.updater.kalman import ExtendedKalmanUpdater
from stonesoup.updater.particle import ParticleUpdater

START, rng = datetime(2024, 1, 1), np.random.default_rng(0)


class Growth(GaussianTransitionModel):
    ndim_state = 1

    def covar(self, **_):
        return np.eye(1)

    def function(self, state, noise=False, **_):
        x = state.state_vector
        k = (state.timestamp - START).total_seconds() + 1
        return x * (1 + 5 / (1 + x * x)) + 8 * np.cos(1.2 * k) + rng.standard_normal(x.shape)


class Square(NonLinearGaussianMeasurement):
    ndim_meas = 1

    def function(self, state, noise=False, **_):
        return 0.05 * state.state_vector**2


def models(name):
    if name == "growth":
        return Growth(), Square(ndim_state=1, mapping=(0,), noise_covar=np.eye(1))
    sensor = CartesianToBearingRange(ndim_state=4, mapping=(0, 2), noise_covar=np.diag([1e-4, 25]))
    return CombinedLinearGaussianTransitionModel([ConstantVelocity(0.01)] * 2), sensor


def filtering(name, data):
    motion, sensor = models(name)
    predictor = ParticlePredictor(motion)
    updater = ParticleUpdater(sensor, ESSResampler(threshold=THRESHOLD * PARTICLES))

    def one(run):
        cloud = StateVectors(rng.multivariate_normal(data["m0"], data["P0"], PARTICLES).T)
        level = np.full(PARTICLES, -np.log(PARTICLES))
        state = ParticleState(cloud, log_weight=level, timestamp=START)
        means = []
        for k, y in enumerate(data["y"][..., run], 1):
            now = START + timedelta(seconds=k)
            reading = Detection(StateVector([Bearing(y[1]), y[0]] if len(y) > 1 else y), now)
            state = updater.update(
                SingleHypothesis(predictor.predict(state, timestamp=now), reading)
            )
            means.append(np.asarray(state.state_vector) @ np.exp(state.log_weight))
        return ((np.array(means) - data["x"][1:, :, run])[:, data["scored"]] ** 2).sum(1)

    return lambda runs: [one(run) for run in runs]


def pda(data):
    """On examples/clutter.py with its defaults."""
    motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(0.5)] * 2)
    sensor = CartesianToBearingRange(ndim_state=4, mapping=(0, 2), noise_covar=np.diag([4e-4, 100]))
    updater = ExtendedKalmanUpdater(sensor)
    hypothesiser = PDAHypothesiser(
        KalmanPredictor(motion), updater, 100 / (2000 * np.pi), prob_detect=0.8, prob_gate=0.99
    )

    def one(run):
        track = Track([GaussianState(data["m0"], data["P0"], START)])
        for k, y in enumerate(data["y"][..., run], 1):
            now = START + timedelta(seconds=k)
            scan = y[~np.isnan(y)].reshape(-1, 2)
            readings = {Detection(StateVector([Bearing(b), r]), now) for r, b in scan}
            hypotheses = hypothesiser.hypothesise(track, readings, now)
            states = [updater.update(h) if h else h.prediction for h in hypotheses]
            mean, cov = gm_reduce_single(
                StateVectors([state.state_vector for state in states]),
                np.stack([state.covar for state in states], axis=2),
                np.array([float(h.probability) for h in hypotheses]),
            )
            track.append(GaussianState(mean, cov, now))
        means = np.array([np.ravel(state.mean) for state in track[1:]], float)
        return ((means - data["x"][1:, :, run])[:, data["scored"]] ** 2).sum(1)

    return lambda runs: [one(run) for run in runs]


def bound(data):
    times = [START + timedelta(seconds=k) for k in range(len(data["x"]))]
    parts = models("radar")
    prior = GaussianState(data["m0"], data["P0"], START)

    def one(run):
        path = GroundTruthPath(list(map(GroundTruthState, data["x"][..., run], times)))
        bounds = PCRBMetric._compute_pcrb_single(
            prior, *parts, path, np.zeros((2, 1, 1)), 1, [0, 2], [1, 3]
        )
        return bounds["position_RMSE"][1:] ** 2

    return lambda runs: [one(run) for run in runs]


if __name__ == "__main__":
    filters = {name: partial(filtering, name) for name in ("growth", "radar")}
    serve(filters | {"bound": bound, "pda": pda})
