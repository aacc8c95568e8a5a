"""Turning a call of SciPy's `Rotation` into one of `rotation.py`."""

import operator
import sys
from typing import Any

from gpbounds.tracing import rotation
from gpbounds.tracing.path import PATH
from gpbounds.tracing.values import ByStep, Traced, entries_of, lifted, numeric

CONSTRUCTORS = "from_quat", "from_rotvec", "from_matrix", "from_euler", "from_mrp"


def _of_method(owner: Any, name: str, /, *args: Any, **kwargs: Any) -> Any:
    return getattr(rotation.of_scipy(owner), name)(*args, **kwargs)


def _first(value: Any) -> Any:
    return value.values()[0] if isinstance(value, ByStep) else value


def substitute(function: Any, args: list[Any]) -> tuple[Any, list[Any]] | None:
    """Return the function to follow and its arguments, if this is a call that `rotation.py` has."""
    kind = getattr(sys.modules.get("scipy.spatial.transform"), "Rotation", None)
    if kind is None:
        return None
    if function is kind:
        return rotation.construct, args
    if function is operator.pow and isinstance(args[0], kind):
        return _of_method, [args[0], "__pow__", args[1]]
    method = _first(function)
    name = getattr(method, "__name__", None) if callable(method) else None
    if name in CONSTRUCTORS and method == getattr(kind, name):
        return getattr(rotation, name), args
    if name == "apply" and isinstance(getattr(method, "__self__", None), kind):
        methods = function.values() if isinstance(function, ByStep) else [method]
        return _of_method, [lifted([each.__self__ for each in methods]), name, *args]
    if name in vars(rotation.Rotation) and method is getattr(kind, str(name), None):
        return _of_method, [args[0], name, *args[1:]]
    return None


def note_scalar_part(function: Any, args: list[Any], kwargs: dict[str, Any]) -> None:
    """Keep the number that a call takes for w, so that a model's own order can be checked."""
    if function is rotation.from_quat and args:
        entries = entries_of(numeric(args[0]))[..., 0 if kwargs.get("scalar_first") is True else -1]
    elif function is rotation.Rotation.as_quat and isinstance(args[0].q[0], Traced):
        entries = args[0].q[0].entries
    else:
        return
    PATH.get().scalar_parts += [entry.term for entry in entries.flat]
