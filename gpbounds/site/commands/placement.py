"""Choosing among the surveyed nodes, and placing new ones.

Without a forecast, both go by the mean bound along the walks. With one, held-out errors choose the
nodes to keep, and new ones go by the bound under the trends, scaled to the forecast at each place.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.errors import InputError, check_count, check_flag
from gpbounds.experiment.metrics import whole_run_row
from gpbounds.experiment.threads import one_blas_thread, thread_count
from gpbounds.results.record import Recorder
from gpbounds.results.result import Result
from gpbounds.site.bounds import Itinerary, trend_information
from gpbounds.site.commands.accuracy_map import floor_grid
from gpbounds.site.commands.keeping import best_held_out
from gpbounds.site.commands.new_nodes import typical_node
from gpbounds.site.commands.search import Cost, best_nodes, by_exchange
from gpbounds.site.commands.tables import node_table, prepare, site_result
from gpbounds.site.filters.schedule import Schedule
from gpbounds.site.forecasting.calibration import HeldOut
from gpbounds.site.forecasting.forecast import forecast, over_the_floor
from gpbounds.site.forecasting.validation import Validation
from gpbounds.site.model import Site
from gpbounds.site.radio import trends_of
from gpbounds.survey.records import Walk

MOST_BURSTS, STRETCH = 5000, 250
MOST_ADDED, CANDIDATES_ALONG, MOST_CANDIDATES = 100, 40, 100_000


def _thinned_walks(walks: Sequence[Walk]) -> Sequence[Walk]:
    """All the walks, or evenly chosen stretches of a long survey."""
    total = sum(len(walk.times) for walk in walks)
    if total <= MOST_BURSTS:
        return walks
    parts = [w.part(slice(i, i + STRETCH)) for w in walks for i in range(0, len(w.times), STRETCH)]
    return parts[:: -(-total // MOST_BURSTS)]


def _by_node(site: Site, rows: Array) -> Array:
    """The information of each node's signal strength and range together."""
    owners = site.survey.nodes.owners
    total = np.zeros((owners.max() + 1, *rows.shape[1:]))
    np.add.at(total, owners, rows)
    return total


def mean_bound(route: Itinerary, weights: Array | float, information: Array) -> float:
    return float((weights * np.sqrt(route.variances(information))).mean())


def scaled_bound(validation: Validation, route: Itinerary) -> tuple[Array, Cost]:
    """The nodes' information under the trends, and a cost that with all of them is the forecast."""
    site = validation.held.site
    path = route.path[:, route.bursts]
    rows = trend_information(trends_of(site.survey, site.radio.distance_floor), route.path)
    nodes = _by_node(site, rows * route.heard[:, :, None])
    bound = np.sqrt(route.variances(nodes.sum(0)))
    gaps = np.zeros(len(bound))
    expected = over_the_floor(validation.trial, path, bound[None], gaps, reach=2.0)
    return nodes, partial(mean_bound, route, expected / bound)


@dataclass(frozen=True)
class Placement:
    site: Site
    keep: int | None
    add: int | None
    cell: float | None
    forecast: bool = False
    threads: int | None = None

    def __post_init__(self) -> None:
        check_flag("forecast", self.forecast)
        thread_count(self.threads)
        if self.keep is None and self.add is None:
            raise InputError("place needs keep=N, to pick the best N nodes, or add=N for new ones.")
        if self.keep is not None:
            check_count("keep", self.keep, 2**62, least=0 if self.add else 1)
            nodes = len(set(self.site.survey.nodes.ids))
            if self.keep > nodes:
                raise InputError(f"keep={self.keep} is more than the {nodes} nodes of the survey.")
        if self.add is not None:
            check_count("add", self.add, MOST_ADDED)
            if not self.add <= self._candidates().shape[1] <= MOST_CANDIDATES:
                raise InputError(f"cell must give between add and {MOST_CANDIDATES:,} places.")

    def _candidates(self) -> Array:
        return floor_grid(self.site, self.cell, CANDIDATES_ALONG)[0]

    def _added(self, route: Itinerary, cost: Cost, base: Array) -> tuple[Array, Array]:
        """The new nodes' positions, and their information."""
        places = self._candidates()
        node = typical_node(self.site)
        heard = np.isin(np.arange(route.path.shape[1]), route.bursts)[:, None]

        def part(i: int) -> Array:
            return heard * node(route.path - places[:, i : i + 1])

        chosen = by_exchange(cost, base, part, places.shape[1], self.add or 0)
        return places[:, chosen], sum(map(part, chosen), 0 * base)

    def _plan(self, site: Site, recorder: Recorder) -> Result:
        fits = prepare(site, recorder)
        validation = None
        route = Itinerary.along(
            [Schedule(site, walk) for walk in _thinned_walks(site.survey.train)]
        )
        own = ranked = _by_node(site, route.nodes)
        cost: Cost = partial(mean_bound, route, 1)
        record: dict[str, Any] | None = None
        if self.forecast:
            trying = Validation(HeldOut(site, thread_count(self.threads)), site.survey.timed)
            _, record = forecast(trying, accuracy=1)
            if "lack" not in record:
                validation = trying
                ranked, cost = scaled_bound(trying, route)
        kept = list(range(len(own)))
        search = None
        errors = list[pd.DataFrame]()
        if self.keep is not None:
            sets, search = best_nodes(cost, ranked, self.keep)
            kept = sets[0]
            if validation and self.keep:
                plain = best_nodes(partial(mean_bound, route, 1), own, self.keep)[0][:2]
                kept, errors = best_held_out(validation, sets + plain)
        nodes = node_table(site)
        before = own.sum(0)
        after = own[kept].sum(0)
        nodes["status"] = np.where(nodes.index.isin(kept), "kept", "dropped")
        if self.add:
            places, more = self._added(route, cost, ranked[kept].sum(0))
            after = after + more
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
        entries = {"search": search, "fits": fits, "forecast": record}
        return site_result(site, recorder, metrics + errors, tables, **entries)

    def __call__(self) -> Result:
        with one_blas_thread():
            return self._plan(replace(self.site, start=None), Recorder("place"))
