"""All that a plain function can read, as a value. Two with equal contents compute the same."""

from collections.abc import Iterator
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType

import numpy as np

from gpbounds.functions.binding import WithInputs
from gpbounds.functions.inputs import Inputs

LIBRARIES = "numpy", "math", "scipy"  # whose attributes are taken not to change
DEEPEST = 12


class _Unknown(Exception):
    pass


def names_in(code: CodeType) -> Iterator[str]:
    """The globals and attributes that it, or a function inside it, mentions."""
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from names_in(inner)


def _of(value: object, depth: int) -> object:
    if depth > DEEPEST:
        raise _Unknown
    if type(value) in (int, float, bool, str, type(None), slice, range):
        return type(value), repr(value)
    if (type(value) is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biuf":
        return type(value), value.dtype, value.shape, value.tobytes()
    if type(value) is tuple or type(value) is list:
        return type(value), *(_of(item, depth + 1) for item in value)
    if type(value) is dict:
        return dict, _of(list(value.items()), depth)
    if isinstance(value, FunctionType):
        code, outside = value.__code__, value.__globals__
        read = {name: outside[name] for name in names_in(code) if name in outside}
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return code, _of(
            [read, cells, value.__defaults__, value.__kwdefaults__, vars(value)], depth
        )
    if isinstance(value, WithInputs):
        taken = Inputs({name: value.inputs[name] for name in value.names})  # It makes no copy.
        return WithInputs, _of(value.code, depth), taken
    home = None
    if isinstance(value, ModuleType):
        home = value.__name__
    elif isinstance(value, BuiltinFunctionType | type):
        home = value.__module__
    if isinstance(value, np.ufunc) or str(home).partition(".")[0] in LIBRARIES:
        return value
    raise _Unknown


def contents(function: object) -> object:
    """None if it reads anything but numbers, arrays, plain functions and those libraries."""
    try:
        return _of(function, 0)
    except (_Unknown, ValueError):  # An empty cell raises the second.
        return None
