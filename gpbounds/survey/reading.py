"""Reading a survey from the files that the `survey.*` keys name."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError, warn
from gpbounds.survey.bursts import Packets, repeat_time, walks_of
from gpbounds.survey.devices import by_device, on_one_level
from gpbounds.survey.ground import Ground
from gpbounds.survey.headers import NoHeader
from gpbounds.survey.keys import SurveyFiles
from gpbounds.survey.layout import Layout
from gpbounds.survey.nodes import add_carried, read_nodes
from gpbounds.survey.packets import packets_of
from gpbounds.survey.paths import files_of
from gpbounds.survey.planning import planned
from gpbounds.survey.pooling import joined, without_copies
from gpbounds.survey.records import Nodes, Survey, Walk
from gpbounds.survey.roll import Roll
from gpbounds.survey.selection import Selection
from gpbounds.survey.truth import Track, read_track
from gpbounds.tables.formats import read_sheets
from gpbounds.tables.notes import Notes, some
from gpbounds.tables.sheet import Sheet

__all__ = ["SurveyFiles", "read_survey"]

Found = TypeVar("Found")
PERIODS = (1e-3, 600)  # seconds
GAP_SECONDS, GAP_PERIODS = 20, 10
MOST_NODES = 1000
FEWEST_MOVES, HOP = 15, 0.5  # the latter in metres


class _Reader:
    def __init__(self, files: SurveyFiles) -> None:
        self.files, self.notes, self.hashes = files, Notes(), dict[str, str]()
        self.ground, self.selection = Ground(files.length_unit, self.notes), Selection(files.where)
        self.listed: Nodes | None = None
        self.carried: dict[int, Array] = {}
        self.truth: list[Track] = []
        self.others: list[Path] = []
        if files.beacons is not None:
            if not (path := Path(files.beacons).expanduser()).is_file():
                raise InputError(f'survey.beacons: the file "{files.beacons}" was not found.')
            self.listed = read_nodes(self._sheets(path, None), self.ground, self.selection)
            self.others.append(path)
        self.roll = Roll(self.listed.ids if self.listed else None)
        self.layout = Layout(files, self.roll, self.selection, self.notes)

    def _sheets(self, path: Path, title: str | None) -> list[Sheet]:
        sheets, self.hashes[str(path)] = read_sheets(path, self.notes, title, self.files.encoding)
        return sheets

    def _each(self, sheets: Sequence[Sheet], read: Callable[[Sheet], Found]) -> list[Found]:
        found, refusals = [], []
        for sheet in sheets:
            try:
                found.append(read(sheet))
            except NoHeader as refusal:
                refusals.append(refusal)
        if not found:
            raise next((r for r in refusals if "is no table" not in str(r)), refusals[0])
        self.notes.dropped["sheet(s) that are no log"] += len(refusals)
        return found

    def paths(self, key: str) -> list[Path]:
        """A key's files, without those of the keys that were asked for before."""
        pattern = getattr(self.files, key)
        found = files_of(f"survey.{key}", pattern, self.others) if pattern else []
        self.others += found
        return found

    def read_truth(self) -> None:
        given = {"keys": self.layout.keys, "ground": self.ground, "selection": self.selection}
        read = partial(read_track, **given, given=self.files.truth_columns)  # type: ignore[arg-type]
        for path in self.paths("truth"):
            self.truth += self._each(self._sheets(path, None), read)
        self.layout.timed_truth = not all(track.by_row for track in self.truth)

    def logs(self, paths: Sequence[Path], training: bool) -> list[Packets]:
        logs, chosen, read = [], False, partial(self.layout.readings, training=training)
        for path in paths:
            for readings in self._each(self._sheets(path, self.files.sheet), read):
                chosen |= len(readings.columns.rows) > 0
                if not self.listed and (training or self.carried):
                    add_carried(readings, self.files.length_unit, self.carried, self.roll.ids)
                if log := packets_of(readings, self.files, self.ground, self.truth, training):
                    logs += by_device(log, readings)
        key = "survey.train" if training else "survey.test"
        if paths and not chosen:
            raise self.selection.nothing_left(key)
        if paths and not logs:
            raise InputError(f"{key} holds no reading: all are empty, or mean not heard.")
        return logs

    def nodes(self, train: Sequence[Packets]) -> tuple[Nodes, Array]:
        """With a row for each kind of reading of a node, and those rows' channels in the logs."""
        ids, most = self.roll.ids, self.files.most_nodes
        heard = np.bincount(np.concatenate([log.channels for log in train]) // 2, None, len(ids))
        # Without a list, in an order that no form of the files changes.
        order = np.arange(len(ids)) if self.listed else np.argsort(np.array(ids, object))
        order = order[np.sort(np.argsort(-heard[order], kind="stable")[:most])]
        self.notes.dropped["node(s) by survey.most_nodes"] += len(ids) - len(order)
        if len(order) > MOST_NODES:
            raise InputError(
                f"The survey has {len(order):,} nodes, past the limit of {MOST_NODES:,}. Keep "
                "those that are heard most often, as with survey.most_nodes=300."
            )
        places = np.full((3, len(ids)), np.nan)
        if self.listed:
            places = np.vstack([self.listed.positions, self.listed.heights])
        elif self.carried:
            if lacking := [ids[i] for i in order if i not in self.carried]:
                raise InputError(
                    f"The logs give no position for {some(lacking)}, as for the others."
                )
            places[:, order] = np.column_stack([self.carried[i] for i in order])
        rows = np.tile(order, len(self.layout.kinds))
        ranging = np.repeat([kind == "range" for kind in self.layout.kinds], len(order))
        estimated, names = not (self.listed or self.carried), tuple(ids[i] for i in rows)
        nodes = Nodes(names, places[:2, rows], places[2, rows], estimated, int(ranging.sum()))
        return nodes, 2 * rows + ranging


def _repeat(files: SurveyFiles, train: list[Packets], test: list[Packets]) -> float:
    for logs in train, test:
        if 0 < len(untimed := [log.name for log in logs if not log.timed]) < len(logs):
            raise InputError(
                f"{untimed[0]} has no column headed time, and other logs have. Add it."
            )
    if not train[0].timed:
        return repeat_time(test) or np.nan if test and test[0].timed else np.nan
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
    seen = {walk.readings.tobytes() for walk in train}
    if any(walk.readings.tobytes() in seen for walk in test):
        warn("A test walk is also a training walk, so its errors flatter the model.")


def _warn_if_no_walk(train: Sequence[Walk]) -> None:
    """Static points may have time stamps. They jump about the floor, or stand still and hop."""
    steps = np.hypot(*np.hstack([np.diff(walk.positions) for walk in train]))
    places = np.hstack([walk.positions for walk in train])
    moves, spread = steps[steps > 0], np.hypot(*places.std(1))
    if not train[0].timed or len(moves) < FEWEST_MOVES:
        return
    if np.median(moves) > spread / 2 or (len(moves) < len(steps) / 5 and np.median(moves) > HOP):
        warn(
            f"The positions jump by {np.median(moves):.2g} m at a time, which is no walk. If they "
            "are static points, give survey.header.time=none."
        )


def read_survey(files: SurveyFiles) -> Survey:
    if files.train is None and files.range_std is None:
        raise InputError(
            "The survey.* keys need survey.train, the walks to fit the model to. To plan a site "
            "without a survey, give survey.beacons and survey.range_std."
        )
    reader = _Reader(files)
    notes, ids = reader.notes, reader.roll.ids
    if files.range_std is not None:
        return planned(files, reader.listed, reader.hashes, reader.ground.crs)
    reader.read_truth()
    test_paths = reader.paths("test")
    train = without_copies(reader.logs(reader.paths("train"), training=True), notes)
    train = on_one_level(joined(train, notes), notes)
    (nodes, channels), trained_nodes = reader.nodes(train), len(ids)
    test = joined(reader.logs(test_paths, training=False), notes)
    notes.dropped["node(s) heard only in test walks"] += len(ids) - trained_nodes
    rows = np.full(2 * len(ids), -1)
    rows[channels] = np.arange(len(channels))

    def known(logs: list[Packets]) -> list[Packets]:
        kept = (log._replace(channels=rows[log.channels]) for log in logs)
        return [log.only(log.channels >= 0) for log in kept if log.channels.max() >= 0]

    train, test = known(train), known(test)
    if test_paths and not test:
        raise InputError("survey.test holds no reading of a node that survey.train has.")
    repeat = _repeat(files, train, test)
    gap = files.gap or max(GAP_SECONDS, GAP_PERIODS * repeat)
    trained, tested = (
        tuple(walk for log in logs for walk in walks_of(log, repeat, gap, nodes))
        for logs in (train, test)
    )
    _warn_if_trained_on(trained, tested)
    _warn_if_no_walk(trained)
    steps = np.concatenate([np.diff(walk.times) for walk in trained])
    period = float(np.median(steps)) if len(steps) else repeat if train[0].timed else np.nan
    for unit in sorted({log.unit for log in (*train, *test)} - {"s"}):
        notes.assume(f"times read in {unit}")
    name, crs = f"survey {files.train}", reader.ground.crs
    return Survey(name, nodes, period, trained, tested, reader.hashes, notes.lines(), crs=crs)
