"""Locks between processes, also on file systems without flock, as some cluster disks are."""

import errno
import json
import os
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

import psutil
from filelock import FileLock

HEARTBEAT, SILENCE = 5, 60  # seconds between a holder's signs of life, and until it counts as dead


def _has_flock(folder: Path) -> bool:
    if os.name == "nt":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:  # Nobody else has this file, so the call itself is not supported.
            return False
    return True


def _identity(pid: int) -> list[object]:
    return [socket.gethostname(), pid, round(psutil.Process(pid).create_time())]


def _is_abandoned(path: Path) -> bool:
    with suppress(ValueError, TypeError):  # Its holder may not have written it yet.
        holder = json.loads(path.read_bytes())
        host, pid, _ = holder
        try:
            here = host == socket.gethostname()
            if here and psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
            if here and _identity(pid) == holder:
                return False
        except psutil.NoSuchProcess:
            return True
    with tempfile.TemporaryFile(dir=path.parent) as now:  # by the disk's clock, not this host's
        return os.fstat(now.fileno()).st_mtime - path.stat().st_mtime > SILENCE


def _claim(path: Path, timeout: float) -> None:
    deadline = time.monotonic() + timeout
    while True:
        with suppress(FileExistsError), path.open("x", encoding="utf-8") as file:
            json.dump(_identity(os.getpid()), file)
            return
        with suppress(FileNotFoundError):
            if _is_abandoned(path):
                path.unlink()
            elif time.monotonic() >= deadline:
                raise TimeoutError(errno.ETIMEDOUT, "It is locked", str(path))
            else:
                time.sleep(0.1)


@contextmanager
def _held_by_name(path: Path, timeout: float) -> Iterator[None]:
    """The file's existence is the lock. A holder that was killed is known by its silence."""
    _claim(path, timeout)
    released = threading.Event()

    def beat() -> None:
        while not released.wait(HEARTBEAT):
            with suppress(OSError):
                os.utime(path)

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        released.set()
        path.unlink(missing_ok=True)


def lock(path: Path, timeout: float) -> AbstractContextManager[object]:
    """Entering it raises TimeoutError if another process still holds it after `timeout` seconds."""
    if _has_flock(path.parent):
        return FileLock(path, timeout=timeout)
    return _held_by_name(path.with_name(f"{path.name}.holder"), timeout)
