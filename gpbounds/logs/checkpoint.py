"""The best values that a fit has found so far, kept on disk so that it can go on from them."""

import json
import logging
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.experiment.checkpoint import LEAST_PAUSE
from gpbounds.logs.parameters import Parameters
from gpbounds.results.files import FIT_CHECKPOINT
from gpbounds.results.record import FORMAT_VERSION, blamed_on, checked_record
from gpbounds.storage import atomically

log = logging.getLogger(__name__)

# Of the log likelihood. A search also looks at absurd values, which may win by their rounding.
LEAST_GAIN = 1e-3
DIGITS = 8


def saved_fit(folder: Path) -> dict[str, Any]:
    """Return the checkpoint, with the `config` and the `inputs` that it is of."""
    path = folder / FIT_CHECKPOINT
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        raise InputError(f'"{path}" is damaged. Delete it to fit from the start.') from None
    return checked_record(path, content)


@dataclass
class FitCheckpoint:
    folder: Path
    config: Mapping[str, Any]  # The caller refuses a folder that holds another.
    inputs: Mapping[str, str]  # the SHA-256 of each file of the model and the logs
    search: Mapping[str, Any] | None = None  # what a repair has found since the fit

    @property
    def path(self) -> Path:
        return self.folder / FIT_CHECKPOINT

    def restore(self, parameters: Parameters) -> Array | None:
        """Return the coordinates of the saved values, if they are of this very fit."""
        if not self.path.exists():
            return None
        saved = saved_fit(self.folder)
        with blamed_on(self.path):
            before = sorted(saved["inputs"].values())
            if before != sorted(self.inputs.values()) or saved["starts"] != _starts(parameters):
                changed = [
                    Path(path).name for path, sha in self.inputs.items() if sha not in before
                ]
                log.info(
                    "The values that a stopped fit saved are not used, as %s changed since.",
                    ", ".join(changed) or "its inputs",
                )
                self.path.unlink()
                return None
            at = np.array(saved["coordinates"], float).reshape(len(parameters.each))
            if not np.isfinite(at).all():
                raise ValueError("its coordinates are no numbers")
        self.search = saved.get("search")
        log.info("Going on from the best values of a stopped fit: %s", parameters.text(at))
        return at

    def save(self, parameters: Parameters, at: Array, log_likelihood: float) -> None:
        names = [parameter.name for parameter in parameters.each]
        content = {
            "format_version": FORMAT_VERSION,
            "values": dict(zip(names, parameters.values(at), strict=True)),
            "log_likelihood": log_likelihood,
            "coordinates": at.tolist(),
            "starts": _starts(parameters),
            "config": self.config,
            "inputs": self.inputs,
        }
        self._write(content)

    def save_search(self, found: Mapping[str, Any]) -> None:
        self.search = found
        self._write(saved_fit(self.folder))

    def _write(self, content: dict[str, Any]) -> None:
        content = content | ({"search": self.search} if self.search else {})
        with atomically(self.path) as path:
            path.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


def _starts(parameters: Parameters) -> dict[str, float]:
    """Coordinates are counted from these, which may be defaults that no config shows."""
    return {parameter.name: parameter.start for parameter in parameters.each}


@dataclass
class BestSoFar:
    """It follows the search, and keeps the checkpoint up to date if there is one."""

    parameters: Parameters
    checkpoint: FitCheckpoint | None
    at: Array | None = None
    log_likelihood: float = -math.inf
    _is_saved: bool = True
    _due: float = 0.0

    def follow(self, log_likelihood: float, at: Array) -> None:
        """Take the best point of the search. Its value may fall, when another filter takes over."""
        if math.isfinite(log_likelihood) and abs(log_likelihood - self.log_likelihood) > LEAST_GAIN:
            self.log_likelihood, self.at, self._is_saved = float(log_likelihood), at, False
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        if self.checkpoint and self.at is not None and not self._is_saved:
            self.checkpoint.save(self.parameters, self.at, self.log_likelihood)
            self._is_saved, self._due = True, time.monotonic() + LEAST_PAUSE

    def tell(self, stop: KeyboardInterrupt) -> None:
        """Save the values, and add them to the interrupt as a note."""
        if self.at is not None:
            values = self.parameters.text(self.at, DIGITS)
            stop.add_note(
                f"The best values so far are {values} (log likelihood {self.log_likelihood:.2f})."
            )
            self.save()
