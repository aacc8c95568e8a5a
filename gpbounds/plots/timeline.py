"""The axis of a run's steps: in seconds, if those are known."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gpbounds.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_POINTS = 2000  # of a curve, and so of the times that a record keeps


def thinned_times(seconds: Array) -> dict[str, list[float]]:
    """A record's `times`, from the seconds of each step from 0. Between them, steps are even."""
    last = len(seconds) - 1
    steps = np.append(np.arange(0, last, 1 + len(seconds) // MOST_POINTS), last)
    durations = np.diff(seconds)
    if np.allclose(durations, durations[0], rtol=1e-6, atol=0):
        steps = steps[[0, -1]]
    return {"k": steps.tolist(), "seconds": seconds[steps].tolist()}


@dataclass(frozen=True)
class Timeline:
    """The seconds of some of the steps, or of none."""

    steps: Sequence[int] = ()
    seconds: Sequence[float] = ()

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> "Timeline":
        if times := record.get("times"):
            return cls(times["k"], times["seconds"])
        if dt := record.get("dt"):
            return cls([0, record["steps"]], [0, dt * record["steps"]])
        return cls()

    def places(self, steps: ArrayLike) -> Array:
        """Where the steps lie on the axis."""
        k = np.asarray(steps, float)
        return np.interp(k, self.steps, self.seconds) if self.seconds else k

    def set_up(self, axes: "Axes", last: float) -> None:
        """The axis from step 0 to the `last`."""
        from matplotlib.ticker import MaxNLocator

        axes.set_xlim(*self.places([0, last]))
        ticks = MaxNLocator(integer=not self.seconds, nbins=8, steps=[1, 2, 5, 10])
        axes.xaxis.set_major_locator(ticks)
        axes.set_xlabel("time (s)" if self.seconds else "step")
