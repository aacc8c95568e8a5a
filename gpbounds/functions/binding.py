"""Giving a user's function the step's row of each input that it has a parameter for."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from inspect import Parameter
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError, suggestion
from gpbounds.functions.inputs import Inputs
from gpbounds.functions.user_code import name_of

Code = Callable[..., Any]
_BY_PLACE = Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD
_ANY_NUMBER = Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD


class WithInputs:
    """It is called as the user's `code` would be if that had no inputs. `step` is the place of k.

    The code gets the rows of the inputs `by_place` after those arguments, and the rest as keywords.
    """

    def __init__(
        self, code: Code, inputs: Inputs, step: int, by_place: Sequence[str], by_name: Sequence[str]
    ) -> None:
        self.code, self.inputs, self.step, self.by_name = code, inputs, step, by_name
        self.names = *by_place, *by_name
        self.arrays = tuple(inputs[name] for name in self.names)
        self.__name__ = name_of(code)

    def __call__(self, *given: Any) -> Any:
        # The tracer follows these lines, so they compile as a user's own `rate[k - 1]` does.
        row, rows = given[self.step] - 1, []
        for array in self.arrays:
            rows.append(array[row].copy() if array.ndim > 1 else array[row])  # It may write to it.
        if not self.by_name:
            return self.code(*given, *rows)
        count = len(rows) - len(self.by_name)
        return self.code(
            *given, *rows[:count], **dict(zip(self.by_name, rows[count:], strict=True))
        )

    def at_step(self, k: int) -> Code:
        """The code for many calls at one step. It raises if the code writes to a row."""
        return partial(self.code, **{name: self.inputs[name][k - 1] for name in self.names})

    def check_step(self, k: int) -> None:
        if not 1 <= k <= len(self.arrays[0]):
            raise InputError(
                f"The function {self.__name__} takes inputs, which have rows for the steps 1 to "
                f"{len(self.arrays[0]):,}, and k is {k}."
            )

    def has_gap(self, steps: int) -> Array:
        """Whether one of its inputs has NaN or infinity, for each step from 1."""
        return np.any([self.inputs.has_gap(name)[:steps] for name in self.names], axis=0)

    def gaps_at(self, k: int) -> str:
        """What is no number among its inputs at step k, for a message. It is empty if all are."""
        return " and ".join(
            f'the input "{name}" has {"NaN" if np.isnan(array[k - 1]).any() else "infinity"}'
            for name, array in zip(self.names, self.arrays, strict=True)
            if not np.isfinite(array[k - 1]).all()
        )


def unbound(code: Any) -> Any:
    """The user's own function."""
    return code.code if isinstance(code, WithInputs) else code


def _parameters(code: Code) -> tuple[list[Parameter], bool]:
    """Its parameters, and whether they are surely those that a call has to fill.

    A decorator with `*args` stands for the function inside it, but may add arguments of its own.
    """
    try:
        own = list(inspect.signature(code, follow_wrapped=False).parameters.values())
    except ValueError:  # It has no signature of its own.
        own = None
    if own is not None and not any(p.kind in _ANY_NUMBER for p in own):
        return own, True
    try:
        wrapped = list(inspect.signature(code).parameters.values())
    except ValueError:
        return [], False
    is_own = own is not None and [p.name for p in own] == [p.name for p in wrapped]
    return wrapped, is_own


def _no_input(code: Code, usual: str, name: str, inputs: Inputs) -> InputError:
    cure = suggestion(name, inputs)
    if not inputs:
        cure = f'For a row at each step, add Model(inputs={{"{name}": ...}}).'
    return InputError(
        f"The function {name_of(code)} is given ({usual}) and then inputs, but its parameter "
        f'"{name}" is no input of the model. {cure}'
    )


def bound(code: Code, usual: str, inputs: Inputs) -> Code:
    """The code with the inputs that it takes, if any. `usual` lists its first arguments: "x, k"."""
    code, first = unbound(code), usual.split(", ")
    parameters, are_sure = _parameters(code)
    leading = [p for p in parameters if p.kind in _BY_PLACE][: len(first)]
    for parameter, meaning in zip(leading, first, strict=False):
        if parameter.name in inputs:
            raise InputError(
                f'The function {name_of(code)} has the input "{parameter.name}" in the place of '
                f"{meaning}. Its parameters are ({usual}) and then inputs, with names of their own."
            )
    further = [p for p in parameters[len(leading) :] if p.kind not in _ANY_NUMBER]
    by_place: list[str] = []
    by_name: list[str] = []
    for place, parameter in enumerate(further):
        if parameter.name not in inputs:
            if are_sure and parameter.default is parameter.empty:
                raise _no_input(code, usual, parameter.name, inputs)
        elif parameter.kind in _BY_PLACE and place == len(by_place):
            by_place.append(parameter.name)
        elif parameter.kind is parameter.POSITIONAL_ONLY:
            raise InputError(
                f'The function {name_of(code)} cannot be given the input "{parameter.name}". Put '
                f'it before "{further[len(by_place)].name}", or after the "/".'
            )
        else:
            by_name.append(parameter.name)
    if not (by_place or by_name):
        return code
    return WithInputs(code, inputs, first.index("k"), by_place, by_name)
