"""Noticing a sampler that shares one random number among many points."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from gpbounds.functions.user_code import is_users_file

Site = tuple[str, int, int]  # of a call in the user's code


class Watched(np.random.Generator):
    """It notes the size of each draw that lacks an axis for the `points`, by where it was made."""

    def __init__(self, key: tuple[int, ...], points: int) -> None:
        super().__init__(np.random.PCG64(key))
        self.points, self.depth = points, 0
        self.short: list[tuple[Site, int | None]] = []  # None for a single number

    def note(self, drawn: Any) -> None:
        shape = np.shape(drawn)
        if self.points in shape or (shape and np.size(drawn) % self.points == 0 and np.size(drawn)):
            return
        frame = sys._getframe(2)  # noqa: SLF001
        while frame.f_back and not is_users_file(frame.f_code.co_filename):
            frame = frame.f_back
        site = frame.f_code.co_filename, frame.f_code.co_firstlineno, frame.f_lasti
        self.short.append((site, np.size(drawn) if shape else None))


def _watching(draw: Callable[..., Any]) -> Callable[..., Any]:
    def method(self: Watched, *given: Any, **options: Any) -> Any:
        self.depth += 1  # Some of NumPy's methods call others.
        try:
            drawn = draw(self, *given, **options)
        finally:
            self.depth -= 1
        if not self.depth:
            self.note(drawn)
        return drawn

    return method


for _name, _member in vars(np.random.Generator).items():
    if _name[0] != "_" and callable(_member):
        setattr(Watched, _name, _watching(_member))
