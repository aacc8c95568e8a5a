"""Fitting a Gaussian mixture to samples."""

import numpy as np
from numpy.typing import ArrayLike

from gpbounds.arrays import Array, as_floats
from gpbounds.errors import InputError, check_count

MOST_TRIED = 8


def _table(samples: ArrayLike) -> Array:
    x = as_floats("samples", samples)
    if x.ndim not in (1, 2) or not x.size:
        raise InputError(f"samples must be (samples,) or (samples, components), not {x.shape}.")
    if missing := np.count_nonzero(~np.isfinite(x)):
        raise InputError(f"samples has {missing} value(s) that are not finite. Drop them first.")
    return x.reshape(len(x), -1)


def fit_mixture(samples: ArrayLike, clusters: int | None, seed: int) -> tuple[Array, Array, Array]:
    """Weights, means and covariances, the heaviest cluster first."""
    from sklearn.mixture import GaussianMixture  # slow to import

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
    # Rounded readings repeat, and a cluster would collapse onto one value. Their step is a floor.
    step = max(np.diff(np.unique(column)).min() for column in z.T)
    options = {"tol": 1e-5, "max_iter": 2000, "n_init": 3, "reg_covar": max(1e-8, step**2 / 4)}
    counts = [clusters] if clusters else range(1, min(most, MOST_TRIED) + 1)
    fits = (GaussianMixture(count, random_state=seed, **options).fit(z) for count in counts)
    best = min(fits, key=lambda fit: fit.bic(z))
    order = np.argsort(-best.weights_)
    covs = best.covariances_[order] * scale * scale[:, None]
    return best.weights_[order], centre + scale * best.means_[order], covs
