"""The sums of the finished blocks, kept on disk so that a run can go on.

The file is a NumPy archive: a JSON header, and an array for each term of each source.
"""

import json
import logging
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpbounds.errors import InputError, warn
from gpbounds.experiment.percentiles import Counts
from gpbounds.experiment.sums import GROUPS, Source, Sums
from gpbounds.experiment.tally import Tally
from gpbounds.filtering.estimates import Trouble
from gpbounds.results.record import FORMAT_VERSION, blamed_on, checked_record
from gpbounds.storage import atomically

log = logging.getLogger(__name__)

CHECKPOINT = "checkpoint.npz"
# Raise this when a change alters the numbers that a block gives, as new random streams would. Saved
# runs are kept, with a note. A change to what the terms mean needs a new format and a migration.
SUMS_VERSION = 4
LEAST_PAUSE, LONGEST_SHARE = 0.5, 0.02  # seconds between savings, and their share of the time


def _read(path: Path, header_only: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    try:
        with path.open("rb") as file, np.load(file) as archive:
            header = json.loads(str(archive["header"]))
            arrays = {} if header_only else dict(archive)
    except Exception:  # Damage surfaces as errors of zipfile, NumPy's parser or the system.
        raise InputError(f'"{path}" is damaged. Delete it to start from the first run.') from None
    return checked_record(path, header), arrays


def _saved_tally(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> Tally:
    sums = {
        Source(kind, name): Sums(runs, {term: arrays[f"{i} {term}"] for term in terms})
        for i, (kind, name, runs, terms) in enumerate(header["sums"])
    }
    for own in sums.values():
        if own.runs != header["runs"] or any(a.shape[-1] != GROUPS for a in own.totals.values()):
            raise ValueError("its sums are not those of its runs")
    troubles = Counter({(who, Trouble(*what)): n for who, what, n in header["troubles"]})
    counts = {
        name: [Counts.saved(arrays, f"counts {i} {j} ") for j in range(size)]
        for i, (name, size) in enumerate(header.get("counts", ()))
    }
    choices = header.get("choices", {})
    return Tally(header["runs"], sums, troubles, header["faults"], choices, counts)


def saved_job(folder: Path) -> dict[str, Any]:
    """The `config` and the `inputs` that the checkpoint is of, and its `runs`."""
    return _read(folder / CHECKPOINT, header_only=True)[0]


@dataclass
class Checkpoint:
    folder: Path
    job: Mapping[str, Any]  # the config and the inputs
    _due: float = 0.0

    def restore(self, block: int) -> Tally:
        if not (self.folder / CHECKPOINT).exists():
            return Tally()
        header, arrays = _read(self.folder / CHECKPOINT, header_only=False)
        if (header["sums_version"], header["block"]) != (SUMS_VERSION, block):
            log.info(
                "The saved runs are from another version of gpbounds. They are kept, so the result "
                "agrees with that of a fresh run only within its standard errors."
            )
        with blamed_on(self.folder / CHECKPOINT):
            return _saved_tally(header, arrays)

    def save(self, tally: Tally, block: int, only_if_due: bool = False) -> None:
        start = time.monotonic()
        if only_if_due and start < self._due:
            return
        header = {
            "format_version": FORMAT_VERSION,
            "sums_version": SUMS_VERSION,
            **self.job,
            "block": block,
            "runs": tally.runs,
            "sums": [
                [*source, sums.runs, list(sums.totals)] for source, sums in tally.sums.items()
            ],
            "troubles": [[*key, count] for key, count in tally.troubles.items()],
            "faults": tally.faults,
            "choices": tally.choices,
            "counts": [[name, len(own)] for name, own in tally.counts.items()],
        }
        arrays: dict[str, Any] = {
            f"{i} {term}": total
            for i, sums in enumerate(tally.sums.values())
            for term, total in sums.totals.items()
        }
        for i, counts in enumerate(tally.counts.values()):
            for j, own in enumerate(counts):
                arrays |= {f"counts {i} {j} {key}": part for key, part in own.arrays().items()}
        try:
            with atomically(self.folder / CHECKPOINT) as path:
                np.savez(path, header=json.dumps(header), **arrays)
        except PermissionError:
            if not (self.folder / CHECKPOINT).exists():
                raise
            warn(
                f"{CHECKPOINT} is open in another program, so the latest runs are not saved in it."
            )
        end = time.monotonic()
        self._due = end + max(LEAST_PAUSE, (end - start) / LONGEST_SHARE)
