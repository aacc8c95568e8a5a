"""Estimates of recorded positions, as rows of the metrics and as tables."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.experiment.metrics import whole_run_row
from gpbounds.experiment.sums import value_and_error
from gpbounds.filtering.scoring import falsely_certain, nees, warn_if_falsely_certain
from gpbounds.survey.records import Survey

QUANTILES = {"median_error": 0.5, "p90_error": 0.9}


class Positions(NamedTuple):
    """Versions along the last axis: of all runs, and then without each."""

    mean: Array  # (bursts, 2, versions)
    cov: Array  # (bursts, 2, 2, versions)

    @classmethod
    def of_runs(cls, mean: Array, cov: Array) -> "Positions":
        """The mixture of the runs on the last axis."""
        runs = mean.shape[-1]
        if runs == 1:
            return cls(mean, cov)
        weights = np.column_stack([np.full(runs, 1 / runs), (1 - np.eye(runs)) / (runs - 1)])
        pooled = mean @ weights
        second = (cov + mean[:, :, None] * mean[:, None]) @ weights
        return cls(pooled, second - pooled[:, :, None] * pooled[:, None])

    @classmethod
    def of_means(cls, mean: Array) -> "Positions":
        """Wrap the means (bursts, 2) of a method that claims no covariance."""
        return cls(mean[:, :, None], np.full((len(mean), 2, 2, 1), np.nan))

    @classmethod
    def of_moments(cls, runs: Array) -> "Positions":
        """Pool the runs' moments (runs, bursts, 5): x, y, xx, xy and yy."""
        moments = np.moveaxis(runs, 0, -1)
        return cls.of_runs(moments[:, :2], moments[:, [[2, 3], [3, 4]]])


def burst_rows(source: str, metric: str, steps: Array, values: Array, root: bool) -> pd.DataFrame:
    """Turn values (bursts, versions) into a row for each burst, and one for their mean."""
    versions = np.vstack([values, values.mean(0)])
    value, se = value_and_error(np.sqrt(versions) if root else versions)
    k = pd.array([*(steps + 1).tolist(), None], dtype="Int64")
    row = {"source": source, "metric": metric, "component": "position", "value": value, "se": se}
    return pd.DataFrame({"k": k, **row})


def scores(
    name: str, positions: Positions, truth: Array, accuracy: float
) -> Iterator[pd.DataFrame]:
    mean, cov = positions
    steps = np.flatnonzero(np.isfinite(truth).all(0))
    offsets = (mean - truth.T[:, :, None])[steps]
    if len(steps):
        errors = np.hypot(offsets[:, 0], offsets[:, 1])
        yield burst_rows(name, "rmse", steps, errors**2, root=True)
        whole = {metric: np.quantile(errors, q, axis=0) for metric, q in QUANTILES.items()}
        for metric, versions in (whole | {"share_within": (errors <= accuracy).mean(0)}).items():
            yield whole_run_row(name, metric, "position", *map(float, value_and_error(versions)))
    if np.isfinite(cov).all():
        variances = np.einsum("kaav->kv", cov).clip(0)
        yield burst_rows(name, "std", np.arange(len(mean)), variances, root=True)
    if np.isfinite(cov).all() and len(steps):
        cov = cov[steps]
        each = nees(
            np.moveaxis(offsets, -1, 1).reshape(-1, 2), np.moveaxis(cov, -1, 1).reshape(-1, 2, 2)
        )
        yield burst_rows(name, "nees", steps, each.reshape(len(steps), -1), root=False)
        certain = falsely_certain(offsets[..., 0], cov[..., 0])
        warn_if_falsely_certain(f"{name}: its covariance", certain)


def estimate_table(survey: Survey, name: str, positions: Positions) -> pd.DataFrame:
    walks, origin = survey.test, survey.origin
    truth = np.hstack([walk.positions for walk in walks]) + origin
    position = positions.mean[..., 0].T + origin
    variances = np.einsum("kaa->ak", positions.cov[..., 0])
    columns = {
        "k": np.arange(len(positions.mean)) + 1,
        "source": name,
        "walk": np.repeat(np.arange(len(walks)) + 1, [len(walk.times) for walk in walks]),
        "time": np.concatenate([walk.start + walk.times for walk in walks]),
        **dict(zip(("x", "y"), position, strict=True)),
        **dict(zip(("x_std", "y_std"), np.sqrt(variances.clip(0)), strict=True)),
        **dict(zip(("true_x", "true_y"), truth, strict=True)),
    }
    return pd.DataFrame({**columns, "error": np.hypot(*(position - truth))})


def walk_table(survey: Survey, estimates: pd.DataFrame) -> pd.DataFrame:
    errors = estimates.groupby(["source", "walk"], sort=False).error
    columns = {"bursts": errors.size(), "rmse": errors.agg(lambda e: np.sqrt((e**2).mean()))}
    table = pd.DataFrame(columns | {m: errors.quantile(q) for m, q in QUANTILES.items()})
    table = table.reset_index()
    table.insert(2, "file", [survey.test[walk - 1].name for walk in table.walk])
    return table
