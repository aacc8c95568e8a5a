"""Smoothers, gates and likelihoods, against the joint Gaussian of all states and readings."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

import gpbounds as gb
from gpbounds.filtering import kalman_smoother, particle_smoother
from gpbounds.filtering.extended import KalmanPass
from gpbounds.filtering.variants import Variant, log_likelihoods
from gpbounds.models.compiling import prepared
from gpbounds.views import inner
from scripts.log_models import nonlinear
from tests.support import disguised, linear_model, random_linear


def batch(F, Q, H, R, P0, y):
    """Each state's mean and covariance given all of y, and the log likelihood."""
    steps, n = len(y), len(F)
    powers = [np.linalg.matrix_power(np.array(F, float), i) for i in range(steps + 1)]
    A = np.block(
        [[powers[k - j] * (j <= k) for j in range(steps + 1)] for k in range(1, steps + 1)]
    )
    cov, heard = A @ block_diag(P0, *[Q] * steps) @ A.T, ~np.isnan(y.ravel())
    C, noise = block_diag(*[H] * steps)[heard], block_diag(*[R] * steps)[np.ix_(heard, heard)]
    gain = np.linalg.solve(S := C @ cov @ C.T + noise, C @ cov).T
    after = (cov - gain @ C @ cov).reshape(steps, n, steps, n)
    log = multivariate_normal(cov=S).logpdf(y.ravel()[heard])
    return (gain @ y.ravel()[heard]).reshape(steps, n), np.einsum("kakb->kab", after), log


def problem(seed, rank=None, steps=12):
    rng = np.random.default_rng(seed)
    parts = random_linear(rng, 3, 2, rank)
    y = gb.simulate(linear_model(*parts), runs=1, steps=steps, seed=seed).y[0]
    return parts, np.where(rng.random(y.shape) < 0.25, np.nan, y)


@pytest.mark.parametrize(("name", "compiled"), [("kf", True), ("ekf", False), ("ukf", True)])
@pytest.mark.parametrize("rank", [None, 1])
def test_kalman_smoothers_give_the_exact_posterior(monkeypatch, name, compiled, rank):
    monkeypatch.setattr(kalman_smoother, "CHUNK_NUMBERS", 80)
    parts, y = problem(1, rank)
    found = gb.estimate(linear_model(*parts), [y, -y], name, smooth=True, compile=compiled)
    mean, cov, log = batch(*parts, y)
    np.testing.assert_allclose(found.mean, [mean, -mean], atol=1e-8)
    np.testing.assert_allclose(found.cov, [cov, cov], atol=1e-8)
    np.testing.assert_allclose(found.log_likelihood, log)


def test_a_state_that_is_known_exactly_is_smoothed_too():
    parts = [[1, 1], [0, 1]], np.diag([0.5, 0]), [[1, 0]], [[1]], np.diag([1.0, 0])
    y = np.array([[0.3], [1.0], [np.nan], [-2.0]])
    found, (mean, cov, _) = (
        gb.estimate(linear_model(*parts), y, "kf", smooth=True),
        batch(*parts, y),
    )
    np.testing.assert_allclose(found.mean, mean, atol=1e-12)
    np.testing.assert_allclose(found.cov, cov, atol=1e-12)


