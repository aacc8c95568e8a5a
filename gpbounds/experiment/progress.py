"""Progress as plain lines on standard error."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

FIRST_SECONDS, QUIET_SECONDS = 3, 5  # before the first line, and between lines


class _Lines:
    def __init__(self, runs: int) -> None:
        self.runs, self.begun = runs, time.monotonic()
        self.shown = self.begun  # when the last line was
        self.reports: list[tuple[float, int]] = []  # the first and the latest, each with its time

    def _show(self) -> None:
        self.shown, reports = time.monotonic(), self.reports
        stage, time_note = "Setting up the runs", f"{self.shown - self.begun:.0f} s so far"
        if reports:
            (start, first), (latest, done) = reports[0], reports[-1]
            stage = f"{done:,} of {self.runs:,} runs"
            if first < done < self.runs:
                left = (latest - start) * (self.runs - done) / (done - first)
                time_note = f"{max(left - (self.shown - latest), 0):.0f} s left"
        print(f"{stage}, {time_note}", file=sys.stderr, flush=True)

    def report(self, done: int) -> None:
        now = time.monotonic()
        self.reports = [*self.reports[:1], (now, done)]
        if now - max(self.shown, self.reports[0][0]) > QUIET_SECONDS and done < self.runs:
            self._show()

    def show_until(self, stop: threading.Event) -> None:
        if not stop.wait(FIRST_SECONDS):
            self._show()
        while not stop.wait(1):
            if time.monotonic() - self.shown > QUIET_SECONDS:
                self._show()


@contextmanager
def progress_lines(runs: int, from_the_start: bool) -> Iterator[Callable[[int], None]]:
    """Give a function that takes the number of runs done, first as they start.

    With `from_the_start`, a thread also prints lines during a long pilot or a long block.
    """
    lines, stop = _Lines(runs), threading.Event()
    if not from_the_start:
        yield lines.report
        return
    printer = threading.Thread(target=lines.show_until, args=(stop,), daemon=True)
    printer.start()
    try:
        yield lines.report
    finally:
        stop.set()
        printer.join()
