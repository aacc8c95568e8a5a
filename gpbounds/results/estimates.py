"""Reading the estimates that another program made of the simulated runs."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpbounds.arrays import Array, as_floats
from gpbounds.errors import InputError
from gpbounds.tables.arrays import arrays_in
from gpbounds.tables.cells import as_numbers, matches
from gpbounds.tables.formats import sheets_in
from gpbounds.tables.notes import Notes, some
from gpbounds.tables.sheet import Sheet, filled

MOST_PREAMBLE = 100  # rows before the first of numbers
COMMENT = r"^(#|%|//)"


class Scored(NamedTuple):
    """From step 1. Arrays, which do not number their rows, may have one row more."""

    mean: Array  # (runs, steps, states)
    cov: Array | None  # (runs, steps, states, states)


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?", cell))


def _words(sheet: Sheet, row: int) -> list[str]:
    """Its cells. A comment may be a header, and need not have the separator of the data."""
    cells = sheet.row(row)
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    if not re.match(COMMENT, cells[0]):
        return cells
    cells[0] = cells[0].lstrip("#%/ ")
    if sheet.spaced or not any(cells[1:]):
        return [word for word in re.split(r"[,;\s]+", " ".join(cells)) if word]
    return cells


def _header(sheet: Sheet, states: Sequence[str]) -> tuple[list[str] | None, int]:
    """The names of the columns, if it has any, and the first row of numbers."""
    rows = range(min(len(sheet.lines), MOST_PREAMBLE))
    start = next((i for i in rows if sum(map(_is_number, _data(sheet, i))) >= 2), None)
    if start is None:
        raise InputError(f"{sheet.name} has no rows of numbers.")
    width = max(i for i, cell in enumerate(sheet.row(start), 1) if cell)
    above, wanted = [_words(sheet, i) for i in reversed(range(start))], {s.lower() for s in states}
    for words in above:
        if {"run", "k"} <= (lower := {word.lower() for word in words}) or {"run", "step"} <= lower:
            return words, start
    # Any other header is refused for its names, as it may put the states in another order.
    for words in above:
        as_wide = len([word for word in words if word]) == width and not sheet.spaced
        if as_wide or wanted <= {word.lower() for word in words}:
            return words, start
    return None, start


def _data(sheet: Sheet, row: int) -> list[str]:
    cells = sheet.row(row)
    return [] if re.match(COMMENT, cells[0]) else cells


class _Table:
    def __init__(self, sheet: Sheet, states: Sequence[str]) -> None:
        names, start = _header(sheet, states)
        self.sheet, self.taken = sheet, set[int]()
        self.rows = (np.arange(len(sheet.lines)) >= start) & ~matches(sheet.columns[0], COMMENT)
        used = np.array([filled(column)[self.rows] for column in sheet.columns])
        width = int(np.flatnonzero(used.any(1))[-1]) + 1
        if names is None and width != 2 + len(states):
            raise InputError(
                f"{sheet.name} has no header and {width} columns, so they cannot be run, k and the "
                f"{len(states)} state(s). Add a header that names them."
            )
        self.names = (names or ["run", "k", *states])[: len(sheet.columns)]
        # A gap between spaces, or a decimal comma between commas, would shift the cells after it.
        odd = used.sum(0) < width if sheet.spaced else used[len(self.names) :].any(0)
        if odd.any() or width > len(self.names):
            raise InputError(
                f"{sheet.name}, line {sheet.lines[self.rows][odd.argmax()]}: the row does not have "
                f"one cell for each of the columns {some(self.names)}."
            )

    def places(self, *spellings: str) -> list[int]:
        """Of the columns that are still free, with the first spelling that any has."""
        free = [(i, name) for i, name in enumerate(self.names) if i not in self.taken]
        for fold in str, str.lower:
            for spelling in spellings:
                if found := [i for i, name in free if fold(name) == fold(spelling)]:
                    return found
        return []

    def take(self, *spellings: str, shared: bool = False) -> Array:
        """If the name is `shared` with a state, as k may be, the first such column is taken."""
        if not (places := self.places(*spellings)):
            raise InputError(
                f'{self.sheet.name} has no column "{spellings[0]}". It has: {some(self.names, 30)}.'
            )
        if len(places) > 1 + shared:
            raise InputError(f'{self.sheet.name} has {len(places)} columns "{spellings[0]}".')
        self.taken.add(places[0])
        cells = self.sheet.columns[places[0]].filter(self.rows)
        values, wrong = as_numbers(cells, any_size=True)
        if wrong.any():
            raise InputError(
                f"{self.sheet.name}, line {self.sheet.lines[self.rows][wrong.argmax()]}: there is "
                f'"{cells[int(wrong.argmax())]}" in the column "{spellings[0]}".'
            )
        return values


def _rows(name: str, run: Array, k: Array, runs: int, steps: int) -> Array:
    """The row of the table for each run and step."""
    places = np.array([run, k])
    whole = np.isfinite(places).all() and (places == places.round()).all() and places.min() >= 0
    if not whole or len(np.unique(run + 1j * k)) < len(run):
        raise InputError(f"{name} must have whole numbers for run and k, and each pair once.")
    if (run.min(), run.max()) == (1, runs):  # counted from 1, as in MATLAB
        run = run - 1
    if k.max() > steps:
        raise InputError(f"{name} goes to step {k.max():.0f}, past steps={steps}.")
    kept = (k > 0) & (run < runs)
    rows = np.full((runs, steps), -1)
    rows[run[kept].astype(int), k[kept].astype(int) - 1] = np.flatnonzero(kept)
    if len(missing := np.argwhere(rows < 0)):
        raise InputError(
            f"{name} lacks {len(missing):,} row(s), the first for run {missing[0, 0]} at step "
            f"{missing[0, 1] + 1}. It needs runs 0 to {runs - 1} and k from 1 to {steps}; else "
            "give the runs= and steps= that it was made for."
        )
    return rows


def _from_sheet(sheet: Sheet, states: Sequence[str], runs: int, steps: int) -> Scored:
    table, lower = _Table(sheet, states), [state.lower() for state in states]
    step = ("step", "k") if "k" in lower and "step" not in lower else ("k", "step")
    run, k = table.take("run", shared="run" in lower), table.take(*step, shared="k" in lower)
    rows = _rows(sheet.name, run, k, runs, steps)
    for state in {"run", "k"} & set(states):
        if not table.places(state, f"state_{state}", f"{state}.1"):
            raise InputError(
                f'{sheet.name} needs a column "state_{state}" for the state {state}, since '
                f'"{state}" numbers its rows.'
            )
    mean = np.array([table.take(s, f"state_{s}", f"{s}.1") for s in states]).T[rows]
    if not any(name.lower().startswith("cov_") for name in table.names):
        return Scored(mean, None)
    cov = np.empty((*mean.shape, len(states)))
    for i, j in combinations_with_replacement(range(len(states)), 2):
        names = f"cov_{states[i]}_{states[j]}", f"cov_{states[j]}_{states[i]}"
        cov[..., i, j] = cov[..., j, i] = table.take(*names)[rows]
    return Scored(mean, cov)


def _from_arrays(path: Path, arrays: Mapping[str, Any], shape: tuple[int, int, int]) -> Scored:
    def checked(name: str, rest: tuple[int, ...]) -> Array:
        values = as_floats(f'In "{path}", {name}', arrays[name])
        if set(rest) == {1} and values.ndim == 2:  # MATLAB drops last axes of one.
            values = values.reshape(*values.shape, *rest)
        if values.shape[2:] != rest or values.shape[1] - steps not in (0, 1) or len(values) < runs:
            raise InputError(
                f'In "{path}", {name} has the shape {values.shape}, and must have '
                f"{(runs, steps, *rest)}: runs, steps from 1, and states."
            )
        return values[:runs]

    runs, steps, states = shape
    if "mean" not in arrays:
        found = ", ".join(name for name in arrays if name[0] != "_") or "nothing"
        raise InputError(f'"{path}" must hold an array named mean, and it holds {found}.')
    cov = checked("cov", (states, states)) if "cov" in arrays else None
    return Scored(checked("mean", (states,)), cov)


def read_estimates(
    path: Path, content: bytes, states: Sequence[str], runs: int, steps: int
) -> Scored:
    """The format is told by the content. Runs past `runs` are left out."""
    if (arrays := arrays_in(path, content, "mean")) is not None:
        return _from_arrays(path, arrays, (runs, steps, len(states)))
    found, refusals = [], []
    for sheet in sheets_in(path, content, Notes()):
        try:
            found.append(_from_sheet(sheet, states, runs, steps))
        except InputError as refusal:  # A workbook may have notes on another sheet.
            refusals.append((len(sheet.lines), str(refusal)))
    if len(found) > 1:
        raise InputError(f"{path} has estimates on {len(found)} sheets. Keep one in each file.")
    if not found:
        raise InputError(max(refusals)[1])
    return found[0]
