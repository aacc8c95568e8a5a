"""Notes, warnings and progress, on standard error."""

import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

from gpbounds.errors import GpboundsWarning
from gpbounds.experiment.progress import progress_lines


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

    logger = logging.getLogger("gpbounds")
    handler = _Notes()
    logger.setLevel(logging.INFO)
    nested = any(isinstance(other, _Notes) for other in logger.handlers)
    if not nested:
        logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", GpboundsWarning)
            warnings.showwarning = show
            yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def progress_bar(runs: int, from_the_start: bool) -> Iterator[Callable[[int], None]]:
    """Give a function that takes the number of runs done, first as they start."""
    console = Console(stderr=True)
    if not console.is_terminal:
        with progress_lines(runs, from_the_start) as report:
            yield report
        return
    columns = "{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    left = "so far,", TimeRemainingColumn(), "left"
    with Progress(*columns, *left, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("setting up", total=runs, visible=from_the_start)
        yield lambda done: bar.update(task, completed=done, description="runs", visible=True)
