"""The steps of a log: one at each time of each stream in use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.tables.streams.timed import SAME_TIME, SECOND


def within(seconds: Array, span: Sequence[float | None] | None) -> Array:
    """Which of these times the key `log.span` keeps."""
    if span is None:
        return np.ones(len(seconds), bool)
    first = -np.inf if span[0] is None else span[0]
    last = np.inf if span[1] is None else span[1]
    slack = SAME_TIME / SECOND
    kept = (first - slack <= seconds) & (seconds <= last + slack)
    if not kept.any():
        raise InputError(
            f"log.span keeps no step. It counts seconds from the log's first row, and the last is "
            f"at {np.nanmax(seconds):,.3f} s."
        )
    return kept


@dataclass(frozen=True, eq=False)
class Timeline:
    start: int  # the earliest row of the streams, in nanoseconds
    times: Array  # of the steps, in nanoseconds
    steps_of_rows: Mapping[str, Array]  # counted from the first that is kept, so some lie outside

    @classmethod
    def of(cls, rows: Mapping[str, Array], span: Sequence[float | None] | None) -> "Timeline":
        """From each stream's times. Rows of one stream never share a step, so that none is lost."""
        every = np.sort(np.concatenate(list(rows.values())))
        moments = every[np.append(True, np.diff(every) > SAME_TIME)]
        places, repeats = {}, {}
        counts = np.ones(len(moments), int)  # the steps at each moment
        for name, times in rows.items():
            place = places[name] = np.searchsorted(moments, times, "right") - 1
            repeats[name] = np.arange(len(place)) - np.searchsorted(place, place)
            np.maximum.at(counts, place, repeats[name] + 1)
        firsts = np.cumsum(counts) - counts
        steps = {name: firsts[places[name]] + repeats[name] for name in rows}
        step_times = np.full(counts.sum(), every[-1])
        for name, times in rows.items():
            np.minimum.at(step_times, steps[name], times)
        kept = within((step_times - every[0]) / SECOND, span)
        skipped = int(kept.argmax())
        from_kept = {name: own - skipped for name, own in steps.items()}
        return cls(int(every[0]), step_times[kept], from_kept)

    @property
    def seconds(self) -> Array:
        return (self.times - self.start) / SECOND

    @property
    def durations(self) -> Array:
        """From the step before. The first is 0."""
        return np.diff(self.times, prepend=self.times[0]) / SECOND

    def held_rows(self, stream: str, times: Array) -> Array:
        """The stream's last row at each step, and its first before it has one."""
        if stream in self.steps_of_rows:
            after = np.searchsorted(self.steps_of_rows[stream], np.arange(len(self.times)), "right")
        else:
            after = np.searchsorted(times, self.times + SAME_TIME, "right")
        return (after - 1).clip(0)

    def at_own_steps(self, stream: str, values: Array) -> Array:
        """The stream's (rows, components) as (steps, components), with NaN where it has no row."""
        steps = self.steps_of_rows[stream]
        kept = (steps >= 0) & (steps < len(self.times))
        spread = np.full((len(self.times), values.shape[1]), np.nan)
        spread[steps[kept]] = values[kept]
        return spread
