"""Trials of a search: one figure of one run for each set of parameters, and their file."""

import json
import operator
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpbounds.errors import InputError
from gpbounds.results.record import FORMAT_VERSION, blamed_on, checked_record
from gpbounds.results.report import Report, ends_of
from gpbounds.results.result import Result
from gpbounds.storage import atomically

TRIALS = "trials.json"
QUIET_SECONDS = 2  # between lines of progress

Key = tuple[tuple[str, float], ...]  # each parameter's name and value


class Figure(NamedTuple):
    """What a search is about. Its ends differ only for `best`."""

    lower: float
    upper: float
    se: float


def figure_of(result: Result, report: Report) -> Figure:
    rows = report.figures(result.metrics)
    by_metric = {row.metric: row for row in rows[rows.source == report.source].itertuples()}
    metric = str(report.metric)
    preferred = [["exact_rmse"], [metric], ends_of(metric), ["lower_bound"], ["approximation"]]
    present = [names for names in preferred if all(name in by_metric for name in names)]
    if not present:
        raise InputError(
            f"{report.source} gives no {metric} of {report.component} ({report.when})."
        )
    low, high = by_metric[present[0][0]], by_metric[present[0][-1]]
    se = float(np.nan_to_num(max(low.se, high.se)))
    if metric == "bias":  # At a step it has a sign, and either sign is an error.
        return Figure(abs(low.value), abs(high.value), se)
    return Figure(low.value, high.value, se)


class Job(NamedTuple):
    """What saved trials must have in common with new ones."""

    settings: Mapping[str, Any]
    differs: Callable[[Any, Any], object] = operator.ne  # given the saved settings and these


@dataclass
class Trials:
    """Every trial has the same seed, so that the figure changes smoothly with the parameters."""

    figure: Callable[[Mapping[str, float]], Figure]
    folder: Path | None
    job: Job
    progress: bool
    done: dict[Key, Figure] = field(default_factory=dict)
    _saved: dict[Key, Figure] = field(default_factory=dict)
    _compared: bool = False  # whether a saved trial has been run again
    _unconfirmed: bool = False  # whether the latest trial was taken from the file
    _last_line: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        if self.folder is None or not (self.folder / TRIALS).exists():
            return
        path = self.folder / TRIALS
        with blamed_on(path):
            record = checked_record(path, json.loads(path.read_bytes()))
            if self.job.differs(record["job"], json.loads(json.dumps(self.job.settings))):
                raise self._other_search_error()
            self._saved = {tuple(at.items()): Figure(*figure) for at, figure in record["trials"]}

    def _other_search_error(self) -> InputError:
        return InputError(
            f'"{self.folder}" holds the trials of another search. Choose another out, or delete '
            "the folder."
        )

    def __call__(self, parameters: Mapping[str, float]) -> Figure:
        key = tuple(parameters.items())
        if key in self.done:
            return self.done[key]
        self._unconfirmed = key in self._saved and self._compared
        figure = self._saved[key] if self._unconfirmed else self._run(key)
        self.done[key] = figure
        if key not in self._saved:
            self._saved[key] = figure
            self._save()
        if self.progress and time.monotonic() > self._last_line + QUIET_SECONDS:
            self._last_line = time.monotonic()
            line = f"Trial {len(self.done)}: {figure.upper:.5g} at {values_text(parameters)}"
            print(line, file=sys.stderr)
        return figure

    def _run(self, key: Key) -> Figure:
        """Compute a trial. If it is saved too, the two show whether the model is still the same."""
        figure = self.figure(dict(key))
        if saved := self._saved.get(key):
            ends = [saved.lower, saved.upper], [figure.lower, figure.upper]
            if not np.allclose(*ends, rtol=1e-6, atol=figure.se / 10, equal_nan=True):
                raise self._other_search_error()
            self._compared = True
        return figure

    def confirm(self) -> None:
        """Run the last trial again if it came from the file.

        The first one lies at an end of the range, where a change to the model may not show.
        """
        if self._unconfirmed:
            self._run(list(self.done)[-1])

    def _save(self) -> None:
        if self.folder:
            trials = [[dict(key), list(figure)] for key, figure in self._saved.items()]
            record = {"format_version": FORMAT_VERSION, "job": self.job.settings, "trials": trials}
            with atomically(self.folder / TRIALS) as path:
                path.write_text(json.dumps(record), encoding="utf-8")

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame([dict(key) | figure._asdict() for key, figure in self.done.items()])


def values_text(parameters: Mapping[str, float]) -> str:
    return ", ".join(f"{name}={value:.5g}" for name, value in parameters.items())
