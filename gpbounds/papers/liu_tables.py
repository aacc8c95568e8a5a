"""Tables II to IX of Liu et al. 2023: our NRMSE in percent beside the printed one."""

from itertools import product

import pandas as pd

SETTINGS = list(product([1, 2, 4], [1, 5]))  # noise and clutter, by row
COLUMNS = list(product(["central_gp", "rbcm", "gpoe"], ["px", "py"]))
KEYS = ["scenario", "inputs", "noise", "clutter", "tracker", "component"]
PRINTED = {
    ("s1", "temporal"): [
        [0.77, 1.15, 0.93, 0.95, 1.51, 1.2],
        [2.12, 1.78, 2.1, 2.14, 2.91, 2.72],
        [0.79, 1.15, 0.94, 0.85, 1.6, 1.17],
        [2.02, 1.94, 2.17, 2.57, 2.97, 3.11],
        [0.84, 1.19, 0.98, 0.93, 1.7, 1.34],
        [2.05, 1.91, 2.25, 3.01, 2.98, 3.59],
    ],
    ("s2", "temporal"): [
        [1.22, 1.15, 1.5, 1.63, 2.04, 1.92],
        [2.69, 2.75, 2.6, 3.0, 2.99, 3.27],
        [1.25, 1.19, 1.43, 1.55, 1.85, 1.78],
        [2.77, 2.85, 2.62, 3.33, 2.94, 3.65],
        [1.32, 1.34, 1.55, 1.79, 1.87, 2.08],
        [2.81, 2.9, 2.73, 3.5, 3.04, 3.87],
    ],
    ("s3", "temporal"): [
        [1.82, 1.91, 1.81, 1.63, 1.82, 1.66],
        [3.17, 3.4, 3.64, 3.23, 3.69, 3.29],
        [1.81, 1.95, 1.84, 1.65, 1.85, 1.68],
        [3.19, 3.42, 3.64, 3.21, 3.69, 3.27],
        [1.86, 1.99, 1.88, 1.7, 1.9, 1.73],
        [3.2, 3.43, 3.66, 3.23, 3.72, 3.29],
    ],
    ("s4", "temporal"): [
        [0.98, 0.7, 0.87, 0.56, 1.13, 0.73],
        [1.64, 1.59, 2.77, 1.9, 3.88, 2.53],
        [0.99, 0.71, 1.04, 0.61, 1.37, 0.8],
        [1.75, 1.48, 2.83, 1.92, 3.95, 2.58],
        [1.05, 0.73, 1.36, 0.79, 1.97, 1.1],
        [1.87, 1.48, 3.02, 2.02, 4.21, 2.67],
    ],
    ("s1", "spatiotemporal"): [
        [0.73, 0.8, 0.81, 0.82, 1.27, 1.02],
        [1.93, 1.52, 2.64, 1.98, 3.31, 2.18],
        [0.73, 0.81, 0.84, 0.84, 1.35, 1.03],
        [1.92, 1.59, 2.68, 2.07, 3.34, 2.25],
        [0.8, 0.88, 0.93, 0.91, 1.59, 1.09],
        [1.95, 1.59, 2.64, 2.04, 3.24, 2.28],
    ],
    ("s2", "spatiotemporal"): [
        [1.07, 1.38, 1.29, 1.67, 2.48, 2.15],
        [2.02, 2.21, 2.1, 2.44, 3.31, 2.86],
        [1.1, 1.4, 1.3, 1.72, 2.54, 2.13],
        [2.01, 2.19, 2.14, 2.47, 3.41, 2.82],
        [1.15, 1.47, 1.35, 1.71, 2.62, 2.09],
        [2.03, 2.18, 2.18, 2.46, 3.26, 2.82],
    ],
    ("s3", "spatiotemporal"): [
        [3.25, 2.93, 1.42, 1.24, 1.47, 1.21],
        [2.91, 4.09, 2.41, 1.85, 2.49, 1.86],
        [3.43, 2.93, 1.66, 1.19, 1.66, 1.23],
        [2.83, 4.41, 2.26, 1.87, 2.56, 1.94],
        [3.64, 2.95, 1.44, 1.21, 1.47, 1.28],
        [2.78, 3.98, 2.35, 1.86, 2.41, 1.94],
    ],
    ("s4", "spatiotemporal"): [
        [1.49, 0.96, 1.46, 0.94, 1.93, 1.11],
        [2.77, 1.32, 2.75, 1.53, 2.99, 1.63],
        [1.48, 0.97, 1.47, 0.9, 1.93, 1.13],
        [2.81, 1.3, 2.58, 1.49, 3.0, 1.61],
        [1.61, 0.99, 1.51, 0.97, 2.01, 1.12],
        [2.81, 1.31, 2.64, 1.49, 2.94, 1.55],
    ],
}


def cells(central: pd.DataFrame, distributed: pd.DataFrame) -> pd.DataFrame:
    """A row for each cell that was computed. A key that is not swept has its default, 1."""
    parts = [
        table.rename(columns=lambda key: key.split(".")[-1]) for table in (central, distributed)
    ]
    ours = pd.concat([parts[0].assign(aggregation="central_gp"), parts[1]]).query(
        "metric == 'nrmse'"
    )
    ours = ours.assign(tracker=ours.aggregation, ours=100 * ours.value, se=100 * ours.se)
    ours = ours.assign(**{key: 1 for key in ("noise", "clutter") if key not in ours})
    printed = [
        (*table, *setting, *column, value)
        for table, rows in PRINTED.items()
        for setting, row in zip(SETTINGS, rows, strict=True)
        for column, value in zip(COLUMNS, row, strict=True)
    ]
    return pd.DataFrame(printed, columns=[*KEYS, "paper"]).merge(ours[[*KEYS, "ours", "se"]])


def table(scenario: str, inputs: str, *results: pd.DataFrame) -> pd.DataFrame:
    """From pairs of central and distributed results: with our prior, without it, and on a grid."""
    columns = [
        {"ours": "nrmse_percent", "se": "se_percent"},
        {"ours": "paper_method_percent", "se": "paper_method_se_percent"},
        {"ours": "paper_method_grid_percent", "se": "paper_method_grid_se_percent"},
    ]
    ours, plain, grid = (
        cells(*results[2 * i : 2 * i + 2]).rename(columns=names) for i, names in enumerate(columns)
    )
    rows = ours.merge(plain).merge(grid).rename(columns={"paper": "paper_percent"})
    rows = rows[(rows.scenario == scenario) & (rows.inputs == inputs)]
    own, *others = ([*names.values()] for names in columns)
    return rows[[*KEYS[2:], *own, "paper_percent", *others[0], *others[1]]].round(3)
