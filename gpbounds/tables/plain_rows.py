"""The quick way through the middle of a long text, where its rows are as a program writes them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from gpbounds.tables.sheet import MOST_COLUMNS, Chunk

TAIL = 2**14  # bytes at the end, in which a footer or a row that is cut off may stand


class PlainRows(NamedTuple):
    table: pa.Table
    end: int  # the byte after them

    def chunks(self, lines_before: int) -> Iterator[Chunk]:
        for batch in self.table.to_batches():
            lines = lines_before + 1 + np.arange(len(batch))
            lines_before += len(batch)
            if len(batch):
                yield Chunk(batch.columns, lines, np.full(len(batch), batch.num_columns))


def plain_rows(content: bytes, start: int, separator: str) -> PlainRows | None:
    """The lines from the byte `start` to near the end, if all have as many cells, and no quote."""
    end = content.rfind(b"\n", start, max(0, len(content) - TAIL)) + 1
    unusual = [b'"', b"\n\n", b"\n\r", *([b"\t"] if separator == " " else [])]
    if end <= start or any(content.find(mark, start - 1, end) >= 0 for mark in unusual):
        return None
    if content.count(b"\r", start, end) != content.count(b"\r\n", start, end):
        return None
    width = content.count(separator.encode(), start, content.find(b"\n", start)) + 1
    if width > MOST_COLUMNS:
        return None
    names = [str(place) for place in range(width)]
    try:
        table = csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[start:end]),
            csv.ReadOptions(column_names=names, use_threads=False),
            csv.ParseOptions(delimiter=separator, quote_char=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != content.count(b"\n", start, end):
        return None
    # A run of spaces parts two cells just as one space does.
    if separator == " " and any(pc.any(pc.equal(own, "")).as_py() for own in table.columns):
        return None
    return PlainRows(table, end)
