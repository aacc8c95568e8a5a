"""Reading the estimates that another program made, of simulated runs or of a log."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import NamedTuple, TypeVar

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError, warn
from gpbounds.spaces.rotations import THREE_ROWS
from gpbounds.tables.arrays import LONE
from gpbounds.tables.cells import filled
from gpbounds.tables.clocks import find_clock
from gpbounds.tables.contents import contents_of_table
from gpbounds.tables.formats import TableFile
from gpbounds.tables.header import find_header
from gpbounds.tables.names import places_of
from gpbounds.tables.notes import some
from gpbounds.tables.order import rows_in_order
from gpbounds.tables.sheet import Sheet
from gpbounds.tables.table import Table

Read = TypeVar("Read")


class Scored(NamedTuple):
    """From step 1. Arrays, which do not number their rows, may have one row more."""

    mean: Array  # (runs, steps, states)
    cov: Array | None  # (runs, steps, states, states)


class _EstimateTable:
    """Hands out each column once, as a state may share its name with the column of the steps."""

    def __init__(self, table: Table, states: Sequence[str]) -> None:
        self.table, self.states = table, states
        self.names = list(table.header.cells)
        self.free = list(self.names)

    def places(self, *spellings: str) -> list[int]:
        """Of the free columns with the first spelling that any has."""
        for spelling in spellings:
            if spelling in self.free:
                return [i for i, name in enumerate(self.free) if name == spelling]
        # A column that has the very name of one state is never taken for another.
        free = ["" if name in self.states else name for name in self.free]
        for spelling in spellings:
            if places := places_of(spelling, free):
                return places
        return []

    def take(self, *spellings: str, shared: bool = False) -> Array:
        """If the name is `shared` with a state, as k may be, the first such column is taken."""
        places, file = self.places(*spellings), self.table.sheet.name
        if not places:
            raise InputError(
                f'{file} has no column "{spellings[0]}". It has: {some(self.names, 30)}.'
            )
        if len(places) > (2 if shared else 1):
            raise InputError(f'{file} has {len(places)} columns "{spellings[0]}".')
        self.free[places[0]] = ""
        return self.table.numbers(places[0])

    def _is_state(self, name: str) -> bool:
        return name in [state.lower() for state in self.states]

    def take_runs(self) -> Array:
        return self.take("run", shared=self._is_state("run"))

    def _step_names(self) -> tuple[str, str]:
        return (
            ("step", "k") if self._is_state("k") and not self._is_state("step") else ("k", "step")
        )

    def numbers_steps(self) -> bool:
        """Whether a column is left for the steps, once each state has one."""
        for name in self._step_names():
            for_state = self._is_state(name) and not self.places(f"state_{name}", f"{name}.1")
            places = self.places(name)
            if len(places) > (1 if for_state else 0):
                # A column K may as well be a gain.
                return name in self.free or not (self.table.parsed(places[0]).values % 1).any()
        return False

    def take_steps(self) -> Array:
        return self.take(*self._step_names(), shared=self._is_state("k"))

    def take_means(self, needed: Collection[str]) -> Array:
        """As (rows, states), with NaN for the states that are not `needed`."""
        mean = np.full((len(self.table.rows), len(self.states)), np.nan)
        for i, state in enumerate(self.states):
            spellings = state, f"state_{state}", f"{state}.1"
            if state in ("run", "k") and state in needed and not self.places(*spellings):
                raise InputError(
                    f'{self.table.sheet.name} needs a column "state_{state}" for the state '
                    f'{state}, since "{state}" numbers its rows.'
                )
            if state in needed:
                mean[:, i] = self.take(*spellings)
        return mean

    def take_covariances(self, axes: Sequence[str], whole: bool) -> Array | None:
        """As (rows, axes, axes). Unless they must be `whole`, an absent entry is NaN."""
        if not any(name.lower().startswith(("cov_", "cov ")) for name in self.free):
            return None
        stored = [f"cov_{state}_{state}" for state in self.states if state not in axes]
        if stored and self.places(*stored):
            turns = [axis for axis in axes if axis not in self.states]
            raise InputError(
                f"{self.table.sheet.name} has the covariance of a quaternion. {THREE_ROWS} They "
                f"are named {some(turns)}, as in cov_{turns[0]}_{turns[1]}."
            )
        size = len(axes)
        cov = np.full((len(self.table.rows), size, size), np.nan)
        for i, j in combinations_with_replacement(range(size), 2):
            a, b = axes[i], axes[j]
            if whole or self.places(f"cov_{a}_{b}", f"cov_{b}_{a}"):
                cov[:, i, j] = cov[:, j, i] = self.take(f"cov_{a}_{b}", f"cov_{b}_{a}")
        return cov


def _table(file: TableFile, sheet: Sheet, usual: Sequence[str]) -> Table:
    """Without a header, the columns are the `usual` ones."""
    header = find_header(sheet, usual)
    table = Table.under(header, sheet, file.keys, file.notes)
    if header.cells:
        return table
    width = max(i + 1 for i in range(len(sheet.columns)) if filled(table.text(i)).any())
    if width != len(usual):
        raise InputError(
            f"{sheet.name} has no header and {width} columns, so they cannot be {some([*usual])}. "
            "Add a header that names them."
        )
    return replace(table, header=replace(header, cells=list(usual)))


def _of_one_sheet(file: TableFile, read: Callable[[Sheet], Read]) -> Read:
    """A workbook may have notes on its other sheets."""
    results, refusals = [], []
    for sheet in file.sheets():
        try:
            results.append(read(sheet))
        except InputError as refusal:
            refusals.append((len(sheet.lines), str(refusal)))
    if len(results) > 1:
        raise InputError(
            f"{file.path} has estimates on {len(results)} sheets. Keep one in each file."
        )
    if not results:
        raise InputError(max(refusals)[1])
    return results[0]


def _array(file: TableFile, name: str) -> Array | None:
    """`mean` may also be the one array of a .npy file."""
    variables = file.variables or {}
    names = list(variables)
    places = places_of(name, names)
    if not places and name == "mean" and names == [LONE]:
        places = [0]
    if not places:
        return None
    values = variables[names[places[0]]]
    if isinstance(values, str):
        raise InputError(f'In "{file.path}", {name} {values}')
    if values.dtype.kind != "f":
        raise InputError(f'In "{file.path}", {name} must be numbers, in rows of equal length.')
    return values


def _rows_of_runs(name: str, run: Array, k: Array, runs: int, steps: int) -> Array:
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
    missing = np.argwhere(rows < 0)
    if len(missing):
        raise InputError(
            f"{name} lacks {len(missing):,} row(s), the first for run {missing[0, 0]} at step "
            f"{missing[0, 1] + 1}. It needs runs 0 to {runs - 1} and k from 1 to {steps}; else "
            "give the runs= and steps= that it was made for."
        )
    return rows


def _refuse_four_rows(file: TableFile, cov: Array, states: int, dim: int) -> None:
    if dim < states and cov.shape[-2:] == (states, states):
        raise InputError(f'In "{file.path}", cov has {states} rows, and needs {dim}. {THREE_ROWS}')


def _runs_from_arrays(file: TableFile, runs: int, steps: int, states: int, dim: int) -> Scored:
    def checked(name: str, values: Array, rest: tuple[int, ...]) -> Array:
        if set(rest) == {1} and values.ndim == 2:  # MATLAB drops last axes of one.
            values = values.reshape(*values.shape, *rest)
        if values.shape[2:] != rest or values.shape[1] - steps not in (0, 1) or len(values) < runs:
            raise InputError(
                f'In "{file.path}", {name} has the shape {values.shape}, and must have '
                f"{(runs, steps, *rest)}: runs, steps from 1, and states."
            )
        return values[:runs]

    mean, cov = _array(file, "mean"), _array(file, "cov")
    if mean is None:
        held = ", ".join(file.variables or ()) or "nothing"
        raise InputError(f'"{file.path}" must hold an array named mean, and it holds {held}.')
    if cov is not None:
        _refuse_four_rows(file, cov, states, dim)
        cov = checked("cov", cov, (dim, dim))
    return Scored(checked("mean", mean, (states,)), cov)


def estimates_of_runs(
    file: TableFile, states: Sequence[str], axes: Sequence[str], runs: int, steps: int
) -> Scored:
    """`axes` names the rows of a covariance. Runs past `runs` are left out."""
    if file.variables is not None:
        return _runs_from_arrays(file, runs, steps, len(states), len(axes))

    def read(sheet: Sheet) -> Scored:
        columns = _EstimateTable(_table(file, sheet, ["run", "k", *states]), states)
        rows = _rows_of_runs(sheet.name, columns.take_runs(), columns.take_steps(), runs, steps)
        mean, cov = columns.take_means(states), columns.take_covariances(axes, whole=True)
        return Scored(mean[rows], None if cov is None else cov[rows])

    return _of_one_sheet(file, read)


class LogShape(NamedTuple):
    """What the estimates of a log must go with."""

    states: Sequence[str]
    axes: Sequence[str]  # the rows of a covariance
    known: Collection[str]  # the states whose truth it has
    steps: int
    rows_moved: bool  # whether its steps are other than its file's rows
    times: Array | None = None  # of its steps


def _rows_by_number(name: str, k: Array, steps: int) -> Array:
    wanted = np.arange(1, steps + 1)
    if len(np.unique(k)) < len(k) or not np.isin(wanted, k).all():
        raise InputError(f"{name} must have one row for each k from 1 to {steps:,}.")
    return np.argsort(k)[np.searchsorted(np.sort(k), wanted)]


def _check_paired_by_row(name: str, rows: int, log: LogShape, timed: bool) -> None:
    cure = "Give a row for each step from 1, or number the rows in a column k."
    if rows != log.steps:
        raise InputError(f"{name} has {rows:,} rows, and the log {log.steps:,} steps. {cure}")
    if log.rows_moved and not timed:
        raise InputError(
            f"The log's rows were put in order, and nothing tells the order of those of {name}. "
            "Add the times, or number the steps in a column k."
        )


def _rows_at(times: Array, wanted: Array) -> Array | None:
    """The row with each of the `wanted` times, if there is exactly one."""
    order = np.argsort(times)
    steps = np.diff(times[order])
    if not len(steps) or not steps.min() > 0:
        return None
    places = np.searchsorted(times[order], wanted - steps.min() / 4).clip(max=len(times) - 1)
    rows = order[places]
    return rows if (np.abs(times[rows] - wanted) <= steps.min() / 4).all() else None


def _rows_by_time(file: TableFile, table: Table, log: LogShape) -> Array:
    """Those at the log's times. Failing that they are paired in order, as on another clock."""
    name, count = table.sheet.name, len(table.rows)
    contents = contents_of_table(replace(table, sheet=replace(table.sheet, blanks=())), [])
    clock = find_clock(contents, count, log.states)
    if clock is not None and log.times is not None:
        rows = _rows_at(clock.times, log.times)
        if rows is not None:
            return rows
        common = np.isin(clock.times, log.times).mean()
        if 0.5 < common < 1:
            warn(f"The times in {name} are not all those of the log, so it is paired by row.")
    ordered = None
    if clock is not None:
        ordered = rows_in_order(contents, clock, file.keys.section, file.notes)
    rows = np.arange(count) if ordered is None else ordered
    _check_paired_by_row(name, len(rows), log, timed=ordered is not None)
    return rows


