"""A file of named arrays as a sheet."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.tables.sheet import Sheet, check_size, sheet_of

PLACES = "position", "pos", "xy", "xyz"


def _text(values: Array) -> pa.Array:
    if values.dtype.kind in "biuf":
        return pa.array(values, from_pandas=True).cast(pa.string()).fill_null("")
    # A MATLAB cell holds an array of one text, or of none.
    return pa.array(["".join(map(str, np.ravel(cell))) for cell in values], pa.string())


def _columns(name: str, values: Array) -> Iterator[tuple[str, Array]]:
    """A matrix has a column for each node, or for each axis of a position."""
    if values.ndim == 1:
        yield name, values
    elif name.rpartition(".")[2].lower() in PLACES and values.shape[1] in (2, 3):
        yield from zip("xyz", values.T, strict=False)
    else:
        yield from ((f"{name}_{i}", column) for i, column in enumerate(values.T, 1))


def sheet_of_arrays(name: str, arrays: Mapping[str, Array]) -> Sheet:
    """Of those with the usual number of rows. A lone matrix is a table without a header."""
    flat = {
        key: own for key, values in arrays.items() if (own := np.squeeze(values)).ndim in (1, 2)
    }
    if not (lengths := Counter(map(len, flat.values()))):
        raise InputError(f"{name} holds no vector or matrix. Save a table's columns as variables.")
    rows = max(lengths, key=lambda length: length * lengths[length])
    flat = {key: own if len(own) == rows else own.T for key, own in flat.items()}
    flat = {key: own for key, own in flat.items() if len(own) == rows}
    check_size(name, rows, sum(own.size // max(1, rows) for own in flat.values()))
    named = [pair for key, own in flat.items() for pair in _columns(key, own)]
    headed = len(flat) > 1 or len(named) == 1
    columns = [pa.chunked_array([*[pa.array([key])] * headed, _text(own)]) for key, own in named]
    lines = np.arange(1 - headed, rows + 1)
    return sheet_of(name, columns, lines, np.full(len(lines), len(columns)))
