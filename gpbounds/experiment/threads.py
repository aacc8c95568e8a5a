"""Running blocks on threads. The compiled kernels and NumPy release the GIL."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from gpbounds.errors import check_count

Item = TypeVar("Item")
Answer = TypeVar("Answer")

MOST_THREADS = 1024


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count(threads: int | None) -> int:
    threads = available_cores() if threads is None else threads
    check_count("threads", threads, MOST_THREADS)
    return threads


def in_order(
    work: Callable[[Item], Answer], items: Iterable[Item], threads: int
) -> Iterator[tuple[Item, Answer]]:
    """Each item with its answer, in order. Only a few are under way, so memory stays level."""
    # Freeing a large piece raises glibc's thresholds, so that it stops handing the blocks' arrays
    # back to the system at every step. The piece is never touched, and costs no memory.
    np.empty(30 * 2**20, np.uint8)
    pool = ThreadPoolExecutor(threads)
    pending: deque[tuple[Item, Future[Answer]]] = deque()
    try:
        for item in items:
            pending.append((item, pool.submit(work, item)))
            if len(pending) > 2 * threads:
                first, future = pending.popleft()
                yield first, future.result()
        while pending:
            first, future = pending.popleft()
            yield first, future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def threaded_map(threads: int) -> Callable[[Callable[[range], Any], Iterable[range]], list[Any]]:
    """Like `map`, for the blocks of a pilot."""
    return lambda work, blocks: [answer for _, answer in in_order(work, blocks, threads)]
