"""Giving a model its own copy of what its functions read.

A `build` may store its arguments on an object, in a global or in an array that all its models
share. The model that a fit returns, or that a filter believes, would then change with the next
call of that `build`.
"""

import gc
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.errors import InputError, warn
from gpbounds.functions.contents import names_in
from gpbounds.functions.user_code import is_users_file
from gpbounds.logs.likelihood import unheard
from gpbounds.models.model import Model
from gpbounds.models.simulation import first_cloud

PROBED_STEPS = 8
SHARED = (
    "build stores its arguments on something that all its models share, and that cannot be copied."
)
CURE = "Let build make its functions anew from its arguments."

Build = Callable[[], Model]


def _is_ours(function: FunctionType) -> bool:
    return str(function.__module__).startswith("gpbounds.")


def _globals_read(function: FunctionType) -> dict[str, Any]:
    if _is_ours(function):
        return {}
    known = function.__globals__
    return {name: known[name] for name in names_in(function.__code__) if name in known}


def _reachable(model: Model) -> tuple[list[FunctionType], list[ModuleType]]:
    """Return the functions that the model holds, other than those of libraries, and the modules."""
    functions, modules = [], []
    seen: dict[int, object] = {}
    waiting: list[object] = [model]
    while waiting:
        value = waiting.pop()
        if id(value) in seen or isinstance(value, type):
            continue
        seen[id(value)] = value
        if isinstance(value, ModuleType):
            modules.append(value)
        elif not isinstance(value, FunctionType):
            waiting += gc.get_referents(value)
        elif _is_ours(value) or is_users_file(value.__code__.co_filename):
            functions.append(value)
            waiting += [value.__closure__, value.__defaults__, value.__kwdefaults__, vars(value)]
            waiting += _globals_read(value).values()
    return functions, modules


def _copy_with_functions(model: Model) -> Model:
    """`deepcopy` leaves functions as they are, so it gets empty copies that are filled later."""
    functions, modules = _reachable(model)
    copies: dict[int, Any] = {id(module): module for module in modules}
    for function in functions:
        cells = [copies.setdefault(id(cell), CellType()) for cell in function.__closure__ or ()]
        names = function.__globals__ if _is_ours(function) else dict(function.__globals__)
        copies[id(function)] = FunctionType(
            function.__code__, names, function.__name__, closure=tuple(cells)
        )
    for function in functions:
        twin = copies[id(function)]
        twin.__globals__.update(deepcopy(_globals_read(function), copies))
        twin.__defaults__ = deepcopy(function.__defaults__, copies)
        twin.__kwdefaults__ = deepcopy(function.__kwdefaults__, copies)
        vars(twin).update(deepcopy(vars(function), copies))
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # The cell may be empty.
                copies[id(cell)].cell_contents = deepcopy(cell.cell_contents, copies)
    return deepcopy(model, copies)


def _probe(model: Model, steps: int) -> Array:
    """Return draws from the model at some steps, which are the same as long as the model is."""
    rng, draws = Stream.of(0, "probe"), [np.zeros(0)]
    with suppress(InputError, IndexError):
        x = first_cloud(model, 1, 4, rng, float)
        for k in np.unique(np.linspace(1, steps, PROBED_STEPS, dtype=int)).tolist():
            draws.append(model.transition.sample(x, k, rng).ravel())
            draws.append(model.measurement.sample(x[: len(model.states)], k, rng).ravel())
    return np.concatenate(draws)


def _stays(model: Model, build: Build, build_other: Build, steps: int) -> bool:
    """Whether it is the same after `build_other`. Its own `build` then puts back what is shared."""
    with unheard():
        before = _probe(model, steps)
        build_other()
        after = _probe(model, steps)
        build()
    return np.array_equal(before, after, equal_nan=True)


def _copy_that_stays(model: Model, build: Build, build_other: Build, steps: int) -> Model | None:
    with suppress(Exception):  # A user's object may refuse to be copied, in any way.
        copy = _copy_with_functions(model)
        if _stays(copy, build, build_other, steps):
            return copy
    return None


def build_detached(build_fitted: Build, build_other: Build, steps: int) -> Model:
    """Return the fitted model, as a copy. Warn if building another model still changes it."""
    model = build_fitted()
    if copy := _copy_that_stays(model, build_fitted, build_other, steps):
        return copy
    if not _stays(model, build_fitted, build_other, steps):
        lasts = "its model holds only until build is called again"
        warn(f"{SHARED} The fit is right, but {lasts}. {CURE}")
    return model


def build_beside(build: Build, build_other: Build, steps: int) -> Model:
    """Return a model that can be used at the same time as the other, as a copy if it must be."""
    model = build()
    if _stays(model, build, build_other, steps):
        return model
    if copy := _copy_that_stays(model, build, build_other, steps):
        return copy
    raise InputError(f"{SHARED} So a filter cannot have a model of its own. {CURE}")
