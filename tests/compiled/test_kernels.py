"""Each kernel beside a plain NumPy statement of it."""

import numba
import numpy as np

from gpbounds.compiled import elementary, lagrange
from gpbounds.compiled.jit import kernel


def test_the_polynomials_are_good_to_single_precision():
    x = np.linspace(-59, 80, 3001, dtype=np.float32)
    np.testing.assert_allclose([elementary.exp32(v) for v in x], np.exp(x.astype(float)), 5e-7)
    np.testing.assert_allclose([elementary.rough_exp2(v) for v in x], 2 ** x.astype(float), 1e-4)
    assert elementary.exp32(np.float32(-1e30)) == 0
    x = np.append(np.geomspace(1e-30, 1e30, 2000), np.linspace(0.5, 2, 999)).astype(np.float32)
    np.testing.assert_allclose([elementary.log32(v) for v in x], np.log(x.astype(float)), 5e-7)


def test_quintics_are_interpolated_exactly_on_uneven_knots():
    rng = np.random.default_rng(2)
    a, b = np.cumsum(rng.uniform(0.1, 0.3, (2, 12)), axis=1)
    x, y = points = rng.uniform(0.3, 1.5, (2, 50))
    table = np.outer(a**5, b**4 - b)[..., None] * np.arange(1, 9)
    found = lagrange.interpolate(a, b, table, points)[:, 6] / 7
    expected = [x**5 * (y**4 - y), 5 * x**4 * (y**4 - y), x**5 * (4 * y**3 - 1)]
    np.testing.assert_allclose(found, expected, atol=1e-10)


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
