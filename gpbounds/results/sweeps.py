"""The results of a sweep's points as one table."""

from collections.abc import Mapping, Sequence

import pandas as pd

from gpbounds.results.result import Result


def _typed(texts: Sequence[str]) -> pd.Series:
    """Numbers or truth values if all of them are, and else text."""
    column = pd.Series(texts)
    if column.str.lower().isin(["true", "false"]).all():
        return column.str.lower() == "true"
    numbers = pd.to_numeric(column, errors="coerce")
    return numbers if numbers.notna().all() else column


def sweep_table(values: Sequence[Mapping[str, str]], results: Sequence[Result]) -> pd.DataFrame:
    """A column for each swept key, and then those of the metrics."""
    keys = pd.DataFrame({key: _typed([point[key] for point in values]) for key in values[0]})
    metrics = pd.concat([result.metrics for result in results], ignore_index=True)
    if keys.empty:
        return metrics
    repeated = keys.loc[keys.index.repeat([len(result.metrics) for result in results])]
    return pd.concat([repeated.reset_index(drop=True), metrics], axis=1)
