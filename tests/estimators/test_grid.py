import numpy as np
import pytest
from scipy import stats

import gpbounds as gb
from gpbounds.compiled.lattice import scatter
from gpbounds.compiled.stream import Stream
from gpbounds.errors import GpboundsWarning, InputError
from gpbounds.estimators.grid import GridFilter
from gpbounds.estimators.kf import Kalman
from gpbounds.estimators.pf import ParticleFilter
from gpbounds.models.simulation import Observations, simulate
from tests.problems import direct, scalar
from tests.support import experiment_of, linear_model, metrics_of, random_linear


def test_scatter_adds_a_correlated_gaussian():
    out, column = np.zeros((1, 30, 40)), np.ones((2, 1, 1))
    scatter(np.array([[0.5]]), column * [[[14.3]], [[20.6]]], column * [[[2.0]], [[1.5]]], 0.7, out)
    peer = stats.multivariate_normal([14.3, 20.6], [[4, 2.8], [2.8, 2.25 + 0.49 * 4]])
    np.testing.assert_allclose(
        out[0], peer.pdf(np.indices((30, 40)).transpose(1, 2, 0)) / 2, atol=2e-7
    )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("prior", [1, 0])
def test_on_a_linear_model_it_is_the_kalman_filter(seed, prior):
    *parts, P0 = random_linear(np.random.default_rng(seed), 1 + seed % 2, 1)
    model = linear_model(*parts, prior * P0)
    data = simulate(model, 10, 5, Stream.of(0)).observations
    data.y[3] = np.nan
    ours, exact = (
        chosen.prepare(model, 10)(data, Stream.of(1)) for chosen in (GridFilter(), Kalman())
    )
    variances = np.einsum("kaar->kar", exact.cov)
    assert (np.abs(ours.mean - exact.mean) <= 0.01 * np.sqrt(variances)).all()
    np.testing.assert_allclose(np.einsum("kaar->kar", ours.cov), variances, 0.01)


def test_on_a_gp_model_it_is_the_limit_of_the_particle_filter():
    model = experiment_of(
        "model=case3 model.radio.training_size=150 model.motion.training_size=100"
    ).model
    one = simulate(model, 6, 1, Stream.of(0)).observations
    ours = GridFilter().prepare(model, 6)(one, Stream.of(1)).mean[1:, :, 0]
    many = Observations(np.tile(one.start, 40), np.tile(one.y, 40))
    clouds = ParticleFilter(10_000).prepare(model, 6)(many, Stream.of(1)).mean[1:]
    assert (np.abs(ours - clouds.mean(-1)) < 4.5 * clouds.std(-1) / np.sqrt(40)).all()


def test_it_warns_when_probability_leaves_the_grid():
    with pytest.warns(GpboundsWarning, match="probability left the grid"):
        metrics_of("model=growth_bimodal estimator=grid estimator.grid.cells=25 runs=50")


def test_a_grid_that_would_be_too_large_is_refused():
    with pytest.raises(InputError, match=r"needs about .* cells"):
        metrics_of("model=growth estimator=grid model.r=1e-12")


def test_with_mixture_noise_it_is_the_gaussian_sum_filter_that_keeps_all_hypotheses():
    kicks = gb.GaussianMixture([0.8, 0.2], [0, 3], [0.3, 1])
    model, y = scalar(direct(2), transition=gb.Additive(0.9, kicks)), np.array([[1.0], [4], [2]])
    ours, exact = gb.estimate(model, y, "grid"), gb.estimate(model, y, "gsf", components=8)
    np.testing.assert_allclose(ours.mean, exact.mean, atol=0.01)
    np.testing.assert_allclose(ours.cov, exact.cov, 0.01)
