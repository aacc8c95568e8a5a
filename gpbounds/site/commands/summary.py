"""The printed summaries of replay, map and place."""

from collections.abc import Iterator

import pandas as pd

from gpbounds.results.formatting import aligned, figure
from gpbounds.results.result import Result
from gpbounds.text import rounded

FIGURES = {"rmse": "RMSE", "median_error": "median", "p90_error": "90th percentile"}
LIMITS = {
    ("pcrb", "lower_bound"): "pcrb",
    ("pcrb_correlated", "approximation"): "pcrb_correlated",
    ("one_fix", "median_bound"): "the median bound for one fix",
}
LABELS = {"knn": "knn, 5 nearest neighbours", "plain": "plain, the textbook tracker"}
MOST_WALKS, MOST_NODES = 20, 40


def _whole(result: Result) -> dict[tuple[str, str], tuple[float, float]]:
    rows = result.metrics[result.metrics.k.isna() & (result.metrics.component == "position")]
    return {(row.source, row.metric): (row.value, row.se) for row in rows.itertuples()}


def _expected(result: Result, metric: str) -> str:
    value = _whole(result)["forecast", metric][0]
    low, high = result.record["forecast"]["intervals"][metric]
    if metric == "share_within":
        return f"{value:.0%} ({low:.0%} to {high:.0%})"
    return f"{rounded(value, 3)} ({rounded(low, 2)} to {rounded(high, 2)})"


def _grounds(result: Result) -> Iterator[str]:
    record = result.record["forecast"]
    if not record:
        return
    if "lack" in record:
        yield f"  No forecast: {record['lack']}."
    else:
        yield (
            f"  The forecast is of {record['of']}, from {record['held_out']} held out in "
            f"{record['folds']} turns."
        )
        yield (
            "  Its interval allows for another day, route or device, as measured on "
            f"{record['surveys']} public sites."
        )


def _errors_table(result: Result) -> list[list[str]]:
    whole = _whole(result)
    within = f"within {result.record['accuracy']:g} m"
    table = [["position error (m)", *FIGURES.values(), within]]
    if ("forecast", "rmse") in whole:
        name = f"forecast ({result.record['forecast']['confidence']:.0%} interval)"
        table.append([name, *(_expected(result, m) for m in (*FIGURES, "share_within"))])
    for source in (s for s, metric in whole if metric == "rmse" and s != "forecast"):
        cells = (rounded(whole[source, metric][0], 3) for metric in FIGURES)
        name = LABELS.get(source, source)
        table.append([name, *cells, f"{whole[source, 'share_within'][0]:.0%}"])
    return table


def _walk_lines(result: Result) -> Iterator[str]:
    walks = result.tables["test_walks"].dropna()
    if 1 < walks.walk.nunique() <= MOST_WALKS:
        table = [
            [
                f"{w.walk} {w.file[:40]}",
                w.source,
                str(w.bursts),
                *(f"{getattr(w, m):.3g}" for m in FIGURES),
            ]
            for w in walks.itertuples()
        ]
        yield from ["", *aligned([["test walk", "", "bursts", *FIGURES.values()], *table])]


