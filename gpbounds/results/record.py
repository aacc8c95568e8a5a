"""What run.json holds for every command."""

import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast

from gpbounds import __version__
from gpbounds.errors import InputError

FORMAT_VERSION = 1


# The type of each entry that gpbounds reads back, of run.json, a checkpoint or figures.json.
TYPES: dict[str, Any] = {
    **dict.fromkeys(("command", "title", "tracks", "straying"), str),
    **dict.fromkeys(("tables", "swept", "sums", "troubles", "headline"), list),
    **dict.fromkeys(("void_bounds", "linearised_budgets", "outage"), list),
    **dict.fromkeys(("panels", "inputs", "config", "faults", "items", "claims"), dict),
    **dict.fromkeys(("choices", "timings", "report", "units", "check", "outages"), dict),
    **dict.fromkeys(("grade", "jumps", "repeats", "repair", "fitted_to", "before"), dict),
    "search": str | dict | None,  # of a placement, and of a stopped repair
    **dict.fromkeys(("errors", "portraits"), list),
    "error_ratio": int | float | None,
    "runs": int,
    "accuracy": int | float,
    "floor_extent": list | None,
}


class MissingEntry(InputError, KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


class Record(dict[str, Any]):
    """What a stored JSON file holds. Asking for an entry that it lacks names the file."""

    path: Path

    def __missing__(self, key: str) -> Any:
        raise MissingEntry(
            f'"{self.path}" has no entry "{key}", so it is damaged or was edited. Restore it, or '
            "delete it and repeat its command."
        )


@contextmanager
def blamed_on(path: Path | None) -> Iterator[None]:
    """For work on what was read from `path`, if anything was. An entry may be wrong in any way."""
    try:
        yield
    except (TypeError, ValueError, LookupError, AttributeError, ArithmeticError) as error:
        if path is None or isinstance(error, InputError):
            raise
        raise InputError(
            f'"{path}" seems damaged or edited ({type(error).__name__}: {error}). Restore it, or '
            "delete it and repeat its command."
        ) from error


def checked_record(path: Path, content: object) -> Record:
    _check_format(path, content)
    record = Record(cast(Any, content))
    record.path = path
    for key, kind in TYPES.items():
        if key in record and not isinstance(record[key], kind):
            raise InputError(f'"{path}" is damaged: its entry "{key}" is {record[key]!r}.')
    if not all(isinstance(sha, str) for sha in record.get("inputs", {}).values()):
        raise InputError(f'"{path}" is damaged: its entry "inputs" is {record["inputs"]!r}.')
    return record


def _check_format(path: Path, record: object) -> None:
    stated = record.get("format_version") if isinstance(record, dict) else None
    if not isinstance(stated, int) or stated < 1:
        raise InputError(f'"{path}" has no format_version, so gpbounds did not write it.')
    if stated > FORMAT_VERSION:
        raise InputError(
            f'"{path}" has format version {stated}, and gpbounds {__version__} reads up to '
            f"{FORMAT_VERSION}. Upgrade gpbounds."
        )


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "pandas")}
    return {"gpbounds": __version__, "python": platform.python_version(), **libraries}


@dataclass
class Recorder:
    command: str
    started: datetime = field(default_factory=lambda: datetime.now(UTC))
    timings: dict[str, float] = field(default_factory=dict)
    _last: float = field(default_factory=time.perf_counter)

    def lap(self, stage: str) -> None:
        """Note the seconds since the stage before."""
        now = time.perf_counter()
        self.timings[stage] = now - self._last
        self._last = now

    def record(self, **entries: Any) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "command": self.command,
            **entries,
            "started": self.started.isoformat(timespec="seconds"),
            "timings": self.timings,
            "versions": dict(_versions()),
        }
