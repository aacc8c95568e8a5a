"""Files of named arrays: NumPy's and MATLAB's."""

import io
import math
import re
import struct
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.tables.sheet import MOST_CELLS, check_unpacked

# Each has an array of floats or of text, or else the reason why it cannot be read.
Variables = dict[str, Array | str]
LONE = "y"  # the name of the one array of a .npy file
MATLAB_CURES = {
    "table": "Save its columns, as with s = table2struct(T, 'ToScalar', true).",
    "timetable": "Save its columns as variables, and the times as posixtime(T.Time).",
    "datetime": "Save it as posixtime(t).",
    "duration": "Save it as seconds(t).",
}


def _is_matlab_4(content: bytes) -> bool:
    """Such a file has no mark, and starts with its first matrix's type, shape and name."""
    if len(content) < 22:
        return False
    for order in "<>":
        kind, rows, columns, imaginary, length = struct.unpack(f"{order}5I", content[:20])
        fits = kind < 1053 and imaginary < 2 and 1 < length < 65 and rows * columns < len(content)
        if fits and content[19 + length : 20 + length] == b"\0":
            return True
    return False


def _plain(values: Array) -> Array:
    """Numbers as floats, dates as seconds since 1970, and anything textual as text."""
    kind = values.dtype.kind
    if kind in "biuf":
        return values.astype(float)
    if kind == "M":
        values = (
            values.astype("datetime64[D]") if values.dtype.str[-3:] in ("[Y]", "[M]") else values
        )
        return (values - np.datetime64(0, "D")) / np.timedelta64(1, "s")
    if kind == "m":
        return values / np.timedelta64(1, "s")
    if kind == "O" and all(np.size(cell) <= 1 for cell in values.flat):
        # A cell of MATLAB's holds an array of one number or text, or of none.
        cells = [np.asarray(cell).item() if np.size(cell) else np.nan for cell in values.flat]
        if all(isinstance(cell, int | float) for cell in cells):
            return np.reshape(cells, values.shape).astype(float)
        return np.reshape([cell if isinstance(cell, str) else "" for cell in cells], values.shape)
    return values


def _object_fault(name: str, opaque: Array) -> tuple[str, str]:
    """The name of an object of one of MATLAB's classes, and why it cannot be read."""
    fields = [part.decode() if isinstance(part, bytes) else part for part in opaque.flat[0].item()]
    texts = [part for part in fields if isinstance(part, str)]
    kind = texts[-1] if texts else "object"
    if name == "None" and len(texts) == 3:  # SciPy leaves the name among the fields.
        name = texts[0]
    cure = MATLAB_CURES.get(kind, "Save it as numbers or as a cell array of char.")
    return name, f"is a MATLAB {kind}, which only MATLAB can read. {cure}"


def _fields(name: str, value: Any) -> Iterator[tuple[str, Array | str]]:
    """A MATLAB struct or a NumPy record array gives an array for each field, named struct.field."""
    if type(value).__name__ == "MatlabOpaque":
        yield _object_fault(name, value)
        return
    values = np.asarray(value)
    if not values.dtype.names:
        yield name, _plain(values)
        return
    for part in values.dtype.names:
        own = values[part]
        if own.dtype == object and own.size == 1:
            own = own.item()
        yield from _fields(f"{name}.{part}", own)


def _of_matlab(path: Path, content: bytes) -> Iterator[tuple[str, Any]]:
    from scipy.io.matlab import loadmat, varmats_from_mat, whosmat  # slow to import
    from scipy.sparse import issparse

    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f'"{path}" is a MATLAB 7.3 file. It must be saved with -v7.')
    files = [io.BytesIO(content)]
    if content.startswith(b"MATLAB"):  # One at a time, as SciPy cannot list an object's size.
        files = [file for name, file in varmats_from_mat(files[0]) if name]
    cells = 0
    for file in files:
        with suppress(TypeError):
            cells += sum(math.prod(shape) for _, shape, _ in whosmat(file))
        if cells > MOST_CELLS:
            raise InputError(f"{path} is past the limit of {MOST_CELLS:,} cells. Split or thin it.")
    for file in files:
        for name, value in loadmat(file).items():
            if not name.startswith("__"):
                yield name, value.toarray() if issparse(value) else value


def _is_npz(path: Path, content: bytes) -> bool:
    if not content.startswith(b"PK"):
        return False
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_unpacked(path, archive)
        return all(name.endswith(".npy") for name in archive.namelist())


def _of_npz(content: bytes) -> Variables:
    variables: Variables = {}
    with np.load(io.BytesIO(content)) as archive:
        for name in archive.files:
            try:
                variables.update(_fields(name, archive[name]))
            except ValueError as error:
                if "pickle" not in str(error):
                    raise
                variables[name] = "holds Python objects. Save it with astype(float) or astype(str)."
    return variables


def variables_in(path: Path, content: bytes) -> Variables | None:
    """None if the file is of another kind."""
    try:
        if content.startswith(b"\x93NUMPY"):
            return dict(_fields(LONE, np.load(io.BytesIO(content))))
        if _is_npz(path, content):
            return _of_npz(content)
        if re.match(rb"MATLAB \d\.\d MAT-file", content) or _is_matlab_4(content):
            return dict(pair for named in _of_matlab(path, content) for pair in _fields(*named))
        return None
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each format's reader has errors of its own.
        raise InputError(
            f'"{path}" cannot be read ({str(error).strip()}). It must be CSV, xlsx, Parquet, npz, '
            "or a MATLAB file saved with -v7."
        ) from None
