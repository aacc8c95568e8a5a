"""The forecast beside what happened, on the real surveys of docs/surveys.md.

    python -m scripts.bench.sites FOLDER

Exits with 1 if a forecast median is off by over 1.5, or their geometric mean by over 1.25.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import spearmanr

from gpbounds.estimators.pf import ParticleFilter
from gpbounds.site.accuracy_map import AccuracyMap
from gpbounds.site.bounds import Route
from gpbounds.site.calibration import HeldOut
from gpbounds.site.placement import mean_bound, scaled_bound
from gpbounds.site.replay import Replay
from gpbounds.site.schedule import Schedule
from gpbounds.site.validation import Validation
from tests.site.sites import real_surveys, site_of

SETS = 30


def _ranks(cells, estimates):
    """Each cell's figures beside the median test error in it, in squares of 1/20 of the site."""
    at = cells.iloc[KDTree(cells[["x", "y"]]).query(estimates[["true_x", "true_y"]])[1]]
    side = np.ptp(cells[["x", "y"]].to_numpy(), axis=0).max() / 20
    bound = at.tracking if "tracking" in at else at.one_fix
    table = at.assign(error=estimates.error.to_numpy(), bound=bound)[["forecast", "bound", "error"]]
    medians = table.groupby([at.x // side, at.y // side]).median()
    return [spearmanr(medians[name], medians.error)[0] for name in ("forecast", "bound")]


def _ranks_of_sets(site):
    """Of random halves of the nodes: the two costs of `place` beside the held-out error."""
    validation, rng = Validation(HeldOut(site, 2), site.survey.timed), np.random.default_rng(0)
    route = Route.along([Schedule(site, walk) for walk in site.survey.train])
    costs = scaled_bound(validation, route), (route.nodes, partial(mean_bound, route, 1))
    count, folds = len(route.nodes), len(validation.held.split.folds)
    sets = [rng.permutation(count) < count // 2 for _ in range(SETS)]
    errors = [np.hstack(validation.errors_with([s] * folds, False)).mean() for s in sets]
    return [spearmanr([cost(nodes[s].sum(0)) for s in sets], errors)[0] for nodes, cost in costs]


def main(folder):
    warnings.simplefilter("ignore")
    print("medians and RMSE in m; rank correlations with the forecast, and with the bound")
    factors = []
    for name, keys in real_surveys(Path(folder)).items():
        site = site_of(*keys)
        replay = Replay(site, {"pf": ParticleFilter(2000)}, True, None, 16, 0, None, True)()
        whole = replay.metrics[replay.metrics.k.isna()].set_index(["source", "metric"]).value
        source, (low, high) = whole.index[0][0], replay.record["forecast"]["intervals"]["median_error"]
        expected, found = whole["forecast", "median_error"], whole[source, "median_error"]
        factors.append(max(expected / found, found / expected))
        cells = AccuracyMap(site, 1, None, 2, True)().tables["map"]
        estimates = replay.tables["estimates"].query("source == @source")
        print(
            f"{name:18} median {expected:.2f} ({low:.2f} to {high:.2f}) and {found:.2f}, factor "
            f"{factors[-1]:.2f}; RMSE {whole['forecast', 'rmse']:.2f} and {whole[source, 'rmse']:.2f}; "
            "cells {:.2f} and {:.2f}; sets {:.2f} and {:.2f}".format(
                *_ranks(cells, estimates), *_ranks_of_sets(site)
            ),
            flush=True,
        )
    print(f"Geometric mean of the factors: {(mean := np.exp(np.log(factors).mean())):.2f}")
    return int(max(factors) > 1.5 or mean > 1.25)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
