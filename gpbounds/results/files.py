"""Result folders."""

import json
import os
import re
import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv
from PIL import Image

from gpbounds.errors import InputError
from gpbounds.results.formatting import list_in_words
from gpbounds.results.result import Result, floor_plan_of, pictures_of
from gpbounds.storage import atomically

FLOOR_PLAN = "backdrop.png"
FIT_CHECKPOINT = "checkpoint.json"
WRITING = ".writing"  # there while the files are put in place, and so after a kill at that moment
DPI = 130
MANY_CELLS = 20_000  # from which pandas is slow to write a CSV file
MOST_CSV_STEPS = 200_000
CSV_ROWS_AT_ONCE, CSV_THREADS = 2**12, 4
ROWS_AT_ONCE = 2**17  # of a Parquet file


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


def _write_large_csv(table: pd.DataFrame, words: Sequence[str], path: Path) -> None:
    """Arrow too writes the shortest digits that read back exactly, and is many times as fast.

    It quotes either all text or none, and the header always, so pandas writes that.
    """
    table = table.astype(dict.fromkeys(words, "string"))
    texts = [text for name in words for text in table[name].dropna().unique()]
    quoting = "needed" if any(re.search(r'[,"\r\n]', text) for text in texts) else "none"
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style=quoting)

    def as_text(rows: pa.RecordBatch) -> pa.Buffer:
        text = pa.BufferOutputStream()
        pyarrow.csv.write_csv(rows, text, options)
        return text.getvalue()

    batches = pa.Table.from_pandas(table, preserve_index=False).to_batches(CSV_ROWS_AT_ONCE)
    with path.open("wb") as file, ThreadPoolExecutor(CSV_THREADS) as threads:
        file.write(table.head(0).to_csv(index=False, lineterminator="\n").encode())
        file.writelines(threads.map(as_text, batches))


def write_csv(table: pd.DataFrame, path: Path) -> None:
    words = [name for name in table if table[name].dtype.kind not in "iuf"]
    safe = {name: {v: _as_text(v) for v in table[name].unique()} for name in words}
    table = table.assign(**{name: table[name].map(safe[name]) for name in words})
    if table.size < MANY_CELLS:
        table.to_csv(path, index=False)
    else:
        _write_large_csv(table, words, path)


def _write_parquet(table: pd.DataFrame, path: Path) -> None:
    """Real numbers seldom repeat, so a dictionary of them would only cost time and space."""
    repeating = [name for name in table if table[name].dtype.kind != "f"]
    table.to_parquet(path, index=False, use_dictionary=repeating, row_group_size=ROWS_AT_ONCE)


def _too_long_for_csv(result: Result) -> list[str]:
    """Return the tables with rows for each step, if the steps are so many as to be Parquet only."""
    if result.record["command"] in ("replay", "map", "place"):  # A survey has limits of its own.
        return []
    tables = {main_table(result.record): result.metrics, **result.tables}
    by_step = [name for name, table in tables.items() if "k" in table and table.k.notna().any()]
    return by_step if any(tables[name].k.max() > MOST_CSV_STEPS for name in by_step) else []


def note_on_files(result: Result) -> list[str]:
    """Return the lines that tell which of its tables are not written as CSV."""
    if not (names := _too_long_for_csv(result)):
        return []
    files = list_in_words([f"{name}.parquet" for name in names])
    return [f"With over {MOST_CSV_STEPS:,} steps, there is no CSV file beside {files}."]


def main_table(record: Mapping[str, Any]) -> str:
    return "sweep" if record["command"] == "sweep" else "metrics"


def write_pictures(folder: Path, result: Result) -> list[Path]:
    paths = []
    for stem, figure in pictures_of(result):
        paths.append(folder / f"{stem}.png")
        figure.set_dpi(DPI)
        if layout := figure.get_layout_engine():  # With one, savefig draws everything twice.
            layout.execute(figure)
            figure.set_layout_engine(None)
        with atomically(paths[-1]) as path:
            figure.savefig(path, dpi=DPI)
    return paths


def write_result(folder: Path, result: Result, config: str | None) -> None:
    """Nothing is replaced until all the numbers are written. run.json comes last of those."""
    folder.mkdir(parents=True, exist_ok=True)
    record = {**result.record, "tables": list(result.tables)}
    without_csv = _too_long_for_csv(result)
    with ExitStack() as stack:

        def file(name: str) -> Path:
            return stack.enter_context(atomically(folder / name))

        file("run.json").write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
        if config is not None:
            file("config.yaml").write_text(config, encoding="utf-8")
        for name, table in {main_table(record): result.metrics, **result.tables}.items():
            if name not in without_csv:
                write_csv(table, file(f"{name}.csv"))
            _write_parquet(table, file(f"{name}.parquet"))
        plan = floor_plan_of(result)
        if plan is not None:
            Image.fromarray(plan).save(file(FLOOR_PLAN))
        (folder / WRITING).touch()
        for name in without_csv:  # An earlier result in this folder may have had one.
            (folder / f"{name}.csv").unlink(missing_ok=True)
    (folder / WRITING).unlink()