def precisely_smoothed(F, Q, H, R, P0, y):
    """The means and variances with 100 digits, by Bryson and Frazier's pass. R is diagonal."""
    with localcontext(prec=100):
        F, Q, H, R, P = (np.vectorize(Decimal)(np.array(a, float)) for a in (F, Q, H, R, P0))
        mean, steps, smoothed = 0 * P[0], [], []
        for readings in y:
            mean, P, updates = F @ mean, F @ P @ F.T + Q, []
            for i in np.flatnonzero(~np.isnan(readings)):
                miss, variance = Decimal(readings[i]) - H[i] @ mean, H[i] @ P @ H[i] + R[i, i]
                gain = P @ H[i] / variance
                mean, P = mean + gain * miss, P - np.outer(gain, gain) * variance
                updates.append((H[i], miss, variance, gain))
            steps.append((mean, P, updates))
        score, information = 0 * mean, 0 * P
        for mean, P, updates in reversed(steps):
            smoothed.append([mean + P @ score, np.diag(P - P @ information @ P)])
            for row, miss, variance, gain in reversed(updates):
                kept = np.eye(len(F), dtype=int) - np.outer(gain, row)
                score = kept.T @ score + row * miss / variance
                information = kept.T @ information @ kept + np.outer(row, row) / variance
            score, information = F.T @ score, F.T @ information @ F
    return np.array(smoothed[::-1], float).swapaxes(0, 1)


def assert_precisely_smoothed(model, parts, y, name, **options):
    smoothed = gb.estimate(model, y, name, smooth=True, **options)
    mean, variances = precisely_smoothed(*parts, y)
    assert (np.abs(smoothed.mean - mean) < 1e-3 * np.sqrt(variances)).all()
    np.testing.assert_allclose(np.einsum("kaa->ka", smoothed.cov), variances, rtol=1e-3)


@pytest.mark.parametrize(("name", "compiled"), [("kf", True), ("ekf", False), ("ukf", True)])
@pytest.mark.parametrize("width", [1e8, 1e14])
def test_a_level_and_a_season_are_smoothed_exactly_under_a_wide_prior(name, compiled, width):
    F = block_diag(1, np.vstack([-np.ones(7), np.eye(6, 7)]))
    parts = F, np.diag([1e-8] * 2 + [0] * 6), [[1, 1] + [0] * 6], [[1e-6]], width * np.eye(8)
    rng = np.random.default_rng(0)
    y = np.resize(rng.normal(5, 2, 8), (30, 1)) + 1e-3 * rng.normal(size=(30, 1))
    y[[0, 3, 4, 11]] = np.nan
    assert_precisely_smoothed(linear_model(*parts), parts, y, name, compile=compiled)


def test_a_state_that_stays_unknown_does_not_spoil_the_smoothing_of_the_others():
    F = [[1, 0, 0], [0, 1, 0], [1, 1, 0]]  # Only the sum of the first two shows.
    parts = F, np.diag([1e-6, 0, 0]), [[0, 0, 1]], [[1e-6]], 1e10 * np.eye(3)
    y = 3 + 1e-3 * np.random.default_rng(0).normal(size=(12, 1))
    assert_precisely_smoothed(linear_model(*parts), parts, y, "kf")


@pytest.mark.parametrize("name", ["kf", "ukf"])
def test_a_direction_that_decays_without_noise_is_not_taken_for_known(name):
    parts = [[0.9, 0.3], [0.1, 0.5]], np.zeros((2, 2)), [[1, 0]], [[0.01]], np.eye(2)
    y = gb.simulate(linear_model(*parts), runs=1, steps=100).y[0]
    smoothed = gb.estimate(linear_model(*parts), y, name, smooth=True)
    mean, variances = precisely_smoothed(*parts, y)
    assert (np.abs(smoothed.mean - mean) < 0.02 * np.sqrt(variances)).all()
    np.testing.assert_allclose(np.einsum("kaa->ka", smoothed.cov), variances, rtol=0.01)


def test_a_far_origin_does_not_disturb_the_smoothing_of_a_direction_that_decays():
    F, origin = np.array([[0.875, 0.25], [0.125, 0.5]]), np.array([3e4, 1e4])
    parts = F, np.zeros((2, 2)), [[1, 0]], [[0.01]], np.eye(2)
    y = gb.simulate(linear_model(*parts), runs=1, steps=100).y[0]
    model = gb.Model(
        states=["a", "b"],
        prior=gb.Gaussian(origin, cov=np.eye(2)),
        transition=gb.Additive(F, gb.Gaussian(origin - F @ origin, cov=[0, 0])),
        measurement=gb.Additive([[1, 0]], gb.Gaussian(cov=0.01)),
    )
    mean, variances = precisely_smoothed(*parts, y)
    misses = gb.estimate(model, y + origin[0], "kf", smooth=True).mean - origin - mean
    assert (np.abs(misses) < 0.02 * np.sqrt(variances)).all()


