"""HDF5 files, and those of MATLAB 7.3, which are HDF5 inside."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import missing_extra
from gpbounds.tables.sheet import MOST_CELLS
from gpbounds.tables.variables import only_for_matlab

SIGNATURE = b"\x89HDF\r\n\x1a\n"
PLACES = 0, 512, 1024, 2048  # at which it may stand, after a block of the writer's own
MATLAB_NUMBERS = "double", "single", "logical", "int", "uint"
MOST_REFERENCES = 100_000  # in a cell array; each is a dataset of its own


def is_hdf5(content: bytes) -> bool:
    return any(content.startswith(SIGNATURE, place) for place in PLACES)


def _matlab_class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _of_matlab(dataset: Any) -> Array | str:
    """MATLAB stores the axes in reverse, text as numbers, and cells as references."""
    kind = _matlab_class(dataset)
    if dataset.attrs.get("MATLAB_empty"):
        return np.zeros((0, 0))
    if dataset.dtype.kind == "O":  # a cell array, or a field of an array of structs
        if dataset.size > MOST_REFERENCES:
            return f"has over {MOST_REFERENCES:,} cells. Save it as a matrix."
        references = dataset[()].T
        cells = np.empty(references.shape, object)
        for place, reference in np.ndenumerate(references):
            cell = dataset.file[reference]
            if not hasattr(cell, "dtype") or cell.dtype.kind == "O":
                return "is a cell array of cells or structs. Save it as a matrix."
            cells[place] = _of_matlab(cell)
        return cells
    if kind == "char":
        rows = np.atleast_2d(dataset[()].T).astype("<u2")
        return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
    if kind and not kind.startswith(MATLAB_NUMBERS):
        return only_for_matlab(kind)
    return dataset[()].T


def _datasets(file: Any, dataset_type: type) -> dict[str, Any]:
    """Links are not followed, so that a file cannot lead to another."""
    datasets = {}

    def keep(path: str, node: Any) -> None:
        if isinstance(node, dataset_type) and not path.startswith("#"):
            datasets[path.replace("/", ".")] = node

    file.visititems(keep)
    return datasets


def datasets_in(path: Path, content: bytes) -> Iterator[tuple[str, Array | str]]:
    """Each with the names of its groups before its own, or with the reason why it is left out."""
    try:
        import h5py
    except ImportError:
        raise missing_extra(f"Reading {path}, an HDF5 or MATLAB 7.3 file,", "logs") from None

    with h5py.File(io.BytesIO(content), "r") as file:
        datasets = _datasets(file, h5py.Dataset)
        sizes = {name: dataset.size or 0 for name, dataset in datasets.items()}
        smallest_first = sorted(sizes, key=lambda name: sizes[name])
        cells_up_to = np.cumsum([sizes[name] for name in smallest_first], dtype=float)
        fits = dict(zip(smallest_first, cells_up_to <= MOST_CELLS, strict=True))
        for name, dataset in datasets.items():
            if not fits[name]:
                yield name, f"is past the limit of {MOST_CELLS:,} cells for a file. Thin it."
            elif dataset.external or dataset.is_virtual:
                yield name, "is stored in another file. Name that file."
            elif "MATLAB_sparse" in dataset.parent.attrs:
                yield name, "is part of a sparse matrix. Save that with full()."
            elif content.startswith(b"MATLAB"):
                yield name, _of_matlab(dataset)
            elif dataset.shape is not None:
                yield name, np.asarray(dataset[()])
