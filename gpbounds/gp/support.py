"""Whether a fitted map is real: no finer than its readings resolve, and of use on held-out ones.

The likelihood can explain white noise as a map a few centimetres long. The slope of such a map
would make a bound a hundred times too low.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gpbounds.arrays import Array
from gpbounds.gp.fitting import Samples
from gpbounds.gp.regression import GP, Posterior, distances
from gpbounds.gp.repeats import spacing
from gpbounds.storage import cached

STRETCHES, MOST_OUTPUTS, MOST_POINTS = 16, 24, 600
SURE = 2  # standard errors
LONGER, TRIES = 4, 3
NONE = 1e-4  # of the noise: the variance of a map that is not there


def _gains(gp: GP) -> Array:
    """For each stretch of the readings, what the map from the rest takes off their squared errors.

    Only the middle of a stretch counts, as readings in a row share their noise.
    """
    samples = Samples(gp.inputs, gp.targets, gp.mean).thinned(MOST_POINTS)
    line, variance = samples.least_squares()
    plain = samples.targets - line(samples.inputs)
    count = len(samples.targets)
    gram = gp.kernel(distances(samples.inputs, samples.inputs))
    precision = Posterior(gram, gp.noise).precision()
    weights = precision @ (samples.targets - gp.mean(samples.inputs))
    gains = []
    for own in np.array_split(np.arange(count), min(count, STRETCHES)):
        errors = np.linalg.solve(precision[np.ix_(own, own)], weights[own])
        middle = slice(len(own) // 4, len(own) - len(own) // 4)
        gains.append((plain[own] ** 2 - errors**2)[middle].sum() / (variance or 1))
    return np.array(gains)


def is_supported(gps: Sequence[GP]) -> bool:
    some = list(gps[:: 1 + len(gps) // MOST_OUTPUTS])

    def compute() -> dict[str, Array]:
        return {"gains": np.concatenate([_gains(gp) for gp in some])}

    gains = cached("support", some, compute)["gains"]
    return bool(gains.mean() > SURE * gains.std() / np.sqrt(len(gains)))


def _without_a_map(gp: GP) -> GP:
    line, variance = Samples(gp.inputs, gp.targets, gp.mean).least_squares()
    length = float(np.ptp(gp.inputs, axis=1).max()) or 1.0
    variance = variance or gp.noise
    kernel = type(gp.kernel)(NONE * variance, length)
    few = Samples(gp.inputs, gp.targets, line).thinned(STRETCHES)  # More would only cost time.
    return replace(
        gp, inputs=few.inputs, targets=line(few.inputs), mean=line, kernel=kernel, noise=variance
    )


def real_maps(fit: Callable[[float], Sequence[GP]], shared: bool) -> list[GP]:
    """Fit maps, and keep those that the readings support. `fit` takes the least length.

    Longer maps are tried before a node is left with its trend.
    """
    first = fit(0)
    groups = [list(range(len(first)))] if shared else [[i] for i in range(len(first))]
    supported = dict[int, GP]()
    gps = first
    shortest = 0.0
    for _ in range(TRIES):
        wishes = []
        for group in groups:
            if group[0] in supported:
                continue
            own = [gps[i] for i in group]
            places = np.unique(max(own, key=lambda gp: len(gp.targets)).inputs, axis=1)
            finest = spacing(places) if places.shape[1] > 1 else 0
            length = own[0].kernel.length
            if length >= 0.999 * finest and is_supported(own):
                supported |= dict(zip(group, own, strict=True))
            elif length < np.ptp(places, axis=1).max() / (5 * LONGER):
                wishes.append(finest if length < 0.999 * finest else LONGER * length)
        if not wishes:
            break
        shortest = max(min(wishes), 2 * shortest)
        gps = fit(shortest)
    return [supported.get(i) or _without_a_map(gp) for i, gp in enumerate(first)]
