"""A file of named arrays as a sheet."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.tables.notes import Notes, some
from gpbounds.tables.sheet import Sheet, check_size, named_sheet, sheet_of
from gpbounds.tables.variables import Variables

PLACES = "position", "pos", "xy", "xyz"


def _text(values: Array) -> pa.ChunkedArray:
    if values.dtype.kind == "f":
        return pa.chunked_array(
            [pa.array(values, from_pandas=True).cast(pa.string()).fill_null("")]
        )
    return pa.chunked_array([pa.array(values.astype(str).tolist(), pa.string())])


def _columns(name: str, values: Array) -> Iterator[tuple[str, Array]]:
    """A matrix has a column for each node, or for each axis of a position."""
    if values.ndim == 1:
        yield name, values
    elif name.rpartition(".")[2].lower() in PLACES and values.shape[1] in (2, 3):
        yield from zip("xyz", values.T, strict=False)
    else:
        yield from ((f"{name}_{i}", column) for i, column in enumerate(values.T, 1))


def part_of(variables: Variables, word: str) -> Variables:
    """Those with the word in their names, which then lose it: db.trainLevels becomes Levels."""
    chosen = {}
    for name, values in variables.items():
        for match in re.finditer(re.escape(word), name, re.IGNORECASE):
            before, after = name[: match.start()], name[match.end() :]
            # "train" starts a word of trainX, X_train and xTrain, but not of strain.
            if not before[-1:].isalpha() or match[0][:1].isupper():
                chosen[(before.rpartition(".")[2] + after).strip("._") or name] = values
                break
    return chosen


def sheet_of_arrays(name: str, variables: Variables, part: str | None, notes: Notes) -> Sheet:
    """Of those with the usual number of rows. A lone matrix is a table without a header."""
    file = name
    if part is not None:
        if not part_of(variables, part):
            raise InputError(
                f'{name} has no array with "{part}" in its name: {some([*variables])}.'
            )
        name, variables = f"{name}:{part}", part_of(variables, part)
    faults = [f'"{key}" {why}' for key, why in variables.items() if isinstance(why, str)]
    squeezed = {key: np.squeeze(own) for key, own in variables.items() if not isinstance(own, str)}
    flat = {key: own for key, own in squeezed.items() if own.ndim in (1, 2) and own.size}
    if not flat:
        cure = faults[0] if faults else "Save a table's columns as variables."
        raise InputError(f"{name} holds no vector or matrix. {cure}")
    lengths = Counter(map(len, flat.values()))
    rows = max(lengths, key=lambda length: length * lengths[length])
    if others := [key for key, own in flat.items() if rows not in own.shape]:
        notes.assume(
            f"left out of {file} for their length: {some(others, 4)}; {file}:WORD takes the arrays "
            "with WORD in their names"
        )
    flat = {
        key: own if len(own) == rows else own.T for key, own in flat.items() if key not in others
    }
    check_size(name, rows, sum(own.size // rows for own in flat.values()))
    columns = [
        (title, _text(cells)) for key, own in flat.items() for title, cells in _columns(key, own)
    ]
    if len(flat) > 1 or len(columns) == 1:
        return named_sheet(name, columns)
    cells = [cells for _, cells in columns]
    return sheet_of(name, cells, np.arange(1, rows + 1), np.full(rows, len(cells)))
