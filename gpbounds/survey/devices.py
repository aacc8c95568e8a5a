"""Several devices: telling them apart, and bringing their signal strengths to one level."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from gpbounds.arrays import Array
from gpbounds.errors import InputError, warn
from gpbounds.survey.bursts import Packets
from gpbounds.survey.layout import Readings
from gpbounds.tables.names import name_and_unit
from gpbounds.tables.notes import Notes, some

DEVICE = re.compile(r"(from|tag|device|phone|handset|mobile|initiator)(id|name|mac|no|model)?")
SQUARES = 1, 2, 4  # metres, within which two devices count as at one place
POLISHES = 12
FEWEST = 20  # pairs of a node and a square
# In dB: the least offset that is taken off a device, taken off a file, and warned of.
OF_A_DEVICE, OF_A_FILE, APART = 1.0, 5.0, 8.0


def _device_column(readings: Readings, rows: Array, log: Packets) -> tuple[str, pd.Series] | None:
    """Its header and its cells. One that goes with the node is only another name for that."""
    table, header = readings.table, readings.table.header
    named = header.places.get("device")
    if named is not None:
        places = [named]
    else:
        places = [
            i
            for i, cell in enumerate(header.cells)
            if DEVICE.fullmatch(name_and_unit(cell.rpartition(".")[2])[0])
            and i not in header.places.values()
        ]
    for place in places:
        cells = table.text(place).take(rows)
        if len(pc.unique(cells)) < 2:
            continue
        names = cells.to_pandas()
        per_node = names[names != ""].groupby(log.channels[names != ""]).nunique()
        if named is not None or per_node.median() > 1:
            return header.cells[place] if header.cells else "device", names
    return None


def by_device(log: Packets, readings: Readings) -> list[Packets]:
    """Devices that log at the same time must be named, as they may not share the true positions."""
    table = readings.table
    rows = np.searchsorted(table.sheet.lines[table.rows], log.lines)
    device_column = _device_column(readings, rows, log)
    if device_column is None:
        return [log]
    cell, names = device_column
    if log.timed and "device" not in table.header.places:
        codes = pd.factorize(names)[0][np.argsort(log.times, kind="stable")]
        if np.count_nonzero(np.diff(codes)) > len(codes) / 100 + 2 * codes.max():
            one, every = f"survey.where.{cell}={names[0]}", f"survey.header.device={cell}"
            raise InputError(
                f'{log.name}: the column "{cell}" has the devices {some(sorted(names.unique()))}, '
                "which log at the same time. Choose one, as with "
                f"{repr(one) if ' ' in one else one}"
                f". If the true positions hold for each, {repr(every) if ' ' in every else every} "
                "makes a walk of each."
            )
    return [
        log.only(own)._replace(name=f"{log.name} ({name})", device=name)
        for name, own in names.groupby(names, sort=True).indices.items()
    ]


def _offsets(table: pd.DataFrame, side: float) -> pd.DataFrame:
    """Of each radio from the usual one, by median polish at the places that they share."""
    keys = [table.channels, table.x // side, table.y // side, table.radio]
    own = table["values"].groupby(keys).mean()
    own = own[own.groupby(level=[0, 1, 2]).transform("size") > 1]
    offsets, radios = 0 * own.groupby(level="radio").mean(), own.index.get_level_values("radio")
    sizes = own.groupby(level="radio").size()
    if not len(own):
        return pd.DataFrame({"offset": offsets, "pairs": sizes})
    for _ in range(POLISHES):
        levelled = own - offsets[radios].to_numpy()
        place = levelled.groupby(level=[0, 1, 2])
        others = (place.transform("sum") - levelled) / (place.transform("size") - 1)
        offsets += (levelled - others).groupby(level="radio").median() / 2
    of_packets = offsets[table.radio[table.radio.isin(offsets.index)]]
    offsets -= np.quantile(of_packets, 0.5, method="lower")
    return pd.DataFrame({"offset": offsets, "pairs": sizes})


def on_one_level(logs: Sequence[Packets], notes: Notes) -> list[Packets]:
    """Each device, or else each file, is compared with the others at the places that they share."""
    radios = [log.device or log.name for log in logs]
    if len(set(radios)) < 2:
        return list(logs)
    x, y = np.hstack([log.positions[:2] for log in logs])
    columns = {
        key: np.concatenate([getattr(log, key) for log in logs]) for key in ("channels", "values")
    }
    codes, names = pd.factorize(pd.Series(radios))
    table = pd.DataFrame({**columns, "x": x - x.min(), "y": y - y.min()})
    table = table.assign(radio=np.repeat(codes, [len(log.values) for log in logs]))
    table = table[table.channels % 2 == 0]
    named = any(log.device for log in logs)
    sides = SQUARES if named or len(names) < 10 else SQUARES[:1]
    for side in sides:
        levels = _offsets(table, side)
        if (levels.pairs >= FEWEST).sum() == len(names):
            break
    least = OF_A_DEVICE if named else OF_A_FILE
    offsets = levels.offset[(levels.pairs >= FEWEST) & (levels.offset.abs() > least)]
    if len(offsets):
        listed = [f"{names[code][-28:]} {offset:+.0f} dB" for code, offset in offsets.items()]
        notes.assume(f"levels brought to that of the other logs: {some(listed, 4)}")
    if not named and (offsets.abs() > APART).any():
        name, gap = names[offsets.abs().idxmax()], offsets.abs().max()
        cure = "survey.sheet" if ', sheet "' in name else "survey.train"
        warn(
            f"{name} differs by {gap:.0f} dB from the other logs at the same places. That is taken "
            f"for another device's offset, and removed. For another radio, choose with {cure}."
        )
    return [
        log._replace(values=log.values - np.where(log.channels % 2 == 0, offsets.get(code, 0), 0))
        for log, code in zip(logs, codes, strict=True)
    ]
