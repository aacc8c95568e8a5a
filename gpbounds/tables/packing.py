"""Taking a file out of gzip, bzip2, xz or a zip archive."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path

from gpbounds.errors import InputError
from gpbounds.tables.notes import some
from gpbounds.tables.sheet import MOST_BYTES, check_bytes

OF_WORKBOOKS = {"[Content_Types].xml", "mimetype", "content.xml"}


def _only_member(path: Path, archive: zipfile.ZipFile) -> str | None:
    """None for a workbook or an npz file, which are zip archives too."""
    names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
    if OF_WORKBOOKS & set(names) or all(name.endswith(".npy") for name in names):
        return None
    if len(names) > 1:
        raise InputError(f"{path} is an archive of {some(names)}. Unpack it, and name the file(s).")
    return names[0]


def _opened(path: Path, content: bytes) -> io.BufferedIOBase | None:
    file = io.BytesIO(content)
    if content.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    if re.match(rb"BZh\d1AY&SY", content):
        return bz2.BZ2File(file)
    if content.startswith(b"\xfd7zXZ\0"):
        return lzma.LZMAFile(file)
    if content.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(file)
        if member := _only_member(path, archive):
            return io.BufferedReader(archive.open(member))  # type: ignore[type-var]
    return None


def unpacked(path: Path, content: bytes) -> bytes:
    """The content as it is, if it is not compressed."""
    check_bytes(path, len(content))
    try:
        file = _opened(path, content)
        if file is None:
            return content
        pieces, size = [], 0
        while size <= MOST_BYTES and (piece := file.read(2**24)):
            pieces.append(piece)
            size += len(piece)
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as why:
        raise InputError(f"{path} is damaged, and cannot be unpacked ({why}).") from None
    check_bytes(path, size)
    return b"".join(pieces)
