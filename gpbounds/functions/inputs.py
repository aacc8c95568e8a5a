"""A model's named inputs: arrays with a row for each step, of which row 0 is step 1."""

import keyword
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from gpbounds.arrays import Array, as_floats
from gpbounds.errors import InputError
from gpbounds.storage import fingerprint
from gpbounds.tracing.path import root_of
from gpbounds.views import FixedError

_NO_NUMBERS = {
    "U": "text",
    "S": "text",
    "T": "text",
    "c": "complex numbers",
    "V": "records",
    "m": "durations. For seconds, divide them by np.timedelta64(1, 's')",
    "M": "dates. For seconds, subtract the first and divide by np.timedelta64(1, 's')",
}


def _numbers(name: str, given: Any) -> Array:
    """As booleans, integers or floats. What is masked or None becomes NaN."""
    try:
        values = np.asarray(given)
    except ValueError:
        raise InputError(f'The input "{name}" must have rows of one shape.') from None
    kind = values.dtype.kind
    if kind == "O" and any(issubclass(t, str | bytes) for t in set(map(type, values.flat))):
        kind = "U"
    if kind in _NO_NUMBERS:
        raise InputError(f'The input "{name}" must be numbers, and it has {_NO_NUMBERS[kind]}.')
    if kind == "O" or np.ma.is_masked(given):
        return as_floats(f'The input "{name}"', given)
    return values


def _fixed_rows(name: str, given: ArrayLike) -> Array:
    """A read-only array, which is a copy unless nothing can write to the given one."""
    if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
        raise InputError(f"The name of an input must be one that a parameter can have: {name!r}.")
    values = _numbers(name, given)
    if not values.ndim or not values.size:
        raise InputError(
            f'The input "{name}" must have a row for each step, and its shape is {values.shape}. '
            "For a constant, use np.full(steps, value)."
        )
    dtype = {"b": bool, "i": np.int64, "u": np.int64}.get(values.dtype.kind, float)
    if values.dtype != dtype or values.flags.writeable or root_of(values).flags.writeable:
        values = np.array(values, dtype, order="C")
        values.flags.writeable = False
    return values


def _are_identical(first: Array, second: Array) -> bool:
    """Bit for bit, so that NaN equals itself."""
    bits = f"u{first.itemsize}"
    return first.dtype == second.dtype and np.array_equal(first.view(bits), second.view(bits))


class Inputs(Mapping[str, Array]):
    """It never changes, so models can share it, and what is compiled from it stays true."""

    def __init__(self, given: Mapping[str, ArrayLike]) -> None:
        if not isinstance(given, Mapping):
            raise InputError(
                'inputs must map names to arrays, as in {"dt": dt}, and it is a '
                f"{type(given).__name__}."
            )
        self._arrays = {name: _fixed_rows(name, rows) for name, rows in given.items()}
        self._gaps: dict[str, Array] = {}
        if len({len(rows) for rows in self.values()}) > 1:
            shapes = ", ".join(f'"{name}" is {rows.shape}' for name, rows in self.items())
            raise InputError(
                f"Each input needs a row for each step, but their lengths differ: {shapes}."
            )

    @property
    def steps(self) -> int | None:
        """The number of rows, or None without any input."""
        return next((len(rows) for rows in self.values()), None)

    @cached_property
    def digest(self) -> str:
        return fingerprint([(name, self[name]) for name in sorted(self)])

    def has_gap(self, name: str) -> Array:
        """Whether each of its rows has NaN or infinity."""
        if name not in self._gaps:
            rows = self[name]
            self._gaps[name] = np.asarray(~np.isfinite(rows).reshape(len(rows), -1).all(1))
        return self._gaps[name]

    def __getitem__(self, name: str) -> Array:
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Inputs) or self.keys() != other.keys():
            return False
        return all(_are_identical(rows, other[name]) for name, rows in self.items())

    def __or__(self, others: Mapping[str, ArrayLike]) -> dict[str, ArrayLike]:
        return {**self, **others}

    def __setitem__(self, name: str, rows: ArrayLike) -> NoReturn:
        raise FixedError(
            "A model's inputs cannot be changed. Use dataclasses.replace(model, inputs=...)."
        )

    def __repr__(self) -> str:
        return repr(self._arrays)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Arrays come back writable from a pickle and from a deep copy."""
        vars(self).update(state)
        for rows in self.values():
            rows.flags.writeable = False


NO_INPUTS = Inputs({})
