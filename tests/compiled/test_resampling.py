"""The one resampler of the kernels, beside NumPy's search."""

import numpy as np
import pytest

from gpbounds.compiled.mixture import pick
from gpbounds.compiled.resampling import resample_systematic


def patchy_weights(count, rng):
    """With no weight at either end, nor in whole strides."""
    weights = rng.exponential(size=count) ** 3
    weights[:2] = weights[-2:] = weights[30:100] = 0
    return weights / weights.sum()


def resampled(weights, uniform, own, count):
    parents = np.empty(count, np.int64)
    return resample_systematic(weights, uniform, own, np.empty(count), parents), parents


@pytest.mark.slow
@pytest.mark.parametrize(("count", "children"), [(5, 5), (200, 200), (333, 40), (128, 1000)])
@pytest.mark.parametrize("uniform", [0.0, 0.37, 0.999])
def test_pointers_choose_the_particle_in_whose_share_they_fall(count, children, uniform):
    weights = patchy_weights(count, np.random.default_rng(count))
    pointers = (np.arange(children) + uniform) / children
    expected = np.searchsorted(weights.cumsum(), pointers, "right")
    assert weights[expected].all()
    np.testing.assert_array_equal(resampled(weights, uniform, -1, children)[1], expected)
    np.testing.assert_array_equal(pick(7 * weights[None], pointers[None])[0], expected)


@pytest.mark.slow
def test_the_truth_has_a_child_and_each_family_its_share():
    rng = np.random.default_rng(0)
    weights = patchy_weights(150, rng)
    for own in np.flatnonzero(weights):
        child, parents = resampled(weights, rng.random(), own, 150)
        assert parents[child] == own
        assert (np.abs(np.bincount(parents, minlength=150) - 150 * weights) < 1).all()
