"""The points of each term's picture: what the log shows, and what the term makes of it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.experiment.runs import origin_of
from gpbounds.logs.log import Log
from gpbounds.logs.passes import LogPass
from gpbounds.logs.with_terms import with_clock
from gpbounds.models.components import states_of
from gpbounds.models.extension.clock import Timing
from gpbounds.models.extension.groups import INPUT, READING, all_groups
from gpbounds.models.extension.terms import ErrorTerm, checked_terms
from gpbounds.models.model import Model
from gpbounds.models.unused import repeats
from gpbounds.repairs.candidates import Term

MOST_STEPS, MOST_POINTS = 300, 3000
FAR, HOLDS = 4, 8  # standard deviations of an innovation, and fresh readings that are shown


class Portrait(NamedTuple):
    """The labels of the axes and of the two series, and the points (2, points) of each."""

    x: str
    y: str
    log: str
    term: str
    of_log: Array
    of_term: Array


def _points(x: Array, y: Array, where: Array | bool = True) -> Array:
    """From (steps,) or (steps, components) each."""
    x, y = np.broadcast_arrays(x.reshape(len(x), -1), y.reshape(len(y), -1))
    kept = np.array([x, y])[:, np.isfinite(x + y) & where]
    return kept[:, :: 1 + kept.shape[1] // MOST_POINTS]


def _is_far(values: Array) -> Array:
    return np.abs(values) > FAR * np.nanmedian(np.abs(values)) / 0.6745


def _spaced(rows: Array) -> Array:
    return rows[:: 1 + len(rows) // MOST_STEPS]


@dataclass(frozen=True, eq=False)
class Painter:
    """For the first log. `done` is the pass of the repaired model over it."""

    done: LogPass
    log: Log  # with all its readings
    errors: Sequence[Term]
    model_with: Callable[[Sequence[Term]], Model]
    plain: pd.DataFrame  # the innovations of the plain fit

    @cached_property
    def _model(self) -> Model:
        return with_clock(self.model_with([]), self.log)

    @cached_property
    def _terms(self) -> list[ErrorTerm]:
        return checked_terms(self.errors, self._model, self.done.names)

    @cached_property
    def timing(self) -> Timing:
        return Timing.of(self._model)

    @cached_property
    def _times(self) -> Array:
        return self.timing.times(len(self.log.y))

    @property
    def _time_label(self) -> str:
        return "step" if self.timing.source == "steps" else "time (s)"

    @cached_property
    def _states(self) -> Array:
        """The truth, and where there is none the smoothed estimate."""
        track, truth = self.done.smoothed or self.done.judged, self.done.judged.truth
        states = track.mean if truth is None else np.where(np.isnan(truth), track.mean, truth)
        return states - origin_of(self.done.model)

    @cached_property
    def _readings(self) -> Array:
        space = self._model.reading_space
        return space.by_row(space.wrapped(self.log.y.copy(), axis=1), 1)

    def _drift_columns(self, term: ErrorTerm) -> list[int]:
        earlier = self._terms[: [own is term for own in self._terms].index(True)]
        first = len(self._model.states) + sum(
            len(t.group.rows) for t in earlier if t.kind == "drift"
        )
        return list(range(first, first + len(term.group.rows)))

    def _expected(self, model: Model, states: Array, steps: Array) -> tuple[Array, Array]:
        """Return the readings' misses (steps, rows) at these states, and their noises."""
        misses, noises = np.full((2, len(steps), model.reading_space.dim), np.nan)
        for i, step in enumerate(steps.tolist()):
            with suppress(InputError):
                mean, root = model.measurement.moments(states[step, :, None, None], step + 1)
                misses[i] = model.reading_space.subtract(self.done.log.y[step], mean[:, 0, 0])
                noises[i] = np.linalg.norm(root[..., 0, 0], axis=1)
        return misses, noises

    def _over(self, term: ErrorTerm, steps: Array) -> tuple[str, Array]:
        """Return what a term depends on. Of several states, it is the first."""
        model, over = self._model, term.given.get("over", term.group.name)
        over = str(over[0] if isinstance(over, list | tuple) else over)
        groups = [term.group, *all_groups(model, self.done.names)]
        paired = [own for own in groups if (own.of, own.name) == (READING, over)]
        if paired and term.group.of == READING:
            return over, self._readings[steps][:, paired[0].rows]
        if over in model.inputs:
            return f"size of {over}", np.linalg.norm(
                model.inputs[over][steps].reshape(len(steps), -1), axis=1
            )
        state = states_of(model, over)[0]
        points = model.space.wrapped(self._states[steps, : model.space.size], axis=1)
        return state, points[:, list(model.states).index(state)]

    def _of_reading(self, term: ErrorTerm) -> Portrait:
        rows, name, truth = list(term.group.rows), term.group.name, self.done.judged.truth
        heard = np.isfinite(self.done.residuals.values[:, rows]).any(1)
        is_true = heard & (np.isfinite(truth).any(1) if truth is not None else False)
        steps = _spaced(np.flatnonzero(is_true if is_true.any() else heard))
        against = "the truth" if is_true.any() else "the smoothed track"
        left, noises = (
            own[:, rows]
            for own in self._expected(self.model_with(self.errors), self._states, steps)
        )
        if term.kind == "growing":
            label, sizes = self._over(term, steps)
            series = _points(np.abs(sizes), np.abs(left)), _points(np.abs(sizes), noises + 0 * left)
            return Portrait(
                label,
                f"size of the error of {name}",
                f"against {against}",
                "standard deviation",
                *series,
            )
        states, others = self._states.copy(), list(self.errors)
        if term.kind == "drift":
            states[:, self._drift_columns(term)] = 0
        else:
            del others[[own is term for own in self._terms].index(True)]
        errors = self._expected(self.model_with(others), states, steps)[0][:, rows]
        label, x = self._time_label, self._times[steps]
        if term.kind in ("scale", "curve"):
            label, x = self._over(term, steps)
        elif term.kind == "delay" and term.number("seconds"):
            label, x = f"rate of change of {name}", (left - errors) / term.number("seconds")
        series = _points(x, errors), _points(x, errors - left)
        return Portrait(label, f"error of {name}", f"against {against}", "the term", *series)

    def _of_motion(self, term: ErrorTerm) -> Portrait:
        """No reading shows the error of an input or a process noise directly."""
        steps, name = _spaced(np.arange(len(self.log.y))), term.group.name
        label, x = self._time_label, self._times[steps]
        if term.kind == "drift":
            errors = self._states[steps][:, self._drift_columns(term)]
        elif term.kind == "offset":
            errors = np.tile(term.for_each("value"), (len(steps), 1))
        else:
            rows = self._model.inputs[name].reshape(self._model.inputs.steps or 0, -1)
            if term.kind == "scale":
                label, x = name, rows[steps]
                errors = x * (1 - 1 / (1 + term.for_each("value")))
            else:
                errors = (
                    -term.number("seconds") * np.gradient(rows, self.timing.usual, axis=0)[steps]
                )
        return Portrait(
            label, f"error of {name}", "", "the term", np.zeros((2, 0)), _points(x, errors)
        )

    def _by_innovations(self, term: ErrorTerm) -> Portrait:
        table = self.plain[self.plain.log == self.log.name] if "log" in self.plain else self.plain
        if term.group.of == READING:
            table = table[table.component.isin([self.done.names[i] for i in term.group.rows])]
        steps, z = table.k.to_numpy() - 1, table.normalised.to_numpy()
        if term.kind == "stretch":
            label, x = self._time_label, self._times[steps]
            marked, legend = self._inside(term)[steps], "in a stretch"
        else:
            (label, x), marked, legend = self._over(term, steps), _is_far(z), "far off"
        series = _points(x, z, ~marked[:, None]), _points(x, z, marked[:, None])
        return Portrait(
            label,
            "innovation of the plain fit\n(standard deviations)",
            "the others",
            legend,
            *series,
        )

    def _of_outliers(self, term: ErrorTerm) -> Portrait:
        """Under the plain fit, an outlier would also make the readings after it look far off.

        The robust filter gives an outlier a wide deviation of its own, which would hide it.
        """
        residuals = self.done.residuals
        z = residuals.values / pd.DataFrame(residuals.deviations).median().to_numpy()
        z = z[:, term.group.rows] if term.group.of == READING else z
        series = _points(self._times, z, ~_is_far(z)), _points(self._times, z, _is_far(z))
        label = "innovation\n(usual standard deviations)"
        return Portrait(self._time_label, label, "the others", "far off", *series)

    def _inside(self, term: ErrorTerm) -> Array:
        inside = self.timing.within(term)[: len(self.log.y)]
        return np.pad(inside, (0, len(self.log.y) - len(inside)))

    def _of_column(self, term: ErrorTerm) -> Portrait:
        """The log's own numbers, about the first place where they are not to be used."""
        name, steps = term.group.name, len(self.log.y)
        if term.group.of == INPUT:
            values = self._model.inputs[name][:steps].reshape(steps, -1)
        else:
            values = self._readings[:, term.group.rows[:1]]
        if term.kind == "held":
            marked, legend = repeats(values), "repeated"
            first = int(marked.argmax())
            shown = slice(first, first + HOLDS * term.every())
        elif "times" not in term.given:
            values, legend, shown = self._readings[:, term.group.rows], "saturated", slice(None)
            marked = (values >= term.given.get("above", np.inf)) | (
                values <= term.given.get("below", -np.inf)
            )
        else:
            inside, legend = self._inside(term), str(term.given.get("cause", "bad"))
            first, marked = int(inside.argmax()), inside[:, None]
            length = max(int(inside[first:].argmin()), 10)
            shown = slice(max(first - 2 * length, 0), first + 3 * length)
        x, values, marked = self._times[shown], values[shown], marked[shown]
        series = _points(x, values, ~marked), _points(x, values, marked)
        return Portrait(self._time_label, name, "as recorded", legend, *series)

    def _portrait(self, term: ErrorTerm) -> Portrait:
        is_plain_to_see = term.kind == "stretch" and term.given.get("cause") != "noisy"
        if term.kind == "held" or (is_plain_to_see and term.group.of in (READING, INPUT)):
            return self._of_column(term)
        if term.kind == "outliers":
            return self._of_outliers(term)
        if term.kind == "stretch" or (term.kind == "growing" and term.group.of != READING):
            return self._by_innovations(term)
        return self._of_reading(term) if term.group.of == READING else self._of_motion(term)

    def __call__(self) -> tuple[pd.DataFrame, list[dict[str, Any]]]:
        """Return the table "terms", and the labels of each term's panel with its unit."""
        rows, labels, curved = [], [], set(self._model.reading_space.curved_rows)
        for number, term in enumerate(self._terms, 1):
            own = self._portrait(term)
            for series, points in ("log", own.of_log), ("term", own.of_term):
                rows += [(number, series, x, y) for x, y in points.T.tolist()]
            is_angle = term.group.of == READING and set(term.group.rows) <= curved
            texts = {"x": own.x, "y": own.y, "log": own.log, "term": own.term}
            labels.append(texts | {"unit": "rad" if is_angle else ""})
        return pd.DataFrame(rows, columns=["term", "series", "x", "y"]), labels
