"""The small points of a figure's sweep, side by side.

Much of such a point is setting up, which threads cannot share, so each gets a process.
"""

import io
import os
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import redirect_stderr
from multiprocessing import get_context
from pathlib import Path

from gpbounds.cli.job import run_job
from gpbounds.cli.points import Point
from gpbounds.processes import children_ignore_ctrl_c, end_with

MOST_PROCESSES = 8


def _run(point: Point, folder: Path, threads: int) -> list[str]:
    """Run the point, and return its warnings."""
    with redirect_stderr(io.StringIO()) as said:
        run_job(point.config | {"threads": threads}, folder, point.label, drawn=False)
    return [line for line in said.getvalue().splitlines() if line.startswith("warning")]


class SmallPoints:
    def __init__(self, threads: int) -> None:
        self._count = min(threads, MOST_PROCESSES)
        self._threads = threads // self._count
        self._pool: ProcessPoolExecutor | None = None

    def run(self, jobs: Sequence[tuple[Point, Path]]) -> None:
        if self._count == 1 or len(jobs) < 4:
            for point, folder in jobs:
                run_job(point.config, folder, point.label, drawn=False)
            return
        with children_ignore_ctrl_c():
            self._pool = self._pool or ProcessPoolExecutor(
                self._count, get_context("spawn"), end_with, (os.getpid(),)
            )
            futures = [self._pool.submit(_run, *job, self._threads) for job in jobs]
        try:
            for future in futures:
                for line in future.result():
                    print(line, file=sys.stderr)
        except BrokenProcessPool:
            raise OSError("A worker process was killed. Repeat the command to go on.") from None

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)
