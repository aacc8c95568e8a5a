"""Held, stuck, saturated and filled-in columns are found where they were put, and nowhere else."""

import numpy as np
import pytest

from gpbounds.logs.signatures import limits_of, odd_stretches, usual_hold

TIMES = np.arange(600.0)
pytestmark = pytest.mark.parametrize("seed", range(20))


def column(seed):
    """Of any size and offset."""
    rng = np.random.default_rng(seed)
    waves = 20 * np.sin(TIMES / rng.uniform(10, 30)) + rng.normal(size=len(TIMES))
    return 10 ** rng.uniform(-4, 4) * (waves + rng.normal(0, 100)), rng


def test_a_sound_column_has_none_even_if_it_is_coarse(seed):
    values, _ = column(seed)
    for own in values, np.round(values / values.std() * 2):
        assert (usual_hold(own), odd_stretches(own, TIMES), limits_of(own[:, None])) == (
            None,
            [],
            {},
        )


def test_a_held_column(seed):
    values, rng = column(seed)
    every = int(rng.integers(2, 7))
    assert usual_hold(np.repeat(values[::every], every)) == (every, pytest.approx(1 - 1 / every))


def test_a_straight_line(seed):
    values, rng = column(seed)
    first, count = rng.integers(20, 500), rng.integers(15, 60)
    values[first : first + count] = np.linspace(values[first], values[first + count - 1], count)
    ((cause, rows),) = odd_stretches(values, TIMES)
    assert cause == "filled in"
    np.testing.assert_allclose(rows, [[first + 1, first + count - 2]], atol=3)


def test_a_limit_that_is_reached_once(seed):
    values, _ = column(seed)
    values[300:330] = highest = values.max() + values.std()
    assert limits_of(values[:, None]) == {"above": highest}


def test_a_limit(seed):
    values, _ = column(seed)
    highest = np.quantile(values, 0.9)
    assert limits_of(values.clip(max=highest)[:, None]) == {"above": highest}
