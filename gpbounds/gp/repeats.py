"""GPs for readings that were repeated at fixed places.

Repeats share their place's own offset. Taken as independent, they would prove that offset to be
part of the function, whose length then shrinks to a dot around each place.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpbounds.arrays import Array
from gpbounds.gp.fitting import Samples, fit
from gpbounds.gp.kernels import Kernel
from gpbounds.gp.regression import GP

SAME = 0.02  # in the inputs' unit, metres
FEWEST_PLACES = 4


def _places(samples: Samples) -> Array:
    return np.unique(np.round(samples.inputs.T / SAME) @ [1, 1j], return_inverse=True)[1]


def has_repeats(outputs: Sequence[Samples]) -> bool:
    """Whether most readings are where several others are, and well apart from the next place."""

    largest = max(outputs, key=lambda samples: len(samples.targets))
    which = _places(largest)
    counts = np.bincount(which)
    if len(counts) < FEWEST_PLACES or np.median(counts[which]) < 2:
        return False
    return spacing(_averaged(largest)[0].inputs) > 10 * SAME


def spacing(places: Array) -> float:
    """The usual distance from one of the places (inputs, points) to the nearest other."""
    from scipy.spatial import KDTree  # slow to import

    return float(np.median(KDTree(places.T).query(places.T, [2])[0]))


def _averaged(samples: Samples) -> tuple[Samples, float]:
    """Each place's mean, and the variance of the readings about those."""
    which = _places(samples)
    rows = (np.bincount(which, row) for row in (*samples.inputs, samples.targets))
    *inputs, targets = (row / np.bincount(which) for row in rows)
    scatter = float(np.mean((samples.targets - targets[which]) ** 2))
    return Samples(np.array(inputs), targets, samples.mean), scatter


def fit_to_places(
    outputs: Sequence[Samples],
    family: type[Kernel],
    shared: bool,
    size: int,
    most: int,
    shortest: float = 0,
) -> list[GP]:
    """Nothing shorter than the places' spacing can be learnt, so that is the least length."""
    means, scatters = zip(*map(_averaged, outputs), strict=True)
    shortest = max(shortest, spacing(max(means, key=lambda samples: len(samples.targets)).inputs))
    gps = fit([samples.thinned(size) for samples in means], family, shared, most, shortest)
    scatter = np.full(len(gps), np.mean(scatters)) if shared else scatters
    return [replace(gp, scatter=float(own)) for gp, own in zip(gps, scatter, strict=True)]
