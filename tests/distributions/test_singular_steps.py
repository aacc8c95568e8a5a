"""A covariance function that is zero or singular at some steps."""

import numpy as np
import pytest

import gpbounds as gb
from gpbounds.bounds.pcrb import PosteriorCrb
from gpbounds.models.compiling import prepared
from gpbounds.models.simulation import Tracks
from gpbounds.views import inner
from tests.support import curve, whole_run

DT = np.array([0, 1, 1.5, 0, 0.5, 1.2])
PRIOR = gb.Gaussian([0, 1], cov=[4, 1])
SHAPES = {
    "matrix": lambda dt: 0.1 * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]),
    "rank one": lambda dt: 0.1 * np.outer([dt**2 / 2, dt], [dt**2 / 2, dt]),
    "variances": lambda dt: np.array([0.0, 0.1 * dt]),
}


def cart(cov, **parts):
    motion = gb.ConditionalGaussian(
        lambda x, k: (x[0] + DT[k - 1] * x[1], x[1]), lambda x, k: cov(DT[k - 1])
    )
    usual = {"transition": motion, "measurement": gb.Additive([[1, 0]], gb.Gaussian(cov=1))}
    return gb.Model(states=["p", "v"], prior=PRIOR, **usual | parts)


def kalman_covariances(cov, noises=(1,) * 6):
    covs = [PRIOR.cov]
    for dt, noise in zip(DT, noises, strict=True):
        move, added = np.array([[1, dt], [0, 1]]), cov(dt)
        ahead = move @ covs[-1] @ move.T + (added if added.ndim == 2 else np.diag(added))
        covs.append(ahead - np.outer(ahead[0], ahead[0]) / (ahead[0, 0] + noise))
    return np.array(covs)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("shape", SHAPES)
def test_filters_and_the_bound_are_the_kalman_filters(shape, compiled):
    model, wanted = cart(SHAPES[shape]), kalman_covariances(SHAPES[shape])
    tracks = gb.simulate(model, runs=3, steps=6, compile=compiled)
    np.testing.assert_array_equal(tracks.x[:, 3], tracks.x[:, 4])
    for name in "kf", "ukf":
        estimates = gb.estimate(model, tracks.y[0], name, compile=compiled)
        np.testing.assert_allclose(estimates.cov, wanted[1:], 1e-8, 1e-12)
    metrics = gb.run(model, estimators=None, runs=2, steps=6, compile=compiled).metrics
    np.testing.assert_allclose(curve(metrics, "pcrb")[0] ** 2, np.trace(wanted, 0, 1, 2), 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_particle_filters_reach_the_kalman_filter(shape):
    names = ["pf", "guided_pf"]
    metrics = gb.run(cart(SHAPES[shape]), estimators=["kf", *names], runs=200, steps=6).metrics
    best, error = whole_run(metrics, "kf", "rmse")
    for name in names:
        assert abs(whole_run(metrics, name, "rmse")[0] - best) < error


def test_what_needs_the_density_is_refused():
    with pytest.raises(gb.InputError, match="singular"):
        gb.run(cart(SHAPES["matrix"]), estimators="grid", runs=2, steps=6)
    exact_once = gb.ConditionalGaussian(lambda x, k: x[0], lambda x, k: float(k != 3))
    model = cart(SHAPES["matrix"], measurement=exact_once)
    with pytest.raises(gb.InputError, match="R is singular"):
        gb.run(model, estimators="pf", runs=2, steps=6)
    wanted = kalman_covariances(SHAPES["matrix"], noises=[1, 1, 0, 1, 1, 1])
    np.testing.assert_allclose(gb.estimate(model, np.ones(6), "kf").cov, wanted[1:], atol=1e-12)


def test_a_covariance_without_a_variance_is_still_refused():
    with pytest.raises(gb.InputError, match="not positive definite at step 1"):
        gb.simulate(cart(lambda dt: np.array([[dt, 1], [1, 1]])), runs=2, steps=6)


@pytest.mark.slow
@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_bound_of_a_nonlinear_model_is_the_limit_for_a_small_added_noise(shape, compiled):
    def swing(x, k):
        dt = DT[k - 1]
        push = -0.3 * np.sin(x[0])
        return x[0] + dt * x[1] + (shape != "variances") * push * dt**2 / 2, x[1] + push * dt

    def bounds(floor):
        def cov(x, k):
            own = SHAPES[shape](DT[k - 1])
            return own + floor * (np.eye(2) if own.ndim == 2 else 1)

        model = inner(cart(None, transition=gb.ConditionalGaussian(swing, cov)))
        model, bound = prepared(model, 6, compiled), PosteriorCrb(smoothing=True, prediction=1)
        x = np.random.default_rng(0).normal(size=(7, 2, 40))
        terms = bound.terms(model, Tracks(x, None))
        means = {name: term.mean(-1, keepdims=True) for name, term in terms.items()}
        return np.array([curve[1] for curve in bound.curves(model, 6, means)])

    np.testing.assert_allclose(bounds(0), bounds(1e-6), 1e-3)
