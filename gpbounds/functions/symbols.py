"""Stand-ins for numbers and arrays, which record what a user's function does with them."""

import math
import numbers
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np

from gpbounds.codegen.slopes import sign
from gpbounds.codegen.terms import Operand, Term, is_nan, less, number, where

MOST_OPERATIONS, MOST_BRANCHES = 20_000, 32  # on one path through a function


class Untraceable(BaseException):
    """No `except Exception` in a user's function may hide it."""


class Path:
    """One pass through a function. At each `if` it goes as `choices` say, and then by False."""

    def __init__(self, choices: list[bool], shared: dict[tuple[int, str], Term]) -> None:
        self.choices, self.conditions, self.operations = choices, list[Term](), 0
        self._shared, self._numbers = shared, 0

    def number(self, value: float) -> Term:
        """Paths share the numbers that they meet in the same place."""
        self._numbers += 1
        return self._shared.setdefault((self._numbers, value.hex()), number(value))

    def decide(self, condition: Term) -> bool:
        if condition not in self.conditions:
            if len(self.conditions) == MOST_BRANCHES:
                raise Untraceable("it has too many branches, or a loop that the state ends")
            self.conditions.append(condition)
            self.choices += [False] * (len(self.conditions) - len(self.choices))
        return self.choices[self.conditions.index(condition)]


PATH: ContextVar[Path] = ContextVar("path")


def term_of(value: Any) -> Term:
    if isinstance(value, Symbol):
        return value.term
    if isinstance(value, numbers.Real | np.bool_):
        return PATH.get().number(float(value))
    raise Untraceable(f"it computes with a {type(value).__name__}")


def _signed_like(zero: Term, b: Term) -> Operand:
    """The zero with the sign of b, in a form that keeps its slope."""
    return where(less(b, 0.0), -Term("add", -zero, 0.0), Term("add", zero, 0.0))


def _remainder(a: Term, b: Term) -> Operand:
    rest = Term("fmod", a, b)
    other_side = Term("logical_xor", less(b, 0.0), less(rest, 0.0))
    return where(rest, where(other_side, rest + b, rest), _signed_like(rest, b))


def _floor_divide(a: Term, b: Term) -> Operand:
    rest = Term("fmod", a, b)
    other_side = Term("logical_xor", less(b, 0.0), less(rest, 0.0))
    count = Term("rint", (a - rest) / b) - Term("logical_and", rest, other_side)
    return where(b, where(count, count, Term("copysign", 0.0, a / b)), a / b)


def _maximum(a: Operand, b: Operand) -> Operand:
    return where(Term("logical_or", less(b, a), is_nan(a)), a, b)


def _minimum(a: Operand, b: Operand) -> Operand:
    return where(Term("logical_or", less(a, b), is_nan(a)), a, b)


def _log_add_exp(a: Term, b: Term) -> Operand:
    gap = where(Term("equal", a, b), 0.0, Term("absolute", a - b))
    return _maximum(a, b) + Term("log1p", Term("exp", -gap))


def _sinc(a: Term) -> Operand:
    """Near zero by its series, where the quotient's slope would lose its digits."""
    angle = a * math.pi
    series = 1 - angle * angle * (1 / 6 - angle * angle * (1 / 120))
    return where(less(Term("absolute", angle), 4e-3), series, Term("sin", angle) / angle)


_SMALL = {0.5, *range(-8, 0), *range(1, 9)}  # powers
_AS_NAMED = """add subtract multiply divide negative absolute sqrt cbrt power hypot copysign fmod
    floor ceil trunc rint exp expm1 log log1p sin cos tan arcsin arccos arctan2 sinh cosh tanh erf
    erfc where"""
