"""From the inputs as they were recorded to those that moved the state."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.models.extension.calls import Point, Rows
from gpbounds.models.extension.effects import (
    FACTOR,
    SHIFT,
    VARIANCE,
    Effect,
    Step,
    Workshop,
    totals,
)
from gpbounds.models.extension.terms import ErrorTerm
from gpbounds.tracing.tunable import Tunable, current


class Correction(NamedTuple):
    """Of one input: recorded = true * scale + offset + drift + noise."""

    name: str
    size: int
    is_vector: bool
    effects: Sequence[Effect]
    slope: str | None  # the added input that has the change to the next row, if it is delayed
    fraction: Tunable | None  # of that change

    @property
    def noisy_rows(self) -> list[int]:
        return sorted({row for own in self.effects if own.role == VARIANCE for row in own.rows})

    @property
    def inputs(self) -> list[str]:
        """Those that it reads."""
        read = [name for effect in self.effects for name in effect.inputs]
        return [self.name, *read, *([self.slope] if self.slope else [])]


def _later(rows: Array, steps: int) -> Array:
    return rows[(np.arange(len(rows)) + steps).clip(0, len(rows) - 1)]


def correction_of(
    name: str, effects: Sequence[Effect], delays: Sequence[ErrorTerm], shop: Workshop
) -> tuple[Correction, Mapping[str, Array]]:
    """Return it with the arrays that it replaces or adds. A late input is read from later rows."""
    rows = shop.model.inputs[name]
    plain = Correction(name, int(np.size(rows[0])), rows.ndim == 2, effects, None, None)
    if not delays:
        return plain, {}
    steps = sum(term.number("seconds") for term in delays) / shop.timing.usual
    steps = float(np.clip(steps, -len(rows), len(rows)))
    whole, slope = math.floor(steps), f"{name}_change"
    while slope in shop.model.inputs:
        slope += "_"
    arrays = {name: _later(rows, whole), slope: _later(rows, whole + 1) - _later(rows, whole)}
    return plain._replace(slope=slope, fraction=shop.number(steps - whole)), arrays


def correcting(corrections: Sequence[Correction]) -> Callable[[Point, int, Rows, Point], Rows]:
    """Return the function of (x, k, inputs, white) that gives the true inputs.

    `white` has a standard normal for each of the `noisy_rows` in turn, or is empty for no noise.
    """
    listed = [(own, own.noisy_rows) for own in corrections]

    def correct(x: Point, k: int, inputs: Rows, white: Point) -> Rows:
        true: dict[str, Any] = dict(inputs)
        used = 0
        for own, noisy_rows in listed:
            if own.name in inputs:
                row = inputs[own.name]
                if own.slope and own.fraction:
                    row = row + current(own.fraction)[0] * inputs[own.slope]
                entries, rows = list(row) if own.is_vector else [row], range(own.size)
                step = Step(x, k, inputs, {})
                for i, shift in totals(own.effects, SHIFT, step, rows).items():
                    entries[i] = entries[i] - shift
                if white:
                    variances = totals(own.effects, VARIANCE, step, rows)
                    for j, i in enumerate(noisy_rows):
                        entries[i] = entries[i] - np.sqrt(variances[i]) * white[used + j]
                for i, factor in totals(own.effects, FACTOR, step, rows).items():
                    entries[i] = entries[i] / factor
                true[own.name] = np.array(entries) if own.is_vector else entries[0]
            used += len(noisy_rows)
        return true

    return correct


def needed_inputs(names: Sequence[str], corrections: Sequence[Correction]) -> list[str]:
    """Return those that a function must take, to have these with their corrections."""
    needed = list(names)
    for name in needed:  # It grows meanwhile.
        for own in corrections:
            if own.name == name:
                needed += [other for other in own.inputs if other not in needed]
    return list(dict.fromkeys(needed))
