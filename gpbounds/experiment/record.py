"""What run.json holds for every command."""

import platform
import time
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib import import_module
from pathlib import Path
from typing import Any

from gpbounds import __version__
from gpbounds.errors import InputError

FORMAT_VERSION = 1


def check_format(path: Path, record: object) -> None:
    found = record.get("format_version") if isinstance(record, dict) else None
    if not isinstance(found, int) or found < 1:
        raise InputError(f'"{path}" has no format_version, so gpbounds did not write it.')
    if found > FORMAT_VERSION:
        raise InputError(
            f'"{path}" has format version {found}, and gpbounds {__version__} reads up to '
            f"{FORMAT_VERSION}. Upgrade gpbounds."
        )


def _versions() -> dict[str, str]:
    libraries = {
        name: import_module(name).__version__ for name in ("numpy", "scipy", "numba", "pandas")
    }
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
        self.timings[stage], self._last = now - self._last, now

    def record(self, **entries: Any) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "command": self.command,
            **entries,
            "started": self.started.isoformat(timespec="seconds"),
            "timings": self.timings,
            "versions": _versions(),
        }
