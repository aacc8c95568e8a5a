"""The position bound over the floor."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import expit
from threadpoolctl import threadpool_limits

from gpbounds.arrays import Array
from gpbounds.errors import InputError, check_positive
from gpbounds.experiment.metrics import whole_run_row
from gpbounds.results.record import Recorder
from gpbounds.results.result import Result
from gpbounds.site.bounds import node_information, one_fix_variances, steady_variances
from gpbounds.site.model import Site
from gpbounds.site.tables import prepare, site_result

CELLS_ALONG, MOST_READINGS = 100, 5_000_000  # the latter are cells times nodes


def floor_grid(site: Site, cell: float | None, along: int) -> tuple[Array, float]:
    """The centres (2, cells), x running fastest, of cells over the walks and nodes, and their side.

    By default it is a round length that gives at most `along` cells on the longer side.
    """
    covered = np.hstack([site.survey.positions, site.survey.nodes.positions])
    extent, centre = np.ptp(covered, axis=1), (covered.min(1) + covered.max(1)) / 2
    most = MOST_READINGS // len(site.survey.nodes.ids)
    if cell is None:
        least = extent.max() / min(along, np.sqrt(most) - 2)
        rounds = np.array([1, 2, 2.5, 5, 10]) * 10 ** np.floor(np.log10(least))
        cell = float(rounds[rounds >= least][0])
    check_positive("cell", cell)
    counts = np.ceil(extent / cell).clip(1) + 1
    if counts.prod() > most:
        raise InputError(
            f"cell={cell} gives {counts.prod():,.0f} cells, past the limit of {most:,} for this "
            "many nodes. Use a larger one."
        )
    axes = [c + cell * (np.arange(n) - (n - 1) / 2) for c, n in zip(centre, counts, strict=True)]
    return np.stack(np.meshgrid(*axes)).reshape(2, -1), cell


def reception(site: Site, levels: Array) -> Array:
    """The probability that each node is heard where its mean reading is `levels` (nodes, points).

    It is logistic in the level, with one slope for all nodes and an offset for each.
    """
    every = 1 + site.survey.rss.size // 500_000
    heard = np.isfinite(site.survey.rss[:, ::every])
    seen = site.readings_at(site.states_at(site.survey.positions[:, ::every]))[0][:, 0]
    centre = seen.mean(1, keepdims=True)
    z, offsets, slope = seen - centre, np.zeros_like(centre), 0.0
    for _ in range(50):  # Newton steps, kept short for a node that is heard exactly within a range
        p = expit(offsets + slope * z)
        offsets += ((heard - p).sum(1) / ((p * (1 - p)).sum(1) + 1e-9)).clip(-1, 1)[:, None]
        p = expit(offsets + slope * z)
        step = (((heard - p) * z).sum() - slope) / ((p * (1 - p) * z**2).sum() + 1)
        slope = max(0.0, slope + float(np.clip(step, -0.2, 0.2)))
    return expit(offsets + slope * (levels - centre))


@dataclass(frozen=True)
class AccuracyMap:
    site: Site
    accuracy: float
    cell: float | None
    reach: float

    def __post_init__(self) -> None:
        check_positive("accuracy", self.accuracy)
        check_positive("reach", self.reach)
        floor_grid(self.site, self.cell, CELLS_ALONG)

    def _metrics(self, table: pd.DataFrame) -> Iterator[pd.DataFrame]:
        for source in table.columns.intersection(["one_fix", "tracking"]):
            for area, bounds in ("surveyed", table[source][table.surveyed]), ("all", table[source]):
                yield whole_run_row(
                    source, "share_within", area, (bounds <= self.accuracy).mean(), 0
                )
                yield whole_run_row(source, "median_bound", area, bounds.median(), 0)

    def __call__(self) -> Result:
        site, survey, recorder = self.site, self.site.survey, Recorder("map")
        cells, cell = floor_grid(site, self.cell, CELLS_ALONG)
        with threadpool_limits(1):
            fits = prepare(site, recorder)
            mean, deviation = (a[:, 0] for a in site.readings_at(site.states_at(cells)))
            heard = reception(site, mean)
            information = np.einsum("np,npc->pc", heard, node_information(site, cells))
            variances = {"one_fix": one_fix_variances(information)}
            if survey.timed:
                variances["tracking"] = steady_variances(site, cells, information)
        x, y = cells + survey.origin
        table = pd.DataFrame({"x": x, "y": y} | {k: np.sqrt(v) for k, v in variances.items()})
        table["surveyed"] = KDTree(survey.positions.T).query(cells.T)[0] <= max(self.reach, cell)
        radio = {
            "node": np.repeat(np.array(survey.nodes.ids, object), len(x)),
            "x": np.tile(x, len(mean)),
            "y": np.tile(y, len(mean)),
            "rss": mean.ravel().round(3),
            "std": np.broadcast_to(deviation, mean.shape).ravel().round(3),
            "heard": heard.ravel().round(4),
        }
        tables = {"map": table, "radio": pd.DataFrame(radio)}
        entries = {"accuracy": self.accuracy, "cell": cell, "reach": self.reach, "fits": fits}
        return site_result(site, recorder, self._metrics(table), tables, **entries)
