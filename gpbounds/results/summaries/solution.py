"""The summary of a search."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from gpbounds.results.formatting import figure
from gpbounds.results.report import Report, caption
from gpbounds.results.summaries.trust import is_rejected, trust_lines
from gpbounds.results.unbiased import ONLY_UNBIASED, TRIP_BOUNDS, is_on_trip


def solution_summary(record: Mapping[str, Any], trials: pd.DataFrame, report: Report) -> list[str]:
    solution = record["solution"]
    seconds = sum(record["timings"].values())
    target, parameters = solution["target"], solution["parameters"]
    values = ", ".join(f"{name} = {value:.5g}" for name, value in parameters.items())
    goal = "the best value" if target is None else f"{target:g}"
    lines = [
        record["title"],
        *(f"  {line}" for line in record.get("account", ())),
        *trust_lines(record),
        f"Figure: {caption(report, record)}",
        f"Sought: {goal}, for {report.source}",
        f"{len(trials)} trials in {seconds:.1f} s",
        "",
    ]
    if target is None:
        lines.append(f"The best values found: {values}")
    elif solution["found"]:
        (name,) = parameters
        low, high = solution["interval"]
        exact = high - low < 1e-6 * max(abs(low), abs(high))
        interval = "" if exact else f" (95% interval: {low:.4g} to {high:.4g})"
        lines.append(f"Solution: {values}{interval}")
        where = f"with {name} {solution['side']} that"
        if is_rejected(record):
            lines.append(f"  The model meets the target {where}. The real system may not.")
        else:
            lines.append(f"  The target is met {where}.")
    else:
        ((name, (low, high)),) = solution["ranges"].items()
        how = "Every" if solution["met"] else "No"
        lines.append(
            f"{how} value of {name} from {low:g} to {high:g} that was tried meets the target"
            + (" in the model." if is_rejected(record) else ".")
        )
        lines.append(f"  The closest to it is {values}.")
    fresh = solution["figure"]
    ends = dict.fromkeys(figure(fresh[end], fresh["se"]) for end in ("lower", "upper"))
    where = "On fresh runs there" if fresh["se"] else "There"
    lines.append(f"  {where}, the figure is {' to '.join(ends)}.")
    if is_on_trip(record) and report.source in TRIP_BOUNDS:
        lines.append(f"  {ONLY_UNBIASED}")
    return lines
