"""Where a figure meets its target, and where it is least. Places run from 0 to 1."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import bisect, brentq, minimize, minimize_scalar

from gpbounds.arrays import Array
from gpbounds.requirements.trials import Figure

SPREAD = 1.96  # standard errors
SCAN = 0.5, 0.25, 0.75, 0.125, 0.375, 0.625, 0.875
CLOSE = 0.25  # standard errors, within which a trial is on the target
NEAR = 0.02  # of the target, within which a bracket's end is near enough to interpolate from
HUGE = 1e300


class Crossing(NamedTuple):
    place: float  # the closest trial, if there is no crossing
    interval: tuple[float, float] | None
    met_below: bool  # whether the target is met at the places below; without a crossing, at all
    others: bool = False  # whether the trials show another crossing


def _gap(value: float, target: float) -> float:
    """A figure is often a power of the parameter, and its logarithm then a straight line."""
    if np.isnan(value):
        return HUGE
    return float(np.sign(target) * np.log(np.clip(value / target, 1e-30, 1e30)))


def crossing(figure: Callable[[float], Figure], target: float) -> Crossing:
    """Less is better. It solves for the upper end, which a real filter reaches. The interval goes
    from where that end is surely below the target to where the lower end is surely above it."""
    seen: dict[float, Figure] = {}

    def gap(place: float, sign: int = 0) -> float:
        own = seen[place] = seen.get(place) or figure(place)
        value = (own.lower if sign < 0 else own.upper) + sign * SPREAD * own.se
        return _gap(value, target)

    def relative_error(place: float) -> float:
        """That of the gap, which is a logarithm."""
        return min(1, seen[place].se / max(abs(seen[place].upper), abs(target)))

    def root(sign: int, low: float, high: float) -> float:
        def settled(place: float) -> float:
            found, error = gap(place, sign), relative_error(place)
            return found * (abs(found) > CLOSE * error or place in (0, 1))

        exact = not any(own.se for own in seen.values())
        a, b = low, high
        # In a wide range that starts at zero, a thousandth of it may still be far too coarse.
        for xtol in [1e-9] if exact else [1e-3, 1e-6, 1e-9]:
            if gap(a, sign) == 0 or gap(b, sign) == 0:
                # A figure may stay on the target, as a share of 1 does. Find where it leaves it.
                bisect(lambda place: 1 if gap(place, sign) > 0 else -1, a, b, xtol=xtol)
            else:
                brentq(settled, a, b, xtol=xtol, maxiter=60, disp=False)
            # The last two trials on either side give more digits than either has.
            places = sorted(place for place in seen if a <= place <= b)
            a, b = min(_brackets(places, lambda p: gap(p, sign)), key=lambda p: p[1] - p[0])
            if any(abs(gap(p, sign)) <= NEAR + relative_error(p) for p in (a, b)):
                break
        return a + (b - a) * gap(a, sign) / (gap(a, sign) - gap(b, sign))

    for place in 0.0, 1.0, *SCAN:
        gap(place)
        if brackets := _brackets(sorted(seen), gap):
            break
    else:
        closest = min(seen, key=lambda place: abs(gap(place)))
        return Crossing(closest, None, gap(closest) <= 0)
    found, below, ends = root(0, *brackets[0]), gap(brackets[0][0]) <= 0, []
    for sign in 1, -1:
        pairs = _brackets(sorted(seen), lambda place, sign=sign: gap(place, sign))  # type: ignore[misc]
        near = min(pairs, key=lambda pair: abs(sum(pair) / 2 - found), default=None)
        sure = all(own.lower == own.upper and not own.se for own in seen.values())
        ends.append(found if sure else root(sign, *near) if near else float(below == (sign < 0)))
    return Crossing(found, (min(*ends, found), max(*ends, found)), below, len(brackets) > 1)


def _brackets(places: list[float], gap: Callable[[float], float]) -> list[tuple[float, float]]:
    pairs = pairwise(places)
    return [(a, b) for a, b in pairs if (gap(a) <= 0) != (gap(b) <= 0)]


def least(figure: Callable[[Array], Figure], size: int) -> Array:
    """From the best of a spread of places, by Brent's method or by Nelder and Mead's."""
    from scipy.stats.qmc import Halton  # slow to import

    seen: dict[tuple[float, ...], Figure] = {}

    def cost(places: Array) -> float:
        key = tuple(np.atleast_1d(places).clip(0, 1).tolist())
        seen[key] = seen.get(key) or figure(np.array(key))
        return float(np.nan_to_num(seen[key].upper, nan=HUGE, posinf=HUGE))

    line = np.linspace(0, 1, 9)[:, None]
    spread = line if size == 1 else [np.full(size, 0.5), *Halton(size, seed=0).random(6 * size)]
    start, error = (start := min(spread, key=cost)), seen[tuple(start.tolist())].se
    tolerance = 5e-3 if error else 1e-5
    if size == 1:
        limits = max(0, start[0] - 1 / 8), min(1, start[0] + 1 / 8)
        minimize_scalar(cost, bounds=limits, method="bounded", options={"xatol": tolerance})
    for reach in (0.25, 0.08) if size > 1 else ():  # A simplex may flatten against a limit.
        start = np.array(min(seen, key=lambda key: cost(np.array(key))))
        simplex = np.vstack([start, start + reach * np.diag(np.where(start > 0.5, -1, 1))])
        options: dict[str, Any] = {
            "xatol": 4 * tolerance,
            "fatol": np.inf,
            "maxfev": (25 if error else 100) * size,
        }
        options["initial_simplex"] = simplex
        minimize(cost, start, method="Nelder-Mead", bounds=[(0, 1)] * size, options=options)
    return np.array(min(seen, key=lambda key: cost(np.array(key))))
