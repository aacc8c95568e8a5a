"""The summary of a check or a fit, in plain words."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from gpbounds.results.formatting import aligned, figure, list_in_words
from gpbounds.results.summaries.blame import advice_on_tails, jump_lines, repeat_lines
from gpbounds.results.summaries.doubted import groups_of, subjects
from gpbounds.results.summaries.grade import grade_lines, is_close
from gpbounds.results.summaries.outages import outage_lines
from gpbounds.results.summaries.repair import repair_lines
from gpbounds.spaces.names import PARTS

MOST_NAMED, MOST_ROWS = 4, 8
WORSE = 1.1  # times the real error before a fit
GROSS = 100  # times the expected innovations


class Cause(NamedTuple):
    text: str  # what a component is, with room for the size
    form: str  # how that size reads
    advice: str


CAUSES = {
    "noisy": Cause(
        "too noisy: innovations {} times as large as the model says",
        "{:.2g}",
        "The sensor's noise or the process noise is set too low.",
    ),
    "quiet": Cause(
        "less noisy than the model says: innovations {} times as large",
        "{:.2g}",
        "The sensor's noise or the process noise is set too high.",
    ),
    "biased": Cause(
        "biased: off by {} on average",
        "{:+.2g}",
        "Look for an offset of the sensor, or an input or a drift that the model lacks.",
    ),
    "correlated": Cause(
        "correlated in time: by {} at one step",
        "{:.2f}",
        "The process noise is too low, the motion or its time step is wrong, or an error of the "
        "sensor lasts and needs a state.",
    ),
    "alternating": Cause(
        "correlated in time, with alternating signs: by {} at one step",
        "{:.2f}",
        "The filter follows the noise: the process noise is too high beside the sensor's, or the "
        "time step is wrong.",
    ),
    "lagged": Cause(
        "correlated in time: by up to {} over several steps",
        "{:.2f}",
        "Look for a cycle, a delay or a slow drift that the model lacks.",
    ),
    "heavy-tailed": Cause(
        "heavy-tailed: {} of the readings far out",
        "{:.1%}",
        "Look for outliers of the sensor, or for jumps in the motion.",
    ),
    "stretch": Cause(
        "wrong in one stretch: innovations {} times as large as the model says",
        "{:.2g}",
        "Look at the log there for a manoeuvre or a faulty sensor.",
    ),
    "shifted": Cause(
        "wrong in one stretch: off by {} on average",
        "{:+.2g}",
        "Look at the log there for a manoeuvre or an offset that comes and goes.",
    ),
    "dependent": Cause(
        "right one by one but not together: jointly, innovations {} times as large",
        "{:.2g}",
        "The correlation between the sensors' errors is not that of the model.",
    ),
    "understated": Cause(
        "further from the truth than the filter claims: off by {} of its standard deviations",
        "{:.2g}",
        "Some of its errors may not show in the readings, as with a sensor's constant offset.",
    ),
}


def _severity(doubt: Mapping[str, Any]) -> float:
    is_ratio = doubt["cause"] in ("quiet", "stretch")
    return float(abs(math.log(doubt["size"] or 1) if is_ratio else doubt["size"]))


def _explain(
    cause: str, doubts: Sequence[Mapping[str, Any]], record: Mapping[str, Any]
) -> tuple[str, str]:
    """Return a line on the doubts of one cause, with the largest first, and a line of advice."""
    text, form, advice = CAUSES[cause]
    doubts = sorted(doubts, key=_severity, reverse=True)
    doubted = subjects(doubts, record)
    names = [subject.text for subject in doubted[:MOST_NAMED]]
    if len(doubted) > MOST_NAMED:
        names.append(f"{len(doubted) - MOST_NAMED} more")
    sizes = sorted(doubt["size"] for doubt in doubts)
    if cause == "heavy-tailed" and sizes[0] < 1e-3:
        form = "{:.3%}" if sizes[0] >= 1e-5 else "{:.5%}"
    span = " to ".join(dict.fromkeys(form.format(size) for size in (sizes[0], sizes[-1])))
    verb = "are" if len(names) > 1 or doubted[0].is_plural else "is"
    if cause == "noisy" and sizes[-1] > GROSS:
        advice = "With so large a factor, check the units and the order of the measured columns."
    if cause == "heavy-tailed":
        advice = advice_on_tails(record) or advice
    return f"  - {list_in_words(names)} {verb} {text.format(span)}.", f"    {advice}"


def verdict(record: Mapping[str, Any], brief: bool = False) -> Iterator[str]:
    """`brief` leaves out the advice."""
    if record["believable"]:
        yield f"The model can be believed: the log passes all {record['tests']} tests."
        return
    yield "The model is NOT to be believed: the log contradicts it."
    yield from repeat_lines(record, brief)
    by_cause = {cause: [d for d in record["doubts"] if d["cause"] == cause] for cause in CAUSES}
    for cause, doubts in sorted(by_cause.items(), key=lambda item: -len(item[1])):
        if doubts:
            finding, advice = _explain(cause, doubts, record)
            yield finding
            # Repeats set off nearly every test, and the usual causes are then beside the point.
            if not brief and not {d["component"] for d in doubts} <= {*record.get("repeats", ())}:
                yield advice
    if not (brief or record.get("repeats")):  # A fresh reading after repeats looks like a jump.
        yield from jump_lines(record)
    if record["caveat"]:
        yield (
            f"  {record['filter']} {record['caveat']}, which may be a cause. If no filter is "
            "named, the one that predicts the log best is taken."
        )


def _figures(metrics: pd.DataFrame) -> dict[tuple[str, str, str], Any]:
    return {(row.source, row.metric, row.component): row for row in metrics.itertuples()}


def _innovations(metrics: pd.DataFrame, record: Mapping[str, Any]) -> list[str]:
    figures, source = _figures(metrics), record["filter"]
    groups = {n: own for n, own in groups_of(record).items() if (source, "nis", n) in figures}
    shown = list(groups) if len(groups) <= MOST_ROWS else []
    if sum(map(len, groups.values())) != 1:
        shown.append("all")
    table = [["innovations", "NIS (should be 1)", "autocorrelation (should be 0)"]]
    for name in shown:
        rows = (figures.get((source, m, name)) for m in ("nis", "innovation_autocorrelation"))
        table.append([name, *(figure(row.value, row.se) if row else "-" for row in rows)])
    return aligned(table)


def _errors(metrics: pd.DataFrame, record: Mapping[str, Any]) -> list[str]:
    figures = _figures(metrics)
    real = metrics[metrics.metric == "rmse"]
    known = list(dict.fromkeys(real.component))
    shown = [name for name in record["panels"] if name in known] or known[:MOST_ROWS]
    rotations = record.get("rotations", ())
    turned = [name + ending for name in rotations for ending in PARTS]
    shown = [name for name in dict.fromkeys([*shown, *turned]) if name in known]
    table = [["against the truth", "real RMSE", "claimed", "smoothed RMSE"]]
    before, worse = record.get("before", {}), []
    for name in shown:
        unit = record["panels"].get(name) or record["units"].get(
            name, "rad" if name in turned else ""
        )
        label = f"{name} ({unit})" if unit else name
        if name in before:
            table.append([f"{label}, before the fit", *(f"{v:.3g}" for v in before[name]), "-"])
            after = figures[record["filter"], "rmse", name].value
            if after > WORSE * before[name][0] and name in record["panels"]:
                worse.append(f"of {name} from {before[name][0]:.3g} to {after:.3g}")
        for source in real.source[real.component == name]:
            rows = (figures.get((source, m, name)) for m in ("rmse", "std", "smoothed_rmse"))
            table.append([f"{label}, {source}", *(f"{r.value:.3g}" if r else "-" for r in rows)])
    lines = ["", *aligned(table)] if len(table) > 1 else []
    if worse:
        lines.append(
            f"  The fit has made the real error WORSE: {list_in_words(worse)}. It fits the "
            "readings alone, and may have taken an error of a sensor for motion."
        )
    return lines


def _parameters(table: pd.DataFrame, believable: bool) -> list[str]:
    rows = [["parameter", "start", "fitted", "standard error", "95% interval", ""]]
    for row in table.itertuples():
        more = _more_digits(row.value, row.se)
        error, interval = "-", "-"
        if math.isfinite(row.se):
            error = f"{row.se:.3g}"
            interval = f"{row.low:.{4 + more}g} to {row.high:.{4 + more}g}"
        status = "" if row.status == "fitted" else row.status
        start, value = f"{row.start:.{4 + more}g}", f"{row.value:.{5 + more}g}"
        rows.append([row.parameter, start, value, error, interval, status])
    lines = aligned(rows)
    if not believable:
        lines.append(
            "  The standard errors hold for a true model. Here they are likely to be too small."
        )
    return [*lines, ""]


def _more_digits(value: float, se: float) -> int:
    """Return the digits beyond the usual that it takes to show so small a standard error."""
    if not 0 < 1000 * se < abs(value):
        return 0
    return min(12, math.ceil(math.log10(abs(value) / se)) - 2)


def _closing(record: Mapping[str, Any]) -> list[str]:
    if record["believable"] or "grade" not in record:
        return []
    lines = []
    if is_close(record):
        lines.append("Its claimed errors are near the real ones all the same, as the top shows.")
    if record["command"] != "repair":
        lines.append("To find what the model lacks, use gpbounds repair, or gb.repair in Python.")
    return lines


def log_summary(
    metrics: pd.DataFrame, record: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]
) -> list[str]:
    name = record["filter"]
    seconds = sum(record["timings"].values())
    total = _figures(metrics)[name, "log_likelihood", "all"].value
    described = name
    if record.get("particles"):
        described += f" with {record['particles']:,} particles"
    if record["reason"]:
        described += f", as {record['reason']}"
    lines = [
        *grade_lines(record),
        record["title"],
        *(f"  {line}" for line in record["account"]),
        f"{record['readings']:,} readings in {record['steps']:,} steps, in {seconds:.1f} s",
        f"filter: {described}",
    ]
    if record["gated"] is not None:
        lines.append(f"outside its gate: {record['gated']:,} readings")
    lines += [f"log likelihood: {total:.2f}", ""]
    if "repair" in record:
        lines += repair_lines(record, tables["parameters"])
    elif "parameters" in tables:
        lines += _parameters(tables["parameters"], record["believable"])
    lines += [*_innovations(metrics, record), *_errors(metrics, record)]
    if "outages" in tables:
        lines += outage_lines(tables["outages"], record)
    return [*lines, "", *verdict(record), *_closing(record)]