def test_a_prior_that_is_too_wide_even_for_square_roots_gets_a_warning():
    model = linear_model([[1, 1], [0, 1]], np.eye(2), [[1, 0]], [[1]], 1e30 * np.eye(2))
    with pytest.warns(gb.GpboundsWarning, match="Narrow the prior"):
        gb.estimate(model, np.zeros(20), "kf", smooth=True)


def test_an_angle_that_turned_far_before_its_first_reading_is_smoothed_back():
    F, push = np.array([[1.0, 1], [0, 1]]), np.array([[0.5], [1]])
    parts = F, 2**-20 * push @ push.T, [[0, 1]], [[1e-6]], np.diag([1e-2, 1e10])
    model = gb.Model(
        states=["heading", "rate"],
        prior=gb.Gaussian(cov=parts[4]),
        transition=gb.Driven(lambda x, w, k: F @ x + push @ w, gb.Gaussian(cov=2**-20), angles=[0]),
        measurement=gb.Additive(parts[2], gb.Gaussian(cov=1e-6)),
    )
    y = 0.9 + 1e-3 * np.random.default_rng(0).normal(size=(15, 1))
    y[:6] = np.nan
    assert_precisely_smoothed(model, parts, y, "ekf")


@pytest.mark.slow
def test_the_particle_smoother_is_as_good_at_the_start_of_a_long_log_as_at_its_end(monkeypatch):
    model = linear_model([[0.98]], [[0.1]], [[1]], [[1]], [[1]])
    y = gb.simulate(model, runs=1, steps=1500).y[0]
    exact, found = (gb.estimate(model, y, name, smooth=True) for name in ("kf", "pf"))
    misses = (found.mean - exact.mean)[:, 0] / np.sqrt(exact.cov[:, 0, 0])
    # The filter's own mean is 0.8 deviations off, and one path would be 1.
    assert max(misses[:300].std(), misses[-300:].std()) < 0.1
    assert (found.cov / exact.cov)[:300].mean() == pytest.approx(1, abs=0.03)
    monkeypatch.setattr(particle_smoother, "HELD_NUMBERS", 100_000)
    again = gb.estimate(model, y[:100], smooth=True)
    monkeypatch.undo()
    np.testing.assert_array_equal(again.mean, gb.estimate(model, y[:100], smooth=True).mean)


def test_without_a_transition_density_it_takes_a_fixed_lag_and_says_so():
    model = linear_model([[1, 1], [0, 1]], [[0.025, 0.05], [0.05, 0.1]], [[1, 0]], [[1]], np.eye(2))
    y = gb.simulate(model, runs=1, steps=400).y[0]
    with pytest.warns(gb.GpboundsWarning, match="next few measurements"):
        found = gb.estimate(model, y, smooth=True)
    exact = gb.estimate(model, y, "kf", smooth=True)
    unsmoothed = gb.estimate(model, y, "kf")
    assert (found.mean - exact.mean)[:, 0].std() < (unsmoothed.mean - exact.mean)[:, 0].std() / 3
    assert (found.cov / exact.cov)[:, 0, 0].mean() == pytest.approx(1, abs=0.15)


def test_a_filter_without_a_smoother_names_those_that_have_one():
    with pytest.raises(gb.InputError, match="kf, ekf, ukf or pf"):
        gb.estimate(linear_model([[1]], [[1]], [[1]], [[1]], [[1]]), [1, 2], "grid", smooth=True)


