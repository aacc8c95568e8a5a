"""Opening a result folder."""

import json
import os
from pathlib import Path
from typing import Any

import pandas as pd

from gpbounds.errors import InputError
from gpbounds.results.files import FIT_CHECKPOINT, FLOOR_PLAN, WRITING, main_table
from gpbounds.results.floor_plan import read_floor_plan
from gpbounds.results.record import checked_record
from gpbounds.results.result import Result

TEXT = dict.fromkeys(
    ("source", "metric", "component", "id", "node", "status", "log", "state", "series"), str
)


def read_record(folder: Path) -> dict[str, Any]:
    path = folder / "run.json"
    if not path.exists():
        cause = "holds no run.json, so it is no result" if folder.is_dir() else "is no folder"
        if (folder / "checkpoint.npz").exists():
            cause = "holds a run that has not finished; repeat its command to go on"
        if (folder / FIT_CHECKPOINT).exists():
            cause = (
                "holds a fit that has not finished, or such a repair; repeat its command to go on"
            )
        raise InputError(f'"{folder}" {cause}.')
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f'"{path}" cannot be read: {error}.') from None
    return checked_record(path, record)


def _table(folder: Path, name: str) -> pd.DataFrame:
    """From Parquet, which keeps the types; from CSV where only that was kept."""
    path = folder / f"{Path(name).name}.parquet"
    try:
        if path.exists():
            return pd.read_parquet(path)
        path = path.with_suffix(".csv")
        types = {"k": "Int64", **TEXT}
        return pd.read_csv(path, dtype=types, keep_default_na=False, na_values=[""])
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "it is damaged"
        raise InputError(f'"{path}" cannot be read: {cause}.') from None


def is_whole(folder: Path) -> bool:
    return (folder / "run.json").exists() and not (folder / WRITING).exists()


def load(folder: str | os.PathLike[str]) -> Result:
    """Open the `Result` that a command wrote to `folder`, in this release or an earlier one.

    For a sweep, `metrics` is the combined table of all points. No code of the model is run. After
    `gpbounds run model=growth runs=20 out=growth`:

    >>> sorted(set(gb.load("growth").metrics.source))
    ['pcrb', 'pf']
    """
    path = Path(folder).expanduser()
    if (path / WRITING).exists():
        raise InputError(f'"{path}" is only partly written; repeat its command to finish it.')
    record = read_record(path)
    tables = {name: _table(path, str(name)) for name in record["tables"]}
    drawn = record.get("floor_extent") and (path / FLOOR_PLAN).exists()
    plan = read_floor_plan(path / FLOOR_PLAN) if drawn else None
    metrics = _table(path, main_table(record))
    for column in ("k", "source", "metric", "component", "value", "se"):
        if column not in metrics:
            raise InputError(f'The {main_table(record)} of "{path}" have no column "{column}".')
    return Result(metrics, record, tables, plan)
