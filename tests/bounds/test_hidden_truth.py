from dataclasses import replace

import numpy as np
import pytest

import gpbounds as gb
from gpbounds.bounds.hidden_truth import TWIN, HiddenTruth
from gpbounds.bounds.protocol import Pilot
from gpbounds.compiled.stream import Stream
from gpbounds.filtering import particles as filtering
from gpbounds.filtering.particle_loop import write_step
from gpbounds.filtering.resampling import systematic
from gpbounds.models.growth import growth
from gpbounds.models.simulation import simulate
from gpbounds.spaces.angles import wrap
from gpbounds.views import inner
from tests.examples import compass, falling_body, radar, scalar
from tests.support import curve, kalman_covariances, linear_model, root_trace

LINEAR = [[1, 1], [0, 1]], [[0.25, 0.5], [0.5, 1]], [[1, 0]], [[1]], np.eye(2)
MODELS = {
    "linear": linear_model(*LINEAR),
    "bimodal": growth(1, 0, 0, kappa=0.5, q=1, r=1, p0=1),
    "angle": compass(),
    "missed": scalar(lambda x, k: x + np.sin(x), 0.3, detection_probability=0.6),
    "noise of the state": replace(
        scalar(lambda x, k: x, 0.3),
        transition=gb.ConditionalGaussian(lambda x, k: 0.8 * x, lambda x, k: 0.2 + np.tanh(x) ** 2),
    ),
}
STEPS = 8


def posterior_of(model, particles, runs, proposal="bootstrap", steps=STEPS, estimates=None):
    model = inner(model)
    tracks = simulate(model, steps, runs, Stream.of(1, "truth"))
    prepared = HiddenTruth(particles, proposal).prepare(model, steps, Pilot())
    given = estimates(tracks) if estimates else {}
    return tracks, prepared.posterior(tracks, Stream.of(1, "bound"), given, twin=True)


def squared_errors(model, estimates, truth):
    return wrap((estimates - truth).swapaxes(0, 1), model.transition.angles).swapaxes(0, 1) ** 2


def standard_errors_off_zero(terms):
    each_run = terms.mean(0)
    return np.abs(each_run.mean(1) / each_run.std(1)).max() * np.sqrt(each_run.shape[1])


def miscalibration(model, particles, runs, proposal="bootstrap"):
    """By how many standard errors the mean of |m - x|^2 misses the mean of v."""
    tracks, found = posterior_of(model, particles, runs, proposal)
    return standard_errors_off_zero(squared_errors(model, found.mean, tracks.x) - found.variance)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    ("particles", "runs", "proposal"),
    [
        (2, 100_000, "bootstrap"),
        (5, 40_000, "bootstrap"),
        (1000, 2000, "bootstrap"),
        (2, 30_000, "guided"),
        (3, 10_000, "restarted"),
    ],
)
def test_the_error_of_the_mean_equals_the_variance(name, particles, runs, proposal):
    assert miscalibration(MODELS[name], particles, runs, proposal) < 4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["linear", "bimodal", "missed", "angle"])
def test_that_check_fails_when_the_resampling_overwrites_a_child(name, monkeypatch):
    def wrong(weights, count, uniform, conditional, hidden, sums, parents):
        systematic(weights, count, uniform, conditional & 0, hidden, sums, parents)
        place = uniform * 7919
        child = ((place - place.call("floor")) * count.to("double")).to("i64")
        parents.store(child, hidden.load())
        hidden.store(0, child)

    monkeypatch.setattr(filtering.Bootstrap.__init__, "__defaults__", (2, None))  # at every step
    assert miscalibration(MODELS[name], 5, 40_000) < 4
    monkeypatch.setattr("gpbounds.filtering.particle_loop.systematic", wrong)
    monkeypatch.setattr(filtering, "write_step", lambda *given: write_step(*given))
    assert miscalibration(MODELS[name], 5, 40_000) > 8


@pytest.mark.parametrize("name", ["bimodal", "angle"])
def test_variance_and_excess_add_up_to_the_error_of_any_filter(name):
    def crude(tracks):
        return {"crude": np.concatenate([tracks.observations.start[None], tracks.observations.y])}

    tracks, found = posterior_of(MODELS[name], 4, 40_000, estimates=crude)
    errors = squared_errors(MODELS[name], crude(tracks)["crude"], tracks.x)
    assert standard_errors_off_zero((errors - found.variance - found.excess["crude"])[1:]) < 4


def test_it_rises_to_the_kalman_error_with_the_particles():
    exact, levels = root_trace(kalman_covariances(*LINEAR, STEPS)), []
    for particles in 2, 20, 2000:
        options = {"hidden_truth": {"particles": particles}}
        result = gb.run(MODELS["linear"], estimators=None, bounds=options, runs=256, steps=STEPS)
        bound, se = curve(result.metrics, "hidden_truth")
        assert (bound <= exact + 4 * se + 1e-12).all()
        levels.append((bound / exact)[1:].mean())
    assert levels[0] + 0.1 < levels[1] < 0.98 < 0.995 < levels[2]


def test_restarted_particles_of_a_linear_model_are_draws_from_its_posterior():
    """Of N exact draws, the variance is short by 1 / N, and the twin's excess is 2 / N."""
    F, _, H, R, P0 = LINEAR
    model = linear_model(F, np.zeros((2, 2)), H, R, P0)
    _, found = posterior_of(model, 10, 4000, "restarted", steps=7)
    exact = np.diag(kalman_covariances(F, np.zeros((2, 2)), H, R, P0, 7)[7])
    for terms, share in (found.variance[7], 0.9), (found.excess[TWIN][7], 0.2):
        assert (abs(terms.mean(1) - share * exact) < 4 * terms.std(1) / np.sqrt(4000)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [radar(), radar(at=4e6), falling_body()], ids=["radar", "far", "falling"]
)
def test_restarts_survive_little_process_noise_where_the_bootstrap_collapses(model):
    shares = {}
    for proposal in "bootstrap", "restarted":
        _, found = posterior_of(model, 200, 32, proposal, steps=30)
        shares[proposal] = (found.excess[TWIN].mean((0, 2)) / found.variance.mean((0, 2))).max()
    assert shares["restarted"] < 0.05 < 0.3 < shares["bootstrap"]


def test_no_move_looks_at_a_later_measurement():
    model = radar()
    (_, short), (_, long) = (posterior_of(model, 50, 4, "restarted", steps) for steps in (9, 14))
    np.testing.assert_array_equal(short.mean, long.mean[:10])


def test_particles_outside_a_functions_domain_count_as_impossible():
    model = scalar(lambda x, k: x, 1, move=lambda x, k: 0.5 * x + 0 * np.sqrt(3.6 - x))
    with pytest.warns(gb.GpboundsWarning, match="gives NaN"):
        result = gb.run(model, estimators=None, bounds="hidden_truth", runs=40, steps=3)
    assert np.isfinite(result.metrics.value).all()


def test_guided_proposals_are_refused_for_mixture_process_noise(cli):
    code, _, error = cli("run model=gm bound=hidden_truth bound.hidden_truth.proposal=guided")
    assert code == 2
    assert "Gaussian process noise" in error
    assert "Choose from: best" in error
