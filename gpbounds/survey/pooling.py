"""Whether the training logs belong together: no copies, and no other radio."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpbounds.errors import warn
from gpbounds.survey.bursts import Packets
from gpbounds.tables.notes import Notes

APART, FEWEST = 8.0, 20  # dB, and pairs of a node and a square metre


def without_copies(logs: Sequence[Packets], notes: Notes) -> list[Packets]:
    distinct: dict[bytes, Packets] = {}
    for log in logs:
        distinct.setdefault(log.values.tobytes() + log.positions.tobytes(), log)
    notes.dropped["log(s) that copy another"] += len(logs) - len(distinct)
    return list(distinct.values())


def warn_if_levels_differ(logs: Sequence[Packets]) -> None:
    """Each log beside the others, at the places that they share."""
    if len(logs) < 2:
        return
    x, y = np.floor(np.hstack([log.positions[:2] for log in logs]))
    columns = {"log": np.repeat(np.arange(len(logs)), [len(log.values) for log in logs])}
    columns |= {
        key: np.concatenate([getattr(p, key) for p in logs]) for key in ("channels", "values")
    }
    table = pd.DataFrame({**columns, "x": x, "y": y}).query("channels % 2 == 0")
    own = table.groupby(["channels", "x", "y", "log"])["values"].mean()
    place = own.groupby(level=[0, 1, 2])
    count = place.transform("size")
    others = ((place.transform("sum") - own) / (count - 1))[count > 1]
    gaps = (own[count > 1] - others).groupby(level="log").agg(["median", "size"])
    gaps = gaps["median"][(gaps["size"] >= FEWEST) & (gaps["median"].abs() > APART)]
    if len(gaps):
        worst = gaps.abs().idxmax()
        cure = "survey.sheet" if ', sheet "' in logs[worst].name else "survey.train"
        warn(
            f"{logs[worst].name} differs by {abs(gaps[worst]):.0f} dB from the other logs at the "
            f"same places, and one map is fitted to all. For another radio, choose with {cure}."
        )