def _replay_lines(result: Result) -> Iterator[str]:
    whole = _whole(result)
    fits = result.record["fits"]
    tracking = "fix" not in set(result.tables["estimates"].source)
    if tracking:
        if sigma := fits["transition"].get("sigma_w"):
            yield f"  motion noise: sigma_w {sigma:.3g} m/s^1.5"
        share, seconds = fits["drift"]["share"], fits["drift"]["time"]
        yield f"  radio errors: {share:.0%} of their variance drifts over {seconds:.2g} s"
    if chosen := fits.get("held_out"):
        motion = ""
        if tracking and sigma:
            motion = f", sigma_w {chosen['sigma_w']:.3g}, pull {chosen['pull']:g}"
        name = "pf" if tracking else "fix"
        yield f"  {name} does best with widening {chosen['widening']:g}{motion}"
        if share := chosen["plain_share"]:
            other = "plain" if tracking else "knn"
            yield f"  {share:.0%} of each estimate is that of {other}, as held-out data choose"
    for file, (level, length) in list(result.record["offsets"].items())[:MOST_WALKS]:
        sizes = []
        if level:
            sizes.append(f"{level:+.1f} dB")
        if length:
            sizes.append(f"{length:+.2g} m")
        yield f"  device offset in {file}: {' and '.join(sizes)}, which is taken off its readings"
    table = _errors_table(result)
    if len(table) > 1:
        yield from ["", *aligned(table)]
    yield from ["", *_grounds(result)]
    if tracking and ("forecast", "rmse") in whole and not result.record["forecast_applies"]:
        yield "  It is for pf with tuned=true and correlated=true, which was not run."
    if not tracking and (result.record["forecast"] or {}).get("of") == "tracking":
        yield "  The test points have no times, so their single fixes cannot be compared with it."
    for (source, metric), (value, _) in whole.items():
        if metric == "std" and (source, "rmse") not in whole:
            yield f"  {source}, its own estimate of the error: {value:.3g} m"
    if limits := [f"{name} {whole[key][0]:.3g} m" for key, name in LIMITS.items() if key in whole]:
        yield f"  Under the model, and no strict bound for these data: {', '.join(limits)}."
    if changes := result.record["differences"]:
        yield from ["", "The test readings differ from the survey's:", *(f"  {c}" for c in changes)]
    yield from _walk_lines(result)
    first, *grounds = result.record["verdict"]
    yield from ["", f"Verdict: {first}", *(f"  {line}" for line in grounds)]


def _map_lines(result: Result) -> Iterator[str]:
    values = result.metrics.set_index(["source", "metric", "component"]).value
    cells = result.tables["map"]
    accuracy = result.record["accuracy"]
    if "forecast" in cells:
        yield from ["", *aligned(_errors_table(result))]
    if result.record["forecast"]:
        yield from ["", *_grounds(result)]
    within = f"within {accuracy:g} m"
    table = [
        [
            "bound: a limit under the model",
            "median, surveyed",
            f"{within}, surveyed",
            f"{within}, all",
        ]
    ]
    for source in cells.columns.intersection(["one_fix", "tracking"]):
        shares = (f"{values[source, 'share_within', area]:.0%}" for area in ("surveyed", "all"))
        median = f"{values[source, 'median_bound', 'surveyed']:.3g} m"
        table.append([source.replace("_", " "), median, *shares])
    area = "in the planned area" if result.record["planned"] else "surveyed"
    if result.record["planned"]:
        table[0] = [cell.replace("surveyed", "planned") for cell in table[0]]
    yield from ["", *aligned(table), ""]
    yield f"  {cells.surveyed.mean():.0%} of the cells of {result.record['cell']:g} m are {area}."


def _place_lines(result: Result) -> Iterator[str]:
    nodes: pd.DataFrame = result.tables["nodes"]
    rarer = nodes[nodes.status != nodes.status.mode()[0]]
    shown = nodes if len(nodes) <= MOST_NODES else rarer[-MOST_NODES:]
    whole = _whole(result)
    table = [[n.id, f"{n.x:.2f}", f"{n.y:.2f}", n.status] for n in shown.itertuples()]
    yield from ["", *aligned([["node", "x", "y", "status"], *table])]
    if len(shown) < len(nodes):
        yield f"  nodes.csv has all {len(nodes)}."
    yield ""
    if ("after", "rmse") in whole:
        names = {"before": "with all nodes", "after": "with those kept"}
        rows = [
            [name, *(figure(*whole[stage, m]) for m in FIGURES)] for stage, name in names.items()
        ]
        yield from [*aligned([["held-out error (m)", *FIGURES.values()], *rows]), ""]
    yield from _grounds(result)
    before, after = (whole[stage, "mean_bound"][0] for stage in ("before", "after"))
    where = "over the area" if result.record["planned"] else "along the walks"
    yield f"  mean bound {where}, under the model: {before:.3g} m before, {after:.3g} m after"
    if result.record["search"] == "exchange":
        yield "  There were too many sets to try all, so single nodes were exchanged."


def summary(result: Result) -> list[str]:
    record = result.record
    lines = {"replay": _replay_lines, "map": _map_lines, "place": _place_lines}[record["command"]]
    return [record["title"], *(f"  {line}" for line in record["account"]), *lines(result)]
