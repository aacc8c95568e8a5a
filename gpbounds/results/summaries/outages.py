"""What the summary of a check says of the outages that were cut from its log."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from gpbounds.results.formatting import aligned

MOST_COMPONENTS = 4
CHANCE = 1.6  # two standard errors of the median of n sizes of a standard normal, times root n
AGAINST = {"truth": "the truth", "reading": "the first reading after the gap"}


def shown_outages(table: pd.DataFrame, record: Mapping[str, Any]) -> dict[str, str]:
    """Return the components that are worth a row or a panel, with their units where known."""
    known = list(dict.fromkeys(table.component))
    if record["outages"]["against"] == "reading":
        return dict.fromkeys(known[:MOST_COMPONENTS], "")
    panels = {name: unit for name, unit in record["panels"].items() if name in known}
    return panels or {name: record["units"].get(name, "") for name in known[:MOST_COMPONENTS]}


def outage_title(table: pd.DataFrame, record: Mapping[str, Any]) -> str:
    own = record["outages"]
    count = len(table.drop_duplicates([name for name in ("log", "start") if name in table]))
    without = f" without {', '.join(own['names'])}" if own["names"] else ""
    return (
        f"{count:,} outage(s) of {own['length']:g} {own['unit']}{without}, each "
        f"against {AGAINST[own['against']]}"
    )


def _apart(table: pd.DataFrame, length: float) -> int:
    """Return how many of the outages could be taken without any overlap."""
    count = 0
    for _, own in table.groupby("log") if "log" in table else [("", table)]:
        free = -math.inf
        for start in own.start.unique():
            if start >= free:
                count, free = count + 1, start + length * (1 - 1e-9)
    return count


def outage_lines(table: pd.DataFrame, record: Mapping[str, Any]) -> list[str]:
    rows = [["error at the end", "median real", "median claimed", "ratio", "worst real"]]
    for name, unit in shown_outages(table, record).items():
        own = table[table.component == name]
        real, claimed, worst = own.real.median(), own.claimed.median(), own.loc[own.real.idxmax()]
        ratio = f"{real / claimed:.2g}" if claimed else "-"
        where = (
            f"{worst.real:.3g} (from {worst.start:.6g}{f' in {worst.log}' if 'log' in own else ''})"
        )
        rows.append(
            [f"{name} ({unit})" if unit else name, f"{real:.3g}", f"{claimed:.3g}", ratio, where]
        )
    chance = CHANCE / _apart(table, record["outages"]["length"]) ** 0.5
    note = (
        "  The claim is an RMS error, so a true model has a ratio near 0.8. With so many outages, "
        f"chance moves that by up to {chance:.1g}."
    )
    return ["", f"{outage_title(table, record)}:", *aligned(rows), note]
