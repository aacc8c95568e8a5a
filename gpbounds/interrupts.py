"""Keeping Ctrl-C alive while a compiler runs."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

Answer = TypeVar("Answer")


def interruptibly(work: Callable[..., Answer], *arguments: Any) -> Answer:
    """Call it in another thread, and wait. Python raises KeyboardInterrupt in the main thread
    alone: late if that is in LLVM, and in vain if it is in one of LLVM's callbacks."""
    if threading.current_thread() is not threading.main_thread():
        return work(*arguments)
    pool = ThreadPoolExecutor(1)
    future = pool.submit(work, *arguments)
    pool.shutdown(wait=False)
    while not wait([future], timeout=0.1).done:  # On Windows no signal ends a wait.
        pass
    return future.result()
