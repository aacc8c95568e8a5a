"""Finding out whether a function may be given many points at once.

It may if each point then gets its plain value. A sum without an axis spoils that, and so does a
write in place: for many points `a = x[0]` is a view, and for one it is a number.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gpbounds.arrays import Array
from gpbounds.functions.one_point import Arrays, Calling, UserCode, flat, plain_values

COMPARED = 5  # points


def picked(arrays: Arrays, points: Sequence[int] | slice) -> Arrays:
    return tuple(array[:, points] for array in arrays)


def extreme_points(x: Array) -> list[int]:
    """The columns in which a row is least or greatest. Rare branches are likeliest there."""
    return sorted({*x.argmin(1).tolist(), *x.argmax(1).tolist()})


def _first_mixed(
    function: UserCode, calling: Calling, arrays: Arrays, k: int, chosen: Sequence[int]
) -> int | None:
    with calling.lock:
        together = flat(function(*(array.copy() for array in arrays), k), arrays[0].shape[1])
    if calling.size is None:
        calling = replace(calling, size=len(together))
    alone = plain_values(function, calling, picked(arrays, chosen), k).reshape(-1, len(chosen))
    if len(alone) != len(together):
        return chosen[0]
    among_others = together[:, chosen]
    if (np.abs(among_others - alone) < 1e-9 * np.abs(alone) + 1e-300).all():
        return None
    sizes = np.abs(np.nan_to_num(together, posinf=0, neginf=0))
    margin = 1e-9 * np.median(sizes, axis=1, keepdims=True)
    agree = np.isclose(among_others, alone, rtol=1e-9, atol=margin, equal_nan=True).all(0)
    return None if agree.all() else chosen[int(agree.argmin())]


def mixed_point(
    function: UserCode, calling: Calling, arrays: Arrays, k: int, chosen: Sequence[int]
) -> int | None:
    """The first of the `chosen` points whose value among the others is not its plain value."""
    with suppress(Exception):  # A call that raises mixes nothing up, and is made again in a loop.
        return _first_mixed(function, calling, arrays, k, chosen)
    return None


def broadcasts_vectors(function: UserCode, arrays: Arrays, k: int) -> bool:
    """Whether it lines the axis of the points up with an axis of its own arrays.

    `x[:, None] - anchors[:, :, None]` does. Given a vector it returns too many numbers, unless the
    anchors happen to be as many as the states. One more axis on x shows that up.
    """
    with suppress(Exception):
        of_column = flat(function(*picked(arrays, [0]), k), 1)
        deeper = [column[..., None] for column in picked(arrays, [0])]
        return len(flat(function(*deeper, k), 1)) != len(of_column)
    return False


def _is_only_for_many(
    function: UserCode, calling: Calling, arrays: Arrays, k: int, chosen: Sequence[int]
) -> bool:
    with suppress(Exception):
        by_columns = replace(calling, needs_columns=True)
        sound = _first_mixed(function, by_columns, arrays, k, chosen) is None
        return sound and broadcasts_vectors(function, arrays, k)
    return False


def loop_from_now_on(function: UserCode, calling: Calling, arrays: Arrays, k: int) -> None:
    """Give it one point at a time, if it runs that way."""
    few = picked(arrays, slice(COMPARED))
    with suppress(Exception):
        plain_values(function, calling, few, k)  # A first call may be slow.
        start = time.perf_counter()
        plain_values(function, calling, few, k)
        calling.seconds = (time.perf_counter() - start) / few[0].shape[1]
        calling.loops = True


def settle(
    function: UserCode,
    calling: Calling,
    arrays: Arrays,
    k: int,
    chosen: Sequence[int] | None = None,
) -> None:
    """Loop if many points at once raise, or give one of the `chosen` another value."""
    if calling.loops:
        return
    if chosen is None:
        points = arrays[0].shape[1]
        chosen = [(i * (points - 1) // (COMPARED - 1) + k - 1) % points for i in range(COMPARED)]
    with np.errstate(all="ignore"):
        with suppress(Exception):
            if _first_mixed(function, calling, arrays, k, chosen) is None:
                return
        if _is_only_for_many(function, calling, arrays, k, chosen):
            calling.needs_columns = True
        else:
            loop_from_now_on(function, calling, arrays, k)


def _valid_points(function: UserCode, calling: Calling, arrays: Arrays, k: int) -> list[int]:
    every = list(range(arrays[0].shape[1]))
    with suppress(Exception):
        plain_values(function, calling, arrays, k)
        return every
    valid = []
    for point in every:
        with suppress(Exception):
            plain_values(function, calling, picked(arrays, [point]), k)
            valid.append(point)
    return valid


def settle_widely(
    function: UserCode,
    calling: Calling,
    typical: Arrays,
    rare: Arrays,
    k: int,
    *,
    thorough: bool,
    at_extremes: bool,
) -> None:
    """As `settle`, and with rare points among the others, at which it need not be valid.

    If `thorough` all points are compared, and else a few, and perhaps those `at_extremes`.
    """
    settle(function, calling, typical, k, [(k - 1) % typical[0].shape[1]])
    if calling.loops:
        return
    if thorough:
        rare = picked(rare, _valid_points(function, calling, rare, k))
    both = tuple(np.hstack(pair) for pair in zip(typical, rare, strict=True))
    points = both[0].shape[1]
    chosen = list(range(points)) if thorough else [7 * k % points, 31 * k % points]
    if at_extremes and not thorough:
        chosen += extreme_points(np.vstack(both))
    if mixed_point(function, calling, both, k, chosen) is not None:
        loop_from_now_on(function, calling, typical, k)
