"""Handling of NaN from a model's functions.

On a true track it is a mistake in the model. At a particle or a filter's estimate it is worth a
warning, and the run goes on. In a difference it only means that the step was too long.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from numpy.typing import ArrayLike

from gpbounds.arrays import Array
from gpbounds.errors import InputError

# Takes the name of the function, and what it did.
Handler = Callable[[str, str], object]

_handler: ContextVar[Handler | None] = ContextVar("handler", default=None)


@contextmanager
def handled_by(handler: Handler | None) -> Iterator[None]:
    token = _handler.set(handler)
    try:
        yield
    finally:
        _handler.reset(token)


def refuse(name: str, fault: str) -> None:
    raise InputError(f"{name} {fault}. The model reaches that state, so make it valid there.")


def watched() -> bool:
    return _handler.get() is not None


def place(x: Array, k: int) -> str:
    return f"at step {k} for x = [{', '.join(f'{value:.10g}' for value in x.tolist())}]"


def report(
    name: str,
    fault: str,
    where: ArrayLike,
    x: Array,
    k: int,
    cause: Callable[[Array], str] = lambda x: "",
) -> None:
    """Pass on the first of the points `where`, unless its state had already overflowed.

    `cause` may add sentences about that state.
    """
    x = x.reshape(len(x), -1)
    points = np.flatnonzero(np.ravel(where) & (np.abs(x) < 1e30).all(0))
    if len(points) and (handler := _handler.get()):
        handler(name, f"{fault} {place(x[:, points[0]], k)}{cause(x[:, points[0]])}")
