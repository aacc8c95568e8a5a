"""The digits of a large number that a float has no room for, as with a stamp in nanoseconds.

The remainder of a value is what must be added to its float to give the number as it was written.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpbounds.arrays import Array
from gpbounds.tables.cells import matches

LARGE = 1e7  # from which a float of seconds no longer holds the nanoseconds
LARGEST = 9e18  # that a whole number of 64 bits holds
FRACTION = r"(?::\d\d|^\d+)[.,](?P<digits>\d+)(?:[ Z+-]|$)"  # of a number, or of a date's seconds


def is_large(values: Array) -> bool:
    """Whether it is a column of numbers that may have lost digits."""
    if values.ndim != 1 or values.dtype != float:
        return False
    return bool(LARGE < np.abs(values[~np.isnan(values)]).max(initial=0) < LARGEST)


def _beyond_whole(exact: Array, values: Array) -> Array:
    return (exact.astype(np.int64) - values.astype(np.int64)).astype(float)


def _beyond_fraction(fractions: Array, values: Array) -> Array:
    """0 where a fraction is not that of its value, as when its mark parted thousands."""
    remainders = (fractions - values % 1 + 0.5) % 1 - 0.5
    return np.where(np.abs(remainders) <= 2 * np.spacing(values), remainders, 0)


def remainders_of_text(cells: pa.ChunkedArray, values: Array) -> Array:
    """Of the numbers or dates in these cells."""
    is_whole = matches(cells, r"^\d{16,19}$") & np.isfinite(values)
    if is_whole.any():
        exact = pc.if_else(is_whole, cells, "0").cast(pa.int64()).to_numpy()
        return _beyond_whole(exact, np.where(is_whole, values, 0))
    digits = pc.struct_field(pc.extract_regex(cells, FRACTION), "digits")
    fractions = pc.binary_join_element_wise("0.", digits, "").cast(pa.float64()).to_numpy()
    return _beyond_fraction(fractions, values)


def remainders_of_stored(stored: Array, values: Array) -> Array:
    """Of whole numbers or dates, whose plain form is `values`."""
    if stored.dtype.kind in "iu":
        return _beyond_whole(stored, values)
    if stored.dtype.kind != "M":
        return np.zeros(len(values))
    fractions = (stored - stored.astype("datetime64[s]")) / np.timedelta64(1, "s")
    return _beyond_fraction(fractions, values)
