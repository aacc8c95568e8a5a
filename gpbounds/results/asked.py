"""What a run is asked for beside the RMSE, and the names of those metrics."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from gpbounds.errors import InputError, check_flag, check_positive

SHARE = "share_within"
MOST_PERCENTILES = 20


def metric_of(percentile: float) -> str:
    return "median_error" if percentile == 50 else f"p{percentile:.10g}_error"


def percentile_of(metric: str) -> float | None:
    match = re.fullmatch(r"p(\d+\.?\d*)_error", metric.replace("median", "p50"))
    return float(match[1]) if match else None


@dataclass(frozen=True)
class Asked:
    percentiles: Sequence[float] = ()
    accuracy: float | None = None
    budget: bool = False
    step: int | None = None  # one that must be among those of `listed`
    # `solve` needs one figure alone: its component, at `step` or else over the whole run.
    only: str | None = None
    lost: float | None = None  # the error past which a track counts as lost

    def __post_init__(self) -> None:
        given: object = () if self.percentiles is None else self.percentiles
        listed: list[Any] = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
        for value in listed:
            if (
                isinstance(value, bool)
                or not isinstance(value, Real)
                or not 1 <= float(value) < 100
            ):
                raise InputError(
                    f"A percentile must be from 1 to below 100, as in percentiles=[50,95], and not "
                    f"{value!r}."
                )
        if len(listed) > MOST_PERCENTILES:
            raise InputError(f"percentiles may list {MOST_PERCENTILES} at most.")
        object.__setattr__(self, "percentiles", tuple(sorted({float(p) for p in listed})))
        if self.accuracy is not None:
            check_positive("accuracy", self.accuracy)
        if self.lost is not None:
            check_positive("lost_distance", self.lost)
        check_flag("budget", self.budget)

    @property
    def tails(self) -> bool:
        return bool(self.percentiles or self.accuracy)

    @property
    def lengths(self) -> bool:
        """Whether each error of each filter is needed."""
        return self.tails or bool(self.lost)

    def listed(self, steps: int, most: int) -> list[int]:
        """Evenly spaced steps up to the last, for what is too dear to keep at every step."""
        spacing = -(-steps // max(1, most))
        return sorted({*range(spacing, steps + 1, spacing), steps, min(steps, self.step or steps)})
