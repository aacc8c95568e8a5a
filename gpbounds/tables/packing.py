"""Taking a file out of gzip, bzip2, xz, Zstandard, LZ4 or a zip archive."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO, NamedTuple

import pyarrow as pa

from gpbounds.errors import InputError
from gpbounds.tables.notes import some
from gpbounds.tables.sheet import MOST_BYTES, check_bytes

OF_WORKBOOKS = {"[Content_Types].xml", "mimetype", "content.xml"}
ZSTD, LZ4 = b"\x28\xb5\x2f\xfd", b"\x04\x22\x4d\x18"
PIECE = 2**14  # bytes, which is the most that is lost before a cut
DAMAGE = OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile


class Unpacked(NamedTuple):
    content: bytes
    is_cut: bool  # whether the packed file ends before its data do


def _only_member(path: Path, archive: zipfile.ZipFile) -> str | None:
    """None for a workbook or an npz file, which are zip archives too."""
    names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
    if OF_WORKBOOKS & set(names) or all(name.endswith(".npy") for name in names):
        return None
    if len(names) > 1:
        raise InputError(f"{path} is an archive of {some(names)}. Unpack it, and name the file(s).")
    return names[0]


def _unpacking(path: Path, file: BinaryIO) -> Any:
    """A file of what this one holds, or None if it is not compressed."""
    mark = file.read(10)
    file.seek(0)
    if mark.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    if re.match(rb"BZh\d1AY&SY", mark):
        return bz2.BZ2File(file)
    if mark.startswith(b"\xfd7zXZ\0"):
        return lzma.LZMAFile(file)
    if mark.startswith((ZSTD, LZ4)):
        return pa.CompressedInputStream(file, "zstd" if mark.startswith(ZSTD) else "lz4")
    if mark.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(file)
        if member := _only_member(path, archive):
            return archive.open(member)
    return None


def _is_cut(error: Exception) -> bool:
    return isinstance(error, EOFError) or "Truncated" in str(error)


def _damaged(path: Path, why: Exception) -> InputError:
    return InputError(f"{path} is damaged, and cannot be unpacked ({why}).")


def unpacked(path: Path, content: bytes) -> Unpacked:
    """The content as it is, if it is not compressed."""
    check_bytes(path, len(content))
    pieces, size = [], 0
    try:
        file = _unpacking(path, io.BytesIO(content))
        if file is None:
            return Unpacked(content, is_cut=False)
        while size <= MOST_BYTES and (piece := file.read1(PIECE)):
            pieces.append(piece)
            size += len(piece)
    except DAMAGE as why:
        if pieces and _is_cut(why):
            return Unpacked(b"".join(pieces), is_cut=True)
        raise _damaged(path, why) from None
    check_bytes(path, size)
    return Unpacked(b"".join(pieces), is_cut=False)


def first_bytes(path: Path, count: int) -> bytes:
    """Of what the file holds. Damage is left for whoever reads all of it."""
    try:
        with path.open("rb") as file, suppress(*DAMAGE):
            if inner := _unpacking(path, file):
                return inner.read(count)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    with path.open("rb") as file:
        return file.read(count)


@contextmanager
def unpacked_on_disk(path: Path) -> Iterator[Path]:
    """The path itself, or that of an unpacked copy. A recording may be too large for memory."""
    with path.open("rb") as file:
        inner = _unpacking(path, file)
        if inner is None:
            yield path
            return
        with TemporaryDirectory() as folder:
            copy = Path(folder, "unpacked")
            try:
                with copy.open("wb") as out:
                    shutil.copyfileobj(inner, out, PIECE)
            except DAMAGE as why:
                if not _is_cut(why):  # What reads the copy finds that it is cut.
                    raise _damaged(path, why) from None
            yield copy
