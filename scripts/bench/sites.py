"""The forecast beside what happened, on the real surveys of docs/surveys.md.

    python -m scripts.bench.sites FOLDER

Exits with 1 if a forecast median is off by over 1.5, or their geometric mean by over 1.25.
"""

import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import spearmanr

from gpbounds.estimators.pf import ParticleFilter
from gpbounds.site.commands.accuracy_map import AccuracyMap
from gpbounds.site.commands.placement import Placement
from gpbounds.site.commands.replay import Replay
from tests.site.sites import real_surveys, site_of


def _ranks(cells, estimates):
    """Each cell's figures beside the median test error in it, in squares of 1/20 of the site."""
    at = cells.iloc[KDTree(cells[["x", "y"]]).query(estimates[["true_x", "true_y"]])[1]]
    side = np.ptp(cells[["x", "y"]].to_numpy(), axis=0).max() / 20
    bound = at.tracking if "tracking" in at else at.one_fix
    table = at.assign(error=estimates.error.to_numpy(), bound=bound)[["forecast", "bound", "error"]]
    medians = table.groupby([at.x // side, at.y // side]).median()
    return [spearmanr(medians[name], medians.error)[0] for name in ("forecast", "bound")]


def _keeping(site):
    """The test median with a third of the nodes: as `place` chooses them, and by the bound."""
    medians = []
    for forecast in True, False:
        nodes = Placement(site, len(site.survey.nodes.ids) // 3, None, None, forecast)().tables[
            "nodes"
        ]
        fewer = replace(site, survey=site.survey.only((nodes.status == "kept").to_numpy()))
        medians.append(
            _replay(fewer).tables["estimates"].query("source in ('pf', 'fix')").error.median()
        )
    return medians


def _replay(site):
    return Replay(site, {"pf": ParticleFilter(2000)}, True, 1.5, 16, 0, None, True)()


def main(folder):
    warnings.simplefilter("ignore")
    print("medians and RMSE in m; then by the forecast, and by the bound")
    factors = []
    for name, keys in real_surveys(Path(folder)).items():
        site = site_of(*keys)
        replay = _replay(site)
        whole = replay.metrics[replay.metrics.k.isna()].set_index(["source", "metric"]).value
        source = whole.index[0][0]
        low, high = replay.record["forecast"]["intervals"]["median_error"]
        expected, real = whole["forecast", "median_error"], whole[source, "median_error"]
        plain = "knn" if source == "fix" else "plain"
        factors.append(max(expected / real, real / expected))
        cells = AccuracyMap(site, 1, None, 2, True)().tables["map"]
        estimates = replay.tables["estimates"].query("source == @source")
        print(
            f"{name:18} median {expected:.2f} ({low:.2f} to {high:.2f}) and {real:.2f}, factor "
            f"{factors[-1]:.2f}; RMSE {whole['forecast', 'rmse']:.2f} and "
            f"{whole[source, 'rmse']:.2f}; plain {whole[plain, 'median_error']:.2f} and "
            f"{whole[plain, 'rmse']:.2f}; "
            "cells {:.2f} and {:.2f}; a third of the nodes {:.2f} and {:.2f}".format(
                *_ranks(cells, estimates), *_keeping(site)
            ),
            flush=True,
        )
    mean = np.exp(np.log(factors).mean())
    print(f"Geometric mean of the factors: {mean:.2f}")
    return int(max(factors) > 1.5 or mean > 1.25)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
