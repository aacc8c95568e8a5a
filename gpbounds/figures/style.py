"""One colour for each estimator and bound, from Paul Tol's colour-blind-safe schemes."""

import zlib

COLOURS = {
    "pf": "#0077BB",
    "pcrb": "#CC3311",
    "parametric": "#009988",
}
SPARE = ("#332288", "#999933", "#AA4499", "#44AA99", "#882255", "#117733")

# Errors are solid and bounds dashed.
LINES = {
    "rmse": "-",
    "rcmse": "-",
    "lower_bound": "--",
}
LABELS = {"rmse": "RMSE", "rcmse": "RCMSE on the walk"}


def colour(source: str) -> str:
    return COLOURS.get(source) or SPARE[zlib.crc32(source.encode()) % len(SPARE)]


def label(source: str, metric: str) -> str:
    return f"{source}, {LABELS.get(metric, metric.replace('_', ' '))}"
