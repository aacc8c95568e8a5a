"""Running blocks on threads. The compiled kernels and NumPy release the GIL."""

import math
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from gpbounds.errors import check_count
from gpbounds.experiment.cgroups import cpu_limit

Item = TypeVar("Item")
Answer = TypeVar("Answer")

MOST_THREADS = 1024

_BLAS_LOCK = threading.Lock()
_BLAS_USERS: list[None] = []  # an entry for each caller inside `one_blas_thread`
_BLAS_KEPT = ExitStack()  # the limit, once its first user has handed it on


@lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """Looking for them is slow, and a new one comes only with a new module."""
    return ThreadpoolController()


def _limit_blas() -> ExitStack:
    stack = ExitStack()
    stack.enter_context(_libraries(len(sys.modules)).limit(limits=1, user_api="blas"))
    return stack


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Threaded BLAS would fight the blocks for the cores, and round differently with their number.

    The limit is the whole process's, and only the thread that set it can lift it. If that one ends
    before other users do, it hands the limit to a thread that keeps it for them.
    """
    with _BLAS_LOCK:
        own = None if _BLAS_USERS else _limit_blas()
        _BLAS_USERS.append(None)
    try:
        yield
    finally:
        with _BLAS_LOCK:
            _BLAS_USERS.pop()
            if own:
                own.close()
            if not _BLAS_USERS:
                _BLAS_KEPT.close()
            elif own:
                keeper = _BLAS_KEPT.enter_context(ThreadPoolExecutor(1))
                limit = keeper.submit(_limit_blas).result()
                _BLAS_KEPT.callback(keeper.submit, limit.close)


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, cpu_limit()))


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
