"""Result folders."""

import json
import os
import tempfile
from datetime import datetime
from itertools import count
from pathlib import Path

from gpbounds.errors import InputError
from gpbounds.experiment.result import Result
from gpbounds.storage import atomically

FILES = ("metrics.csv", "metrics.parquet", "plot.png", "config.yaml", "run.json")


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


def write_result(folder: Path, result: Result, config: str) -> None:
    """Each file appears whole, and the numbers come before the picture."""
    folder.mkdir(parents=True, exist_ok=True)
    with atomically(folder / "config.yaml") as path:
        path.write_text(config, encoding="utf-8")
    with atomically(folder / "run.json") as path:
        path.write_text(json.dumps(result.record, indent=2) + "\n", encoding="utf-8")
    with atomically(folder / "metrics.csv") as path:
        result.metrics.to_csv(path, index=False)
    with atomically(folder / "metrics.parquet") as path:
        result.metrics.to_parquet(path, index=False)
    with atomically(folder / "plot.png") as path:
        result.plot().savefig(path, dpi=130)