@pytest.mark.parametrize("proposal", ["guided", "restarted"])
def test_guided_particles_and_the_heaviest_hypothesis_have_the_likelihood(proposal):
    parts, y = problem(2)
    model, exact = linear_model(*parts), batch(*parts, y)[2]
    found = gb.estimate(model, [y] * 16, "guided_pf", proposal=proposal).log_likelihood
    assert abs(found.mean() - exact) < 1e-3 + 4 * found.std() / 4 < 0.3
    assert gb.estimate(model, y, "gsf_r").log_likelihood == pytest.approx(exact)


def test_guided_particles_weigh_a_prior_that_is_not_gaussian():
    walk = gb.Additive([[1]], gb.Gaussian(cov=0.5))
    prior = gb.GaussianMixture([0.5, 0.5], [-1, 2], [0.5, 0.5])
    model, y = gb.Model(states=["x"], prior=prior, transition=walk, measurement=walk), [0.5, 1, 0.2]
    exact = gb.estimate(model, y, "gsf", components=2).log_likelihood
    found = gb.estimate(model, np.tile(y, (32, 1)), "guided_pf").log_likelihood
    assert abs(found.mean() - exact) < 4 * found.std() / 32**0.5 < 0.1


@pytest.mark.parametrize(("name", "compiled"), [("kf", True), ("ekf", False), ("ukf", True)])
def test_a_reading_outside_the_gate_is_as_good_as_missing(name, compiled):
    parts, y = problem(3)
    wild, without, model = y.copy(), y.copy(), linear_model(*parts)
    wild[5, 1], without[5, 1] = 1e3, np.nan
    found = gb.estimate(model, [wild, without], name, gate=6, compile=compiled)
    np.testing.assert_allclose(found.mean, [gb.estimate(model, without, "kf").mean] * 2, atol=1e-9)
    # Its cost is that of a tail which falls as the inverse of the distance.
    wild[5, 1] = 1e6
    wilder = gb.estimate(model, wild, name, gate=6, compile=compiled).log_likelihood
    assert found.log_likelihood[0] - wilder == pytest.approx(np.log(1e3), abs=0.05)
    assert found.log_likelihood[0] < found.log_likelihood[1] - 18
    with pytest.warns(gb.GpboundsWarning, match="lost the track"):
        assert np.abs(gb.estimate(model, wild, name).mean).max() > 1e4


@pytest.mark.slow
@pytest.mark.parametrize("gate", [None, 1.5])
def test_models_side_by_side_have_the_likelihoods_that_they_have_alone(monkeypatch, gate):
    monkeypatch.setattr("gpbounds.filtering.variants.CHUNK_NUMBERS", 7)
    y = gb.simulate(nonlinear(), runs=1, steps=30).y[0]
    models = [nonlinear(q=0.01 * i, dt=1 + i / 20) for i in range(1, 11)]
    ready = [prepared(inner(model), 30, True) for model in models]
    passes = [KalmanPass.extended(model, 30, gate).for_likelihood() for model in ready]
    together = log_likelihoods([Variant.of(own) for own in passes], y[..., None]).sum(0)
    alone = [gb.estimate(m, y, "ekf", gate=gate, compile=False).log_likelihood for m in models]
    np.testing.assert_allclose(together, alone, rtol=1e-6)


@pytest.mark.slow
def test_a_model_that_does_not_compile_is_fitted_alone_to_the_same_peak():
    def build(r):
        return linear_model(np.eye(2), np.eye(2), [[1, 0]], [[r]], np.eye(2))

    y = gb.simulate(build(4), runs=1, steps=60).y[0]
    exact = gb.fit(build, y, {"r": 1.0}, "kf", progress=False)
    slow = gb.fit(lambda r: disguised(build(r)), y, {"r": 1.0}, "ekf", progress=False)
    assert slow.parameters["r"] == pytest.approx(exact.parameters["r"], rel=1e-2)
    assert slow.log_likelihood == pytest.approx(exact.log_likelihood, abs=1e-3)
