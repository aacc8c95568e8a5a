"""Files for other programs: the simulated runs that go out, and the estimates that come back."""

import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.storage import atomically
from gpbounds.text import decode

FORMATS = ("csv", "parquet", "npz", "mat")


def write_runs(folder: Path, kind: str, states: Sequence[str], x: Array, y: Array) -> list[Path]:
    """x is (runs, steps + 1, states) and y (runs, steps, size)."""
    if kind in ("npz", "mat"):
        from scipy.io import savemat

        with atomically(path := folder / f"runs.{kind}") as scratch:
            arrays: dict[str, Any] = {"x": x, "y": y, "states": np.array(states)}
            np.savez(scratch, **arrays) if kind == "npz" else savemat(scratch, arrays)
        return [path]
    paths, readings = [], [f"y{i}" for i in range(y.shape[2])]
    for stem, values, names, first in ("truth", x, states, 0), ("measurements", y, readings, 1):
        run, k = np.indices(values.shape[:2]).reshape(2, -1)
        table = pd.DataFrame(values.reshape(len(run), -1), columns=list(names))
        table = pd.concat([pd.DataFrame({"run": run, "k": k + first}), table], axis=1)
        paths.append(folder / f"{stem}.{kind}")
        with atomically(paths[-1]) as scratch:
            if kind == "csv":
                table.to_csv(scratch, index=False, na_rep="NaN")
            else:
                table.to_parquet(scratch, index=False)
    return paths


class Scored(NamedTuple):
    mean: Array  # (runs, steps, states), from step 1
    cov: Array | None  # (runs, steps, states, states)


def _text_table(path: Path, content: bytes) -> pd.DataFrame:
    lines = [line.strip(" ") for line in decode(path, content).splitlines()]
    lines = [line for line in lines if line.strip(",;\t") and line[0] not in "#%"]
    mark = next((mark for mark in "\t;," if mark in lines[-1]), r"\s+")
    comma = mark in "\t;" and any("," in line for line in lines[-100:])
    named = next(
        (
            i
            for i, line in enumerate(lines[:20])
            if re.search(r"\brun\b.*\bk\b|\bk\b.*\brun\b", line, re.I)
        ),
        None,
    )
    table = pd.read_csv(
        io.StringIO("\n".join(lines[named or 0 :])),
        sep=mark,
        header=0
        if named is not None or re.search("[a-df-z]", lines[0].lower().replace("nan", ""))
        else None,
        dtype=str,  # Not every version of pandas reads a number to its last digit.
        skipinitialspace=True,
        index_col=False,
    ).dropna(axis=1, how="all")
    return table.replace(",", ".", regex=True) if comma else table


def _numbers(path: Path, table: pd.DataFrame, names: Sequence[str]) -> Array:
    for name in names:
        if name not in table:
            raise InputError(f'"{path}" has no column "{name}". It has: {", ".join(table)}.')
        wrong = pd.to_numeric(table[name], errors="coerce").isna() & table[name].notna()
        if wrong.any():
            raise InputError(f'"{path}" has "{table[name][wrong].iloc[0]}" in the column "{name}".')
    return table[list(names)].to_numpy(object, na_value=np.nan).astype(float)


def _from_table(
    path: Path, table: pd.DataFrame, states: Sequence[str], runs: int, steps: int
) -> Scored:
    wanted = ["run", "k", *states]
    if all(isinstance(name, int) for name in table) and table.shape[1] == len(wanted):
        table.columns = wanted
    spelling = {name.lower(): name for name in wanted}
    table.columns = [
        n if (n := str(c).strip()) in wanted else spelling.get(n.lower(), n) for c in table
    ]
    places = _numbers(path, table, ["run", "k"])
    if (
        not (places == np.round(places)).all()
        or (places < 0).any()
        or table.duplicated(["run", "k"]).any()
    ):
        raise InputError(f'"{path}" must have whole numbers for run and k, and each pair once.')
    run, k = places.T
    if (run.min(), run.max()) == (1, runs):  # counted from 1, as in MATLAB
        run = run - 1
    if k.max() > steps:
        raise InputError(f'"{path}" goes to step {k.max():.0f}, past steps={steps}.')
    kept = (k > 0) & (run < runs)
    rows = np.full((runs, steps), -1)
    rows[run[kept].astype(int), k[kept].astype(int) - 1] = np.flatnonzero(kept)
    if len(missing := np.argwhere(rows < 0)):
        raise InputError(
            f'"{path}" lacks {len(missing):,} row(s), the first for run {missing[0, 0]} at step '
            f"{missing[0, 1] + 1}. It needs runs 0 to {runs - 1} and k from 1 to {steps}; else "
            "give the runs= and steps= that it was made for."
        )
    mean = _numbers(path, table, states)[rows]
    if not any(name.startswith("cov_") for name in table):
        return Scored(mean, None)
    names = [
        n if (n := f"cov_{a}_{b}") in table else f"cov_{b}_{a}" for a in states for b in states
    ]
    return Scored(mean, _numbers(path, table, names)[rows].reshape(*mean.shape, len(states)))


def _from_arrays(path: Path, arrays: Mapping[str, Any], shape: tuple[int, int, int]) -> Scored:
    def checked(name: str, rest: tuple[int, ...]) -> Array:
        values = np.asarray(arrays[name], float)
        if set(rest) == {1} and values.ndim == 2:  # MATLAB drops last axes of one.
            values = values.reshape(*values.shape, *rest)
        if values.shape[2:] != rest or values.shape[1] - steps not in (0, 1) or len(values) < runs:
            raise InputError(
                f'In "{path}", {name} has the shape {values.shape}, and must have '
                f"{(runs, steps, *rest)}: runs, steps from 1, and states."
            )
        return values[:runs, -steps:]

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
    file, shape = io.BytesIO(content), (runs, steps, len(states))
    try:
        if content.startswith(b"MATLAB"):
            from scipy.io import loadmat

            return _from_arrays(path, loadmat(file), shape)
        if content.startswith((b"PK", b"\x93NUMPY")):
            found = np.load(file)
            return _from_arrays(
                path, {"mean": found} if isinstance(found, np.ndarray) else found, shape
            )
        table = pd.read_parquet(file) if content.startswith(b"PAR1") else _text_table(path, content)
        return _from_table(path, table, states, runs, steps)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each format's reader has errors of its own.
        raise InputError(
            f'"{path}" cannot be read ({str(error).strip()}). It must be CSV, Parquet, npz, or a '
            "MATLAB file saved with -v7."
        ) from None
