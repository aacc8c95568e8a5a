"""The error to expect, and the position bound, over the floor."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from gpbounds.arrays import Array
from gpbounds.errors import InputError, check_flag, check_positive
from gpbounds.experiment.metrics import whole_run_row
from gpbounds.experiment.threads import one_blas_thread, thread_count
from gpbounds.results.record import Recorder
from gpbounds.results.result import Result
from gpbounds.site.bounds import (
    node_information,
    one_fix_variances,
    steady_variances,
    trend_information,
)
from gpbounds.site.commands.tables import prepare, site_result
from gpbounds.site.fitting.locating import is_large
from gpbounds.site.fitting.reception import reception
from gpbounds.site.forecasting.calibration import HeldOut
from gpbounds.site.forecasting.forecast import forecast, over_the_floor, warn_if_far_below
from gpbounds.site.forecasting.validation import Validation
from gpbounds.site.model import Site
from gpbounds.site.radio import trends_of

CELLS_ALONG, MOST_READINGS = 100, 5_000_000  # the latter are cells times nodes
PART = 2500  # cells
AUDIBLE = 0.03  # of the best chance to hear a node


def floor_grid(site: Site, cell: float | None, along: int) -> tuple[Array, float]:
    """The centres (2, cells), x running fastest, of cells over the walks and nodes, and their side.

    By default it is a round length that gives at most `along` cells on the longer side.
    """
    covered = np.hstack([site.survey.positions, site.survey.nodes.positions])
    extent = np.ptp(covered, axis=1)
    centre = (covered.min(1) + covered.max(1)) / 2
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


@dataclass(frozen=True)
class AccuracyMap:
    site: Site
    accuracy: float
    cell: float | None
    reach: float
    forecast: bool = False
    threads: int | None = None

    def __post_init__(self) -> None:
        check_positive("accuracy", self.accuracy)
        check_positive("reach", self.reach)
        check_flag("forecast", self.forecast)
        thread_count(self.threads)
        floor_grid(self.site, self.cell, CELLS_ALONG)

    def _metrics(self, table: pd.DataFrame) -> Iterator[pd.DataFrame]:
        for source in table.columns.intersection(["one_fix", "tracking"]):
            areas = {"surveyed": table[source][table.surveyed], "all": table[source]}
            for area, bounds in areas.items():
                share = (bounds <= self.accuracy).mean()
                yield whole_run_row(source, "share_within", area, share, 0)
                yield whole_run_row(source, "median_bound", area, bounds.median(), 0)

    def _radio(self, cells: Array, mean: Array, deviation: Array, heard: Array) -> pd.DataFrame:
        """The table `radio`. On a large site it has each node only around where it can be heard."""
        survey = self.site.survey
        shown = np.ones(mean.shape, bool)
        if is_large(survey):
            for row, chances in zip(shown, heard, strict=True):
                near = cells[:, chances >= AUDIBLE * chances.max()]
                row[:] = ((near.min(1) <= cells.T) & (near.max(1) >= cells.T)).all(1)
        rows, at = np.nonzero(shown)
        ranging = survey.nodes.ranging
        x, y = cells[:, at] + survey.origin
        values = mean[shown].round(3)
        ids = np.array(survey.nodes.ids, object)
        table = pd.DataFrame({"node": ids[rows], "x": x, "y": y})
        table["rss"] = np.where(ranging[rows], np.nan, values)
        table["std"] = np.broadcast_to(deviation, mean.shape)[shown].round(3)
        table["heard"] = heard[shown].round(4)
        if ranging.any():
            table["range"] = np.where(ranging[rows], values, np.nan)
        return table

    def _maps(self, held: HeldOut, cells: Array) -> tuple[Array, Array, Array]:
        """Each node's mean, deviation and information."""

        def at(part: Array) -> tuple[Array, Array, Array]:
            mean, deviation = (a[:, 0] for a in self.site.readings_at(self.site.states_at(part)))
            return mean, np.broadcast_to(deviation, mean.shape), node_information(self.site, part)

        parts = held.each(at, np.array_split(cells, 1 + cells.shape[1] // PART, axis=1))
        mean, deviation, information = (np.concatenate(a, 1) for a in zip(*parts, strict=True))
        return mean, deviation, information

    def __call__(self) -> Result:
        site = self.site
        survey = self.site.survey
        recorder = Recorder("map")
        cells, cell = floor_grid(site, self.cell, CELLS_ALONG)
        held = HeldOut(site, thread_count(self.threads))
        reach = max(self.reach, cell)
        gaps = KDTree(survey.positions.T).query(cells.T)[0]
        x, y = cells + survey.origin
        with one_blas_thread():
            fits = prepare(site, recorder)
            mean, deviation, each = self._maps(held, cells)
            heard = reception(site, cells, mean)
            information = np.einsum("np,npc->pc", heard, each)
            variances = {"one_fix": one_fix_variances(information)}
            if survey.timed:
                variances["tracking"] = steady_variances(site, cells, information)
            table = pd.DataFrame({"x": x, "y": y} | {k: np.sqrt(v) for k, v in variances.items()})
            table["surveyed"] = gaps <= reach
            validation = Validation(held, survey.timed)
            expected, record = forecast(validation, self.accuracy) if self.forecast else ([], None)
            if expected:
                each = trend_information(trends_of(survey, site.radio.distance_floor), cells)
                smooth = one_fix_variances(np.einsum("np,npc->pc", heard, each))
                bounds = np.sqrt([smooth, *variances.values()])
                table["forecast"] = over_the_floor(validation.trial, cells, bounds, gaps, reach)
        tables = {"map": table, "radio": self._radio(cells, mean, deviation, heard)}
        entries = {"accuracy": self.accuracy, "cell": cell, "reach": self.reach, "fits": fits}
        metrics = [*self._metrics(table), *expected]
        warn_if_far_below(pd.concat(metrics))
        return site_result(site, recorder, metrics, tables, forecast=record, **entries)
