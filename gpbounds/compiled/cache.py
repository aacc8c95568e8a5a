"""Numba's disk cache, made safe for what its documentation leaves to the user."""

import hashlib
import logging
import pickle
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from gpbounds.storage import atomically

_FILES = sorted(Path(__file__).parent.glob("*.py"))
SOURCES = hashlib.sha256(b"".join(path.read_bytes() for path in _FILES)).hexdigest()


@cache
def _tell() -> None:
    logging.getLogger(__name__).info("Compiling kernels for this processor; kept for next time.")


@dataclass(frozen=True)
class _SealedFiles:
    """A file for each compiled version, named by its key and opened by a hash of its content.

    With no index to share, processes need no lock, and a damaged file is simply compiled again.
    """

    stem: Path

    def _path(self, key: Any) -> Path:
        name = hashlib.sha256(repr((key, SOURCES, numba.__version__)).encode()).hexdigest()
        return Path(f"{self.stem}.{name[:24]}.nbc")

    def load(self, key: Any) -> Any:
        with suppress(OSError):
            content = self._path(key).read_bytes()
            if hashlib.sha256(content[32:]).digest() == content[:32]:
                stored_key, compiled = pickle.loads(content[32:])
                return compiled if stored_key == key else None
        return None

    def save(self, key: Any, compiled: Any) -> None:
        content = dumps((key, compiled))
        with atomically(self._path(key)) as path:
            path.write_bytes(hashlib.sha256(content).digest() + content)


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Numba notices changes only in a kernel's own file, trusts whatever it reads, and may give one
    file name to different code if two processes save at once."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _SealedFiles(Path(self.cache_path, self._impl.filename_base))

    def load_overload(self, signature: Any, context: Any) -> Any:
        compiled = super().load_overload(signature, context)
        if compiled is None:
            _tell()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # A cache that cannot be written only costs time.
            super().save_overload(signature, compiled)
