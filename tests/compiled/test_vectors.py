"""The quick paths against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from gpbounds.compiled.gaussian import add_into, add_log_density
from gpbounds.compiled.stream import Stream
from gpbounds.functions.calling import call
from gpbounds.functions.cloud import Cloud
from gpbounds.functions.looping import Form

ODD = [None, 0.0, -0.0, np.nan, np.inf, 1e-30, 1e30]


@given(seed=st.integers(0, 1000), odd=st.sampled_from(ODD), scale=st.sampled_from([1e-6, 1, 1e7]))
def test_a_cloud_gives_numpys_range_and_bearing(seed, odd, scale):
    x = (scale * np.random.default_rng(seed).standard_cauchy((2, 5000))).astype(np.float32)
    x[0, :2], x[1, 2:4] = (0.0, -0.0), (0.0, -0.0)
    if odd is not None:
        x[:, 7] = odd

    def polar(x, k):
        east = x[0] * 1
        east += 0
        return (
            np.hypot(east, x[1]),
            np.arctan2(x[1], x[0]),
            np.hypot(x[0], 3),
            np.sum(x > 0, axis=0),
        )

    found = call(polar, x, 1, Form())
    assert isinstance(found[0], Cloud)
    np.testing.assert_allclose(found, polar(x.astype(float), 1), rtol=5e-7)


@pytest.mark.parametrize("points", [1, 7, 33, 1500])
def test_gaussian_draws_are_the_root_times_the_normals_however_many_are_drawn(points):
    root, mean = np.array([[2.0, 0], [1, 3], [0, 0]]), np.array([1.0, 2, 3])
    white = Stream.of(0).normal(2, 40, 1500)[..., :points]
    expected = np.tensordot(root, white, 1) + mean[:, None, None]
    np.testing.assert_allclose(Stream.of(0).gaussian(root, mean, 40, points, float), expected)


def test_the_fused_density_skips_missing_readings_wraps_angles_and_notices_nan():
    means, y = np.random.default_rng(0).uniform(-3, 3, (2, 50)), np.array([3.0, np.nan])
    out = np.zeros_like(means)
    assert add_log_density(out, y, means, 4.0, True)
    np.testing.assert_allclose(out[0], norm.logpdf(np.angle(np.exp(1j * (3 - means[0]))), 0, 0.5))
    assert not out[1].any()
    for odd in np.nan, np.inf:
        means[0, 17] = odd
        assert not add_log_density(out, y, means, 4.0, False)
        assert not add_into(np.zeros(50), means[0])
