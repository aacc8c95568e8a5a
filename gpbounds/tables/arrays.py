"""Files of named arrays: NumPy's and MATLAB's."""

import io
import math
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.tables.sheet import MOST_CELLS, check_bytes, check_unpacked


def _fields(name: str, value: Array) -> Iterator[tuple[str, Array]]:
    """A MATLAB struct or a NumPy record array gives an array for each field, named struct.field."""
    if not value.dtype.names:
        yield name, value
        return
    for part in value.dtype.names:
        own = value[part]
        if own.dtype == object and own.size == 1:
            own = own.item()
        elif own.dtype == object and all(np.size(entry) == 1 for entry in own.flat):
            own = np.array([np.asarray(entry).item() for entry in own.flat])
        yield from _fields(f"{name}.{part}", np.asarray(own))


def _loaded(path: Path, content: bytes, lone: str) -> Mapping[str, Any] | None:
    file = io.BytesIO(content)
    if content.startswith(b"MATLAB"):
        from scipy.io import loadmat, whosmat

        if sum(math.prod(shape) for _, shape, _ in whosmat(file)) > MOST_CELLS:
            raise InputError(f"{path} is past the limit of {MOST_CELLS:,} cells. Split or thin it.")
        return loadmat(io.BytesIO(content))
    if content.startswith(b"\x93NUMPY"):
        return {lone: np.load(file)}
    if content.startswith(b"PK"):
        with zipfile.ZipFile(file) as archive:
            if all(name.endswith(".npy") for name in archive.namelist()):
                check_unpacked(path, archive)
                return dict(np.load(io.BytesIO(content)))
    return None


def arrays_in(path: Path, content: bytes, lone: str) -> dict[str, Array] | None:
    """None if the file is of another kind. The one array of a .npy file gets the name `lone`."""
    check_bytes(path, len(content))
    try:
        if (found := _loaded(path, content, lone)) is None:
            return None
        named = ((name, value) for name, value in found.items() if not name.startswith("__"))
        return dict(pair for name, value in named for pair in _fields(name, np.asarray(value)))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each format's reader has errors of its own.
        raise InputError(
            f'"{path}" cannot be read ({str(error).strip()}). It must be CSV, xlsx, Parquet, npz, '
            "or a MATLAB file saved with -v7."
        ) from None
