"""A Parquet file as a sheet."""

from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from gpbounds.tables.sheet import Sheet, check_size, named_sheet

PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def _as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_duration(column.type):
        ticks = column.cast(pa.int64()).cast(pa.float64(), safe=False)
        column = pc.divide(ticks, PER_SECOND[column.type.unit])
    elif pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp(column.type.unit))  # UTC, which needs no zone database
    try:
        if isinstance(column.type, pa.ListType | pa.LargeListType | pa.FixedSizeListType):
            return _bracketed(column)
        return column.cast(pa.string()).fill_null("")
    except pa.ArrowException:  # A picture, say. Whoever asks for it learns what it is.
        return pa.chunked_array([pa.repeat(f"<{column.type}>", len(column))])


def _bracketed(lists: pa.ChunkedArray) -> pa.ChunkedArray:
    """Each list as "[120, 45]"."""
    texts = lists.cast(pa.list_(pa.string())).combine_chunks()
    entries = texts.values.fill_null("nan")
    whole = pa.ListArray.from_arrays(texts.offsets, entries)
    bracketed = pc.binary_join_element_wise("[", pc.binary_join(whole, ", "), "]", "")
    return pa.chunked_array([pc.if_else(texts.is_valid(), bracketed, "")])


def read_parquet(path: Path, content: bytes) -> Sheet:
    """A struct gives a column for each field, named struct.field."""
    file = pq.ParquetFile(pa.BufferReader(content))
    check_size(str(path), file.metadata.num_rows, file.metadata.num_columns)
    table = file.read()
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    texts = map(_as_text, table.columns)
    return named_sheet(str(path), list(zip(table.column_names, texts, strict=True)))
