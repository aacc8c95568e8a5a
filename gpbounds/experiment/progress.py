"""Progress as plain lines on standard error."""

import sys
import time
from collections.abc import Callable

QUIET_SECONDS = 5  # between lines of progress, where there is no terminal to redraw


def progress_lines(runs: int) -> Callable[[int], None]:
    start = shown = first = 0.0

    def report(done: int) -> None:
        nonlocal start, shown, first
        now = time.monotonic()
        if not start:
            start, shown, first = now, now, done
        elif now - shown > QUIET_SECONDS and done < runs:
            shown = now
            left = (now - start) * (runs - done) / (done - first)
            print(f"{done:,} of {runs:,} runs, {left:.0f} s left", file=sys.stderr)

    return report
