"""Choosing among the surveyed nodes, and placing new ones, by the mean bound along the walks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gpbounds.arrays import Array
from gpbounds.errors import InputError, check_count
from gpbounds.experiment.metrics import whole_run_row
from gpbounds.gp.means import LogDistance
from gpbounds.results.record import Recorder
from gpbounds.results.result import Result
from gpbounds.site.accuracy_map import floor_grid
from gpbounds.site.bounds import Route, packed
from gpbounds.site.model import Site
from gpbounds.site.radio import node_samples
from gpbounds.site.schedule import Schedule
from gpbounds.site.tables import node_table, prepare, site_result
from gpbounds.survey.records import Walk

EXHAUSTIVE_STEPS = 100_000_000  # sets of nodes times steps: about ten seconds
MOST_BURSTS, STRETCH = 5000, 250
MOST_ADDED, CANDIDATES_ALONG, MOST_CANDIDATES = 100, 40, 100_000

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


def best_nodes(cost: Cost, nodes: Array, count: int) -> tuple[list[int], str]:
    """The chosen nodes, and the kind of search that was affordable."""
    if math.comb(len(nodes), count) * nodes.shape[1] > EXHAUSTIVE_STEPS:
        return by_exchange(cost, 0 * nodes[0], nodes.__getitem__, len(nodes), count), "exchange"
    sets = map(list, combinations(range(len(nodes)), count))
    return min(sets, key=lambda chosen: cost(nodes[chosen].sum(0))), "exhaustive"


def _some(walks: Sequence[Walk]) -> Sequence[Walk]:
    """All the walks, or evenly chosen stretches of a long survey."""
    total = sum(len(walk.times) for walk in walks)
    if total <= MOST_BURSTS:
        return walks
    parts = [(w, slice(i, i + STRETCH)) for w in walks for i in range(0, len(w.times), STRETCH)]
    return [
        replace(w, times=w.times[s], positions=w.positions[:, s], rss=w.rss[:, s])
        for w, s in parts[:: -(-total // MOST_BURSTS)]
    ]


def _typical_node(site: Site) -> tuple[LogDistance, float]:
    """The median log-distance model, and its precision times the share of bursts that hear it."""
    samples = node_samples(site.survey, site.radio.distance_floor)
    means, variances = zip(*(node.least_squares() for node in samples), strict=True)
    height, decay = np.median([(mean.height, mean.decay) for mean in means], axis=0)
    heard = np.median(np.isfinite(site.survey.rss).mean(1))
    return LogDistance((0, 0), height, decay=decay), float(heard / np.median(variances))


@dataclass(frozen=True)
class Placement:
    site: Site
    keep: int | None
    add: int | None
    cell: float | None

    def __post_init__(self) -> None:
        if self.keep is None and self.add is None:
            raise InputError("place needs keep=N, to pick the best N nodes, or add=N for new ones.")
        if self.keep is not None:
            check_count("keep", self.keep, 2**62, least=0 if self.add else 1)
            if self.keep > (nodes := len(self.site.survey.nodes.ids)):
                raise InputError(f"keep={self.keep} is more than the {nodes} nodes of the survey.")
        if self.add is not None:
            check_count("add", self.add, MOST_ADDED)
            if not self.add <= self._candidates().shape[1] <= MOST_CANDIDATES:
                raise InputError(f"cell must give between add and {MOST_CANDIDATES:,} places.")

    def _candidates(self) -> Array:
        return floor_grid(self.site, self.cell, CANDIDATES_ALONG)[0]

    def _added(self, route: Route, cost: Cost, base: Array) -> tuple[Array, Array]:
        """The new nodes' positions, and the information with them."""
        places, (node, precision) = self._candidates(), _typical_node(self.site)
        weights = np.zeros((route.path.shape[1], 1))
        weights[route.bursts] = precision

        def part(i: int) -> Array:
            return weights * packed(node.gradient(route.path - places[:, i : i + 1]))

        chosen = by_exchange(cost, base, part, places.shape[1], self.add or 0)
        return places[:, chosen], sum(map(part, chosen), base)

    def __call__(self) -> Result:
        site, recorder = replace(self.site, start=None), Recorder("place")
        with threadpool_limits(1):
            fits = prepare(site, recorder)
            route = Route.along([Schedule(site, walk) for walk in _some(site.survey.train)])

        def cost(information: Array) -> float:
            return float(np.sqrt(route.variances(information)).mean())

        kept, search = list(range(len(route.nodes))), None
        if self.keep is not None:
            kept, search = best_nodes(cost, route.nodes, self.keep)
        nodes, before, after = node_table(site), route.nodes.sum(0), route.nodes[kept].sum(0)
        nodes["status"] = np.where(nodes.index.isin(kept), "kept", "dropped")
        if self.add:
            places, after = self._added(route, cost, after)
            x, y = places + site.survey.origin
            new = {"id": [f"new{i + 1}" for i in range(self.add)], "x": x, "y": y}
            new_nodes = pd.DataFrame({**new, "estimated": False, "status": "added"})
            nodes = pd.concat([nodes, new_nodes], ignore_index=True)
        x, y = route.path[:, route.bursts] + site.survey.origin
        stages = {"before": before, "after": after}
        bounds = {stage: np.sqrt(route.variances(total)) for stage, total in stages.items()}
        metrics = [
            whole_run_row(s, "mean_bound", "position", b.mean(), 0) for s, b in bounds.items()
        ]
        tables = {"nodes": nodes, "bounds": pd.DataFrame({"x": x, "y": y, **bounds})}
        return site_result(site, recorder, metrics, tables, search=search, fits=fits)
