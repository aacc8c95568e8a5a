"""What every peer's script shares. It needs only NumPy, as each peer has its own environment.

A script is called with a task, a file of simulated runs, and how many of them to filter. One
process on each core warms up, and then takes its share.
"""

import json
import os
import resource
import sys
import time
from collections.abc import Callable, Mapping
from multiprocessing import get_context
from typing import Any

import numpy as np

START = time.perf_counter()  # before the import of any side's library
PARTICLES, THRESHOLD = 1000, 2 / 3
REPEATS = 3  # on every side; the quickest counts, as other work on the machine only slows
# From the data, to a function that gives the squared error (runs, steps) of a range of runs.
Task = Callable[[Mapping[str, Any]], Callable[[range], Any]]


def peak_mib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (
        20 if sys.platform == "darwin" else 10
    )


def _share(task: Task, file: str, runs: range, core: int, barrier: Any, answers: Any) -> None:
    try:
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, {sorted(os.sched_getaffinity(0))[core]})
        np.random.seed(core)  # noqa: NPY002 (particles draws from it)
        start = time.perf_counter()
        work = task(dict(np.load(file)))
        work(runs[:1])
        warming = time.perf_counter() - start
        times = []
        squares = []
        for _ in range(REPEATS):
            barrier.wait()
            start = time.perf_counter()
            squares.append(float(np.mean(work(runs))))
            times.append(time.perf_counter() - start)
        answers.put((times, warming, peak_mib(), squares[0]))
    except BaseException:
        barrier.abort()
        answers.put(None)
        raise


def serve(tasks: Mapping[str, Task]) -> None:
    name = sys.argv[1]
    file = sys.argv[2]
    each, cores = map(int, sys.argv[3:])
    context = get_context("spawn")
    barrier = context.Barrier(cores)
    answers = context.Queue()
    for core in range(cores):
        share = tasks[name], file, range(core * each, (core + 1) * each), core, barrier, answers
        context.Process(target=_share, args=share).start()
    reports = [answers.get() for _ in range(cores)]
    if None in reports:
        sys.exit(1)
    seconds, warming, memory, squares = zip(*reports, strict=True)
    totals = np.max(seconds, axis=0).min(), max(warming), sum(memory), np.sqrt(np.mean(squares))
    print(json.dumps(dict(zip(("seconds", "warming", "mib", "rmse"), totals, strict=True))))
