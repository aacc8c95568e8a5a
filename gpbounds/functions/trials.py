"""Keeping trial calls from running for ever.

A loop that runs to a tolerance may never end far from the typical states, where rounding is larger
than the tolerance or the iteration does not converge.
"""

import sys
from collections.abc import Callable
from types import FrameType
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.functions.snapshot import FEW_ENTRIES, Snapshot

MOST_LINES = 20_000  # of the user's own code, in the call for one point


class _TooLong(BaseException):
    """It is no `Exception`, so that the user's code does not catch it."""


class _LineCounter:
    """As a trace function, it stops the snapshot's code after `MOST_LINES` lines."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, self.lines = snapshot, 0

    def __call__(self, frame: FrameType, event: str, argument: object) -> Any:
        if event == "call" and not self.snapshot.has_code(frame.f_code):
            return None
        self.lines += 1
        if self.lines > MOST_LINES:
            raise _TooLong
        return self


def _finishes(snapshot: Snapshot, call: Callable[[Array], object], point: Array) -> bool:
    previous = sys.gettrace()
    sys.settrace(_LineCounter(snapshot))
    try:
        with np.errstate(all="ignore"):
            call(point[:, None])
    except _TooLong:
        return False
    except Exception:  # It need not be valid there.
        return True
    finally:
        sys.settrace(previous)
    return True


def finishing_points(code: Callable[..., Any], call: Callable[[Array], object], x: Array) -> Array:
    """Those of the rare points x (inputs, points) at which a `call` of the code soon ends."""
    snapshot = Snapshot([code], FEW_ENTRIES)
    if not snapshot.has_loops:
        return x
    return x[:, [_finishes(snapshot, call, point) for point in x.T]]
