"""Reading a survey from the files that the `survey.*` keys name."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError, warn
from gpbounds.survey.bursts import Packets, repeat_time, walks_of
from gpbounds.survey.devices import by_device, on_one_level
from gpbounds.survey.ground import Ground
from gpbounds.survey.keys import SurveyFiles
from gpbounds.survey.layout import Layout, Readings
from gpbounds.survey.nodes import add_carried, read_nodes
from gpbounds.survey.packets import packets_of
from gpbounds.survey.planning import planned
from gpbounds.survey.pooling import joined, without_copies
from gpbounds.survey.records import Nodes, Survey, Walk
from gpbounds.survey.roles import NoHeader
from gpbounds.survey.roll import Roll
from gpbounds.survey.selection import Selection
from gpbounds.survey.truth import Track, read_track
from gpbounds.tables.formats import TableFile
from gpbounds.tables.notes import Notes, some
from gpbounds.tables.of_arrays import part_of
from gpbounds.tables.paths import files_of, split_part
from gpbounds.tables.sheet import Sheet

__all__ = ["SurveyFiles", "read_survey"]

Read = TypeVar("Read")
PERIODS = (1e-3, 600)  # seconds
GAP_SECONDS, GAP_PERIODS = 20, 10
MOST_NODES = 1000
SETS = "train", "test"
FEWEST_MOVES, HOP = 15, 0.5  # the latter in metres


class _FilePart(NamedTuple):
    path: Path
    part: str | None  # a sheet, or a word in the names of arrays


class _Reader:
    def __init__(self, files: SurveyFiles) -> None:
        self.files, self.keys = files, files.reading_keys
        self.notes = Notes()
        self.hashes: dict[str, str] = {}
        self.ground = Ground(files.length_unit, self.notes, files.fills)
        self.selection = Selection(files.where)
        self.listed: Nodes | None = None
        self.carried: dict[int, Array] = {}
        self.truth: list[Track] = []
        self.others: list[Path] = []
        if files.beacons is not None:
            self.listed = self._listed_nodes(files.beacons)
        self.roll = Roll(self.listed.ids if self.listed else None)
        self.layout = Layout(files, self.roll, self.selection, self.notes)

    def _listed_nodes(self, pattern: str) -> Nodes:
        name, part = split_part(pattern)
        path = Path(name).expanduser()
        if not path.is_file():
            raise InputError(f'survey.beacons: the file "{pattern}" was not found.')
        self.others.append(path)
        return read_nodes(self._file(path).sheets(part), self.keys, self.ground, self.selection)

    def _file(self, path: Path) -> TableFile:
        file = TableFile.read(path, self.keys, self.notes)
        self.hashes[str(path)] = file.sha256
        return file

    def _each(self, sheets: Sequence[Sheet], read: Callable[[Sheet], Read]) -> list[Read]:
        results, refusals = [], []
        for sheet in sheets:
            try:
                results.append(read(sheet))
            except NoHeader as refusal:
                refusals.append(refusal)
        if not results:
            raise next((r for r in refusals if "is no table" not in str(r)), refusals[0])
        self.notes.dropped["sheet(s) that are no log"] += len(refusals)
        return results

    def sources(self, key: str) -> list[_FilePart]:
        """A key's files, without those of the keys that were asked for before."""
        if not getattr(self.files, key):
            return []
        pattern, part = split_part(getattr(self.files, key))
        paths = files_of(f"survey.{key}", pattern, self.others)
        self.others += paths
        return [_FilePart(path, part) for path in paths]

    def read_truth(self) -> None:
        def read(sheet: Sheet) -> Track:
            return read_track(sheet, self.files, self.layout.keys, self.ground, self.selection)

        for path, part in self.sources("truth"):
            self.truth += self._each(self._file(path).sheets(part), read)
        # Where the times are only a guess, a log that has none gets a message about the truth.
        self.layout.timed_truth = not all(track.by_row or track.guessed for track in self.truth)

    def _sheets(self, source: _FilePart) -> tuple[list[Sheet], bool]:
        """Also whether they hold both a training and a test set. The file's bytes are let go."""
        file, part = self._file(source.path), source.part
        if part is None and file.variables is None:
            part = self.files.sheet
        has_both_sets = part is None and all(part_of(file.variables or {}, word) for word in SETS)
        return file.sheets(part), has_both_sets

    def _readings(self, source: _FilePart, training: bool) -> list[Readings]:
        sheets, has_both_sets = self._sheets(source)
        naming = InputError(
            f"{source.path} holds a training set and a test set. Name each by a word in its "
            f'arrays\' names, as in "survey.train={source.path}:train" '
            f'"survey.test={source.path}:test".'
        )
        if has_both_sets and not training:
            raise naming
        try:
            return self._each(sheets, partial(self.layout.readings, training=training))
        except InputError as error:
            if has_both_sets:
                raise naming from error
            raise

    def logs(self, sources: Sequence[_FilePart], training: bool) -> list[Packets]:
        logs, chosen = [], False
        for source in sources:
            for readings in self._readings(source, training):
                chosen |= len(readings.table.rows) > 0
                if not self.listed and (training or self.carried):
                    add_carried(readings, self.ground, self.carried, self.roll.ids)
                if log := packets_of(readings, self.files, self.ground, self.truth, training):
                    logs += by_device(log, readings)
        key = "survey.train" if training else "survey.test"
        if sources and not chosen:
            raise self.selection.nothing_left(key)
        if sources and not logs:
            raise InputError(f"{key} holds no reading: all are empty, or mean not heard.")
        return logs

    def nodes(self, train: Sequence[Packets]) -> tuple[Nodes, Array]:
        """With a row for each kind of reading of a node, and those rows' channels in the logs."""
        ids, most = self.roll.ids, self.files.most_nodes
        heard = np.bincount(
            np.concatenate([log.channels for log in train]) // 2, minlength=len(ids)
        )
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
        untimed = [log.name for log in logs if not log.timed]
        if 0 < len(untimed) < len(logs):
            raise InputError(
                f"{untimed[0]} has no column headed time, and other logs have. Add it."
            )
    if not train[0].timed:
        is_test_timed = bool(test) and test[0].timed
        return (repeat_time(test) or np.nan) if is_test_timed else np.nan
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
    test_sources = reader.sources("test")
    train = without_copies(reader.logs(reader.sources("train"), training=True), notes)
    train = on_one_level(joined(train, notes), notes)
    nodes, channels = reader.nodes(train)
    trained_nodes = len(ids)
    test = joined(reader.logs(test_sources, training=False), notes)
    notes.dropped["node(s) heard only in test walks"] += len(ids) - trained_nodes
    rows = np.full(2 * len(ids), -1)
    rows[channels] = np.arange(len(channels))

    def known(logs: list[Packets]) -> list[Packets]:
        kept = (log._replace(channels=rows[log.channels]) for log in logs)
        return [log.only(log.channels >= 0) for log in kept if log.channels.max() >= 0]

    train, test = known(train), known(test)
    if test_sources and not test:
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
    period = float(np.median(steps)) if len(steps) else repeat
    if not train[0].timed:
        period = np.nan
    for unit in sorted({log.unit for log in (*train, *test)} - {"s"}):
        notes.assume(f"times read in {unit}")
    name, crs = f"survey {files.train}", reader.ground.crs
    return Survey(name, nodes, period, trained, tested, reader.hashes, notes.lines(), crs=crs)
