"""Child processes that neither outlive gpbounds nor react to its Ctrl-C."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

import psutil


@contextmanager
def children_ignore_ctrl_c() -> Iterator[None]:
    """The terminal sends Ctrl-C to them too. Those started inside inherit a mask against it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # Starting it later would lift the mask.
    over = threading.Event()
    threading.Thread(target=over.wait, daemon=True).start()  # to receive the signal meanwhile
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        over.set()
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _has_ended(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    return True


def kill_children() -> None:
    """All but the trackers that remove shared resources, which end by themselves."""
    doomed = []
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if "resource_tracker" not in " ".join(child.cmdline()):
                child.kill()
                doomed.append(child)
    deadline = time.monotonic() + 5
    while not all(map(_has_ended, doomed)) and time.monotonic() < deadline:
        time.sleep(0.01)


@cache
def end_with(pid: int) -> None:
    """End this process as soon as that one has ended, however it did."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            other = psutil.Process(pid)
            while not _has_ended(other):
                time.sleep(0.3)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
