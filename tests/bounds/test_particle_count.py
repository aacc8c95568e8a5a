"""The search for a number of particles, on widths that are known in closed form."""

import math

import pytest

from gpbounds.bounds import best_pilot
from gpbounds.bounds.particle_count import CountSearch, Growth
from gpbounds.bounds.tails import pilot

GROWTHS = [best_pilot.GROWTH, pilot.GROWTH, Growth(power=2)]


def counts_tried(search, width):
    counts = []
    while not search.is_over:
        counts.append(search.count)
        search.report(width(search.count))
    return counts


@pytest.mark.parametrize("growth", GROWTHS)
@pytest.mark.parametrize("needed", [101, 3000, 250_000])
def test_it_ends_with_enough_particles_and_under_twice_as_many(growth, needed):
    search = CountSearch(100, 10**6, 0.05, growth)
    counts = counts_tried(search, lambda count: 0.05 * (needed / count) ** (1 / growth.power))
    assert search.is_met
    assert needed <= counts[-1] < 2 * needed
    assert len(counts) <= 6


@pytest.mark.parametrize("growth", GROWTHS)
@pytest.mark.parametrize("width", [0.2, 1e300, math.inf, math.nan])
def test_a_width_that_never_falls_ends_at_the_cap(growth, width):
    search = CountSearch(100, 5000, 0.05, growth)
    assert counts_tried(search, lambda count: width)[-1] == 5000
    assert not search.is_met


def test_the_first_count_is_held_to_the_cap():
    assert counts_tried(CountSearch(100, 40, 0.05, Growth(power=1)), lambda count: 1) == [40]
