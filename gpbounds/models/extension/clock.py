"""The time that error terms go by: seconds if the model or its log has any, and else steps."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError, warn
from gpbounds.models.extension.terms import ErrorTerm
from gpbounds.models.model import MOST_STEPS, Model
from gpbounds.models.outage import SAME_TIME, Clock
from gpbounds.models.timing import step_seconds
from gpbounds.models.trip import known_steps

Duration = Callable[[int, Mapping[str, Any]], Any]  # of step k, given that step's inputs


def by_step(table: Array) -> Callable[[int], Any]:
    """Return the function that gives row k - 1, and the last row for all later steps."""
    last = len(table)
    return lambda k: table[min(k, last) - 1]


class Timing(NamedTuple):
    clock: Clock | None  # None if the steps are even, and have no end
    usual: float  # the mean duration of a step
    source: str  # "input", "log", "model", or "steps" if there is no time
    is_logged: bool  # whether the times are those of a log's clock

    @classmethod
    def of(cls, model: Model) -> "Timing":
        logged = model.setting.seconds
        steps, is_logged = (
            (known_steps(model) or 0) if logged is None else len(logged),
            logged is not None,
        )
        seconds = step_seconds(model, steps) if steps else None
        if seconds is None or not seconds[-1] > seconds[0]:
            return cls(None, model.dt or 1, "model" if model.dt else "steps", is_logged=False)
        clock, durations = Clock.of(seconds, steps), model.inputs.get("dt")
        if durations is not None and durations.ndim == 1 and 0 < durations.sum() < np.inf:
            return cls(clock, float(durations.mean()), "input", is_logged)
        if model.dt:
            return cls(clock, model.dt, "model", is_logged)
        return cls(clock, float(np.ptp(seconds)) / max(1, steps - 1), "log", is_logged)

    @property
    def is_even(self) -> bool:
        return self.source in ("model", "steps")

    def duration(self) -> Duration:
        usual = self.usual
        if self.source == "input":
            return lambda k, inputs: inputs["dt"]
        if self.source == "log" and self.clock:
            logged = by_step(np.diff(self.clock.times))
            return lambda k, inputs: logged(k)
        return lambda k, inputs: usual

    def times(self, steps: int) -> Array:
        """Return those of the steps from 1."""
        if self.clock:
            return self.clock.times[1 : steps + 1]
        return self.usual * np.arange(1, steps + 1)

    def check_reach(self, term: ErrorTerm) -> None:
        """Times that no step comes near are most likely in another unit, or by another clock."""
        if not self.clock:
            return
        first, last = self.clock.times[[0, -1]]
        if term.kind == "delay" and abs(term.number("seconds")) >= last - first:
            raise InputError(
                f"{term.heading} is {term.number('seconds'):g} s, and all steps together last only "
                f"{last - first:g} s."
            )
        if "times" in term.given and not self.within(term).any():
            warn(
                f"{term.heading} has no effect, as no step lies within its times. The steps run "
                f"from {self.clock.times[1]:g} to {last:g} s."
            )

    def within(self, term: ErrorTerm) -> Array:
        """Return whether each step from 1 lies in a stretch, up to one after the last of them."""
        stretches = term.times(self.is_logged)
        steps = int(np.clip(stretches.max() / self.usual + 2, 1, MOST_STEPS))
        times = self.times(len(self.clock.times) if self.clock else steps)
        inside = np.zeros(len(times) + 1, bool)
        firsts = np.searchsorted(times, stretches[:, 0] - SAME_TIME)
        stops = np.searchsorted(times, stretches[:, 1] + SAME_TIME, "right")
        for first, stop in zip(firsts, stops, strict=True):
            inside[first:stop] = True
        return inside
