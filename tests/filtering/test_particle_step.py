"""The one particle step, and the densities and the likelihood that go with it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import gpbounds as gb
from gpbounds.codegen.linear import affine
from gpbounds.filtering.particles import Weights, weighted_moments
from gpbounds.models.compiling import prepared
from gpbounds.spaces.space import Space
from gpbounds.views import inner
from tests.problems import counts, direct, scalar
from tests.support import random_covariance


@pytest.mark.parametrize("offset", [0, -1e12])
def test_weights_and_moments(offset):
    rng = np.random.default_rng(0)
    logs, likelihood = rng.normal(size=(2, 3, 77))
    x, weights = rng.normal(size=(2, 3, 77)) + 5e6, Weights(3, 77, float)
    weights.step(x, logs, 2)
    found = weights.step(x, likelihood + offset, 2, watched=True)
    expected = special.softmax(logs + (likelihood + offset), axis=1)
    np.testing.assert_allclose(found.weights, expected, 1e-3 if offset else 1e-5)
    np.testing.assert_allclose(found.effective[0], 1 / (expected**2).sum(1), 1e-3)
    evidence = special.logsumexp(logs + likelihood, 1) - special.logsumexp(logs, 1)
    np.testing.assert_allclose(found.log_likelihood[0] - offset, evidence, atol=1e-3)
    for mean, cov in found.moments(Space(len(x))), weighted_moments(x, found.weights):
        np.testing.assert_allclose(mean, (x * expected).sum(-1), rtol=0, atol=1e-3)
        np.testing.assert_allclose(cov[..., 1], np.cov(x[:, 1], aweights=expected[1], ddof=0), 1e-2)


def test_a_far_particle_without_weight_costs_no_precision():
    x = np.random.default_rng(0).normal(size=(1, 1, 500)).astype("f4")
    weights = np.append(0, np.full(499, 1 / 499))[None]
    x[0, 0, 0] = 1e6
    assert weighted_moments(x, weights)[1].item() == pytest.approx(x[0, 0, 1:].var(), 1e-3)


def test_impossible_particles_get_no_weight():
    gain = np.array([[np.nan, -np.inf, -5], [-np.inf] * 3])
    found = Weights(2, 3, float).step(np.zeros((1, 2, 3)), gain, 1, watched=True)
    np.testing.assert_allclose(found.weights, [[0, 0, 1], [1 / 3] * 3], 1e-6)


@given(st.integers(0, 2**32 - 1), st.integers(8, 300), st.sampled_from([0.05, 0.5]), st.booleans())
def test_resampling_inverts_the_distribution_of_the_weights(seed, count, evenness, systematic):
    rng = np.random.default_rng(seed)
    shares = np.array([rng.dirichlet(np.full(count, evenness)), np.full(count, 1 / count)])
    uniforms, weights = rng.uniform(size=(2, 1 if systematic else count)), Weights(2, count, float)
    x = rng.normal(size=(2, 2, count))
    found = weights.step(x.copy(), np.log(shares + 1e-300), 2, uniforms, 0.99, watched=True)
    positions = (np.arange(count) + 1 - uniforms[0]) / count if systematic else np.sort(uniforms[0])
    expected = np.array([np.searchsorted(shares[0].cumsum(), positions), np.arange(count)])
    np.testing.assert_array_equal(found.parents, expected)
    np.testing.assert_array_equal(found.cloud, np.take_along_axis(x, expected[None], 2))
    assert not weights.logs.any()


def test_conditional_resampling_is_the_ordinary_one_given_a_child_of_the_parent():
    """A parent drawn by weight, and then its child, leave the child's place uniform."""
    rng, runs, shares = np.random.default_rng(0), 100_000, np.array([0.5, 0.02, 0.3, 0.18])
    parents = rng.choice(4, runs, p=shares)
    weights, given = (
        Weights(runs, 4, float, parents.copy()),
        (np.zeros((1, runs, 4)), np.log(shares)),
    )
    chosen = weights.step(*given, 0, rng.random((runs, 1)), 2, watched=True).parents
    assert (chosen[np.arange(runs), weights.hidden] == parents).all()
    assert np.abs(np.bincount(weights.hidden) - runs / 4).max() < 4 * np.sqrt(runs / 4)
    np.testing.assert_allclose(np.bincount(chosen.ravel()) / runs, 4 * shares, atol=2 / runs**0.5)


