"""How far the forecast misses on another day, route or device, on the public surveys.

    python -m scripts.bench.transfer FOLDER [FILE]

Each survey is also run with its training and test data exchanged. It writes the misses to FILE,
by default misses.csv in the working folder. To adopt them, put that file in the place of
gpbounds/site/forecasting/misses.csv. It prints how often an interval holds the outcome when its
own site is left out of them.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

from gpbounds.estimators.pf import ParticleFilter
from gpbounds.site.commands.replay import Replay
from gpbounds.site.forecasting.forecast import half_width
from gpbounds.site.forecasting.transfer import METRICS, margins_of, write_misses
from tests.site.sites import real_surveys, site_of


def _exchanged(keys):
    other = {"survey.train": "survey.test", "survey.test": "survey.train"}
    return [
        f"{other.get(key, key)}={value}" for key, value in (word.split("=", 1) for word in keys)
    ]


def _miss(name, keys):
    """A row of the table, and the number of folds."""
    replay = Replay(
        site_of(*keys),
        {"pf": ParticleFilter(2000)},
        correlated=True,
        widening=1.5,
        runs=16,
        seed=0,
        threads=None,
        forecast=True,
    )
    result = replay()
    whole = result.metrics[result.metrics.k.isna()].set_index(["source", "metric"])
    sources = "forecast", whole.index[0][0], "knn" if "knn" in whole.index else "plain"
    expected, outcome, plain = (whole.value[s][list(METRICS)].to_numpy(float) for s in sources)
    print(
        f"{name}: forecast {expected.round(2)}, outcome {outcome.round(2)}, plain {plain.round(2)}"
    )
    errors = whole.se["forecast"][list(METRICS)].to_numpy(float) / expected
    row = np.append(np.log(outcome / expected), errors)
    return tuple(row.round(2).tolist()), result.record["forecast"]["folds"]


def main(folder, out=Path("misses.csv")):
    warnings.simplefilter("ignore")
    sites = {}
    for name, keys in real_surveys(folder).items():
        pairs = _miss(name, keys), _miss(f"{name}, exchanged", _exchanged(keys))
        sites.setdefault(name.split()[0], []).extend(pairs)
    table = {site: [row for row, _ in pairs] for site, pairs in sites.items()}
    write_misses(table, out)
    print(f"Wrote {out}, which gives the margins {margins_of(table)}")
    for i, metric in enumerate(METRICS):
        held, factors = [], []
        for site, pairs in sites.items():
            shared = margins_of({other: own for other, own in table.items() if other != site})
            for row, folds in pairs:
                half = half_width(row[len(METRICS) + i], folds, shared[metric])
                held.append(abs(row[i]) <= half)
                factors.append(np.exp(2 * half))
        print(
            f"{metric}: held {sum(held)} of {len(held)}, with ends a factor of "
            f"{np.median(factors):.1f} apart in the median"
        )


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
