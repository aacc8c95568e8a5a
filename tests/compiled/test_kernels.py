"""Each kernel beside a plain NumPy statement of it."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from gpbounds.compiled import elementary, gaussian, lagrange, particles, roots
from gpbounds.compiled.jit import kernel
from tests.support import random_covariance

seeds = st.integers(0, 2**32 - 1)


def test_the_polynomials_are_good_to_single_precision():
    x = np.linspace(-59, 80, 3001, dtype=np.float32)
    np.testing.assert_allclose([elementary.exp32(v) for v in x], np.exp(x.astype(float)), 5e-7)
    np.testing.assert_allclose([elementary.rough_exp2(v) for v in x], 2 ** x.astype(float), 1e-4)
    assert elementary.exp32(np.float32(-1e30)) == 0
    x = np.append(np.geomspace(1e-30, 1e30, 2000), np.linspace(0.5, 2, 999)).astype(np.float32)
    np.testing.assert_allclose([elementary.log32(v) for v in x], np.log(x.astype(float)), 5e-7)
    x = np.linspace(-np.pi / 2, np.pi / 2, 1001, dtype=np.float32)
    found = [elementary.sin_cos32(v) for v in x]
    np.testing.assert_allclose(found, np.column_stack([np.sin(x), np.cos(x)]), atol=3e-7)


@pytest.mark.parametrize("offset", [0, -1e12])
def test_weights_and_moments(offset):
    rng = np.random.default_rng(0)
    logs, likelihood = rng.normal(size=(2, 3, 77))
    x = rng.normal(size=(2, 3, 77)) + 5e6
    expected = special.softmax(logs + (likelihood + offset), axis=1)
    weights, effective = particles.weigh(logs, likelihood + offset)
    np.testing.assert_allclose(weights, expected, 1e-5)
    np.testing.assert_allclose(effective, 1 / (expected**2).sum(1), 1e-5)
    mean, cov = particles.weighted_moments(x, weights)
    np.testing.assert_allclose(mean, (x * expected).sum(-1), rtol=0, atol=1e-5)
    np.testing.assert_allclose(cov[..., 1], np.cov(x[:, 1], aweights=expected[1], ddof=0), 1e-4)


def test_impossible_particles_get_no_weight():
    weights, _ = particles.weigh(np.zeros((2, 3)), np.array([[np.nan, -np.inf, -5], [-np.inf] * 3]))
    np.testing.assert_allclose(weights, [[0, 0, 1], [1 / 3] * 3], 1e-6)


@given(seeds, st.integers(2, 300), st.sampled_from([0.01, 1, 50]), st.booleans())
def test_resampling_inverts_the_distribution_of_the_weights(seed, count, evenness, systematic):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.full(count, evenness), 2).astype(np.float32)
    uniforms = np.sort(rng.uniform(size=(2, 1 if systematic else count)))
    due = np.array([True, False])
    parents = particles.choose_parents(weights, due, uniforms)
    positions = (np.arange(count) + 1 - uniforms[0]) / count if systematic else uniforms[0]
    cumulative = np.cumsum(weights[0], dtype=float)
    expected = [np.searchsorted(cumulative / cumulative[-1], positions), np.arange(count)]
    np.testing.assert_array_equal(parents, expected)
    x, logs = rng.normal(size=(2, 2, count)), np.ones((2, count))
    moved = np.take_along_axis(x, parents[None].astype(int), 2)
    particles.resample(x, logs, parents, due)
    np.testing.assert_array_equal(x, moved)
    np.testing.assert_array_equal(logs.sum(1), [0, count])


def test_affine_and_log_density():
    rng = np.random.default_rng(1)
    matrix, offset, x = rng.normal(size=(2, 3)), rng.normal(size=2), rng.normal(size=(3, 5000))
    np.testing.assert_allclose(gaussian.affine(matrix, offset, x), matrix @ x + offset[:, None])
    cov = random_covariance(rng, 3)
    whitener, peak = np.linalg.inv(np.linalg.cholesky(cov)), stats.multivariate_normal(cov=cov)
    found = gaussian.gaussian_log_density(
        x[:, None], whitener[None], np.array([peak.logpdf([0] * 3)]), np.zeros(1, np.intp)
    )
    np.testing.assert_allclose(found[0], peak.logpdf(x.T))


def test_quintics_are_interpolated_exactly_on_uneven_knots():
    rng = np.random.default_rng(2)
    a, b = np.cumsum(rng.uniform(0.1, 0.3, (2, 12)), axis=1)
    x, y = points = rng.uniform(0.3, 1.5, (2, 50))
    table = np.outer(a**5, b**4 - b)[..., None] * np.arange(1, 9)
    found = lagrange.interpolate(a, b, table, points)[:, 6] / 7
    expected = [x**5 * (y**4 - y), 5 * x**4 * (y**4 - y), x**5 * (4 * y**3 - 1)]
    np.testing.assert_allclose(found, expected, atol=1e-10)


@given(seeds, st.integers(1, 5), st.integers(1, 4))
def test_roots_follow_the_textbook_kalman_step(seed, states, count):
    rng = np.random.default_rng(seed)
    root, slope = rng.normal(size=(states, states, 3)), rng.normal(size=(count, states, 3))
    noise, innovation = rng.normal(size=(count, count + 1, 1)), rng.normal(size=(count, 3))
    innovation[0, 2] = np.nan
    spread, sizes = roots.multiply(slope, root)
    total = roots.add_noise(spread, sizes, noise)
    shift, after, likelihood = roots.condition(root, spread, sizes, noise, innovation, True)
    for i in range(3):
        P, H, R = root[..., i] @ root[..., i].T, slope[..., i], noise[..., 0] @ noise[..., 0].T
        S, heard = H @ P @ H.T + R, ~np.isnan(innovation[:, i])
        np.testing.assert_allclose(total[..., i], np.linalg.cholesky(S), atol=1e-9)
        if heard.any():
            peer = stats.multivariate_normal(cov=S[np.ix_(heard, heard)])
            assert likelihood[i] == pytest.approx(peer.logpdf(innovation[heard, i]))
        K = P @ H[heard].T @ np.linalg.inv(S[np.ix_(heard, heard)])
        np.testing.assert_allclose(shift[:, i], K @ innovation[heard, i], atol=1e-8)
        np.testing.assert_allclose(after[..., i] @ after[..., i].T, P - K @ H[heard] @ P, atol=1e-8)


@pytest.mark.parametrize("rank", [3, 2])
def test_normalised_squares_use_the_pseudo_inverse(rank):
    rng = np.random.default_rng(3)
    cov = random_covariance(rng, 3, rank)
    error = cov @ rng.normal(size=3)
    found = roots.normalised_squares(
        error[None, :, None], cov[None, ..., None], np.arange(len(cov))
    )[0]
    assert found[0] == pytest.approx(error @ np.linalg.pinv(cov) @ error)


def test_a_kernel_is_read_from_disk_until_any_kernels_source_changes(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def hits():
        def double(x):
            return 2 * x

        compiled = kernel(double)
        assert compiled(2) == 4
        return sum(compiled.stats.cache_hits.values())

    assert [hits(), hits()] == [0, 1]
    monkeypatch.setattr("gpbounds.compiled.cache.SOURCES", "other")
    assert hits() == 0
