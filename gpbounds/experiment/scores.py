"""A filter's errors in each run."""

from contextlib import suppress
from functools import lru_cache

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.estimators.protocol import BLOCK_BYTES
from gpbounds.experiment.sums import Sums, by_group
from gpbounds.filtering.estimates import Estimates
from gpbounds.filtering.extended import KalmanPass
from gpbounds.filtering.scoring import LARGEST, Components, scores
from gpbounds.models.components import Named, state_space
from gpbounds.models.model import Model
from gpbounds.models.simulation import Tracks, pilot

RUNAWAY = 100


def lost_track(model: Named, estimates: Estimates, truth: Array) -> Array:
    """For each run, whether the truth is far outside the covariance in a tenth of the steps."""
    terms, _ = scores(Components.of(model), estimates.mean, estimates.cov, truth, grouped=False)
    nees = terms[1:, -1]
    return (nees > 25 + 3 * state_space(model).dim).mean(0) > 0.1


def _ran_away(model: Named, last_mean: Array, truth: Array) -> Array:
    """Whether a run ends far worse than with no measurements at all."""
    space = state_space(model)
    last = np.abs(space.subtract(last_mean, truth[-1]))
    last[space.turn_rows] = 0  # No rotation is further off than half a turn.
    truth = space.by_row(truth, axis=1)
    far = last > RUNAWAY * np.ptp(truth[:: 1 + len(truth) // 4], axis=0)  # a quick first look
    far[far] = last[far] > RUNAWAY * np.ptp(truth[:, far], axis=0)
    if not (isinstance(model, Model) and far.any()):  # Most blocks are spared the pilot.
        return np.zeros(far.shape[1], bool)
    spread = space.by_row(_spread(model, len(truth) - 1))
    return (far & (last > RUNAWAY * spread) & (spread > 1e-9 * np.abs(truth[-1]))).any(0)


@lru_cache(maxsize=1)
def _spread(model: Model, steps: int) -> Array:
    with suppress(InputError):  # The model of a recorded trip need not be fit to draw tracks from.
        return np.max([x.std(1) for _, *both in pilot(model, steps, 32) for x in both], axis=0)
    return np.full((len(model.states), 1), np.inf)


def _named_sums(model: Named, sums: Array, last_mean: Array, truth: Array) -> dict[str, Array]:
    """Name the sums of `scores`, of runs that are all finite, and count those that ran away."""
    named = Components.of(model).named(sums) | {"broken": np.zeros_like(sums[:, 0])}
    return named | by_group({"runaway": _ran_away(model, last_mean, truth)})


def error_sums(model: Named, estimates: Estimates, truth: Array) -> dict[str, Array]:
    """A run whose estimate is not finite adds zeros, and is marked `broken` from that step on."""
    parts = Components.of(model)
    mean = estimates.mean
    cov = estimates.cov if estimates.has_cov else None
    broken = {}
    sums, finite = scores(parts, mean, cov, truth)
    if not finite:
        with np.errstate(all="ignore"):
            failed = np.logical_or.accumulate(~(np.abs(mean - truth) < LARGEST).all(1), axis=0)
        broken = by_group({"broken": failed})
        mean = np.where(failed[-1], truth, mean)
        if cov is not None:
            cov = np.where(failed[-1], 0, cov)
        sums, _ = scores(parts, mean, cov, truth)
    named = _named_sums(model, sums, mean[-1], truth) | broken
    return {name: term for name, term in named.items() if estimates.has_cov or name != "nees"}


def kalman_sums(
    run_filter: KalmanPass, tracks: Tracks, all_means: bool
) -> tuple[dict[str, Array], Array]:
    """As `error_sums`, and the means: all or only the last. Few covariances are held at once."""
    model = run_filter.model
    if scored := run_filter.scored(tracks.observations, tracks.x, all_means):
        sums, means = scored
        return _named_sums(model, sums, means[-1], tracks.x), means
    runs = tracks.x.shape[2]
    length = max(1, BLOCK_BYTES // (16 * tracks.x[..., 0].size * len(model.states)))
    total = Sums()
    pieces = []
    for first in range(0, runs, length):
        some = tracks.of_runs(slice(first, first + length))
        estimates = run_filter(some.observations)
        pieces.append(estimates.mean)
        total.add(range(first, first + some.x.shape[2]), error_sums(model, estimates, some.x))
    totals = {name: term[..., :runs] for name, term in total.totals.items()}
    return totals, np.concatenate(pieces, axis=2)
