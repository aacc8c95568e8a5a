"""Cutting outages from a real log, to compare the error at their ends with the claimed one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.covariance import square_roots
from gpbounds.errors import InputError
from gpbounds.experiment.recorded import RecordedFilter, observed
from gpbounds.experiment.runs import origin_of
from gpbounds.filtering.extended import KalmanPass
from gpbounds.filtering.kalman import Start
from gpbounds.functions import faults
from gpbounds.logs.passes import LogPass
from gpbounds.logs.tracks import errors_of
from gpbounds.models.components import components
from gpbounds.models.model import Model
from gpbounds.models.names import reading_groups
from gpbounds.models.outage import SAME_TIME, Clock, Outage, with_sensors_off
from gpbounds.models.simulation import Observations
from gpbounds.spaces.variances import variances_of

COLUMNS = ["start", "component", "real", "claimed"]
USUAL_MOST, MOST_STARTS = 100, 10_000
JITTER = 0.2  # of the interval between readings, by which one may come early
NEAR, LONGER = 0.05, 0.25  # of an outage's length: for its truth, and for a gap in the readings
DRAWS = 4000  # for the reading that a filter without a linearisation expects


def starts_of(outage: Outage, clock: Clock) -> Array:
    """By default they overlap by two thirds, and leave the filter two lengths to settle first."""
    begin, last = clock.times[0], clock.times[-1] - outage.length
    if last < begin:
        raise InputError(
            f"outage.length is {outage.length:g} {clock.unit}, and the log has only "
            f"{clock.times[-1] - begin:g}."
        )
    if outage.start is not None and outage.every is None:
        return np.array([float(outage.start)])
    every = outage.every or max(outage.length / 3, (last - begin) / USUAL_MOST)
    if clock.unit == "steps":
        every = max(1, round(every))
    first = outage.start
    if first is None:
        first = begin + min(2 * outage.length, (last - begin) / 2)
        first = first if clock.unit == "s" else round(first)
    count = int((last - first + SAME_TIME) // every) + 1
    if count > MOST_STARTS:
        raise InputError(f"That is {count:,} outages, past {MOST_STARTS:,}. Raise outage.every.")
    return first + every * np.arange(max(count, 1), dtype=float)


class Target(NamedTuple):
    """What the error of one component or group is measured against."""

    name: str
    rows: list[int]
    steps: Array  # those that have it
    times: Array  # of those steps

    @property
    def interval(self) -> float:
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else 0.0

    def truth_at(self, start: float, length: float) -> int | None:
        """Return the step with a truth at the end of an outage, if there is one."""
        nearest = int(np.abs(self.times - (start + length)).argmin())
        is_there = abs(self.times[nearest] - (start + length)) <= NEAR * length
        return int(self.steps[nearest]) if is_there else None

    def reading_after(self, start: float, length: float) -> int | None:
        """Return the step of the first reading after a gap, unless the log's own gaps lengthen it.

        The gap begins with the last reading before the start, so that it lasts just the length.
        """
        interval = self.interval
        first = int(np.searchsorted(self.times, start + SAME_TIME, "right"))
        begin = self.times[first - 1] if first else start
        end = max(begin, start - interval) + length - JITTER * interval
        place = max(first, int(np.searchsorted(self.times, end - SAME_TIME)))
        longest = (1 + LONGER) * length + 2 * interval
        is_there = place < len(self.steps) and self.times[place] - begin <= longest
        return int(self.steps[place]) if is_there else None


def _with_angles_apart(model: Model, groups: Mapping[str, list[int]]) -> dict[str, list[int]]:
    """Radians would vanish in a sum with metres."""
    curved, apart = model.reading_space.curved_rows, {}
    for name, rows in groups.items():
        angles, others = [i for i in rows if i in curved], [i for i in rows if i not in curved]
        apart[name] = others or angles
        if others and angles:
            apart[f"{name} (angles)"] = angles
    return apart


class Belief(NamedTuple):
    mean: Array  # (states, 1)
    root: Array  # (dim, dim, 1)


@dataclass(frozen=True, eq=False)
class Replay:
    own: LogPass
    estimator: Any
    outage: Outage
    seed: int

    @property
    def model(self) -> Model:
        return self.own.model

    @cached_property
    def clock(self) -> Clock:
        seconds = self.own.seconds
        if seconds is not None and self.own.log.seconds is None:  # The model's own start at 0.
            return Clock.of(np.append(0, seconds), len(seconds))
        return Clock.of(None if seconds is None else np.append(seconds[0], seconds), len(self._y))

    @cached_property
    def _y(self) -> Array:
        return self.own.log.readings(self.model)

    @cached_property
    def _silent(self) -> Array:
        return self.outage.silenced(self.model, self.own.names)

    @cached_property
    def _recorded(self) -> RecordedFilter:
        return RecordedFilter.of(self.estimator, self.model, len(self._y))

    @cached_property
    def _targets(self) -> list[Target]:
        model, truth = self.model, self.own.judged.truth
        groups: Mapping[str, list[int]]
        if truth is not None:
            known, groups = np.isfinite(model.space.by_row(truth, 1)), components(model)
            steps = {name: known[:, rows].all(1) for name, rows in groups.items()}
        else:
            known = model.reading_space.by_row(np.isfinite(self._y[..., 0]) & self._silent, 1)
            groups = _with_angles_apart(model, reading_groups(model, self.own.names))
            steps = {name: known[:, rows].any(1) for name, rows in groups.items()}
        listed = {name: np.flatnonzero(own) + 1 for name, own in steps.items() if own.any()}
        return [Target(n, groups[n], own, self.clock.times[own]) for n, own in listed.items()]

    def _going_on(self, belief: Belief | None, after: int, y: Array) -> Belief:
        """Return a Kalman filter's belief after y, which follows the step `after`."""
        kalman = self._recorded.run
        assert isinstance(kalman, KalmanPass)
        start = Start(after, belief.root[..., 0]) if belief else Start()
        mean = belief.mean if belief else self.model.prior.mean[:, None]
        return Belief(*replace(kalman, start=start).last(Observations(mean, y)))

    def _from_the_start(self, off: range, last: int) -> Belief:
        """The slow way, for a filter whose state is not kept."""
        silence = range(off[0], last + 1)
        model = with_sensors_off(self.model, self._silent, silence)
        y = self._y[:last].copy()
        y[off[0] - 1 :, self._silent] = np.nan
        run_filter = self.estimator.prepare(model, len(self._y))
        estimates = run_filter(observed(model, y), Stream.of(self.seed, "filter"))
        return Belief(estimates.mean[-1], square_roots(estimates.cov[-1]))

    def _coasting(self, before: Belief | None, off: range, ends: list[int]) -> Iterator[Belief]:
        """Yield the belief at each of the `ends`, with the sensors silent until then."""
        after = off[0] - 1
        for last in ends:
            if not isinstance(self._recorded.run, KalmanPass):
                yield self._from_the_start(off, last)
                continue
            y = np.where(self._silent[:, None], np.nan, self._y[after:last])
            before, after = self._going_on(before, after, y), last
            yield before

    def _against_the_truth(self, belief: Belief, k: int) -> tuple[Array, Array]:
        """Return the errors at step k and their claimed variances."""
        truth = self.own.judged.truth
        assert truth is not None
        mean, root = belief.mean[:, 0] + origin_of(self.model), belief.root[..., 0]
        errors = errors_of(self.model, mean[None], truth[k - 1 : k])[0]
        return errors, variances_of(self.model.space, mean, root @ root.T)

    def _against_the_reading(self, belief: Belief, k: int) -> tuple[Array, Array]:
        """Likewise the innovations. They are NaN where there is no reading."""
        model, run_filter = self.model, self._recorded.run
        y = np.where(self._silent[:, None], self._y[k - 1], np.nan)
        if isinstance(run_filter, KalmanPass):
            seen = run_filter.linearise(model.measurement, *belief, k)
            variances = (seen.spread**2).sum(1) + (seen.noise**2).sum(1)
            return model.reading_space.subtract(y, seen.mean)[:, 0], variances[:, 0]
        rng = Stream.of(self.seed, "outage")
        offsets = np.tensordot(belief.root[..., 0], rng.normal(model.space.dim, 1, DRAWS), 1)
        drawn = model.measurement.sample(model.space.add(belief.mean[..., None], offsets), k, rng)
        misses = np.ma.masked_invalid(model.reading_space.subtract(y, drawn[:, 0]))
        return misses.mean(1).filled(np.nan), misses.var(1).filled(np.nan)

    def _rows(
        self, before: Belief | None, start: float, off: range
    ) -> Iterator[tuple[str, float, float]]:
        is_truth = self.own.judged.truth is not None
        step_of = Target.truth_at if is_truth else Target.reading_after
        steps = [step_of(target, start, self.outage.length) for target in self._targets]
        steps = [k if k in range(off[0], len(self._y) + 1) else None for k in steps]
        ends = sorted({k for k in steps if k})
        measure = self._against_the_truth if is_truth else self._against_the_reading
        beliefs = self._coasting(before, off, ends)
        figures = {k: measure(belief, k) for k, belief in zip(ends, beliefs, strict=True)}
        for target, k in zip(self._targets, steps, strict=True):
            if k:
                errors, variances = (own[target.rows] for own in figures[k])
                known = ~np.isnan(errors)
                real = np.linalg.norm(errors[known]) if known.any() else np.inf
                yield target.name, float(real), float(np.sqrt(variances[known].sum()))

    def _starts(self) -> list[float]:
        """One whose end has no truth moves to the nearest that has, where the truth is sparse."""
        starts, length = starts_of(self.outage, self.clock), self.outage.length
        self.clock.steps_in(starts[-1], length)  # to refuse one past the end
        if self.own.judged.truth is None or not self._targets:
            return starts.tolist()
        sparsest = max(self._targets, key=lambda target: target.interval)
        possible = sparsest.times[sparsest.times >= self.clock.times[0] + length] - length
        for i, start in enumerate(starts):
            if len(possible) and not sparsest.truth_at(start, length):
                nearest = possible[np.abs(possible - start).argmin()]
                starts[i] = nearest if abs(nearest - start) <= sparsest.interval else start
        return np.unique(starts).tolist()

    def table(self) -> pd.DataFrame:
        rows, before, after = [], None, 0
        try:
            starts = self._starts()
        except InputError as error:
            raise InputError(f"{self.own.log.name}: {error}") from error
        for start in starts:
            off = self.clock.steps_in(start, self.outage.length)
            if not off:
                continue
            with faults.handled_by(None):
                if isinstance(self._recorded.run, KalmanPass) and off[0] - 1 > after:
                    before = self._going_on(before, after, self._y[after : off[0] - 1])
                    after = off[0] - 1
                rows += [(round(start, 9), *row) for row in self._rows(before, start, off)]
        return pd.DataFrame(rows, columns=COLUMNS)


def outage_results(
    replays: Sequence[Replay], tables: Sequence[pd.DataFrame]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the table of all logs, from that of each, and what run.json keeps of the outages."""
    first = replays[0]
    if len(replays) > 1:
        named = zip(replays, tables, strict=True)
        tables = [
            table.assign(log=replay.own.log.name)[["log", *COLUMNS]] for replay, table in named
        ]
    filled = [table for table in tables if len(table)]
    against = "reading" if first.own.judged.truth is None else "truth"
    if not filled:
        raise InputError(
            f"No outage of {first.outage.length:g} {first.clock.unit} has a step in it and a "
            f"{against} at its end. Choose another outage.length or outage.start."
        )
    record = {"length": first.outage.length, "unit": first.clock.unit, "against": against}
    return pd.concat(filled, ignore_index=True), record | {"names": first.outage.names}
