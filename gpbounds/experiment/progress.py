"""Progress as plain lines on standard error."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

FIRST_SECONDS, QUIET_SECONDS = 3, 5  # before the first line, and between lines


class _Lines:
    def __init__(self, runs: int, from_the_start: bool) -> None:
        self.runs, self.from_the_start, self.begun = runs, from_the_start, time.monotonic()
        self.reports: list[tuple[float, int]] = []  # the first and the latest, each with its time

    def report(self, done: int) -> None:
        self.reports = [*self.reports[:1], (time.monotonic(), done)]

    def line(self) -> str | None:
        now, reports = time.monotonic(), self.reports
        stage = "Setting up the runs"
        if reports:
            (start, first), (latest, done) = reports[0], reports[-1]
            stage = f"{done:,} of {self.runs:,} runs"
            if first < done < self.runs and (self.from_the_start or now - start > QUIET_SECONDS):
                left = (latest - start) * (self.runs - done) / (done - first) - (now - latest)
                return f"{stage}, {max(left, 0):.0f} s left"
        return f"{stage}, {now - self.begun:.0f} s so far" if self.from_the_start else None

    def print_until(self, stop: threading.Event) -> None:
        wait = FIRST_SECONDS
        while not stop.wait(wait):
            if line := self.line():
                print(line, file=sys.stderr, flush=True)
            wait = QUIET_SECONDS if line else 1


@contextmanager
def progress_lines(runs: int, from_the_start: bool) -> Iterator[Callable[[int], None]]:
    """Give a function that takes the number of runs done, first as they start.

    A thread prints the lines, so that they may come `from_the_start` of a long pilot.
    """
    lines, stop = _Lines(runs, from_the_start), threading.Event()
    printer = threading.Thread(target=lines.print_until, args=(stop,), daemon=True)
    printer.start()
    try:
        yield lines.report
    finally:
        stop.set()
        printer.join()
