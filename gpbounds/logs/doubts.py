"""From the innovations to a verdict, and to the causes of a doubt.

The verdict takes each test as it stands, at a level that allows for their number. One fault sets
off several tests, so a cause is named only if it remains once the others are allowed for.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from gpbounds.arrays import Array
from gpbounds.logs.residuals import Residuals
from gpbounds.logs.series import FEWEST, MOST_LAGS, Series, chi_square

FALSE_ALARMS = 0.05
OUTLIER = 4  # robust standard deviations


class Doubt(NamedTuple):
    cause: str  # as in `results.summaries.log.CAUSES`
    component: str
    size: float  # how large it is, in the unit that goes with the cause
    rows: tuple[int, int] | None = None  # of a stretch: its first and last


def level_for(tests: int) -> float:
    """Šidák's."""
    return 1 - (1 - FALSE_ALARMS) ** (1 / tests)


def neighbour_products(z: Array) -> Array:
    """For (steps, size): each reading times the one before, where that came at the usual rate."""
    found = np.full_like(z, np.nan)
    for column, out in zip(z.T, found.T, strict=True):
        if len(rows := np.flatnonzero(np.isfinite(column))) > 1:
            usual = np.diff(rows) <= np.median(np.diff(rows))
            out[rows[1:][usual]] = (column[rows[1:]] * column[rows[:-1]])[usual]
    return found


def _outliers(z: Array) -> Array:
    offsets = np.abs(z - np.median(z))
    return offsets > OUTLIER * np.median(offsets) / 0.6745


def _doubt(kind: str, name: str, series: Series, deviations: Array) -> Doubt:
    z = series.z
    if kind == "noise":
        spread = float(z.std() if len(z) > 1 else abs(z[0]))
        return Doubt("noisy" if spread > 1 else "quiet", name, spread)
    if kind == "bias":
        return Doubt("biased", name, float((z * deviations).mean()))
    if kind == "tails":
        return Doubt("heavy-tailed", name, float(_outliers(z).mean()))
    # A cycle, or a slow drift under much noise, need not show at lag 1.
    first, largest = series.correlations[0], np.abs(series.correlations[:MOST_LAGS]).max()
    if first > largest / 2 or -first == largest:
        return Doubt("correlated" if first > 0 else "alternating", name, float(first))
    return Doubt("lagged", name, float(largest))


def _causes(name: str, z: Array, deviations: Array, level: float) -> Iterator[Doubt]:
    """Of one component that has failed a test. The arrays have all the steps."""
    rows = np.flatnonzero(np.isfinite(z))
    whole = rest = Series(z[rows])
    found, named, stretch = whole.p_values(), list[Doubt](), list[Doubt]()
    if whole.n >= FEWEST:
        first, stop = whole.worst_stretch()
        inside, outside = rows[first:stop], np.delete(rows, slice(first, stop))
        spread = float(np.sqrt((z[inside] ** 2).mean()))
        stretch = [Doubt("stretch", name, spread, (int(inside[0]), int(inside[-1])))]
        if abs(z[inside].mean()) > max(z[inside].std(), 0.7) or abs(math.log(spread or 1)) < 0.25:
            stretch = [stretch[0]._replace(cause="shifted", size=(z * deviations)[inside].mean())]
        if whole.stretch((other := Series(z[outside])).memory) < level:
            named, rest, rows = stretch.copy(), other, outside
    memory = rest.memory if rest.n >= FEWEST and rest.correlation() < level else 1
    failed = {kind for kind, p in rest.p_values(memory).items() if p < level} - {"stretch"}
    if "tails" in failed:
        named.append(_doubt("tails", name, rest, deviations[rows]))
        spread, rows = float(rest.z.std()), rows[~_outliers(rest.z)]
        rest = Series(z[rows])
        failed &= {kind for kind, p in rest.p_values(memory).items() if p < level} - {"tails"}
        # Heavy tails of the right variance have a narrow middle.
        failed -= {"noise"} if rest.z.std() < 1 and spread > 0.7 else set()
    named += [_doubt(kind, name, rest, deviations[rows]) for kind in sorted(failed)]
    if not named and (kind := min(found, key=found.__getitem__)) != "stretch":
        named = [_doubt(kind, name, whole, deviations[np.isfinite(z)])]
    yield from named or stretch


def _pooled(found: Residuals) -> dict[str, tuple[float, Doubt]]:
    """Tests of all components together, which see what is too slight in each alone."""
    z, tests = found.normalised, {}
    if found.squares is not None:
        count, total = np.isfinite(z).sum(), found.squares.sum()
        spread, alone = math.sqrt(total / count), math.sqrt(np.nanmean(z**2))
        cause = "noisy" if spread > 1 else "quiet"
        if abs(alone - 1) < abs(spread - 1) / 3:
            cause = "dependent"
        tests["noise"] = chi_square(total, count), Doubt(cause, "all", spread)
    # Summed within a step first, as its components need not be independent.
    products = neighbour_products(z.clip(-OUTLIER, OUTLIER))
    if np.count_nonzero(sums := np.nansum(products, 1)) >= FEWEST:
        size = float(np.nanmean(products) / np.nanmean(z.clip(-OUTLIER, OUTLIER) ** 2))
        doubt = Doubt("correlated" if size > 0 else "alternating", "all", size)
        tests["correlation"] = 2 * float(ndtr(-abs(sums.sum()) / np.linalg.norm(sums))), doubt
    return tests


def doubts_of(found: Residuals, names: Sequence[str], more: int) -> tuple[list[Doubt], int]:
    """And the number of tests, with the `more` that the caller makes."""
    columns = zip(names, found.normalised.T, found.deviations.T, strict=True)
    read = [(name, z, spread) for name, z, spread in columns if np.isfinite(z).any()]
    each = [Series(z[np.isfinite(z)]).p_values() for _, z, _ in read]
    pooled = _pooled(found) if len(read) > 1 else {}
    level = level_for(tests := max(1, sum(map(len, each)) + len(pooled) + more))
    doubts = [
        doubt
        for component, own in zip(read, each, strict=True)
        if min(own.values()) < level
        for doubt in _causes(*component, level)
    ]
    together = [doubt for p, doubt in pooled.values() if p < level]
    return doubts + [d for d in together if d.cause == "dependent" or not doubts], tests
