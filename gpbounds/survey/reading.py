"""Reading a survey from long-form logs, which have a row for each packet."""

import glob
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpbounds.errors import InputError, check_choice, warn
from gpbounds.survey.bursts import Packets, repeat_time, walks_of
from gpbounds.survey.columns import find_columns
from gpbounds.survey.delimited import Sheet, read_sheet
from gpbounds.survey.nodes import NODE_HEADERS, node_numbers, read_nodes
from gpbounds.survey.records import Nodes, Survey, Walk

ROLES = {
    "time": ("time", "timestamp", "ts", "t"),
    "beacon": NODE_HEADERS,
    "rss": ("rss", "rssi"),
    "x": ("x",),
    "y": ("y",),
    "z": ("z",),
}
WEAKEST = -150  # dBm; the strongest possible reading is just below 0
PERIODS = (1e-3, 30)  # seconds


@dataclass(frozen=True)
class SurveyFiles:
    """The `survey.*` keys."""

    train: str | None = None
    test: str | None = None
    beacons: str | None = None
    columns: Sequence[str] | None = None


def _files(key: str, pattern: str, beside: Path) -> list[Path]:
    """A file, the files in a folder, or the matches of a glob, without the node list."""
    path = Path(pattern).expanduser()
    if path.is_file():
        return [path]
    matches = path.iterdir() if path.is_dir() else map(Path, glob.glob(str(path), recursive=True))
    files = sorted(
        file
        for file in matches
        if file.is_file()
        and not file.name.lower().startswith((".", "~$", "readme", "thumbs.db", "desktop.ini"))
        and not file.samefile(beside)
    )
    if not files:
        cause = "holds no files" if path.is_dir() else f"was not found, looking from {os.getcwd()}"
        raise InputError(f'{key}: "{pattern}" {cause}. Give a file, a folder or a glob.')
    return files


def _check_roles(given: Sequence[str]) -> None:
    if isinstance(given, str) or not isinstance(given, Sequence):
        raise InputError("survey.columns must be a list, such as [time,beacon,_,rss,x,y].")
    for role in given:
        check_choice("role in survey.columns", role, [*ROLES, "_"])
    for role in ROLES:
        if given.count(role) > 1 or (role not in given and role != "z"):
            raise InputError(f'survey.columns must name "{role}" once, as [time,beacon,_,rss,x,y].')


def _packets(sheet: Sheet, nodes: Nodes, given: Sequence[str] | None) -> Packets:
    cure = "Name the columns in order, as in survey.columns=[time,beacon,_,rss,x,y]."
    columns = find_columns(sheet, ROLES, given, cure)
    times, rss = columns.seconds("time"), columns.numbers("rss")
    positions = np.stack([columns.numbers(role) for role in "xyz"])
    impossible, placed = (rss >= 0) | (rss < WEAKEST), ~np.isnan(positions[:2]).any(0)
    if (impossible | np.isnan(rss)).all():
        raise InputError(f"{sheet.path}: no rss lies between {WEAKEST} and 0. Give it in dBm.")
    if not placed.any():
        raise InputError(f"{sheet.path}: no row has a position. Fill in x and y.")
    for dropped, what in [
        (impossible, f"impossible reading(s), not between {WEAKEST} and 0 dBm"),
        (~placed, "row(s) without a position"),
    ]:
        if dropped.any():
            line = columns.lines[int(dropped.argmax())]
            warn(f"{sheet.path}: dropped {dropped.sum()} {what}; the first is on line {line}.")
    rss[impossible] = np.nan
    everything = times, node_numbers(columns, nodes), rss, positions
    return Packets(*(values[..., placed] for values in everything))


def read_survey(files: SurveyFiles) -> Survey:
    if files.train is None:
        raise InputError("The survey.* keys need survey.train, the walks to fit the model to.")
    if files.beacons is None:
        raise InputError("survey.train needs survey.beacons, a file with the columns id,x,y.")
    if files.columns is not None:
        _check_roles(files.columns)
    beacons = Path(files.beacons).expanduser()
    if not beacons.is_file():
        raise InputError(f'survey.beacons: the file "{files.beacons}" was not found.')
    train_paths = _files("survey.train", files.train, beacons)
    test_paths = _files("survey.test", files.test, beacons) if files.test else []
    hashes = {}

    def sheet(path: Path) -> Sheet:
        read = read_sheet(path)
        hashes[str(path)] = read.sha256
        return read

    nodes = read_nodes(sheet(beacons))
    train, test = (
        [_packets(sheet(path), nodes, files.columns) for path in paths]
        for paths in (train_paths, test_paths)
    )
    repeat = repeat_time(train)
    if repeat is None:
        raise InputError(f"{files.train} has no node heard at two times, so it holds no walk.")
    if not PERIODS[0] <= repeat <= PERIODS[1]:
        raise InputError(
            f"In {files.train} a node repeats every {repeat:.3g} s, which is not between "
            f"{PERIODS[0]} and {PERIODS[1]} s. Give the times in seconds."
        )

    def walks(logs: list[Packets]) -> tuple[Walk, ...]:
        return tuple(walk for log in logs for walk in walks_of(log, repeat, len(nodes.ids)))

    trained = walks(train)
    steps = np.concatenate([np.diff(walk.times) for walk in trained])
    period = float(np.median(steps)) if len(steps) else repeat
    return Survey(f"survey {files.train}", nodes, period, trained, walks(test), hashes)
