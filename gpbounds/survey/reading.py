"""Reading a survey from the files that the `survey.*` keys name."""

import glob
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from gpbounds.errors import InputError, check_choice, check_number, check_positive, warn
from gpbounds.survey.bursts import Packets, repeat_time, walks_of
from gpbounds.survey.formats import read_sheets
from gpbounds.survey.headers import NoHeader
from gpbounds.survey.layout import ROLES, readings_of
from gpbounds.survey.nodes import Roll, read_nodes
from gpbounds.survey.packets import packets_of
from gpbounds.survey.records import Nodes, Survey, Walk
from gpbounds.survey.times import UNITS

PERIODS = (1e-3, 600)  # seconds
GAP_SECONDS, GAP_PERIODS = 20, 10
NO_LOGS = (".png", ".jpg", ".jpeg", ".pdf", ".md", ".yaml", ".py")


@dataclass(frozen=True)
class SurveyFiles:
    """The `survey.*` keys."""

    train: str | None = None
    test: str | None = None
    beacons: str | None = None
    columns: Sequence[str] | None = None
    floor: float = -150
    gap: float | None = None
    time_unit: str | None = None

    def __post_init__(self) -> None:
        check_number("survey.floor", self.floor, least=-1000, most=-1)
        if self.gap is not None:
            check_positive("survey.gap", self.gap)
        if self.time_unit is not None:
            check_choice("survey.time_unit", self.time_unit, UNITS)
        if self.columns is not None:
            _check_roles(self.columns)


def _check_roles(given: Sequence[str]) -> None:
    if isinstance(given, str) or not isinstance(given, Sequence):
        raise InputError("survey.columns must be a list, such as [time,beacon,_,rss,x,y].")
    for role in given:
        check_choice("role in survey.columns", role, [*ROLES, "_"])
    for role in ROLES:
        if given.count(role) > 1 or (role not in given and role in ("beacon", "rss", "x", "y")):
            raise InputError(f'survey.columns must name "{role}" once, as [time,beacon,_,rss,x,y].')


def _files(key: str, pattern: str, others: Sequence[Path]) -> list[Path]:
    """A file, the files in a folder, or the matches of a glob, without the `others`."""
    path = Path(pattern).expanduser()
    if path.is_file():
        return [path]
    # The folders that exist are names, whatever brackets they have. The rest is the pattern.
    home = next(folder for folder in (path, *path.parents) if folder.is_dir() or not folder.name)
    found = glob.glob(str(path.relative_to(home)), root_dir=home, recursive=True)
    matches = list(path.iterdir()) if path == home else [home / name for name in found]
    files = sorted(
        file
        for file in matches
        if file.is_file()
        and not file.name.lower().startswith((".", "~$", "readme", "thumbs.db", "desktop.ini"))
        and file.suffix.lower() not in NO_LOGS
        and not any(map(file.samefile, others))
    )
    if not files:
        cause = f"was not found, looking from {os.getcwd()}"
        if matches or path.is_dir():
            cause = "holds no logs" + (", apart from those of other keys" if others else "")
        raise InputError(f'{key}: "{pattern}" {cause}. Give a file, a folder or a glob.')
    return files


@dataclass
class _Reader:
    files: SurveyFiles
    roll: Roll
    hashes: dict[str, str]
    dropped: Counter[str] = field(default_factory=Counter)

    def logs(self, path: Path, training: bool) -> list[Packets]:
        sheets, self.hashes[str(path)] = read_sheets(path)
        logs, refusals, files = [], [], self.files
        for sheet in sheets:
            try:
                readings = readings_of(sheet, files.columns, self.roll)
            except NoHeader as refusal:
                refusals.append(refusal)
                continue
            logs.append(packets_of(readings, files.floor, files.time_unit, training, self.dropped))
        if not logs:
            raise refusals[0]
        self.dropped["sheet(s) that are no log"] += len(refusals)
        return logs


def _repeat(files: SurveyFiles, train: list[Packets], test: list[Packets]) -> float:
    untimed = [log.name for log in (*train, *test) if not log.timed]
    if not any(log.timed for log in train):
        return repeat_time(test) or np.nan if test and not untimed else np.nan
    if untimed:
        raise InputError(f"{untimed[0]} has no column headed time, and other logs have. Add it.")
    repeat = repeat_time(train)
    if repeat is None:
        raise InputError(f"{files.train} has no node heard at two times, so it holds no walk.")
    if not PERIODS[0] <= repeat <= PERIODS[1]:
        raise InputError(
            f"In {files.train} a node repeats every {repeat:.3g} s, which is not between "
            f"{PERIODS[0]} and {PERIODS[1]} s. Check the times, and survey.time_unit."
        )
    return repeat


def _warn_if_trained_on(train: Sequence[Walk], test: Sequence[Walk]) -> None:
    seen = {walk.rss.tobytes() for walk in train}
    if any(walk.rss.tobytes() in seen for walk in test):
        warn("A test walk is also a training walk, so its errors flatter the model.")


def read_survey(files: SurveyFiles) -> Survey:
    if files.train is None:
        raise InputError("The survey.* keys need survey.train, the walks to fit the model to.")
    listed, hashes, beside = None, dict[str, str](), []
    if files.beacons is not None:
        beside = [Path(files.beacons).expanduser()]
        if not beside[0].is_file():
            raise InputError(f'survey.beacons: the file "{files.beacons}" was not found.')
        sheets, hashes[str(beside[0])] = read_sheets(beside[0])
        listed = read_nodes(sheets)
    test_paths = _files("survey.test", files.test, beside) if files.test else []
    train_paths = _files("survey.train", files.train, beside + test_paths)
    reader = _Reader(files, Roll(listed.ids if listed else None), hashes)
    train = [log for path in train_paths for log in reader.logs(path, training=True)]
    # Without a list, the nodes are those of the training walks, in an order that no form changes.
    ids = listed.ids if listed else tuple(sorted(reader.roll.ids))
    test = [log for path in test_paths for log in reader.logs(path, training=False)]
    repeat, known = _repeat(files, train, test), [reader.roll.ids.index(name) for name in ids]
    gap = files.gap or max(GAP_SECONDS, GAP_PERIODS * repeat)
    reader.dropped["node(s) heard only in test walks"] += len(reader.roll.ids) - len(ids)

    def walks(logs: list[Packets]) -> tuple[Walk, ...]:
        found = (w for log in logs for w in walks_of(log, repeat, gap, len(reader.roll.ids)))
        return tuple(replace(walk, rss=walk.rss[known]) for walk in found)

    trained, tested = walks(train), walks(test)
    _warn_if_trained_on(trained, tested)
    steps = np.concatenate([np.diff(walk.times) for walk in trained])
    period = float(np.median(steps)) if len(steps) else repeat if train[0].timed else np.nan
    if listed is None:
        listed = Nodes(ids, np.full((2, len(ids)), np.nan), np.full(len(ids), np.nan), True)
    dropped = ", ".join(f"{count:,} {what}" for what, count in (+reader.dropped).items())
    units = sorted({log.unit for log in (*train, *test)} - {"s"})
    notes = [f"dropped: {dropped or 'nothing'}", *(f"times read in {unit}" for unit in units)]
    return Survey(f"survey {files.train}", listed, period, trained, tested, hashes, notes)
