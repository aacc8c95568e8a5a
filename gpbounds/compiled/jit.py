"""The compiler settings that the kernels share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar, cast

from numba import njit
from numba.core import config
from numba.core.compiler_lock import global_compiler_lock

from gpbounds.compiled.cache import KernelCache
from gpbounds.interrupts import interruptibly

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough freedom to vectorise sums, while NaN and infinity keep their meaning.
REORDER = {"reassoc", "contract", "nsz", "arcp"}


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """Set NUMBA_DISABLE_JIT aside for one of our kernels, while it holds for the user's own code.

    The kernels cannot run as Python: they use vector instructions, and divide as C does.
    """
    with global_compiler_lock:
        disabled = config.DISABLE_JIT
        config.DISABLE_JIT = 0
        try:
            yield
        finally:
            config.DISABLE_JIT = disabled


def _compiled(function: Function, fastmath: bool | set[str]) -> Function:
    # Always inlined: a callee that is not has several copies, each rounding in its own way, and
    # which of them runs depends on whether the process compiled it or read it from the cache.
    options: dict[str, Any] = {"nogil": True, "forceinline": True, "no_cfunc_wrapper": True}
    with _jit_enabled():
        compiled: Any = njit(error_model="numpy", fastmath=fastmath, **options)(function)
    compiled.compile = partial(interruptibly, _jit_enabled()(compiled.compile))
    with suppress(RuntimeError):  # No folder can be written, so each run compiles.
        compiled._cache = KernelCache(function)  # noqa: SLF001 (Numba has no other hook)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function that releases the GIL, is cached on disk, and may reorder sums."""
    return _compiled(function, REORDER)


def inlined(function: Function) -> Function:
    """Compile a function into its callers' loops, with its arithmetic in the order written."""
    return _compiled(function, {"contract"})
