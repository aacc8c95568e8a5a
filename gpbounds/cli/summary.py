"""The printed summary of a run."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from gpbounds.bounds.parametric import Parametric
from gpbounds.cli.range_summary import gaps, headline, pointer
from gpbounds.experiment.experiment import Experiment
from gpbounds.experiment.study import Study
from gpbounds.models.model import components
from gpbounds.plots.style import LINES, label
from gpbounds.results.formatting import aligned, figure
from gpbounds.results.log_summary import verdict
from gpbounds.results.result import Result


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def _normalised(metrics: pd.DataFrame) -> list[str]:
    rows = metrics[(metrics.metric == "nrmse") & metrics.component.isin(["px", "py"])]
    table = [["NRMSE (%)", "px", "py"]]
    for source, pair in rows.groupby("source", sort=False):
        table.append([source, *(figure(100 * r.value, 100 * r.se) for r in pair.itertuples())])
    return ["", *aligned(table)] if len(rows) else []


def _against_the_log(
    check: Mapping[str, Any], component: str, unit: str, lead: list[str]
) -> Iterator[str]:
    """The verdict on the model comes before anything that rests on it."""
    yield from verdict(check, brief=True)
    if not check["believable"]:
        yield "The figures below hold for the model, and not for the real system."
    yield ""
    yield from lead[:1]
    if real := check["rmse"].get(component):
        real = f"{real:.4g} {unit}".rstrip()
        yield f"Real error of {check['filter']} on the log: {real} (RMSE of {component})"
    yield from lead[1:] or [""] * bool(real)


def summary(experiment: Study, result: Result, folder: Path) -> str:
    record, metrics, steps = result.record, result.metrics, experiment.steps
    component, unit = record["headline"]
    along_walk = [
        name for name, bound in experiment.bounds.items() if isinstance(bound, Parametric)
    ]
    shown = [*LINES, "coverage", "width", *(["bias"] if along_walk else [])]
    rows = metrics[(metrics.component == component) & metrics.metric.isin(shown)]
    curves = {
        (source, metric): (curve[curve.k.isna()].iloc[0], curve[curve.k == steps].iloc[0])
        for (source, metric), curve in rows.groupby(["source", "metric"], sort=False)
    }
    table = [[f"{component} ({unit})" if unit else component, "whole run", f"step {steps}"]]
    for key, figures in sorted(curves.items(), key=lambda item: item[0][0] != "best"):
        name = label(*key, record["void_bounds"])
        table.append([name, *(figure(row.value, row.se) for row in figures)])
    # Each filter over the highest lower bound that applies to it.
    for metric, on_walk in ("rmse", False), ("rcmse", True):
        names = [name for name in experiment.bounds if (name in along_walk) == on_walk]
        names = [name for name in names if name not in record["void_bounds"]]
        floors = {n: curves[n, "lower_bound"] for n in names if (n, "lower_bound") in curves}
        if floors and (on_walk or "best" not in record):
            best = max(floors, key=lambda name: floors[name][0].value)
            for name in experiment.honest:
                pairs = zip(curves[name, metric], floors[best], strict=True)
                ratios = [f"{a.value / b.value:.2f}" if b.value else "-" for a, b in pairs]
                table.append([f"ratio {name} / {best}", *ratios])
    whole, lead = metrics[(metrics.component == component) & metrics.k.isna()], []
    whole = whole[~whole.source.isin(record["void_bounds"])]
    if "best" in record:
        model = experiment.model
        states = [model.states[i] for i in components(model)[component]]
        lead = list(headline(whole, record["best"], component, unit, states))
        notes = list(gaps(whole))
    else:
        notes = list(pointer(whole, experiment.honest * isinstance(experiment, Experiment)))
    if check := record.get("check"):
        lead = [*_against_the_log(check, component, unit, lead)]
    seconds = sum(record["timings"].values())
    return "\n".join(
        [
            record["title"],
            *(f"  {line}" for line in record["account"]),
            f"{_counted(record['runs'], 'run')} of {_counted(steps, 'step')} in {seconds:.1f} s",
            *(
                f"divergence of the {row.component.replace('_', ' ')}: {figure(row.value, row.se)}"
                for row in metrics[metrics.metric == "divergence"].itertuples()
            ),
            "",
            *lead,
            *aligned(table),
            *(["", *notes] if notes else []),
            *_normalised(metrics),
            *(
                f"  {row.source} diverged in {row.value * record['runs']:,.0f} of the runs"
                for row in metrics[
                    (metrics.metric == "diverged") & (metrics.value > 0)
                ].itertuples()
            ),
            "",
            f"Results: {folder}",
        ]
    )
