"""The rule for fill values: numbers such as -999 that stand for no value."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import check_number

FEWEST_VALUES = 10  # that differ, below which nothing stands out
OFTEN = 5  # times as many as of any other value
GAP = 5  # times the spacing of the values next to it
SHARE, MANY = 0.02, 200  # of so many values or more, in one pile
NINES = re.compile(r"-?9{3,}(\.9+)?|-99(\.9+)?")
LIMITS = (127, 128, 255, 2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1)


class Suspect(NamedTuple):
    value: float
    times: int  # that it occurs
    is_least: bool  # of the values; otherwise it is the greatest
    is_apart: bool  # by a gap from the rest; otherwise it is only piled up
    is_far: bool  # so that it can hardly be real


def _listed(value: object) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


def stated_fills(key: str, value: object) -> list[float]:
    """The numbers in a key such as `log.missing`, which has none, one or a list."""
    fills = [fill for fill in _listed(value) if not isinstance(fill, str)]
    for fill in fills:
        if fill not in (np.inf, -np.inf):
            check_number(key, fill)
    return fills


def stated_words(value: object) -> tuple[str, ...]:
    """The words in such a key, such as MM."""
    return tuple(fill for fill in _listed(value) if isinstance(fill, str))


def is_fill(values: Array, fills: Sequence[float]) -> Array:
    """Which values are one of the `fills`, also after single precision has rounded it."""
    hits = np.zeros(np.shape(values), bool)
    for fill in fills:
        hits |= values == fill
        if abs(fill) < np.finfo(np.float32).max:
            single = float(np.float32(fill))
            hits |= np.abs(values - single) <= abs(single - fill) / 2
    return hits


def is_customary(value: float) -> bool:
    """Whether programs often write it for no value, as they do -999, 65535 and 1e30."""
    size = abs(value)
    return bool(NINES.fullmatch(f"{value:.7g}")) or size in LIMITS or size >= 1e20


def _is_short(value: float) -> bool:
    """Whether it has five digits at most, as a chosen number has, also in single precision."""
    return math.isclose(value, float(f"{value:.5g}"), rel_tol=2e-7)


def _suspect(values: Array, counts: Array, is_least: bool) -> Suspect | None:
    """Of the first of these distinct values, which are sorted away from it."""
    value, times, rest = float(values[0]), int(counts[0]), values[1:]
    gap, spacing = abs(rest[0] - value), np.abs(np.diff(rest[:FEWEST_VALUES])).mean()
    repeats = times > 1 or is_customary(value)
    is_far = bool(repeats and gap >= max(np.ptp(rest), abs(rest[0])) and gap > GAP * spacing)
    is_common = counts.sum() > MANY and times > SHARE * counts.sum()
    is_apart = gap > GAP * spacing and (is_customary(value) or (is_common and _is_short(value)))
    # A sensor that saturates repeats its end too, and that is seldom a round number.
    is_piled = times >= OFTEN * counts[1:-1].max() and round(value, 2) == value
    if is_far or is_apart or is_piled:
        return Suspect(value, times, is_least, bool(is_far or is_apart), is_far)
    return None


def suspects(values: Array) -> Iterator[Suspect]:
    """The least or the greatest value, if it lies apart or piles up as a fill value would."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(distinct) <= FEWEST_VALUES:
        return
    least = _suspect(distinct, counts, is_least=True)
    greatest = _suspect(distinct[::-1], counts[::-1], is_least=False)
    yield from (suspect for suspect in (least, greatest) if suspect)


def fills_of_truth(values: Array, fills: Sequence[float]) -> list[float]:
    """Those that a truth is to lose. A true value is often 0, so that must lie apart too."""
    others = np.unique(values[np.isfinite(values) & (values != 0)])
    one_sided = len(others) > FEWEST_VALUES and (others[0] > 0 or others[-1] < 0)
    nearest = np.sort(np.abs(others))[:FEWEST_VALUES]
    zero_is_apart = one_sided and nearest[0] > GAP * np.diff(nearest).mean()
    return [fill for fill in fills if fill != 0 or zero_is_apart]


def fills_of_input(values: Array, fills: Sequence[float]) -> list[float]:
    """Those that any other column is to lose: a fill value of the readings may be real there."""
    present = [fill for fill in fills if fill != 0 and is_fill(values, [fill]).any()]
    if not present:
        return []
    far = np.array([suspect.value for suspect in suspects(values) if suspect.is_far])
    return [fill for fill in present if is_customary(fill) or is_fill(far, [fill]).any()]


def without_fills(values: Array, fills: Sequence[float]) -> Array:
    """A column for the model, which must not take -999 for an input."""
    own = fills_of_input(values, fills) if values.dtype.kind == "f" and values.size > 1 else []
    return np.where(is_fill(values, own), np.nan, values) if own else values
