"""A table in long form, such as time, sensor and value, holds a stream for each of its labels."""

import re
import unicodedata
from dataclasses import replace

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.tables.contents import Contents
from gpbounds.tables.names import letters, name_and_unit
from gpbounds.tables.order import with_rows
from gpbounds.tables.streams.stamps import likeliest_clock

LABEL = re.compile(
    r"(?=.)(field)?(sensor|stream|topic|source|signal|channel|variable|parameter|measurement|quantity|"
    r"anchor|beacon|node|device|tag|msg|message|record|data)?(id|name|type|kind|key)?"
)
MOST_LABELS = 200
RARE = 0.05


def _as_labels(values: Array) -> Array | None:
    if values.ndim != 1:
        return None
    if values.dtype == float:
        if not np.isfinite(values).all() or (values % 1).any() or np.abs(values).max() > 2**53:
            return None
        values = values.astype(np.int64)
    elif values.dtype.kind != "U":
        return None
    return values if 1 < len(pd.unique(values)) <= min(MOST_LABELS, len(values) / 2) else None


def _label_columns(contents: Contents) -> dict[str, Array]:
    """Those that may name the sensor of each row: first by their names, and text before numbers."""
    ranked = []
    for name, values in contents.arrays.items():
        is_named, is_text = LABEL.fullmatch(name_and_unit(name)[0]), values.dtype.kind == "U"
        if (is_named or is_text) and (labels := _as_labels(values)) is not None:
            ranked.append(((not is_named, not is_text), name, labels))
    return {name: labels for _, name, labels in sorted(ranked, key=lambda entry: entry[0])}


def _repeats(times: Array, labels: Array) -> float:
    """The share of the rows that have the time and the label of another."""
    return float(pd.DataFrame({"time": times, "label": labels}).duplicated().mean())


def _without_slips(labels: Array) -> Array:
    """A rare label that differs from a common one only in its case or its marks is that one."""
    codes, names = pd.factorize(labels)
    counts, common = np.bincount(codes), dict[str, int]()
    meant = np.arange(len(names))
    for code in np.argsort(-counts, kind="stable").tolist():
        like = common.setdefault(letters(unicodedata.normalize("NFKC", names[code])), code)
        if counts[code] < RARE * counts[like]:
            meant[code] = like
    return np.asarray(names, str)[meant[codes]]


def _part(contents: Contents, rows: Array, without: list[str]) -> Contents:
    """It has only the columns, and the components, that its sensor fills."""
    assert contents.rows is not None
    part = with_rows(contents, contents.rows, rows)
    arrays = {}
    for name, values in part.arrays.items():
        filled = values != "" if values.dtype.kind == "U" else ~np.isnan(values)
        if name in without or name in contents.unnamed or not filled.any():
            continue
        if values.ndim == 2:
            values = values[:, : np.flatnonzero(filled.any(0))[-1] + 1]
        arrays[name] = values
    return replace(part, arrays=arrays)


def parts_by_label(contents: Contents, named_clock: str | None) -> dict[str, Contents]:
    """None, if no column tells sensors apart. With two such columns, a part is SENSOR.FIELD."""
    candidates = _label_columns(contents) if contents.rows else {}
    if not candidates:
        return {}
    assert contents.rows
    (first, labels), *others = candidates.items()
    used, labels = [first], _without_slips(labels.astype(str))
    clock = named_clock or likeliest_clock(contents, contents.rows)
    times = contents.arrays.get(clock or "")
    if times is not None and times.ndim == 1 and _repeats(times, labels) > 0.25:
        for name, finer in others:
            joined = np.char.add(np.char.add(labels, "."), finer.astype(str))
            if _repeats(times, joined) < _repeats(times, labels) / 2:
                used, labels = [first, name], joined
                break
    codes, names = pd.factorize(labels, sort=True)
    return {
        str(name).strip("/"): _part(contents, np.flatnonzero(codes == code), used)
        for code, name in enumerate(names)
        if name
    }


def is_clearly_long(contents: Contents) -> bool:
    """Whether a column is named like a sensor's, or there is only one beside it and the time."""
    candidates = _label_columns(contents) if contents.rows else {}
    if not candidates or not contents.rows:
        return False
    name, labels = next(iter(candidates.items()))
    is_named = LABEL.fullmatch(name_and_unit(name)[0]) is not None
    is_narrow = len(contents.arrays.keys() - contents.unnamed) == 3
    clock = likeliest_clock(contents, contents.rows)
    if not (clock in contents.arrays and (is_named or is_narrow)):
        return False
    by_time = labels[np.argsort(contents.arrays[str(clock)], kind="stable")]
    return int((by_time[1:] != by_time[:-1]).sum()) > 2 * len(pd.unique(labels))
