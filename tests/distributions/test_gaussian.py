import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gpbounds.compiled.stream import Stream
from gpbounds.distributions.covariance import Frame
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.errors import InputError
from tests.support import random_covariance


@given(st.integers(0, 2**32 - 1), st.integers(1, 5), st.integers(0, 5))
def test_a_frame_finds_the_rank_and_a_root_at_any_scale(seed, size, rank):
    rng = np.random.default_rng(seed)
    scale, cov = 10 ** rng.uniform(-6, 3, size), random_covariance(rng, size, rank)
    frame = Frame.of(cov * scale * scale[:, None])
    assert frame.rank == min(size, rank)
    root = frame.root / scale[:, None]
    np.testing.assert_allclose(root @ root.T, cov, atol=1e-12)
    np.testing.assert_allclose(frame.inverse @ frame.basis, np.eye(size), atol=1e-6)


def test_samples_have_the_mean_and_covariance():
    cov, draws = random_covariance(np.random.default_rng(0), 3, rank=2), 100_000
    x = Gaussian([1, 2, 3], cov=cov).sample(1, draws, Stream.of(0), float)[:, 0]
    variances = np.diag(cov)
    assert (np.abs(x.mean(1) - [1, 2, 3]) < 4 * np.sqrt(variances / draws)).all()
    assert (
        np.abs(np.cov(x) - cov) < 4 * np.sqrt((np.outer(variances, variances) + cov**2) / draws)
    ).all()


def test_missing_components_are_marginalised():
    rng = np.random.default_rng(1)
    cov, mean, values = random_covariance(rng, 3), rng.normal(size=3), rng.normal(size=(3, 3, 7))
    heard = np.array([[1, 1, 1], [1, 0, 1], [0, 0, 0]], bool).T
    values[~heard] = np.nan
    found = Gaussian(mean, cov=cov).log_density(values, heard)
    np.testing.assert_allclose(
        found[0], stats.multivariate_normal(mean, cov).logpdf(values[:, 0].T)
    )
    outer = stats.multivariate_normal(mean[::2], cov[::2, ::2])
    np.testing.assert_allclose(found[1], outer.logpdf(values[::2, 1].T))
    assert not found[2].any()


@pytest.mark.parametrize(
    ("cov", "cause"),
    [
        ([[1, 0.5], [0, 1]], "symmetric"),
        ([[1, 2], [2, 1]], "negative eigenvalue"),
        ([1e6, -1e-12], "negative eigenvalue"),
        ([[0, 1e-9], [1e-9, 1]], "negative eigenvalue"),
        ([[1, 0, 0], [0, 1, 0]], "2 by 2"),
        ([[1, 0], [1]], "equal length"),
        ([np.nan], "finite"),
    ],
)
def test_a_bad_covariance_is_refused_with_the_cause(cov, cause):
    with pytest.raises(InputError, match=cause):
        Gaussian(cov=cov)
