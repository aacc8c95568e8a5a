"""From a file to its sheets or its arrays. The format is told by the content, not by the name."""

import hashlib
import zipfile
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pyarrow as pa
from python_calamine import CalamineError

from gpbounds.errors import InputError
from gpbounds.tables.arrays import Variables, variables_in
from gpbounds.tables.delimited import read_delimited
from gpbounds.tables.keys import ReadingKeys
from gpbounds.tables.notes import Notes
from gpbounds.tables.of_arrays import sheet_of_arrays
from gpbounds.tables.packing import unpacked
from gpbounds.tables.parquet import read_parquet
from gpbounds.tables.sheet import Sheet, check_bytes
from gpbounds.tables.workbooks import read_workbook

WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class TableFile:
    path: Path
    stored: bytes
    keys: ReadingKeys
    notes: Notes

    @classmethod
    def read(cls, path: Path, keys: ReadingKeys, notes: Notes) -> "TableFile":
        try:
            check_bytes(path, path.stat().st_size)
            return cls(path, path.read_bytes(), keys, notes)
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from None

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.stored).hexdigest()

    @cached_property
    def _content(self) -> bytes:
        return unpacked(self.path, self.stored)

    @cached_property
    def variables(self) -> Variables | None:
        """Those of a NumPy or MATLAB file, and None for a file of another kind."""
        return variables_in(self.path, self._content)

    def sheets(self, part: str | None = None) -> list[Sheet]:
        """Those that are not empty. `part` names one sheet, or a word in the arrays' names."""
        try:
            sheets = [sheet for sheet in self._sheets(part) if len(sheet.lines)]
        except InputError:
            raise
        except (pa.ArrowException, OSError, zipfile.BadZipFile, zlib.error, CalamineError) as why:
            raise InputError(
                f"{self.path} is damaged, or is no table ({why}). Save it as CSV, Parquet or xlsx."
            ) from None
        if not sheets:
            raise InputError(f"{self.path} is empty.")
        return sheets

    def _sheets(self, part: str | None) -> list[Sheet]:
        path, content = self.path, self._content
        if self.variables is not None:
            return [sheet_of_arrays(str(path), self.variables, part, self.notes)]
        if content.startswith(b"PAR1"):
            return [read_parquet(path, content)]
        if content.startswith(WORKBOOKS):
            return read_workbook(path, content, part, self.notes)
        if content.lstrip(b"\xef\xbb\xbf \r\n").startswith(
            (b"<?xml", b"<gpx", b"<!DOCTYPE", b'{"')
        ):
            raise InputError(f"{path} is XML, HTML or JSON, and no table. Save it as CSV.")
        return [read_delimited(path, content, self.keys, self.notes)]
