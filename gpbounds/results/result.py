"""What a command gives."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from gpbounds.arrays import Array
from gpbounds.results.log_summary import log_summary
from gpbounds.results.record import blamed_on

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Result:
    """`metrics` is the table of metrics.csv or sweep.csv, `record` what run.json holds, and
    `tables` the further tables of its command, by the names of their files."""

    metrics: pd.DataFrame
    record: Mapping[str, Any]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict, repr=False)
    _floor_plan: Array | None = field(default=None, repr=False)

    def __str__(self) -> str:
        if self.record["command"] not in ("check", "fit"):
            return repr(self)
        return "\n".join(log_summary(self.metrics, self.record, self.tables))

    def plot(self) -> "Figure":
        """The picture of plot.png."""
        return next(pictures_of(self))[1]


def floor_plan_of(result: Result) -> Array | None:
    return result._floor_plan  # noqa: SLF001


def pictures_of(result: Result) -> "Iterator[tuple[str, Figure]]":
    from gpbounds.plots.fonts import with_fonts  # Matplotlib is slow to import.
    from gpbounds.plots.pictures import pictures

    with blamed_on(getattr(result.record, "path", None)):
        drawn = pictures(result.metrics, result.record, result.tables, floor_plan_of(result))
        yield from ((stem, with_fonts(figure)) for stem, figure in drawn)
