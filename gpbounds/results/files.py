"""Result folders."""

import json
import os
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd
from PIL import Image

from gpbounds.errors import InputError
from gpbounds.results.result import Result, floor_plan_of, pictures_of
from gpbounds.storage import atomically

FLOOR_PLAN = "backdrop.png"
WRITING = ".writing"  # there while the files are put in place, and so after a kill at that moment


def check_writable(folder: Path) -> None:
    """Find out before the run, and not after it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f'Results cannot be written to "{folder}" ({error.strerror}). Choose another with out=.'
        ) from None


def new_folder(parent: Path, name: str) -> Path:
    """Make a folder that no other run has."""
    stem = f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{name}"
    for number in count(1):
        folder = parent / (stem if number == 1 else f"{stem}_{number}")
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            continue
        break
    return folder


def _as_text(value: object) -> object:
    """Keep a spreadsheet from running a user's text as a formula."""
    risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if risky else value


def write_csv(table: pd.DataFrame, path: Path) -> None:
    words = [name for name in table if table[name].dtype.kind not in "biuf"]
    risky = {name: {v: _as_text(v) for v in table[name].unique()} for name in words}
    table.assign(**{name: table[name].map(risky[name]) for name in words}).to_csv(path, index=False)


def main_table(record: Mapping[str, Any]) -> str:
    return "sweep" if record["command"] == "sweep" else "metrics"


def write_pictures(folder: Path, result: Result) -> list[Path]:
    paths = []
    for stem, figure in pictures_of(result):
        paths.append(folder / f"{stem}.png")
        with atomically(paths[-1]) as path:
            figure.savefig(path, dpi=130)
    return paths


def write_result(folder: Path, result: Result, config: str | None) -> None:
    """Nothing is replaced until all the numbers are written. run.json comes last of those."""
    folder.mkdir(parents=True, exist_ok=True)
    record = {**result.record, "tables": list(result.tables)}
    with ExitStack() as stack:

        def file(name: str) -> Path:
            return stack.enter_context(atomically(folder / name))

        file("run.json").write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
        if config is not None:
            file("config.yaml").write_text(config, encoding="utf-8")
        for name, table in {main_table(record): result.metrics, **result.tables}.items():
            write_csv(table, file(f"{name}.csv"))
            table.to_parquet(file(f"{name}.parquet"), index=False)
        plan = floor_plan_of(result)
        if plan is not None:
            Image.fromarray(plan).save(file(FLOOR_PLAN))
        (folder / WRITING).touch()
    (folder / WRITING).unlink()
