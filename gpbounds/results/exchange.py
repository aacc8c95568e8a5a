"""The simulated runs as files for other programs."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.storage import atomically

FORMATS = ("csv", "parquet", "npz", "mat")
TABLES = {"truth": ("x", 0), "measurements": ("y", 1)}  # the array of each, and its first step


Layout = Sequence[tuple[slice, int]]  # with clutter: each sensor's part of y, and a reading's size


def _by_reading(y: Array, layout: Layout) -> pd.DataFrame:
    parts = []
    for sensor, (rows, size) in enumerate(layout):
        scans = y[..., rows].reshape(*y.shape[:2], -1, size)
        run, k, _ = there = np.nonzero(~np.isnan(scans).all(3))
        readings = {f"y{i}": column for i, column in enumerate(scans[there].T)}
        parts.append(pd.DataFrame({"run": run, "k": k + 1, "sensor": sensor, **readings}))
    return pd.concat(parts).sort_values(["run", "k"], kind="stable")


def _as_scans(table: pd.DataFrame, layout: Layout) -> Array:
    """The inverse, without the last runs and steps if they have no reading."""
    y = np.full((table.run.max() + 1, table.k.max(), layout[-1][0].stop), np.nan)
    for sensor, own in table.groupby("sensor"):
        rows, size = layout[sensor]
        slots = own.groupby(["run", "k"]).cumcount().to_numpy()
        for i in range(size):
            y[..., rows][own.run, own.k - 1, slots * size + i] = own[f"y{i}"]
    return y


def write_runs(
    folder: Path, kind: str, states: Sequence[str], x: Array, y: Array, layout: Layout = ()
) -> list[Path]:
    """x is (runs, steps + 1, states) and y (runs, steps, size)."""
    if kind in ("npz", "mat"):
        from scipy.io import savemat

        path = folder / f"runs.{kind}"
        with atomically(path) as scratch:
            arrays: dict[str, Any] = {"x": x, "y": y, "states": np.array(states)}
            if kind == "npz":
                np.savez(scratch, **arrays)
            else:
                savemat(scratch, arrays)
        return [path]
    paths, readings = [], [f"y{i}" for i in range(y.shape[2])]
    states = [f"state_{name}" if name in ("run", "k") else name for name in states]
    for stem, values, names, first in ("truth", x, states, 0), ("measurements", y, readings, 1):
        run, k = np.indices(values.shape[:2]).reshape(2, -1)
        table = pd.DataFrame(values.reshape(len(run), -1), columns=list(names))
        table = pd.concat([pd.DataFrame({"run": run, "k": k + first}), table], axis=1)
        if layout and stem == "measurements":
            table = _by_reading(y, layout)
        paths.append(folder / f"{stem}.{kind}")
        with atomically(paths[-1]) as scratch:
            if kind == "csv":
                table.to_csv(scratch, index=False, na_rep="NaN")
            else:
                table.to_parquet(scratch, index=False)
    return paths


def run_files(folder: Path) -> list[Path]:
    names = [f"{stem}.{kind}" for stem in TABLES for kind in FORMATS[:2]]
    return [path for name in [*names, "runs.npz", "runs.mat"] if (path := folder / name).exists()]


def _stored(path: Path, layout: Layout) -> Iterator[tuple[str, Array]]:
    if path.stem in TABLES:
        table = (
            pd.read_csv(path, engine="pyarrow") if path.suffix == ".csv" else pd.read_parquet(path)
        )
        if path.stem == "measurements" and "sensor" in table:
            if len(table):
                yield "y", _as_scans(table, layout)
            return
        values = table.to_numpy(float)
        name, first = TABLES[path.stem]
        steps = int(values[:, 1].max()) + 1 - first
        yield name, values[np.lexsort(values.T[1::-1]), 2:].reshape(-1, steps, values.shape[1] - 2)
    else:
        from scipy.io import loadmat

        with path.open("rb") as file:
            arrays = np.load(file) if path.suffix == ".npz" else loadmat(file)
            yield from ((name, np.atleast_3d(arrays[name])) for name in "xy")


def stored_runs(folder: Path, layout: Layout = ()) -> Iterator[tuple[Path, str, Array]]:
    """Each file of runs in it, with "x" or "y" and that array, as `write_runs` took it."""
    for path in run_files(folder):
        try:
            arrays = list(_stored(path, layout))
        except MemoryError:
            raise
        except Exception:  # Each format's reader has errors of its own.
            raise InputError(
                f'"{path}" is not as gpbounds simulate wrote it, so its runs cannot be checked. '
                "Move it away, or simulate into another folder."
            ) from None
        yield from ((path, name, values) for name, values in arrays)


def departure(stored: Array, fresh: Array) -> float:
    """The largest difference in the runs and steps that both have, as a share of the spread."""
    runs, steps = np.minimum(stored.shape[:2], fresh.shape[:2])
    stored, fresh = stored[:runs, :steps], fresh[:runs, :steps]
    if stored.shape != fresh.shape or (np.isnan(stored) != np.isnan(fresh)).any():
        return np.inf
    stored, fresh = np.nan_to_num(stored), np.nan_to_num(fresh)
    scale = fresh.std((0, 1)) + 1e-4 * np.abs(fresh).max((0, 1)) + 1e-300
    with np.errstate(over="ignore"):
        return float((np.abs(stored - fresh).max((0, 1)) / scale).max())
