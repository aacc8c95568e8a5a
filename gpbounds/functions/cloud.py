"""The array in which a model's function gets a large cloud of particles in single precision."""

from inspect import isfunction
from typing import Any

import numpy as np

from gpbounds.compiled.polar import arctan2_32, hypot32

LARGE = 8192  # numbers, from which the kernels save more than the dispatch costs
KERNELS: dict[Any, Any] = {np.hypot: hypot32, np.arctan2: arctan2_32}


def _names_a_kernel(function: Any, depth: int) -> bool:
    function = getattr(function, "func", function)
    names = getattr(getattr(function, "__code__", None), "co_names", ())
    helpers = (getattr(function, "__globals__", {}).get(name) for name in names if depth)
    direct = any(name in ("hypot", "arctan2", "atan2") for name in names)
    return direct or any(_names_a_kernel(h, depth - 1) for h in helpers if isfunction(h))


def suits(function: Any, x: Any) -> bool:
    """Only where the function or its helpers name a kernel: all else gets a little slower."""
    return x.dtype == np.float32 and x.size >= LARGE and _names_a_kernel(function, 2)


def _plain(value: Any) -> Any:
    return value.view(np.ndarray) if isinstance(value, Cloud) else value


def _flat(value: Any) -> Any:
    row = np.ascontiguousarray(value).reshape(-1)
    row.flags.writeable = False  # so that one compiled kernel does for all
    return row


class Cloud(np.ndarray):
    """An ordinary array, but that `np.hypot` and `np.arctan2` of it and its results are quick."""

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
        inputs = tuple(map(_plain, inputs))
        if ufunc in KERNELS and method == "__call__" and not options:
            alike = (
                type(a) is np.ndarray and (a.dtype, a.shape) == ("f4", self.shape) for a in inputs
            )
            out = np.empty(self.shape, np.float32)
            if all(alike) and KERNELS[ufunc](*map(_flat, inputs), out.reshape(-1)):
                return out.view(Cloud)
        for name, value in options.items():
            options[name] = tuple(map(_plain, value)) if name == "out" else _plain(value)
        result = getattr(ufunc, method)(*inputs, **options)
        return result.view(Cloud) if type(result) is np.ndarray else result
