"""Fitting a Gaussian mixture to samples.

The likelihood is unbounded: a cluster that shrinks onto one outlier, or onto a repeated value,
raises it for ever, and the Fisher information with it. So rounded samples are spread over their
step, repeats count for less, and a cluster that rests on few samples is widened.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from gpbounds.arrays import Array, as_floats
from gpbounds.errors import InputError, check_count, warn

MOST_TRIED = 8
SUPPORT = 20  # independent samples, times one more than the components, that can show a width
FINE = 20  # rounding steps between the quartiles, from which neighbours are about equally common


class FittedMixture(NamedTuple):
    weights: Array
    means: Array
    covs: Array


def _table(samples: ArrayLike) -> Array:
    x = as_floats("samples", samples)
    if x.ndim not in (1, 2) or not x.size:
        raise InputError(f"samples must be (samples,) or (samples, components), not {x.shape}.")
    if missing := np.count_nonzero(~np.isfinite(x)):
        raise InputError(f"samples has {missing} value(s) that are not finite. Drop them first.")
    return x.reshape(len(x), -1)


def _step(column: Array) -> float:
    """What the values were rounded to. If they were not, it is too small to matter."""
    gaps = np.diff(np.unique(column))
    return float(gaps[gaps > 1e-6 * np.median(gaps)].min())  # 0.1 + 0.2 is 0.3 here


def _without_atoms(z: Array, steps: Array) -> tuple[Array, float]:
    """The samples less the excess of any value that stands out, and how often each is repeated."""
    cells, which, counts = np.unique(
        np.rint((z - z[0]) / steps), axis=0, return_inverse=True, return_counts=True
    )
    table, shift = dict(zip(map(tuple, cells), counts, strict=True)), np.eye(z.shape[1])[0]
    if steps.max() > 1 / FINE:  # Rounding alone makes many alike, and the commonest stand out.
        return z, float(np.gcd.reduce(counts))
    above, below = (np.array([table.get(tuple(c), 0) for c in cells + s]) for s in (shift, -shift))
    usual = np.maximum(np.maximum(above, below), np.median(counts)).astype(int)
    for atom in np.flatnonzero(counts > 10 * usual + 10):
        warn(
            f"{counts[atom]:,} of the samples have one and the same value, which no density can "
            "describe, so the fit leaves them out. Do they stand for failed readings?"
        )
        z[np.flatnonzero(which.ravel() == atom)[usual[atom] :]] = np.nan
        counts[atom] = usual[atom]
    # Equal samples, beyond those that the next step shows rounding to give by chance.
    repeats = (counts * (counts - np.minimum(above, 10 * counts + 10))).sum() / counts.sum()
    return z[~np.isnan(z[:, 0])], max(1.0, repeats)


def _guarded(mixture: Any, independent: float) -> FittedMixture:
    """The heaviest cluster first. Those with few samples take on some of its width."""
    order = np.argsort(-mixture.weights_)
    weights, covs = mixture.weights_[order], mixture.covariances_[order]
    lack = (1 - weights * independent / (SUPPORT * (covs.shape[1] + 1))).clip(0)
    lack[0] = 0
    return FittedMixture(weights, mixture.means_[order], covs + lack[:, None, None] * covs[0])


def _bic(fit: FittedMixture, z: Array, independent: float) -> float:
    roots, size = np.linalg.cholesky(fit.covs), z.shape[1]
    white = np.linalg.solve(roots, z.T - fit.means[:, :, None])
    logs = np.log(fit.weights) - np.log(np.diagonal(roots, 0, 1, 2)).sum(1)
    likelihood = logsumexp(logs[:, None] - (white**2).sum(1) / 2, axis=0).mean()
    parameters = len(fit.weights) * (size + 1) * (size + 2) / 2
    return parameters * np.log(independent) - 2 * independent * likelihood


def _with_narrow_cluster(fit: FittedMixture, z: Array) -> dict[str, Array]:
    """A start with one more cluster where the samples are densest. K-means never nests clusters."""
    from scipy.spatial import KDTree  # slow to import

    near = min(len(z), max(SUPPORT * (z.shape[1] + 1), min(500, len(z) // 30)))
    tried = z[:: 1 + len(z) // 2000]
    reach = KDTree(z).query(tried, [near])[0][:, 0]
    narrow = (reach.min() ** 2 + 1e-8) * np.eye(z.shape[1])
    precisions = np.linalg.inv([*fit.covs, narrow])
    return {
        "weights_init": np.append(0.95 * fit.weights, 0.05),
        "means_init": np.vstack([fit.means, tried[reach.argmin()]]),
        "precisions_init": (precisions + precisions.swapaxes(1, 2)) / 2,
    }


def _best_fit(z: Array, independent: float, counts: range, seed: int) -> FittedMixture:
    from sklearn.mixture import GaussianMixture  # slow to import

    def fitted(count: int, **start: Any) -> FittedMixture:
        options = {"tol": 1e-5, "max_iter": 2000, "reg_covar": 1e-8, "random_state": seed}
        return _guarded(GaussianMixture(count, **options, **start).fit(z), independent)

    def bic(fit: FittedMixture) -> float:
        return _bic(fit, z, independent)

    fits = [fitted(counts[0] - 1)] if counts[0] > 1 else []
    for count in counts:
        nested = [fitted(count, **_with_narrow_cluster(fits[-1], z))] if fits else []
        fits.append(min([fitted(count, n_init=2), *nested], key=bic))
    return min(fits[-len(counts) :], key=bic)


def fit_mixture(samples: ArrayLike, clusters: int | None, seed: int) -> FittedMixture:
    x = _table(samples)
    size, distinct = x.shape[1], len(np.unique(x, axis=0))
    most = distinct // (2 * size + 2)
    if clusters is not None:
        check_count("clusters", clusters, 100)
    if most < (clusters or 1) or not np.ptp(x, axis=0).all():
        raise InputError(
            f"{distinct} distinct sample(s) of {size} component(s) are too few for {clusters or 1} "
            "cluster(s), or a component never changes. Each row must be one sample."
        )
    # In units of the bulk, so that the variance floor is small beside it despite outliers.
    centre, (low, high) = np.median(x, axis=0), np.quantile(x, [0.25, 0.75], axis=0)
    scale = np.where(high > low, high - low, x.std(0))
    z = (x - centre) / scale
    steps = np.array([_step(column) for column in z.T])
    z, repeats = _without_atoms(z, steps)
    rounding = np.where([len(np.unique(column)) < len(z) for column in z.T], steps, 0)
    z = z + rounding * np.random.default_rng(seed).uniform(-0.5, 0.5, z.shape)
    counts = range(clusters or 1, (clusters or min(most, MOST_TRIED)) + 1)
    best = _best_fit(z, len(z) / repeats, counts, seed)
    # Take off the rounding and the spreading, but leave no cluster narrower than half a step.
    narrowest = np.linalg.eigvalsh(best.covs)[:, :1, None]
    spread, floor = np.diag(rounding**2 / 6), np.diag(rounding**2 / 4)
    covs = np.where(narrowest > (spread + floor).max(), best.covs - spread, best.covs)
    covs += (np.diag(floor) - np.diagonal(covs, 0, 1, 2)).clip(0)[:, :, None] * np.eye(size)
    return FittedMixture(best.weights, centre + scale * best.means, covs * scale * scale[:, None])
