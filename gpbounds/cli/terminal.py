"""Notes, warnings and progress, on standard error."""

import logging
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from gpbounds.errors import GpboundsWarning

QUIET_SECONDS = 5  # between lines of progress, where there is no terminal to redraw


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr)


@contextmanager
def messages(seen: list[str]) -> Iterator[None]:
    """Show notes and warnings as plain lines, and keep the warnings in `seen`, each once."""

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.append(str(message))
            print(f"warning: {message}", file=sys.stderr)

    logger, handler = logging.getLogger("gpbounds"), _Notes()
    logger.setLevel(logging.INFO)
    if not any(
        isinstance(other, _Notes) for other in logger.handlers
    ):  # Blocks of `messages` may nest.
        logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", GpboundsWarning)
            warnings.showwarning = show
            yield
    finally:
        logger.removeHandler(handler)


def _progress_lines(runs: int) -> Callable[[int], None]:
    start = shown = first = 0.0

    def report(done: int) -> None:
        nonlocal start, shown, first
        now = time.monotonic()
        if not start:
            start, shown, first = now, now, done
        elif now - shown > QUIET_SECONDS and done < runs:
            shown, left = now, (now - start) * (runs - done) / (done - first)
            print(f"{done:,} of {runs:,} runs, {left:.0f} s left", file=sys.stderr)

    return report


@contextmanager
def progress_bar(runs: int) -> Iterator[Callable[[int], None]]:
    """Give a function that takes the number of runs done, first as they start."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield _progress_lines(runs)
        return
    columns = "runs", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), "left"
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=runs, visible=False)
        yield lambda done: bar.update(task, completed=done, visible=True)
