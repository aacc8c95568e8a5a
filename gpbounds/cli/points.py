"""One point of a sweep, in whichever process runs it."""

import hashlib
import json
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from gpbounds.cli.job import run_job
from gpbounds.cli.stored import Config
from gpbounds.errors import InputError
from gpbounds.functions.user_code import describe
from gpbounds.storage import atomically


class PointResult(NamedTuple):
    code: int  # as an exit code
    text: str  # the summary, or the cause of the failure


@dataclass(frozen=True)
class Point:
    values: Mapping[str, str]  # of the swept keys, as typed
    config: Config

    @property
    def label(self) -> str:
        return " ".join(f"{key}={value}" for key, value in self.values.items()) or "point"

    @property
    def subfolder(self) -> str:
        """From its values alone, so that a sweep with more values finds the points it has."""
        plain = re.sub(r"[^a-z0-9_.=+-]+", "_", self.label.lower())[:100].rstrip(".")
        if plain == "_".join(self.label.split(" ", len(self.values) - 1)):
            return plain
        return f"{plain}_{hashlib.sha256(self.label.encode(errors='replace')).hexdigest()[:6]}"

    def run(self, sweep: Path) -> PointResult:
        print(f"Running {self.label}", file=sys.stderr, flush=True)
        try:
            return PointResult(0, run_job(self.config, sweep / self.subfolder, self.label))
        except InputError as error:
            return PointResult(2, str(error))
        except Exception as error:  # One point must not stop the others.
            return PointResult(1, f"{describe(error)}.")


def leave_report(path: Path, report: PointResult) -> None:
    with atomically(path) as scratch:
        scratch.write_text(json.dumps(report), encoding="utf-8")


def left_report(path: Path) -> PointResult | None:
    return PointResult(*json.loads(path.read_bytes())) if path.exists() else None
