import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

import gpbounds as gb
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.errors import GpboundsWarning
from gpbounds.estimators.pf import ParticleFilter
from gpbounds.filtering.particles import Bootstrap
from gpbounds.filtering.precision import particle_precision
from gpbounds.models.model import Model
from gpbounds.models.simulation import Observations, simulate
from tests.problems import scalar
from tests.support import curve, experiment_of, linear_model, run

F, Q = np.array([[1, 0.5], [0, 0.9]]), np.array([[0.3, 0.1], [0.1, 0.4]])
H, R = np.array([[1.0, 0], [1, 1]]), np.array([[2, 0.5], [0.5, 3]])
MODEL = linear_model(F, Q, H, R, np.eye(2))


@pytest.mark.parametrize(
    "options", [{}, {"resampling": "multinomial"}, {"threshold": 1}, {"threshold": 0.1}]
)
def test_it_converges_to_the_kalman_filter_and_skips_missing_readings(options):
    y, repeats = simulate(MODEL, 8, 1, Stream.of(0)).observations.y, 60
    y[2], y[4, 0] = np.nan, np.nan
    data = Observations(np.zeros((2, repeats)), np.tile(y, repeats))
    found = ParticleFilter(5000, **options).prepare(MODEL, 8)(data, Stream.of(1))
    peer = KalmanFilter(2, 2)
    peer.F, peer.Q, peer.H = F, Q, H
    for k, reading in enumerate(y[..., 0], 1):
        peer.predict()
        deaf = np.isnan(reading)
        peer.update(np.nan_to_num(reading), R=R + 1e12 * np.diag(deaf))
        for ours, exact in (found.mean[k], peer.x[:, 0]), (found.cov[k], peer.P):
            assert (np.abs(ours.mean(-1) - exact) < 4.5 * ours.std(-1) / np.sqrt(repeats)).all()


def test_the_effective_number_of_particles_has_its_closed_form():
    model = linear_model([[1]], [[1]], [[1]], [[0.5]], [[1]])
    data = Observations(np.zeros((1, 40)), np.zeros((1, 1, 40)))
    shares = Bootstrap(model, data, 4000, np.float32, Stream.of(0)).advance(1).effective[0] / 4000
    # (E w)^2 / E w^2, for w = exp(-x^2) and x ~ N(0, 2).
    assert abs(shares.mean() - 3 / 5) < 4 * shares.std() / np.sqrt(40)


@pytest.mark.parametrize("proposal", ["guided", "restarted"])
def test_guided_particles_are_weighted_to_the_posterior_of_a_nonlinear_model(proposal):
    model = scalar(gb.Additive(lambda x, k: x + x**3 / 3, gb.Gaussian(cov=1)))
    y = np.array([[2.5], [4], [1], [3]])
    exact = gb.estimate(model, y, "grid").mean
    found = gb.estimate(model, np.tile(y, (40, 1, 1)), "guided_pf", proposal=proposal).mean
    assert (np.abs(found.mean(0) - exact) < 4 * found.std(0) / np.sqrt(40) + 1e-3).all()


def test_far_from_the_origin_it_uses_double_precision_and_loses_nothing():
    near = linear_model(np.eye(2), Q, H, R, np.eye(2))
    far = Model(**vars(near) | {"prior": Gaussian([5e6, 5e6], cov=np.eye(2))})
    assert (particle_precision(near, 10), particle_precision(far, 10)) == (np.float32, np.float64)
    (a, se), (b, _) = (
        curve(run(m, 200, 10, {"pf": ParticleFilter()}), "pf", "rmse") for m in (near, far)
    )
    assert (np.abs(a - b) < se / 2).all()


def test_a_sensor_too_precise_for_the_particles_gives_finite_numbers_and_a_warning():
    model = linear_model(F, Q, H, 1e-12 * R, np.eye(2))
    with pytest.warns(GpboundsWarning, match="one particle"):
        metrics = run(model, 20, 5, {"pf": ParticleFilter(100)})
    assert np.isfinite(metrics[["value", "se"]]).all(axis=None)


def test_the_error_of_a_table_is_not_taken_for_rounding():
    sizes = "model.radio.training_size=150 model.motion.training_size=100"
    assert (
        ParticleFilter().prepare(experiment_of(f"model=case3 {sizes}").model, 150).dtype
        is np.float32
    )


@pytest.mark.slow
@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("unit", [1e-30, 1e-20, 1e20, 1e30])
def test_the_unit_of_a_measurement_changes_no_estimate(unit, compiled):
    def means(unit):
        plain = gb.Additive(lambda x, k: unit * x[0], gb.Gaussian(cov=unit**2))
        varying = gb.ConditionalGaussian(lambda x, k: unit * x[0], lambda x, k: unit**2)
        late = gb.Sensor(plain, due=lambda k: k == 83)
        y = np.where(np.arange(1, 91) == 83, 3.0 * unit, np.nan)
        return [
            gb.estimate(scalar(part), y, particles=4000, compile=compiled).mean[82, 0]
            for part in (plain, varying, [late])
        ]

    np.testing.assert_allclose(means(unit), means(1), atol=0.3)


def test_rounding_does_not_swallow_a_slow_drift():
    creep = gb.Additive(lambda x, k: x[0] + 2e-4, gb.Gaussian(cov=0.05**2))
    start = gb.Gaussian([5000], cov=0.01)
    model = scalar(gb.Additive(1, gb.Gaussian(cov=1)), transition=creep, prior=start)
    steps, particles = 20_000, 2000
    moved = gb.estimate(model, np.full(steps, np.nan), particles=particles).mean[-1, 0] - 5000
    assert moved == pytest.approx(2e-4 * steps, abs=5 * 0.05 * np.sqrt(steps / particles))
