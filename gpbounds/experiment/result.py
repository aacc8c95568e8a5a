"""What a command gives."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from gpbounds.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Result:
    """`metrics` is the table of metrics.csv or sweep.csv, `record` what run.json holds, and
    `tables` the further tables of replay, map and place, by the names of their files."""

    metrics: pd.DataFrame
    record: Mapping[str, Any]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict, repr=False)
    _floor_plan: Array | None = field(default=None, repr=False)

    def plot(self) -> "Figure":
        """The picture of plot.png."""
        return next(self._pictures())[1]

    def _pictures(self) -> "Iterator[tuple[str, Figure]]":
        from gpbounds.figures.fonts import with_fonts  # Matplotlib is slow to import.
        from gpbounds.figures.pictures import pictures

        for stem, figure in pictures(self.metrics, self.record, self.tables, self._floor_plan):
            yield stem, with_fonts(figure)
