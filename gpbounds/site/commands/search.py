"""Searching for the set of nodes, or of places, whose information costs least."""

import math
from collections.abc import Callable, Sequence
from heapq import nsmallest
from itertools import combinations

from gpbounds.arrays import Array

EXHAUSTIVE_STEPS = 100_000_000  # sets of nodes times steps: about ten seconds
SHORTLIST = 8

Cost = Callable[[Array], float]  # of the summed information, (steps, 3)


def by_exchange(
    cost: Cost, base: Array, part: Callable[[int], Array], candidates: int, count: int
) -> list[int]:
    """Add the best candidate in turn, and then exchange single ones while that helps."""

    def best(others: Sequence[int]) -> tuple[float, int]:
        total = sum(map(part, others), base)
        return min((cost(total + part(i)), i) for i in range(candidates) if i not in others)

    chosen: list[int] = []
    for _ in range(count):
        lowest, pick = best(chosen)
        chosen.append(pick)
    settled = 1
    while settled < count:
        value, pick = best(chosen[1:])
        improved = value < lowest * (1 - 1e-9)
        chosen = [*chosen[1:], pick if improved else chosen[0]]
        lowest, settled = (value, 1) if improved else (lowest, settled + 1)
    return sorted(chosen)


def best_nodes(cost: Cost, nodes: Array, count: int) -> tuple[list[list[int]], str]:
    """A few of the best sets, the best first, and the kind of search that was affordable."""
    if math.comb(len(nodes), count) * nodes.shape[1] > EXHAUSTIVE_STEPS:
        return [by_exchange(cost, 0 * nodes[0], nodes.__getitem__, len(nodes), count)], "exchange"
    sets = map(list, combinations(range(len(nodes)), count))
    return nsmallest(SHORTLIST, sets, key=lambda chosen: cost(nodes[chosen].sum(0))), "exhaustive"
