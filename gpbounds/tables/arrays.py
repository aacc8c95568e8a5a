"""Files of named arrays: NumPy's, MATLAB's and HDF5."""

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
from gpbounds.tables.hdf5 import datasets_in, is_hdf5
from gpbounds.tables.sheet import MOST_CELLS, check_unpacked
from gpbounds.tables.variables import Variables, only_for_matlab

LONE = "y"  # the name of the one array of a .npy file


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


def _object_fault(name: str, opaque: Array) -> tuple[str, str]:
    """The name of an object of one of MATLAB's classes, and why it cannot be read."""
    fields = [part.decode() if isinstance(part, bytes) else part for part in opaque.flat[0].item()]
    texts = [part for part in fields if isinstance(part, str)]
    kind = texts[-1] if texts else "object"
    if name == "None" and len(texts) == 3:  # SciPy leaves the name among the fields.
        name = texts[0]
    return name, only_for_matlab(kind)


def _fields(name: str, value: Any) -> Iterator[tuple[str, Array | str]]:
    """A MATLAB struct or a NumPy record array gives an array for each field, named struct.field."""
    if type(value).__name__ == "MatlabOpaque":
        yield _object_fault(name, value)
        return
    values = np.asarray(value)
    if not values.dtype.names:
        yield name, values
        return
    for part in values.dtype.names:
        own = values[part]
        if own.dtype == object and own.size == 1:
            own = own.item()
        yield from _fields(f"{name}.{part}", own)


def _of_matlab(path: Path, content: bytes) -> Iterator[tuple[str, Any]]:
    from scipy.io.matlab import loadmat, varmats_from_mat, whosmat  # slow to import
    from scipy.sparse import issparse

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


def _of_hdf5(path: Path, content: bytes) -> Variables:
    variables: Variables = {}
    for name, values in datasets_in(path, content):
        variables.update([(name, values)] if isinstance(values, str) else _fields(name, values))
    return variables


def is_matlab(content: bytes) -> bool:
    return bool(re.match(rb"MATLAB \d\.\d MAT-file", content)) or _is_matlab_4(content)


def variables_in(path: Path, content: bytes) -> Variables | None:
    """Each in the type that it is stored in. None if the file is of another kind."""
    try:
        if is_hdf5(content):
            return _of_hdf5(path, content)
        if content.startswith(b"\x93NUMPY"):
            return dict(_fields(LONE, np.load(io.BytesIO(content))))
        if _is_npz(path, content):
            return _of_npz(content)
        if is_matlab(content):
            return dict(pair for named in _of_matlab(path, content) for pair in _fields(*named))
        return None
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each format's reader has errors of its own.
        raise InputError(
            f'"{path}" is damaged, and cannot be read ({str(error).strip()}). Save it again.'
        ) from None
