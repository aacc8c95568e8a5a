"""Trials of a search: one figure of one run for each set of parameters, and their file."""

import json
import math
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

TRIALS, QUIET_SECONDS = "trials.json", 2


class Figure(NamedTuple):
    """Its ends differ only for `best`."""

    lower: float
    upper: float
    se: float


def figure_of(result: Result, report: Report) -> Figure:
    rows = report.figures(result.metrics)
    found = {row.metric: row for row in rows[rows.source == report.source].itertuples()}
    metric = str(report.metric)
    for names in ["exact_rmse"], [metric], ends_of(metric), ["lower_bound"], ["approximation"]:
        if all(name in found for name in names):
            low, high = found[names[0]], found[names[-1]]
            se = float(np.nan_to_num(max(low.se, high.se)))
            if metric == "bias":  # At a step it has a sign, and either sign is an error.
                return Figure(abs(low.value), abs(high.value), se)
            return Figure(low.value, high.value, se)
    raise InputError(f"{report.source} gives no {metric} of {report.component} ({report.when}).")


@dataclass
class Trials:
    """Every trial has the same seed, so that the figure changes smoothly with the parameters."""

    figure: Callable[[Mapping[str, float]], Figure]
    folder: Path | None
    job: Mapping[str, Any]  # what the saved trials must have in common with these
    shown: bool
    done: dict[tuple[tuple[str, float], ...], Figure] = field(default_factory=dict)
    _saved: dict[tuple[tuple[str, float], ...], Figure] = field(default_factory=dict)
    _unconfirmed: bool = False  # whether the latest trial was taken from the file
    _compared: bool = False  # whether a saved trial has been run again
    _last: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        if not (self.folder and (path := self.folder / TRIALS).exists()):
            return
        with blamed_on(path):
            record = checked_record(path, json.loads(path.read_bytes()))
            if record["job"] != json.loads(json.dumps(self.job)):
                raise self._of_another()
            self._saved = {tuple(at.items()): Figure(*own) for at, own in record["trials"]}

    def _of_another(self) -> InputError:
        return InputError(
            f'"{self.folder}" holds the trials of another search. Choose another out, or delete '
            "the folder."
        )

    def __call__(self, parameters: Mapping[str, float]) -> Figure:
        if (key := tuple(parameters.items())) in self.done:
            return self.done[key]
        self._unconfirmed = key in self._saved and self._compared
        found = self._saved[key] if self._unconfirmed else self._run(key)
        self.done[key] = found
        if key not in self._saved:
            self._saved[key] = found
            self._save()
        if self.shown and time.monotonic() > self._last + QUIET_SECONDS:
            self._last, at = time.monotonic(), ", ".join(f"{n}={v:.5g}" for n, v in key)
            print(f"Trial {len(self.done)}: {found.upper:.5g} at {at}", file=sys.stderr)
        return found

    def _run(self, key: tuple[tuple[str, float], ...]) -> Figure:
        """Compute a trial. If it is saved too, the two show whether the model is still the same."""
        figure = self.figure(dict(key))
        if saved := self._saved.get(key):
            if not np.allclose(
                saved[:2], figure[:2], rtol=1e-6, atol=figure.se / 10, equal_nan=True
            ):
                raise self._of_another()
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
            trials = [[dict(key), list(own)] for key, own in self._saved.items()]
            record = {"format_version": FORMAT_VERSION, "job": self.job, "trials": trials}
            with atomically(self.folder / TRIALS) as path:
                path.write_text(json.dumps(record), encoding="utf-8")

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame([dict(key) | own._asdict() for key, own in self.done.items()])


class Range(NamedTuple):
    """A search moves from 0 to 1, by equal factors if the range is above zero."""

    low: float
    high: float

    def at(self, place: float) -> float:
        if not 0 < place < 1:
            return self.low if place <= 0 else self.high
        if self.low > 0:
            return self.low * math.exp(place * math.log(self.high / self.low))
        return float(self.low + place * (self.high - self.low))
