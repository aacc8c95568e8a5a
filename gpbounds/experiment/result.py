"""What an experiment gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Result:
    """`metrics` is the table of metrics.csv, and `record` what run.json holds."""

    metrics: pd.DataFrame
    record: Mapping[str, Any]

    def plot(self) -> "Figure":
        """Errors and bounds against the step."""
        from gpbounds.figures.curves import draw_curves  # Matplotlib is slow to import.

        return draw_curves(self.metrics, self.record["panels"], self.record["title"])
