"""The limits that a container or a Slurm job puts on this process, in either version of cgroups."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

MEMBERSHIP, MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _folders(controller: str) -> Iterator[Path]:
    """Of the process's group and all above it, since the limit may be set on any of them."""
    groups = [("", "/"), (controller, "/")]
    with suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text(encoding="utf-8").splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                groups.append((controllers, group))
    for controllers, group in groups:
        own = Path(group.lstrip("/"))
        yield from (MOUNT / controllers / folder for folder in (own, *own.parents))


def _least(controller: str, *readers: Callable[[Path], float]) -> float:
    limits = [math.inf]
    for folder in _folders(controller):
        for read in readers:
            with suppress(OSError, ValueError):  # "max" and -1 stand for no limit.
                limits.append(read(folder))
    return min(limit for limit in limits if limit > 0)


def _numbers(path: Path) -> list[int]:
    return list(map(int, path.read_text(encoding="ascii").split(" ")))


def memory_limit() -> float:
    """In bytes."""
    return _least(
        "memory",
        lambda folder: _numbers(folder / "memory.max")[0],
        lambda folder: _numbers(folder / "memory.limit_in_bytes")[0],
    )


def cpu_limit() -> float:
    """In cores: the quota of processor time, over its period."""

    def second_version(folder: Path) -> float:
        quota, period = _numbers(folder / "cpu.max")
        return quota / period

    def first_version(folder: Path) -> float:
        return _numbers(folder / "cpu.cfs_quota_us")[0] / _numbers(folder / "cpu.cfs_period_us")[0]

    return _least("cpu", second_version, first_version)
