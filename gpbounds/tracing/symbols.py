"""Single numbers that depend on the state or the step, and NumPy's operations on them."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np

from gpbounds.codegen.derivatives import sign
from gpbounds.codegen.in_numpy import value_of
from gpbounds.codegen.terms import Operand, Term, is_nan, less, where
from gpbounds.tracing.path import MOST_OPERATIONS, PATH, Untraceable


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


def _log_add_exp(a: Term, b: Operand) -> Operand:
    larger, smaller = _maximum(a, b), where(less(b, a), b, where(is_nan(b), b, a))
    gap = where(less(Term("absolute", larger), math.inf), smaller - larger, 0.0)
    return larger + Term("log1p", Term("exp", gap))


def _sinc(a: Term) -> Operand:
    """Near zero by its series, where the quotient's slope would lose its digits."""
    angle = a * math.pi
    series = 1 - angle * angle * (1 / 6 - angle * angle * (1 / 120))
    return where(less(Term("absolute", angle), 4e-3), series, Term("sin", angle) / angle)


def _log_ndtr(a: Term) -> Operand:
    """Far to the left by its asymptotic series, where erfc would underflow."""
    tail, z = Term("erfc", Term("absolute", a) * math.sqrt(0.5)) * 0.5, 1 / (a * a)
    series = 1 - z * (1 - z * (3 - z * (15 - z * (105 - z * 945))))
    far = Term("log", series / (a * -math.sqrt(math.tau))) - a * a * 0.5
    return where(less(a, -30.0), far, where(less(a, 0.0), Term("log", tail), Term("log1p", -tail)))


def _times_log(name: str, a: Term, b: Term) -> Operand:
    return where(Term("logical_or", a, is_nan(b)), a * Term(name, b), 0.0)


_SMALL = {0.5, *range(-8, 0), *range(1, 9)}  # powers
_AS_NAMED = """add subtract multiply divide negative absolute sqrt cbrt power hypot copysign fmod
    floor ceil trunc rint exp expm1 log log1p sin cos tan arcsin arccos arctan2 sinh cosh tanh erf
    erfc where fma"""
_TRUTHS: dict[str, Callable[..., Operand]] = {
    **{name: partial(Term, name) for name in ("less", "less_equal", "equal", "not_equal")},
    **{f"logical_{n}": partial(Term, f"logical_{n}") for n in ("and", "or", "xor", "not")},
    "greater": lambda a, b: less(b, a),
    "greater_equal": lambda a, b: Term("less_equal", b, a),
    "isnan": is_nan,
    "isinf": lambda a: Term("equal", Term("absolute", a), math.inf),
    "isfinite": lambda a: less(Term("absolute", a), math.inf),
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
    "expit": lambda a: 1 / (1 + Term("exp", -_maximum(a, -700.0))),
    "log_expit": lambda a: -_log_add_exp(-a, 0.0),
    "logit": lambda a: Term("log", a / (1 - a)),
    "ndtr": lambda a: Term("erfc", a * -math.sqrt(0.5)) * 0.5,
    "log_ndtr": _log_ndtr,
    "gammaln": partial(Term, "lgamma"),
    "gamma": partial(Term, "tgamma"),
    "xlogy": partial(_times_log, "log"),
    "xlog1py": partial(_times_log, "log1p"),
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


def _small_power(base: Term, exponent: float) -> Operand:
    if exponent == 0.5:
        return Term("sqrt", base)
    product = reduce(Term.__mul__, [base] * int(abs(exponent)))  # type: ignore[arg-type]
    return product if exponent > 0 else 1 / product


def symbol_of(value: Any) -> "Symbol":
    return value if isinstance(value, Symbol) else Symbol(PATH.get().number(value))


def apply(name: str, *operands: Any) -> "Symbol":
    """What does not depend on the state is computed at once, for all steps."""
    path = PATH.get()
    path.operations += 1
    if path.operations > MOST_OPERATIONS:
        raise Untraceable("it is too long")
    terms = [symbol_of(operand).term for operand in operands]
    power = terms[-1].value if name in ("power", "float_power") else None
    if all(term.operation == "number" for term in terms):
        value: Any = path.number(value_of(RULES[name](*terms)))
    elif isinstance(power, float) and power in _SMALL:
        value = _small_power(terms[0], power)
    else:
        value = RULES[name](*terms)
    return Symbol(value, "b" if name in _TRUTHS else "f")


def _both(name: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    def method(a: Any, b: Any) -> Any:
        return NotImplemented if isinstance(b, np.ndarray) else apply(name, a, b)

    return method, lambda a, b: apply(name, b, a)


class Symbol:
    """Its `kind` is that of a dtype, and tells whether it is known to be whole, or zero or one.

    It has the operators that NumPy uses on the entries of an array of objects.
    """

    __slots__ = ("kind", "term")

    def __init__(self, term: Term, kind: str = "f") -> None:
        self.term, self.kind = term, kind

    __add__, __radd__ = _both("add")
    __sub__, __rsub__ = _both("subtract")
    __mul__, __rmul__ = _both("multiply")
    __truediv__, __rtruediv__ = _both("divide")

    def __neg__(self) -> "Symbol":
        return apply("negative", self)

    def __bool__(self) -> NoReturn:
        raise Untraceable("it hands the state to code that needs its value")

    def __eq__(self, other: object) -> NoReturn:
        self.__bool__()

    def cast(self, kind: str) -> "Symbol":
        if kind == "f" or self.kind in (kind, "b"):
            return self
        if kind == "b":
            return apply("not_equal", self, 0.0)
        return Symbol(apply("add", apply("trunc", self), 0.0).term, "i")  # Integers have no -0.