def test_linear_maps_of_all_points_of_each_run_and_of_each_label():
    rng = np.random.default_rng(1)
    matrices, offsets, x = (
        rng.normal(size=(5, 2, 3)),
        rng.normal(size=(5, 2)),
        rng.normal(size=(3, 5, 70)),
    )
    labels = rng.integers(5, size=(5, 70))
    for found, chosen in [
        (affine(matrices[0], offsets[0], x), 0 * labels),
        (affine(matrices, offsets, x), np.indices(labels.shape)[0]),
        (affine(matrices, offsets, x, labels=labels), labels),
    ]:
        wanted = np.einsum("rpab,brp->arp", matrices[chosen], x) + np.moveaxis(
            offsets[chosen], 2, 0
        )
        np.testing.assert_allclose(found, wanted, atol=1e-12)


@pytest.mark.parametrize("size", [1, 3, 9])
def test_each_density_is_normalised_over_the_components_that_were_heard(size):
    rng = np.random.default_rng(size)
    cov, mean, scale = random_covariance(rng, size), rng.normal(size=size), rng.uniform(1, 2, size)
    values, heard = rng.normal(size=(size, 3, 5)), np.ones((size, 3), bool)
    heard[0, 1], heard[:, 2] = size == 1, False

    def normal(v, own, factor=1):
        return stats.multivariate_normal(mean[own], factor * cov[np.ix_(own, own)]).logpdf(v)

    peers = {
        gb.Gaussian(mean, cov=cov): normal,
        gb.GaussianMixture([0.9, 0.1], [mean, mean], [cov, 9 * cov]): lambda v, own: np.logaddexp(
            np.log(0.9) + normal(v, own), np.log(0.1) + normal(v, own, 9)
        ),
        gb.StudentT(3, scale, mean): lambda v, own: stats.t.logpdf(v, 3, mean[own], scale[own]).sum(
            1
        ),
        gb.StudentT(500, scale): lambda v, own: stats.t.logpdf(v, 500, 0, scale[own]).sum(1),
        gb.Uniform(-1, scale): lambda v, own: stats.uniform.logpdf(v, -1, 1 + scale[own]).sum(1),
    }
    for noise, peer in peers.items():
        found = inner(noise).log_density(np.where(heard[..., None], values, np.nan), heard)
        for run, own in enumerate(heard.T[:2]):
            np.testing.assert_allclose(found[run], peer(values[own, run].T, own), 1e-9)
        np.testing.assert_allclose(found[2], 0, atol=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    "noise",
    [gb.Gaussian(cov=0.5), gb.StudentT(3, 0.4), gb.GaussianMixture([0.8, 0.2], [0, 1], [0.2, 2])],
)
def test_the_filters_likelihood_is_that_of_quadrature(noise, compiled):
    model, y = scalar(gb.Additive(lambda x, k: x + np.sin(x), noise)), [0.3, np.nan, 1.9, -0.4]
    x, wanted = np.linspace(-8, 8, 1601), 0
    masses, moves = stats.norm.pdf(x) / 100, stats.norm.pdf(x[:, None], 0.95 * x, 0.1**0.5) / 100
    for reading in y:
        misses = (reading - x - np.sin(x))[None, None]
        masses = (
            moves @ masses * np.exp(inner(noise).log_density(misses, ~np.isnan([[reading]]))[0])
        )
        wanted, masses = wanted + np.log(masses.sum()), masses / masses.sum()
    for resampling in "systematic", "multinomial":
        found = gb.estimate(
            model,
            np.tile(y, (40, 1))[..., None],
            compile=compiled,
            resampling=resampling,
            particles=4000,
        )
        assert abs(found.log_likelihood.mean() - wanted) < 4 * found.log_likelihood.std() / 40**0.5


def test_the_other_filters_agree_on_the_likelihood_of_a_linear_model():
    model, y = scalar(direct(0.5)), [0.3, np.nan, 1.9, -0.4]
    exact = gb.estimate(model, y, "kf").log_likelihood
    for name in "ukf", "gsf", "grid":
        assert gb.estimate(model, y, name).log_likelihood == pytest.approx(exact, abs=1e-3)
    same = scalar(direct(0.5), transition=gb.Switching([model.transition] * 2, np.eye(2)))
    assert gb.estimate(same, y, "imm").log_likelihood == pytest.approx(exact)


@pytest.mark.slow
def test_a_custom_density_is_compiled_and_changes_no_result():
    model, y = scalar(counts()), [3, np.nan, 0, 7]
    assert prepared(inner(model), 4, True).measurement.joint.form.program
    quick, slow = (gb.estimate(model, y, compile=way) for way in (True, False))
    np.testing.assert_allclose(quick.mean, slow.mean, atol=1e-5)
