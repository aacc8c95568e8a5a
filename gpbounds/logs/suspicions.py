"""Values in a column that a sensor is unlikely to have measured."""

from collections.abc import Iterator

import numpy as np

from gpbounds.arrays import Array
from gpbounds.tables.fills import FEWEST_VALUES, is_customary, suspects

FAR = 1000  # times the range of the middle nine tenths
STUCK = 20  # rows, in a column that otherwise changes in nearly each


def exactly(value: float) -> str:
    """As `log.missing` must give it."""
    return f"{value:.7g}" if abs(value) < 1e7 else f"{value:.17g}"


def _runs(values: Array) -> tuple[Array, Array]:
    """The first row and the length of each run of one value."""
    firsts = np.flatnonzero(np.append(True, np.diff(values) != 0))
    return firsts, np.diff(firsts, append=len(values))


def _of_extremes(known: Array) -> Iterator[str]:
    fills = [own for own in suspects(known) if own.is_apart or own.value != 0]
    for suspect in fills:
        count, value = f"{suspect.times:,} time(s)", exactly(suspect.value)
        if suspect.is_far or is_customary(suspect.value):
            yield f"is {value}, {count}. If that means no value, give log.missing={value}"
        elif not suspect.is_apart:
            yield f"piles up at {value}, {count}. It is saturated, or needs log.missing={value}"
    low, middle, high = np.quantile(known, [0.05, 0.5, 0.95])
    worst = known[np.abs(known - middle).argmax()]
    if not fills and 0 < FAR * (high - low) < abs(worst - middle):
        yield f"reaches {worst:.6g}, while most of it lies from {low:.4g} to {high:.4g}"


def _of_repeats(values: Array) -> Iterator[str]:
    """Whole numbers are left out, as counts and modes do stay the same."""
    firsts, lengths = _runs(values)
    if len(firsts) <= FEWEST_VALUES or not (np.nan_to_num(values) % 1).any():
        return
    usual, is_fine = np.median(lengths), len(np.unique(values)) > len(firsts) / 2
    if usual > 1 and is_fine:
        yield f"repeats each value for about {usual:.0f} rows, as if it were held"
    elif is_fine and lengths.max() >= STUCK * np.quantile(lengths, 0.99, method="lower"):
        longest = lengths.argmax()
        yield f"stays the same for {lengths[longest]:,} rows, from row {firsts[longest] + 1:,}"


def suspicions_of(values: Array) -> Iterator[str]:
    """Each goes on from the column's name. `values` has one component."""
    if np.isinf(values).any():
        yield f"is infinite in {np.isinf(values).sum():,} row(s)"
    known = values[np.isfinite(values)]
    if len(known) > FEWEST_VALUES:
        yield from _of_extremes(known)
        yield from _of_repeats(known)
