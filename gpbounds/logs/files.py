"""The logs that the keys `log.*` name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError, check_count
from gpbounds.logs.log import Log, distinct_names
from gpbounds.tables.clocks import Clock, find_clock, named_clock
from gpbounds.tables.columns import Columns
from gpbounds.tables.contents import Contents, read_contents
from gpbounds.tables.fills import (
    fills_of_input,
    fills_of_truth,
    is_fill,
    stated_fills,
    stated_words,
)
from gpbounds.tables.formats import TableFile
from gpbounds.tables.keys import ReadingKeys
from gpbounds.tables.notes import Notes, some
from gpbounds.tables.order import rows_in_order, with_rows
from gpbounds.tables.paths import files_of, split_part

AS_IN_FILE = "file"


@dataclass(frozen=True)
class LogFiles:
    """conf/parts/log.yaml explains each key."""

    file: str | None
    y: Any
    truth: Mapping[str, str]
    valid: str | None
    missing: Any
    first_step: int
    sheet: str | None
    encoding: str | None
    decimal: str | None = None
    date_format: str | None = None
    order: str | None = None

    def read(self) -> list[Log]:
        if not isinstance(self.file, str):
            raise InputError("Give log.file=FILE, the recorded log, and its columns in log.y.")
        check_count("log.first_step", self.first_step, 1, least=0)
        keys = ReadingKeys(
            "log", self.encoding, self.decimal, self.date_format, stated_words(self.missing)
        )
        pattern, part = split_part(self.file)
        paths = files_of("log.file", pattern, [])
        distinct = len({path.name for path in paths}) == len(paths)
        return [self._log(path, part, path.name if distinct else str(path), keys) for path in paths]

    def _log(self, path: Path, part: str | None, title: str, keys: ReadingKeys) -> Log:
        fills = stated_fills("log.missing", self.missing)
        file = TableFile.read(path, keys, Notes())
        if part is None and file.variables is None:
            part = self.sheet
        contents = read_contents(file, self._named_readings(), part)
        measured = self._named_readings() or [_only_column(contents)]
        rows = len(Columns(contents).by_row(measured[0]))
        contents, times, rows_moved = self._in_order(contents, rows, measured, file)

        columns = Columns(contents)
        parts = [columns.by_row(name) for name in measured]
        y = np.hstack([self._steps(columns, part, len(parts[0])) for part in parts])
        y[is_fill(y, fills)] = np.nan
        truth = self._truth(columns, len(parts[0]), fills, file.notes)
        return Log(
            y,
            distinct_names(_labels(measured, parts)),
            truth,
            Columns(_without_fills(contents, fills)),
            title,
            file.notes.remarks(),
            {str(path.absolute()): file.sha256},
            rows_moved,
            None if times is None else times[1 - self.first_step :],
        )

    def _in_order(
        self, contents: Contents, rows: int, measured: Sequence[str], file: TableFile
    ) -> tuple[Contents, Array | None, bool]:
        """The contents in the order of their times; those times; and whether any row has moved."""
        is_forced = self.order not in (None, AS_IN_FILE)
        cleaned = _without_fills(contents, stated_fills("log.missing", self.missing))
        if is_forced:
            clock: Clock | None = named_clock(cleaned, rows, str(self.order))
        else:
            clock = find_clock(cleaned, rows, [*measured, *self.truth.values()])
        if clock is None:
            return contents, None, False
        taken = None
        if self.order != AS_IN_FILE:
            taken = rows_in_order(contents, clock, file, is_forced)
        if taken is None or np.array_equal(taken, np.arange(rows)):
            return contents, clock.times, False
        return with_rows(contents, rows, taken), clock.times[taken], True

    def _named_readings(self) -> list[str]:
        if self.y is None:
            return []
        names = self.y if isinstance(self.y, list | tuple) else [self.y]
        return [str(name) for name in names]

    def _steps(self, columns: Columns, values: Array, rows: int) -> Array:
        """Its rows from step 1."""
        if len(values) != rows:
            raise InputError(
                f"{columns.file}: the arrays of log.y, log.truth and log.valid must be of one "
                f"length, and they have {rows:,} and {len(values):,} rows."
            )
        return values[1 - self.first_step :]

    def _vector(self, columns: Columns, name: str, rows: int) -> Array:
        values = self._steps(columns, columns.by_row(name), rows)
        if values.shape[1] > 1:
            raise InputError(f'{columns.file}: "{name}" is a matrix. Name a column: {name}[0].')
        return values[:, 0]

    def _truth(
        self, columns: Columns, rows: int, fills: Sequence[float], notes: Notes
    ) -> dict[str, Array]:
        invalid = np.zeros(rows - 1 + self.first_step, bool)
        if self.valid:
            flags = self._vector(columns, self.valid, rows)
            invalid = (np.nan_to_num(flags) == 0) | is_fill(flags, fills_of_input(flags, fills))
        truth = {}
        for state, name in self.truth.items():
            values = np.where(invalid, np.nan, self._vector(columns, name, rows))
            missing = is_fill(values, fills_of_truth(values, fills))
            notes.dropped["true value(s) by log.missing"] += int(missing.sum())
            truth[state] = np.where(missing, np.nan, values)
        return truth


def _only_column(contents: Contents) -> str:
    names = [*contents.arrays, *contents.faults]
    if len(names) != 1:
        raise InputError(
            f"Say which columns are measured, as in log.y=[a,b]. {contents.file} has: "
            f"{some(names, 40)}."
        )
    return names[0]


def _labels(names: Sequence[str], parts: Sequence[Array]) -> list[str]:
    """One for each component."""
    labels = []
    for name, part in zip(names, parts, strict=True):
        size = part.shape[1]
        labels += [name] if size == 1 else [f"{name}[{i}]" for i in range(size)]
    return labels


def _without_fills(contents: Contents, fills: Sequence[float]) -> Contents:
    """For the model, which must not take -999 for an input."""
    arrays = dict(contents.arrays)
    for name, values in contents.arrays.items():
        if values.dtype.kind == "f" and values.size > 1 and (own := fills_of_input(values, fills)):
            arrays[name] = np.where(is_fill(values, own), np.nan, values)
    return replace(contents, arrays=arrays)
