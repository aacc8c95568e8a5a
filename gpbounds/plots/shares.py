"""Which sources of an error budget are shown as one, in its summary and in its picture."""

import pandas as pd


def with_equal_shares(table: pd.DataFrame) -> dict[str, list[str]]:
    """For each source of a budget, all those whose shares equal its own, itself among them."""
    by_shares: dict[bytes, list[str]] = {}
    alike = {}
    for source, rows in table.groupby("source", sort=False):
        alike[source] = by_shares.setdefault(rows.share.to_numpy().tobytes(), [])
        alike[source].append(source)
    return alike
