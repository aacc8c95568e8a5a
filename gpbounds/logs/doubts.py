"""From the innovations to a verdict, and to the causes of a doubt.

The verdict takes each test as it stands, at a level that allows for their number. One fault sets
off several tests, so a cause is named only if it remains once the others are allowed for.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from gpbounds.arrays import Array
from gpbounds.logs.residuals import Residuals
from gpbounds.logs.series import FEWEST, MOST_LAGS, Series, chi_square, robust_deviation

FALSE_ALARMS = 0.05
OUTLIER = 4  # robust standard deviations


class Doubt(NamedTuple):
    cause: str  # as in `results.summaries.log.CAUSES`
    component: str
    size: float  # how large it is, in the unit that goes with the cause
    rows: tuple[int, int] | None = None  # of a stretch: its first and last


def level_for(tests: int) -> float:
    """Return the level of each of so many tests, by Šidák's correction."""
    return 1 - (1 - FALSE_ALARMS) ** (1 / tests)


def neighbour_products(z: Array) -> Array:
    """For (steps, size): each reading times the one before, where that came at the usual rate."""
    products = np.full_like(z, np.nan)
    for column, out in zip(z.T, products.T, strict=True):
        rows = np.flatnonzero(np.isfinite(column))
        if len(rows) > 1:
            usual = np.diff(rows) <= np.median(np.diff(rows))
            out[rows[1:][usual]] = (column[rows[1:]] * column[rows[:-1]])[usual]
    return products


def _outliers(z: Array) -> Array:
    return np.abs(z - np.median(z)) > OUTLIER * robust_deviation(z)


def _share_far_out(z: Array) -> float:
    """Return the share of the outliers or, if tails are heavy without any, of those nearly so."""
    if _outliers(z).any():
        return float(_outliers(z).mean())
    offsets = np.abs(z - np.median(z))
    return float((offsets >= 0.75 * offsets.max()).mean())


def _doubt(kind: str, name: str, series: Series, deviations: Array) -> Doubt:
    z = series.z
    if kind == "noise":
        spread = float(z.std() if len(z) > 1 else abs(z[0]))
        return Doubt("noisy" if spread > 1 else "quiet", name, spread)
    if kind == "bias":
        return Doubt("biased", name, float((z * deviations).mean()))
    if kind == "tails":
        return Doubt("heavy-tailed", name, _share_far_out(z))
    # A cycle, or a slow drift under much noise, need not show at lag 1.
    first, largest = series.correlations[0], np.abs(series.correlations[:MOST_LAGS]).max()
    if first > largest / 2 or -first == largest:
        return Doubt("correlated" if first > 0 else "alternating", name, float(first))
    return Doubt("lagged", name, float(largest))


def _stretch_doubt(name: str, z: Array, deviations: Array, rows: Array) -> Doubt:
    """Describe the stretch `rows` by its level if that stands out, and else by its spread."""
    inside, ends = z[rows], (int(rows[0]), int(rows[-1]))
    spread = float(np.sqrt((inside**2).mean()))
    if abs(inside.mean()) > max(inside.std(), 0.7) or abs(math.log(spread or 1)) < 0.25:
        return Doubt("shifted", name, float((inside * deviations[rows]).mean()), ends)
    return Doubt("stretch", name, spread, ends)


def _failed_tests(series: Series, memory: float, level: float) -> set[str]:
    """Return those other than the test of stretches, which is settled first."""
    p_values = series.p_values(memory, with_stretch=False)
    return {kind for kind, p in p_values.items() if p < level}


def _causes(name: str, z: Array, deviations: Array, level: float) -> list[Doubt]:
    """Return those of one component that has failed a test. The arrays have all the steps."""
    rows = np.flatnonzero(np.isfinite(z))
    whole = rest = Series(z[rows])
    causes, stretch = [], None
    if whole.n >= FEWEST:
        first, stop = whole.worst_stretch()
        stretch = _stretch_doubt(name, z, deviations, rows[first:stop])
        outside = np.delete(rows, slice(first, stop))
        without = Series(z[outside])
        if whole.stretch(without.memory) < level:
            causes.append(stretch)
            rest, rows = without, outside
    memory = rest.memory if rest.n >= FEWEST and rest.correlation() < level else 1
    failed = _failed_tests(rest, memory, level)
    if "tails" in failed:
        causes.append(_doubt("tails", name, rest, deviations[rows]))
        spread = float(rest.z.std())
        rows = rows[~_outliers(rest.z)]
        rest = Series(z[rows])
        failed &= _failed_tests(rest, memory, level) - {"tails"}
        # Heavy tails of the right variance have a narrow middle.
        if rest.z.std() < 1 and spread > 0.7:
            failed.discard("noise")
    causes += [_doubt(kind, name, rest, deviations[rows]) for kind in sorted(failed)]
    if causes:
        return causes
    p_values = whole.p_values()
    worst = min(p_values, key=p_values.__getitem__)
    if stretch and worst == "stretch":
        return [stretch]
    return [_doubt(worst, name, whole, deviations[np.isfinite(z)])]


def _pooled_tests(residuals: Residuals) -> list[tuple[float, Doubt]]:
    """Test all components together, which shows what is too slight in each alone."""
    z, tests = residuals.normalised, []
    if residuals.squares is not None:
        count, total = np.isfinite(z).sum(), residuals.squares.sum()
        spread, alone = math.sqrt(total / count), math.sqrt(np.nanmean(z**2))
        cause = "noisy" if spread > 1 else "quiet"
        if abs(alone - 1) < abs(spread - 1) / 3:
            cause = "dependent"
        tests.append((chi_square(total, count), Doubt(cause, "all", spread)))
    clipped = z.clip(-OUTLIER, OUTLIER)
    products = neighbour_products(clipped)
    sums = np.nansum(products, 1)  # within a step first, as its components need not be independent
    if np.count_nonzero(sums) >= FEWEST:
        size = float(np.nanmean(products) / np.nanmean(clipped**2))
        doubt = Doubt("correlated" if size > 0 else "alternating", "all", size)
        tests.append((2 * float(ndtr(-abs(sums.sum()) / np.linalg.norm(sums))), doubt))
    return tests


def doubts_of(
    residuals: Residuals, names: Sequence[str], other_tests: int
) -> tuple[list[Doubt], int]:
    """Return the doubts, and the number of tests, which includes the caller's `other_tests`."""
    columns = zip(names, residuals.normalised.T, residuals.deviations.T, strict=True)
    components = [(name, z, spread) for name, z, spread in columns if np.isfinite(z).any()]
    p_values = [Series(z[np.isfinite(z)]).p_values() for _, z, _ in components]
    pooled = _pooled_tests(residuals) if len(components) > 1 else []
    tests = max(1, sum(map(len, p_values)) + len(pooled) + other_tests)
    level = level_for(tests)
    doubts = []
    for (name, z, deviations), own in zip(components, p_values, strict=True):
        if min(own.values()) < level:
            doubts += _causes(name, z, deviations, level)
    together = [doubt for p, doubt in pooled if p < level]
    if doubts:  # They explain all that the components show together, but for their dependence.
        together = [doubt for doubt in together if doubt.cause == "dependent"]
    return doubts + together, tests
