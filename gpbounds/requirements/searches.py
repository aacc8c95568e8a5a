"""Where a figure meets its target, and where it is least. Places run from 0 to 1."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import bisect, brentq, minimize, minimize_scalar

from gpbounds.arrays import Array
from gpbounds.requirements.trials import Figure

SPREAD = 1.96  # standard errors
SCAN = 0.0, 1.0, 0.5, 0.25, 0.75, 0.125, 0.375, 0.625, 0.875
CLOSE = 0.25  # standard errors, within which a trial is on the target
NEAR = 0.02  # of the target, within which a bracket's end is near enough to interpolate from
HUGE = 1e300
# Which curve is followed: the upper end of the figure, or an end with its margin.
LOW, PLAIN, HIGH = -1, 0, 1

Bracket = tuple[float, float]


class Crossing(NamedTuple):
    place: float  # the closest trial, if there is no crossing
    interval: tuple[float, float] | None
    met_below: bool  # whether the target is met at the places below; without a crossing, at all
    others: bool = False  # whether the trials show another crossing


@dataclass
class _RootSearch:
    figure: Callable[[float], Figure]
    target: float
    tried: dict[float, Figure] = field(default_factory=dict)

    def gap(self, place: float, curve: int = PLAIN) -> float:
        """The logarithm of the curve over the target. It is positive where the target is missed.

        A figure is often a power of the parameter, and its logarithm then a straight line.
        """
        if place not in self.tried:
            self.tried[place] = self.figure(place)
        lower, upper, se = self.tried[place]
        value = (lower if curve == LOW else upper) + curve * SPREAD * se
        if np.isnan(value):
            return HUGE
        return float(np.sign(self.target) * np.log(np.clip(value / self.target, 1e-30, 1e30)))

    def _error_of_gap(self, place: float) -> float:
        _, upper, se = self.tried[place]
        return min(1, se / max(abs(upper), abs(self.target)))

    def brackets(self, curve: int = PLAIN, within: Bracket = (0, 1)) -> list[Bracket]:
        """The pairs of neighbouring trials between which the curve crosses the target."""
        places = sorted(place for place in self.tried if within[0] <= place <= within[1])
        met = {place: self.gap(place, curve) <= 0 for place in places}
        return [(a, b) for a, b in pairwise(places) if met[a] != met[b]]

    def _narrow(self, curve: int, bracket: Bracket, xtol: float) -> Bracket:
        def gap_unless_close(place: float) -> float:
            gap = self.gap(place, curve)
            is_close = abs(gap) <= CLOSE * self._error_of_gap(place)
            return 0.0 if is_close and place not in (0, 1) else gap

        if any(self.gap(end, curve) == 0 for end in bracket):
            # A figure may stay on the target, as a share of 1 does. Find where it leaves it.
            bisect(lambda place: 1 if self.gap(place, curve) > 0 else -1, *bracket, xtol=xtol)
        else:
            brentq(gap_unless_close, *bracket, xtol=xtol, maxiter=60, disp=False)
        return min(self.brackets(curve, bracket), key=lambda pair: pair[1] - pair[0])

    def root(self, curve: int, bracket: Bracket) -> float:
        is_noisy = any(figure.se for figure in self.tried.values())
        # In a wide range that starts at zero, a thousandth of it may still be far too coarse.
        tolerances = [1e-3, 1e-6, 1e-9] if is_noisy else [1e-9]
        for xtol in tolerances:
            bracket = self._narrow(curve, bracket, xtol)
            if any(abs(self.gap(end, curve)) <= NEAR + self._error_of_gap(end) for end in bracket):
                break
        # The last two trials on either side give more digits than either has.
        a, b = bracket
        return a + (b - a) * self.gap(a, curve) / (self.gap(a, curve) - self.gap(b, curve))

    def interval_end(self, curve: int, solution: float, otherwise: float) -> float:
        """Where the curve crosses the target nearest to the solution, if it does."""
        if all(figure.lower == figure.upper and not figure.se for figure in self.tried.values()):
            return solution
        if not (brackets := self.brackets(curve)):
            return otherwise
        return self.root(curve, min(brackets, key=lambda pair: abs(sum(pair) / 2 - solution)))


def find_crossing(figure: Callable[[float], Figure], target: float) -> Crossing:
    """Solve for the figure's upper end, which a real filter reaches. Less is better.

    The interval goes from where that end is surely below the target to where the lower end is
    surely above it.
    """
    search = _RootSearch(figure, target)
    for place in SCAN:
        search.gap(place)
        if search.brackets():
            break
    if not (brackets := search.brackets()):
        closest = min(search.tried, key=lambda place: abs(search.gap(place)))
        return Crossing(closest, None, met_below=search.gap(closest) <= 0)
    solution = search.root(PLAIN, brackets[0])
    met_below = search.gap(brackets[0][0]) <= 0
    good_end = 0.0 if met_below else 1.0
    surely_met = search.interval_end(HIGH, solution, otherwise=good_end)
    surely_missed = search.interval_end(LOW, solution, otherwise=1 - good_end)
    places = surely_met, surely_missed, solution
    return Crossing(solution, (min(places), max(places)), met_below, others=len(brackets) > 1)


def minimise(figure: Callable[[Array], Figure], size: int) -> Array:
    """Start from the best of a spread of places, and go on by Brent's or by Nelder-Mead."""
    from scipy.stats.qmc import Halton  # slow to import

    tried: dict[tuple[float, ...], Figure] = {}

    def cost(places: Array) -> float:
        key = tuple(np.atleast_1d(places).clip(0, 1).tolist())
        if key not in tried:
            tried[key] = figure(np.array(key))
        return float(np.nan_to_num(tried[key].upper, nan=HUGE, posinf=HUGE))

    def best_so_far() -> Array:
        return np.array(min(tried, key=lambda key: cost(np.array(key))))

    if size == 1:
        spread = list(np.linspace(0, 1, 9)[:, None])
    else:
        spread = [np.full(size, 0.5), *Halton(size, seed=0).random(6 * size)]
    start = min(spread, key=cost)
    is_noisy = tried[tuple(start.tolist())].se > 0
    tolerance = 5e-3 if is_noisy else 1e-5
    if size == 1:
        limits = max(0, start[0] - 1 / 8), min(1, start[0] + 1 / 8)
        minimize_scalar(cost, bounds=limits, method="bounded", options={"xatol": tolerance})
        return best_so_far()
    for reach in 0.25, 0.08:  # Twice, since a simplex may flatten against a limit.
        start = best_so_far()
        simplex = np.vstack([start, start + reach * np.diag(np.where(start > 0.5, -1, 1))])
        options: dict[str, Any] = {
            "xatol": 4 * tolerance,
            "fatol": np.inf,
            "maxfev": (25 if is_noisy else 100) * size,
            "initial_simplex": simplex,
        }
        minimize(cost, start, method="Nelder-Mead", bounds=[(0, 1)] * size, options=options)
    return best_so_far()
