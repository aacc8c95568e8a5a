"""Files that appear whole or not at all, and the cache of fits and tables that is made of them."""

import hashlib
import logging
import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from gpbounds.arrays import Array
from gpbounds.errors import warn
from gpbounds.locks import lock

log = logging.getLogger(__name__)

# Raise this when a change alters what a fit or a table holds for the same input.
CACHE_VERSION = 2
LONGEST_WAIT = 1800  # seconds
RETRIES = 0.02, 0.05, 0.1, 0.2, 0.5, 1  # the pauses between tries, in seconds
FOR_PEOPLE = ".csv", ".png", ".html", ".md"


def _replace(scratch: Path, path: Path) -> None:
    """On Windows a file that is open cannot be replaced. A scanner soon lets go, Excel does not."""
    for pause in RETRIES:
        with suppress(PermissionError):
            scratch.replace(path)
            return
        time.sleep(pause)
    try:
        scratch.replace(path)
    except PermissionError as error:
        if not (path.suffix in FOR_PEOPLE and path.exists()):
            error.add_note(f'Close any program that has "{path}" open, and repeat the command.')
            raise
        beside = path.with_stem(f"{path.stem} {time.strftime('%Y-%m-%d %H-%M-%S')}")
        scratch.replace(beside)
        warn(f'"{path}" is open in another program, and so is out of date. See "{beside.name}".')


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Give a scratch path, which takes the place of `path` once it is written."""
    scratch = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as file:  # or a power cut could leave the new name on no content
            os.fsync(file.fileno())
        _replace(scratch, path)
    finally:
        with suppress(PermissionError):  # A scanner may hold it. `scraps` finds it later.
            scratch.unlink(missing_ok=True)


def scraps(folder: Path, suffix: str = ".*") -> list[Path]:
    """The scratch files of a process that was killed, if no other is writing to `folder`."""
    return list(folder.glob(f".{'[0-9a-f]' * 32}{suffix}"))


def fingerprint(value: object) -> str:
    """A hash of arrays, plain values, and sequences and dataclasses of them."""
    if isinstance(value, np.ndarray):
        content = f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif is_dataclass(value):
        parts = [getattr(value, field.name) for field in fields(value)]
        content = f"{type(value).__name__}{fingerprint(parts)}".encode()
    elif isinstance(value, list | tuple):
        content = " ".join(map(fingerprint, value)).encode()
    else:
        content = repr(value).encode()
    return hashlib.sha256(content).hexdigest()


def cache_folder() -> Path:
    return Path(os.environ.get("GPBOUNDS_CACHE") or user_cache_path("gpbounds"))


def cached(kind: str, key: object, compute: Callable[[], dict[str, Array]]) -> dict[str, Array]:
    """The arrays that `compute` returns, read from disk if they were stored under `key` before."""
    digest = fingerprint([CACHE_VERSION, key])[:32]
    path = cache_folder() / f"{kind}-{digest}.npz"
    with suppress(Exception):
        return _read(path, digest)
    with _turn(path):
        if os.path.exists(path):
            try:
                return _read(path, digest)
            except Exception:  # Damage surfaces as errors of zipfile, NumPy's parser or the system.
                log.info("The cached %s is damaged; building it again.", kind)
        arrays = compute()
        try:
            with atomically(path) as scratch:
                np.savez(scratch, **arrays, seal=_seal(digest, arrays))  # type: ignore[arg-type]
        except OSError as error:
            warn(
                f"The cache in {path.parent} cannot be written ({error.strerror}), so each run "
                "fits again. Set GPBOUNDS_CACHE to a folder that can."
            )
    return arrays


@contextmanager
def _turn(path: Path) -> Iterator[None]:
    """Wait for a process that is computing the same. Without the lock, both do, which is safe."""
    with ExitStack() as stack:
        with suppress(OSError):
            (path.parent / "locks").mkdir(parents=True, exist_ok=True)
            stack.enter_context(lock(path.parent / "locks" / path.stem, LONGEST_WAIT))
        yield


def _seal(digest: str, arrays: dict[str, Array]) -> str:
    """What the zip format's checksums leave open: the key, and which arrays there are."""
    return fingerprint([digest, sorted((name, array.shape) for name, array in arrays.items())])


def _read(path: Path, digest: str) -> dict[str, Array]:
    with path.open("rb") as file, np.load(file) as archive:
        arrays = dict(archive)
    if arrays.pop("seal") != _seal(digest, arrays):
        raise ValueError("The file is not the one that was stored.")
    return arrays
