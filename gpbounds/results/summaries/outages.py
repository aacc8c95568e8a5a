"""What the summary of a check says of the outages that were cut from its log."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from gpbounds.results.formatting import aligned

MOST_COMPONENTS = 4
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
    note = "  The claim is an RMS error, so a true model has a ratio of about 0.7 to 0.9."
    return ["", f"{outage_title(table, record)}:", *aligned(rows), note]
