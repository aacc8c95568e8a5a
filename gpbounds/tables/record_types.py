"""A text whose rows start with their type, and whose comments have a header for each type.

Android's GnssLogger writes such files. Each type is a sheet of its own.
"""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from gpbounds.errors import InputError
from gpbounds.tables.cells import COMMENT, matches
from gpbounds.tables.notes import some
from gpbounds.tables.sheet import TOP_LINES, Sheet, named_sheet


def _headers(sheet: Sheet) -> dict[str, list[str]]:
    """By the type, for those that have rows. Empty unless all rows have such a type."""
    first = sheet.columns[0]
    rows = np.flatnonzero(matches(first[:TOP_LINES], COMMENT) & (sheet.widths[:TOP_LINES] > 2))
    headers = {}
    for row in rows.tolist():
        kind, *names = sheet.row(row)[: sheet.widths[row]]
        headers[kind.lstrip("#%/ ")] = names
    if len(headers) < 2:
        return {}
    kinds = pc.unique(first.filter(~matches(first, COMMENT))[:-1]).to_pylist()
    return {kind: headers[kind] for kind in kinds} if set(kinds) <= set(headers) else {}


def by_record_type(sheet: Sheet, kind: str | None) -> list[Sheet] | None:
    """That of one `kind`, or all. None if the text is no such file."""
    headers = _headers(sheet) if sheet.columns and len(sheet.lines) else {}
    if not headers:
        return None
    if kind is not None and kind not in headers:
        raise InputError(f'{sheet.name} has no rows of "{kind}", only {some(list(headers), 20)}.')
    sheets = []
    for own in [kind] if kind else headers:
        is_own = pc.equal(sheet.columns[0], own).to_numpy().copy()
        is_own[-1] &= not sheet.unfinished or sheet.widths[-1] > len(headers[own])
        pairs = zip(headers[own], sheet.columns[1:], strict=False)
        columns = [(name, cells.filter(is_own)) for name, cells in pairs]
        sheets.append(
            replace(named_sheet(f"{sheet.name}:{own}", columns), title=own, only_data=True)
        )
    return sheets
