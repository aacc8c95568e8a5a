"""From sums to the table of metrics."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.bounds.enclosure import Enclosure
from gpbounds.bounds.protocol import PilotedBound, Prepared, Terms
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.mixture import GaussianMixture
from gpbounds.experiment.plan import Plan
from gpbounds.experiment.ranges import range_figures
from gpbounds.experiment.sums import Source, Sums, root, value_and_error, with_whole_run
from gpbounds.models.components import (
    Named,
    components,
    covariance_rows,
    membership,
    part_names,
    state_space,
)
from gpbounds.models.model import Model


def _bias(model: Named, errors: Array) -> Array:
    """Signed for a state at a step; else a length, so that the steps of a run do not cancel."""
    space, rows_of = state_space(model), covariance_rows(model)
    summing = [np.isin(range(space.dim), rows_of.get(name, [])) for name in components(model)]
    bias = root(np.array(summing, float) @ errors**2)
    plain = [i for i in range(space.dim) if i not in space.turn_rows]
    bias[:-1, plain] = errors[:, plain]
    return bias


def _of_finite_runs(means: Terms) -> Terms:
    share = 1 - means["broken"][-1]
    if (share == 1).all():
        return means
    share = np.where(share > 1e-12, share, np.nan)
    return {name: means[name] / share for name in ("error", "square", "nees") if name in means}


def rows_at(
    source: str,
    metric: str,
    component: str,
    steps: Iterable[int],
    value: Array | float,
    se: Array | float,
) -> pd.DataFrame:
    """The rows of one component at these steps, and then over the whole run."""
    row = {"source": source, "metric": metric, "component": component, "value": value, "se": se}
    return pd.DataFrame({"k": pd.array([*steps, None], dtype="Int64"), **row})


def whole_run_row(
    source: str, metric: str, component: str, value: float, se: float
) -> pd.DataFrame:
    return rows_at(source, metric, component, [], value, se)


def diverged_row(name: str, means: Terms) -> pd.DataFrame:
    value, se = value_and_error(means["broken"][-1] + means["runaway"])
    return whole_run_row(name, "diverged", "all", float(value), float(se))


def error_figures(
    model: Named, random: Terms | None, walk: Terms | None
) -> Iterator[tuple[str, Array]]:
    random, walk = (_of_finite_runs(means) if means else None for means in (random, walk))
    for metric, means in ("rmse", random), ("rcmse", walk):
        if means:
            yield metric, root(membership(model) @ means["square"])
    # The bias qualifies the parametric bound, while the NEES has its meaning on random tracks.
    if means := walk or random:
        yield "bias", _bias(model, means["error"])
    means = random or walk
    if means and "nees" in means:
        yield "nees", with_whole_run(means["nees"])


def rows(model: Named, source: str, metric: str, versions: Array) -> pd.DataFrame:
    """`versions` has each step and then the whole run on its first axis, or the latter alone."""
    value, error = value_and_error(versions)
    names = list(components(model))
    if metric in ("bias", "nees"):  # A tilt or a heading has no rows of its own in a covariance.
        kept = ~np.isin(names, part_names(model))
        value, error, names = value[:, kept], error[:, kept], np.compress(kept, names).tolist()
    k = pd.array([*range(len(value) - 1), None], dtype="Int64")
    return pd.DataFrame(
        {
            "k": k.take(np.tile(np.arange(len(k)), len(names))),
            "source": source,
            "metric": metric,
            "component": pd.Index(names).repeat(len(k)),
            "value": value.T.ravel(),
            "se": error.T.ravel(),
        }
    )


def _divergence_rows(model: Model) -> Iterator[pd.DataFrame]:
    for name, part in ("measurement_noise", model.measurement), ("process_noise", model.transition):
        if isinstance(part, Additive) and isinstance(part.noise, GaussianMixture):
            value, se = map(float, part.noise.divergence())
            yield whole_run_row("model", "divergence", name, value, se)


def metrics_table(
    experiment: Plan, prepared: Mapping[str, Prepared], sums: Mapping[Source, Sums]
) -> pd.DataFrame:
    model = experiment.model
    parts = []

    def means(kind: str, name: str) -> Terms:
        return sums[Source(kind, name)].means() if (kind, name) in sums else {}

    for name in experiment.estimators:
        errors = error_figures(model, means("estimator", name), means("on the walk", name))
        parts += [rows(model, name, metric, versions) for metric, versions in errors]
        parts.append(diverged_row(name, means("estimator", name) or means("on the walk", name)))
    for name, bound in experiment.bounds.items():
        own = means("bound", name)
        enclosure = prepared.get(name)
        if isinstance(enclosure, Enclosure):
            parts += [rows(model, *figure) for figure in range_figures(name, enclosure, own)]
            continue
        if isinstance(bound, PilotedBound):
            curves = prepared[name].curves(own)
        else:
            curves = bound.curves(model, experiment.steps, own)
        parts += [rows(model, name, curve.metric, root(curve.squares)) for curve in curves]
    return pd.concat([*parts, *_divergence_rows(model)], ignore_index=True)
