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
from gpbounds.tables.arrays import is_matlab, variables_in
from gpbounds.tables.delimited import read_delimited
from gpbounds.tables.gpx import is_gpx, read_gpx
from gpbounds.tables.keys import ReadingKeys
from gpbounds.tables.kinds import BAGS, ULOG, kind_of
from gpbounds.tables.nmea import is_nmea, read_nmea
from gpbounds.tables.notes import CUT_OFF, Notes
from gpbounds.tables.of_arrays import sheet_of_arrays
from gpbounds.tables.packing import unpacked
from gpbounds.tables.parquet import read_parquet
from gpbounds.tables.record_types import by_record_type
from gpbounds.tables.sheet import Sheet, check_bytes
from gpbounds.tables.variables import Variables, plain_variables
from gpbounds.tables.workbooks import read_workbook

WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class TableFile:
    path: Path
    stored: bytes
    keys: ReadingKeys
    notes: Notes
    is_text: bool = False  # whether it is to be split into cells, though it may be NMEA

    @classmethod
    def read(cls, path: Path, keys: ReadingKeys, notes: Notes) -> "TableFile":
        if (kind := kind_of(path)) in (*BAGS, ULOG):
            raise InputError(f"{path} is {kind}, and {keys.section} takes a table. Save it as CSV.")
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
        content, is_cut = unpacked(self.path, self.stored)
        if not is_cut:
            return content
        self.notes.assume(CUT_OFF.format(self.path.name))
        return content[: content.rfind(b"\n") + 1]

    @cached_property
    def stored_variables(self) -> Variables | None:
        """Those of a NumPy, MATLAB or HDF5 file, and None for a file of another kind."""
        return variables_in(self.path, self._content)

    @cached_property
    def variables(self) -> Variables | None:
        """The same, as floats and text."""
        return None if self.stored_variables is None else plain_variables(self.stored_variables)

    @property
    def is_matlab(self) -> bool:
        return is_matlab(self._content)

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
        if is_gpx(content):
            return [read_gpx(path, content, self.notes)]
        if is_nmea(content) and not self.is_text:
            return [read_nmea(path, content, self.notes)]
        if content.lstrip(b"\xef\xbb\xbf \r\n").startswith(
            (b"<?xml", b"<gpx", b"<!DOCTYPE", b'{"')
        ):
            raise InputError(f"{path} is XML, HTML or JSON, and no table. Save it as CSV.")
        sheet = read_delimited(path, content, self.keys, self.notes)
        by_type = by_record_type(sheet, part) if self.keys.section == "log" else None
        return by_type or [sheet]
