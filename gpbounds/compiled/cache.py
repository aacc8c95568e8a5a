"""Numba's disk cache, made safe for what its documentation leaves to the user."""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock
from numba.core.caching import FunctionCache

_FILES = sorted(Path(__file__).parent.glob("*.py"))
SOURCES = hashlib.sha256(b"".join(path.read_bytes() for path in _FILES)).hexdigest()


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Numba notices changes only in a kernel's own file, and two processes that save at once may
    give one file name to different code. A cache that cannot be used only costs time."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return *super()._index_key(signature, codegen), SOURCES

    def _lock(self) -> Any:
        return FileLock(Path(self.cache_path, "kernels.lock"), timeout=60)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(OSError), self._lock():
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError), self._lock():
            super().save_overload(signature, compiled)