def _log_from_arrays(file: TableFile, mean: Array, log: LogShape) -> tuple[Array, Array | None]:
    size, cov, k = len(log.states), _array(file, "cov"), _array(file, "k")
    if np.squeeze(mean).shape[1:] != ((size,) if size > 1 else ()):
        raise InputError(
            f'In "{file.path}", mean has the shape {mean.shape}, and must have {(log.steps, size)}.'
        )
    mean = mean.reshape(-1, size)
    dim = len(log.axes)
    if cov is not None and cov.size != len(mean) * dim * dim:
        _refuse_four_rows(file, cov, size, dim)
        raise InputError(f"{file.path}: cov must have the shape {(len(mean), dim, dim)}.")
    if k is None or "k" in log.states:
        _check_paired_by_row(str(file.path), len(mean), log, timed=False)
        rows = np.arange(log.steps)
    else:
        rows = _rows_by_number(str(file.path), k.ravel(), log.steps)
    return mean[rows], None if cov is None else cov.reshape(-1, dim, dim)[rows]


def estimates_of_log(file: TableFile, log: LogShape) -> tuple[Array, Array]:
    """The means (steps, states) and their covariances, with NaN for what the file leaves out."""

    def read(sheet: Sheet) -> tuple[Array, Array | None]:
        table = _table(file, sheet, log.states)
        if len(log.states) > 1 and not find_header(sheet, log.states).cells:
            raise InputError(f"{sheet.name} has no header. Add one that names k and the states.")
        columns = _EstimateTable(table, log.states)
        if columns.numbers_steps():
            if log.rows_moved:
                warn(f"k in {sheet.name} is taken to count the log's steps after they were sorted.")
            rows = _rows_by_number(sheet.name, columns.take_steps(), log.steps)
        else:
            rows = _rows_by_time(file, columns.table, log)
        mean, cov = columns.take_means(log.known), columns.take_covariances(log.axes, whole=False)
        return mean[rows], None if cov is None else cov[rows]

    whole = None if "mean" in log.states else _array(file, "mean")
    mean, cov = _of_one_sheet(file, read) if whole is None else _log_from_arrays(file, whole, log)
    if cov is None:
        cov = np.full((len(mean), len(log.axes), len(log.axes)), np.nan)
    return mean, cov
