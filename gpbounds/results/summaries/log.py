"""The summary of a check or a fit, in plain words."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from gpbounds.results.formatting import aligned, figure

MOST_NAMED, MOST_ROWS = 4, 8
GROSS = 100  # times the expected innovations
# What a component is, how its size reads, and what to try.
CAUSES = {
    "noisy": (
        "too noisy: innovations {} times as large as the model says",
        "{:.2g}",
        "The sensor's noise or the process noise is set too low.",
    ),
    "quiet": (
        "less noisy than the model says: innovations {} times as large",
        "{:.2g}",
        "The sensor's noise or the process noise is set too high.",
    ),
    "biased": (
        "biased: off by {} on average",
        "{:+.2g}",
        "Look for an offset of the sensor, or an input or a drift that the model lacks.",
    ),
    "correlated": (
        "correlated in time: by {} at one step",
        "{:.2f}",
        "The process noise is too low, the motion or its time step is wrong, or an error of the "
        "sensor lasts and needs a state.",
    ),
    "alternating": (
        "correlated in time, with alternating signs: by {} at one step",
        "{:.2f}",
        "The filter follows the noise: the process noise is too high beside the sensor's, or the "
        "time step is wrong.",
    ),
    "lagged": (
        "correlated in time: by up to {} over several steps",
        "{:.2f}",
        "Look for a cycle, a delay or a slow drift that the model lacks.",
    ),
    "heavy-tailed": (
        "heavy-tailed: {} of the readings far out",
        "{:.1%}",
        "Give the sensor StudentT or GaussianMixture noise.",
    ),
    "stretch": (
        "wrong in one stretch: innovations {} times as large as the model says",
        "{:.2g}",
        "Look at the log there for a manoeuvre or a faulty sensor.",
    ),
    "shifted": (
        "wrong in one stretch: off by {} on average",
        "{:+.2g}",
        "Look at the log there for a manoeuvre or an offset that comes and goes.",
    ),
    "dependent": (
        "right one by one but not together: jointly, innovations {} times as large",
        "{:.2g}",
        "The correlation between the sensors' errors is not that of the model.",
    ),
    "understated": (
        "further from the truth than the filter claims: off by {} of its standard deviations",
        "{:.2g}",
        "Some of its errors may not show in the readings, as with a sensor's constant offset.",
    ),
}


def list_in_words(names: Sequence[str]) -> str:
    """Return "a", "a and b" or "a, b and c"."""
    if len(names) == 1:
        return names[0]
    return f"{', '.join(names[:-1])} and {names[-1]}"


def _where(doubt: Mapping[str, Any], several: bool) -> str:
    name = "the readings" if doubt["component"] == "all" else doubt["component"]
    if "steps" not in doubt:
        return name
    (first, last), logs = doubt["steps"], doubt["logs"]
    if logs[0] != logs[1]:
        return f"{name} (step {first:,} of {logs[0]} to step {last:,} of {logs[1]})"
    return f"{name} (steps {first:,} to {last:,}{f' of {logs[0]}' * several})"


def _cause(cause: str, doubts: Sequence[Mapping[str, Any]], several: bool) -> Iterator[str]:
    """The largest come first."""
    text, form, advice = CAUSES[cause]
    ratio = cause in ("quiet", "stretch")
    doubts = sorted(doubts, key=lambda d: -abs(math.log(d["size"] or 1) if ratio else d["size"]))
    names = [_where(doubt, several) for doubt in doubts[:MOST_NAMED]]
    names += [f"{len(doubts) - MOST_NAMED} more"] * (len(doubts) > MOST_NAMED)
    listed = " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)
    sizes = sorted(doubt["size"] for doubt in doubts)
    if cause == "heavy-tailed" and sizes[0] < 1e-3:
        form = "{:.3%}" if sizes[0] >= 1e-5 else "{:.5%}"
    span = " to ".join(dict.fromkeys(form.format(size) for size in (sizes[0], sizes[-1])))
    verb = "are" if len(names) > 1 or doubts[0]["component"] == "all" else "is"
    if cause == "noisy" and sizes[-1] > GROSS:
        advice = "With so large a factor, check the units and the order of the measured columns."
    yield f"  - {listed} {verb} {text.format(span)}."
    yield f"    {advice}"


def verdict(record: Mapping[str, Any], brief: bool = False) -> Iterator[str]:
    """`brief` leaves out the advice."""
    if record["believable"]:
        yield f"The model can be believed: the log passes all {record['tests']} tests."
        return
    yield "The model is NOT to be believed: the log contradicts it."
    found = {cause: [d for d in record["doubts"] if d["cause"] == cause] for cause in CAUSES}
    for cause, own in sorted(found.items(), key=lambda item: -len(item[1])):
        if own:
            yield from list(_cause(cause, own, len(record["logs"]) > 1))[: 1 if brief else 2]
    if record["caveat"]:
        yield (
            f"  {record['filter']} {record['caveat']}, which may be a cause. If no filter is "
            "named, the one that predicts the log best is taken."
        )


def _figures(metrics: pd.DataFrame) -> dict[tuple[str, str, str], Any]:
    return {(row.source, row.metric, row.component): row for row in metrics.itertuples()}


def _innovations(metrics: pd.DataFrame, record: Mapping[str, Any]) -> list[str]:
    found, name = _figures(metrics), record["filter"]
    read = [own for own in record["measured"] if (name, "nis", own) in found]
    table = [["innovations", "NIS (should be 1)", "autocorrelation (should be 0)"]]
    for own in [*read * (len(read) <= MOST_ROWS), *["all"] * (len(read) != 1)]:
        rows = (found.get((name, m, own)) for m in ("nis", "innovation_autocorrelation"))
        table.append([own, *(figure(row.value, row.se) if row else "-" for row in rows)])
    return aligned(table)


def _errors(metrics: pd.DataFrame, record: Mapping[str, Any]) -> list[str]:
    found, real = _figures(metrics), metrics[metrics.metric == "rmse"]
    known = list(dict.fromkeys(real.component))
    shown = [name for name in record["panels"] if name in known] or known[:MOST_ROWS]
    table = [["against the truth", "real RMSE", "claimed", "smoothed RMSE"]]
    for row in (row for name in shown for row in real[real.component == name].itertuples()):
        unit = record["panels"].get(row.component) or record["units"].get(row.component)
        own = (found.get((row.source, m, row.component)) for m in ("rmse", "std", "smoothed_rmse"))
        label = f"{row.component}{f' ({unit})' * bool(unit)}, {row.source}"
        table.append([label, *(f"{row.value:.3g}" if row else "-" for row in own)])
    return ["", *aligned(table)] if len(table) > 1 else []


def _parameters(table: pd.DataFrame, believable: bool) -> list[str]:
    rows = [["parameter", "start", "fitted", "standard error", "95% interval", ""]]
    for row in table.itertuples():
        known = math.isfinite(row.se)
        rest = [f"{row.se:.3g}", f"{row.low:.4g} to {row.high:.4g}"] if known else ["-", "-"]
        status = row.status * (row.status != "fitted")
        rows.append([row.parameter, f"{row.start:.4g}", f"{row.value:.5g}", *rest, status])
    doubt = "  The standard errors hold for a true model. Here they are likely to be too small."
    return [*aligned(rows), *[doubt] * (not believable), ""]


def log_summary(
    metrics: pd.DataFrame, record: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]
) -> list[str]:
    name, seconds = record["filter"], sum(record["timings"].values())
    total = _figures(metrics)[name, "log_likelihood", "all"].value
    particles = f" with {count:,} particles" if (count := record.get("particles")) else ""
    gated = record["gated"]
    return [
        record["title"],
        *(f"  {line}" for line in record["account"]),
        f"{record['readings']:,} readings in {record['steps']:,} steps, in {seconds:.1f} s",
        f"filter: {name}{particles}" + f", as {record['reason']}" * bool(record["reason"]),
        *([] if gated is None else [f"outside its gate: {gated:,} readings"]),
        f"log likelihood: {total:.2f}",
        "",
        *(
            _parameters(tables["parameters"], record["believable"])
            if "parameters" in tables
            else ()
        ),
        *_innovations(metrics, record),
        *_errors(metrics, record),
        "",
        *verdict(record),
    ]