_TRUTHS: dict[str, Callable[..., Operand]] = {
    **{name: partial(Term, name) for name in ("less", "less_equal", "equal", "not_equal")},
    **{f"logical_{n}": partial(Term, f"logical_{n}") for n in ("and", "or", "xor", "not")},
    "greater": lambda a, b: less(b, a),
    "greater_equal": lambda a, b: Term("less_equal", b, a),
    "isnan": is_nan,
    "isinf": lambda a: Term("equal", Term("absolute", a), math.inf),
    "isfinite": lambda a: less(Term("absolute", a), math.inf),
}
_OF_TRUTHS = {f"bitwise_{n}": f"logical_{n}" for n in ("and", "or", "xor")} | {
    "invert": "logical_not"
}
# By the names of NumPy's ufuncs.
RULES: dict[str, Callable[..., Operand]] = {
    **{name: partial(Term, name) for name in _AS_NAMED.split()},
    **{f"arc{name}": partial(Term, f"a{name}") for name in ("sinh", "cosh", "tanh")},
    **dict.fromkeys(("positive", "conjugate"), lambda a: a),
    **dict.fromkeys(("radians", "deg2rad"), lambda a: a * (math.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda a: a * (180 / math.pi)),
    **_TRUTHS,
    "fabs": partial(Term, "absolute"),
    "float_power": partial(Term, "power"),
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "exp2": lambda a: Term("power", 2.0, a),
    "log2": lambda a: Term("log", a) / math.log(2),
    "log10": lambda a: Term("log", a) / math.log(10),
    "arctan": lambda a: Term("arctan2", a, 1.0),
    "logaddexp": _log_add_exp,
    "sign": sign,
    "sinc": _sinc,
    "heaviside": lambda a, b: where(a, _maximum(sign(a), 0.0), b),
    "remainder": _remainder,
    "floor_divide": _floor_divide,
    "maximum": _maximum,
    "minimum": _minimum,
    "fmax": lambda a, b: where(Term("logical_or", less(b, a), is_nan(b)), a, b),
    "fmin": lambda a, b: where(Term("logical_or", less(a, b), is_nan(b)), a, b),
    "clip": lambda a, low, high: _minimum(_maximum(a, low), high),
}


def _is_truth(value: Any) -> bool:
    return value.is_truth if isinstance(value, Symbol) else isinstance(value, bool | np.bool_)


def _small_power(base: Term, exponent: float) -> Operand:
    if exponent == 0.5:
        return Term("sqrt", base)
    product = reduce(Term.__mul__, [base] * int(abs(exponent)))  # type: ignore[arg-type]
    return product if exponent > 0 else 1 / product


def apply(name: str, *operands: Any) -> "Symbol":
    path, truths = PATH.get(), [_is_truth(operand) for operand in operands]
    if (operations := path.operations + 1) > MOST_OPERATIONS:
        raise Untraceable("it is too long")
    path.operations = operations
    name = _OF_TRUTHS.get(name, name) if all(truths) else name
    if name not in RULES:
        raise Untraceable(f"it calls {name}")
    if name == "add" and all(truths):
        raise Untraceable("it adds truth values, which NumPy and Python do differently")
    if name == "power" and isinstance(power := operands[1], numbers.Real) and power in _SMALL:
        return Symbol(_small_power(term_of(operands[0]), float(power)))
    keeps = name in ("multiply", "where", "maximum", "minimum") and all(truths[name == "where" :])
    return Symbol(RULES[name](*map(term_of, operands)), name in _TRUTHS or keeps)


def _operator(name: str, swapped: bool = False) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        operands = operands[::-1] if swapped else operands
        if all(isinstance(operand, Symbol | numbers.Real) for operand in operands):
            return apply(name, *operands)
        return getattr(np, name)(*operands)

    return method


def _both(name: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return _operator(name), _operator(name, swapped=True)


class Symbol:
    """A number that depends on the state."""

    __slots__ = ("is_truth", "term")
    shape, ndim, size, dtype = (), 0, 1, np.dtype(object)

    def __init__(self, term: Any, is_truth: bool = False) -> None:
        self.term, self.is_truth = term, is_truth

    __add__, __radd__ = _both("add")
    __sub__, __rsub__ = _both("subtract")
    __mul__, __rmul__ = _both("multiply")
    __truediv__, __rtruediv__ = _both("divide")
    __floordiv__, __rfloordiv__ = _both("floor_divide")
    __mod__, __rmod__ = _both("remainder")
    __pow__, __rpow__ = _both("power")
    __and__, __rand__ = _both("bitwise_and")
    __or__, __ror__ = _both("bitwise_or")
    __xor__, __rxor__ = _both("bitwise_xor")
    __lt__, __gt__ = _both("less")
    __le__, __ge__ = _both("less_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __neg__, __pos__, __abs__ = _operator("negative"), _operator("positive"), _operator("absolute")
    __floor__, __ceil__, __trunc__ = _operator("floor"), _operator("ceil"), _operator("trunc")
    __invert__ = _operator("invert")
    __hash__ = None  # type: ignore[assignment]

    def __round__(self, digits: int | None = None) -> Any:
        return rounded(self, digits or 0)

    def __bool__(self) -> bool:
        return PATH.get().decide(self.term)

    def __float__(self) -> NoReturn:
        raise Untraceable("it hands the state to code that needs its value")

    def __index__(self) -> NoReturn:
        raise Untraceable("it uses the state as an index or a count")

    __int__ = __index__

    def __getattr__(self, name: str) -> Any:
        if name in RULES:  # NumPy calls `a.sin()` for the entries of a plain array of objects.
            return partial(apply, name, self)
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(boxed(self), name)

    def __array_ufunc__(self, ufunc: Any, method: str, *given: Any, **options: Any) -> Any:
        return _ufunc(ufunc, method, given, options)

    def __array_function__(self, function: Any, types: Any, given: Any, options: Any) -> Any:
        return _function(function, given, options)


class Symbols(np.ndarray):
    """An array whose entries are symbols or plain numbers."""

    def __array_ufunc__(self, ufunc: Any, method: str, *given: Any, **options: Any) -> Any:
        return _ufunc(ufunc, method, given, options)

    def __array_function__(self, function: Any, types: Any, given: Any, options: Any) -> Any:
        return _function(function, given, options)

    def __getitem__(self, index: Any) -> Any:
        return super().__getitem__(_decided(index))

    def __setitem__(self, index: Any, value: Any) -> None:
        index = _decided(index)
        if isinstance(value, np.ndarray) and np.ndim(super().__getitem__(index)) == 0:
            value = value.item()  # or the array itself would be the entry
        super().__setitem__(index, value)

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:
        if not has_symbols(self):
            return np.asarray(self).astype(dtype)
        if np.dtype(dtype).kind not in "fO":
            raise Untraceable(f"it converts the state to {np.dtype(dtype)}")
        return self * 1.0

    def round(self, decimals: Any = 0, out: Any = None) -> Any:
        return rounded(self, decimals)


def _decided(index: Any) -> Any:
    """A mask that depends on the state is an `if` for each of its entries."""
    if isinstance(index, tuple):
        return tuple(map(_decided, index))
    if isinstance(index, Symbol | Symbols):
        if not all(map(_is_truth, (entries := _objects(index)).flat)):
            raise Untraceable("it uses the state as an index")
        return entries.astype(bool)
    return index


def _objects(value: Any) -> Any:
    return np.asarray(value, object)


def boxed(value: Any) -> Any:
    return _objects(value).view(Symbols)


def has_symbols(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(has_symbols, value))
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(isinstance(entry, Symbol) for entry in value.flat)
    return isinstance(value, Symbol)


def _plain(value: Any) -> Any:
    """Of something without symbols."""
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    return np.array(value.tolist()).reshape(value.shape) if isinstance(value, Symbols) else value


def writable(value: Any) -> Any:
    """An array of floats becomes one that can take symbols too."""
    if isinstance(value, list | tuple) and type(value) in (list, tuple):
        return type(value)(map(writable, value))
    if isinstance(value, np.ndarray) and value.dtype in (float, object):
        return boxed(value) if value.ndim else value.item()
    return value


def _entrywise(name: str, count: int, plain: Callable[..., Any]) -> Any:
    def entry(*operands: Any) -> Any:
        return apply(name, *operands) if has_symbols(operands) else plain(*operands)

    return np.frompyfunc(entry, count, 1, identity=None)


def _ufunc(ufunc: Any, method: str, given: Any, options: dict[str, Any]) -> Any:
    (out,) = options.pop("out", (None,))
    if not has_symbols(given):
        found = writable(getattr(ufunc, method)(*_plain(given), **options))
    elif options.pop("where", True) is not True or method == "at":
        raise Untraceable(f"it calls {ufunc.__name__} on a part of an array")
    else:
        options = {key: value for key, value in options.items() if key in ("axis", "keepdims")}
        each = ufunc if ufunc.signature else _entrywise(ufunc.__name__, ufunc.nin, ufunc)
        found = writable(getattr(each, method)(*map(_objects, given), **options))
    if out is None or out.dtype != object:  # `a += x` then gives a the new array.
        return found
    out[...] = found
    return out


def rounded(a: Any, decimals: int = 0) -> Any:
    return np.rint(a * 10.0**decimals) / 10.0**decimals if decimals else np.rint(a)


def _norm(a: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    a = boxed(a)
    if ord in (None, "fro") or (ord == 2 and (a.ndim == 1 or isinstance(axis, int))):
        return np.sqrt((a * a).sum(axis, keepdims=keepdims))
    raise Untraceable(f"it takes a norm with ord={ord}")


def _where(*given: Any) -> Any:
    if len(given) == 1:
        return np.nonzero(_decided(given[0]))
    return _entrywise("where", 3, lambda c, a, b: a if c else b)(*map(_objects, given))


def _sinc_of(a: Any) -> Any:
    return _entrywise("sinc", 1, np.sinc)(_objects(a))


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.linalg.norm: _norm,
    np.round: rounded,
    np.around: rounded,
    np.sinc: _sinc_of,
}


def _function(function: Any, given: Any, options: dict[str, Any]) -> Any:
    if not has_symbols([*given, *options.values()]) and function is not np.copyto:
        return writable(function(*_plain(given), **{k: _plain(v) for k, v in options.items()}))
    if function in _FUNCTIONS:
        return writable(_FUNCTIONS[function](*given, **options))
    if function.__name__.endswith("_like") and "dtype" in options:
        options = options | {"dtype": object} if np.dtype(options["dtype"]) == float else options
    given = [boxed(value) if isinstance(value, Symbol) else value for value in given]
    try:
        return writable(function.__wrapped__(*given, **options))
    except (TypeError, AttributeError):
        raise Untraceable(f"it calls {function.__module__}.{function.__name__}") from None
