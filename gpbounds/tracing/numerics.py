"""The functions of NumPy and `math` that the tracer understands, with the keywords that it does.

Each also runs on specimens, so NumPy itself says the type and shape of the result, and raises what
it would for real values.
"""

import inspect
import math
import operator
import sys
from collections.abc import Callable
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.tracing import algebra
from gpbounds.tracing.path import PATH, Untraceable
from gpbounds.tracing.symbols import RULES, Symbol, apply
from gpbounds.tracing.values import (
    Traced,
    boxed,
    cast,
    concrete,
    conformed,
    entries_of,
    has_two_types,
    is_sequence,
    numeric,
    specimen,
)

# What a parameter of a rule takes, by its name. Any other is a setting, and must have one value.
_ARRAYS = {"a", "b", "c", "x", "operands", "a_min", "a_max", "min", "max", "fill_value", "weights"}
_LISTS_OF_ARRAYS = {"arrays", "condlist", "choicelist"}
Rule = Callable[..., Any]


@lru_cache
def _each(name: str, count: int) -> Any:
    """A ufunc on symbols."""
    return np.frompyfunc(partial(apply, name), count, 1, identity=None)


def each(name: str, *operands: Any) -> Array:
    return boxed(_each(name, len(operands))(*operands))


def _reduction(name: str) -> Rule:
    return lambda a, axis=None, *, keepdims=False: _each(name, 2).reduce(a, axis, keepdims=keepdims)


def _mean(a: Array, axis: Any = None, *, keepdims: bool = False) -> Any:
    total = boxed(a.sum(axis, keepdims=keepdims))
    return total / (a.size // total.size)


def _var(a: Array, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    gap = a - _mean(a, axis, keepdims=True)
    total = boxed((gap * gap).sum(axis, keepdims=keepdims))
    return total / (a.size // total.size - ddof)


def _average(a: Array, axis: Any = None, weights: Array | None = None) -> Any:
    if weights is None:
        return _mean(a, axis)
    if weights.shape == a.shape:
        return boxed((a * weights).sum(axis)) / weights.sum(axis)
    return boxed((np.moveaxis(a, axis, -1) * weights).sum(-1)) / weights.sum()


def _norm(x: Array, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    of_vectors = x.ndim == 1 or isinstance(axis, int)
    if ord in (None, "fro") or (ord == 2 and of_vectors):
        return each("sqrt", boxed(x * x).sum(axis, keepdims=keepdims))
    if of_vectors and ord in (1, math.inf):
        return _reduction("add" if ord == 1 else "maximum")(
            each("absolute", x), axis, keepdims=keepdims
        )
    raise Untraceable(f"it takes a norm with ord={ord}")


def _round(a: Array, decimals: int = 0) -> Any:
    if decimals < 0:
        return each("rint", a / 10.0**-decimals) * 10.0**-decimals
    return each("rint", a * 10.0**decimals) / 10.0**decimals if decimals else each("rint", a)


def _clip(
    a: Array, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None
) -> Any:
    for name, limit in ("maximum", a_min), ("maximum", min), ("minimum", a_max), ("minimum", max):
        a = a if limit is None else each(name, a, limit)
    return a


def _nan_to_num(x: Array, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    largest = sys.float_info.max
    cleaned = each("where", each("isnan", x), nan, x)
    for infinity, given, usual in (math.inf, posinf, largest), (-math.inf, neginf, -largest):
        cleaned = each(
            "where", each("equal", x, infinity), usual if given is None else given, cleaned
        )
    return cleaned


def _select(condlist: list[Array], choicelist: list[Array], default: float = 0) -> Any:
    chosen = boxed(default)
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        chosen = each("where", condition, choice, chosen)
    return chosen


def _array(a: Array, dtype: Any = None, *, copy: bool = True, ndmin: int = 0) -> Any:
    return a.reshape((1,) * (ndmin - a.ndim) + a.shape)


def _asarray(a: Array, dtype: Any = None) -> Any:
    return a


def _polyval(a: Array, x: Array) -> Any:
    return reduce(lambda total, coefficient: total * x + coefficient, a, x * 0)


def _moving(function: Rule) -> Rule:
    """For one that only moves entries about, so that its settings mean the same for symbols."""

    def rule(a: Array, *settings: Any, **named: Any) -> Any:
        if unknown := named.keys() & {"out", "dtype", "like"}:
            raise Untraceable(f"it calls {function.__name__} with {unknown.pop()}=")
        return function(a, *settings, **named)

    return rule


def _joining(function: Rule) -> Rule:
    return lambda arrays: function(arrays)


def _spreading(function: Rule) -> Rule:
    return lambda *operands: function(*operands)


def _of_two(function: Rule) -> Rule:
    return lambda a, b: function(a, b)


_MOVING = """reshape ravel transpose swapaxes moveaxis squeeze expand_dims roll flip flipud fliplr
    tile repeat broadcast_to diag diagonal diagflat triu tril delete split array_split hsplit vsplit
    copy"""
_REDUCING = {np.sum: "add", np.prod: "multiply", np.any: "logical_or", np.all: "logical_and"}
_REDUCING |= {np.max: "maximum", np.amax: "maximum", np.min: "minimum", np.amin: "minimum"}
_np: Any = np  # Typed, its overloads cost mypy most of a minute in this table.
FUNCTIONS: dict[Any, Rule] = {
    **{getattr(_np, name): _moving(getattr(_np, name)) for name in _MOVING.split()},
    **{function: _reduction(name) for function, name in _REDUCING.items()},
    **{f: _joining(f) for f in (_np.vstack, _np.hstack, _np.dstack, _np.column_stack)},
    **{f: _spreading(f) for f in (_np.atleast_1d, _np.atleast_2d, _np.broadcast_arrays)},
    **{f: _of_two(f) for f in (_np.inner, _np.outer, _np.kron)},
    **dict.fromkeys((_np.asarray, _np.asanyarray), _asarray),
    **dict.fromkeys((_np.round, _np.around), _round),
    **{f: algebra.product(f) for f in (_np.dot, _np.matmul)},
    _np.interp: algebra.interpolated,
    _np.vdot: lambda a, b: _np.dot(a.ravel(), b.ravel()),
    _np.array: _array,
    _np.ascontiguousarray: lambda a, dtype=None: _np.ascontiguousarray(a),
    _np.full: lambda shape, fill_value, dtype=None: _np.broadcast_to(fill_value, shape),
    _np.full_like: lambda a, fill_value, dtype=None: _np.broadcast_to(fill_value, a.shape),
    _np.concatenate: lambda arrays, axis=0: _np.concatenate(arrays, axis),
    _np.stack: lambda arrays, axis=0: _np.stack(arrays, axis),
    _np.append: lambda a, b, axis=None: _np.append(a, b, axis),
    _np.take: lambda a, indices, axis=None: _np.take(a, indices, axis),
    _np.cumsum: lambda a, axis=None: _np.cumsum(a, axis),
    _np.cumprod: lambda a, axis=None: _np.cumprod(a, axis),
    _np.diff: lambda a, n=1, axis=-1: _np.diff(a, n, axis),
    _np.trace: lambda a, offset=0, axis1=0, axis2=1: _np.trace(a, offset, axis1, axis2),
    _np.cross: lambda a, b, *, axisa=-1, axisb=-1, axisc=-1, axis=None: _np.cross(
        a, b, axisa, axisb, axisc, axis
    ),
    _np.tensordot: lambda a, b, axes=2: _np.tensordot(a, b, axes),
    _np.einsum: lambda subscripts, *operands, optimize=False: _np.einsum(subscripts, *operands),
    _np.linalg.multi_dot: lambda arrays: reduce(_np.dot, arrays),
    _np.linalg.norm: _norm,
    _np.mean: _mean,
    _np.var: _var,
    _np.std: lambda a, axis=None, *, ddof=0, keepdims=False: each(
        "sqrt", _var(a, axis, ddof=ddof, keepdims=keepdims)
    ),
    _np.average: _average,
    _np.real: lambda a: a,
    _np.clip: _clip,
    _np.where: lambda c, a, b: each("where", c, a, b),
    _np.select: _select,
    _np.sinc: lambda x: each("sinc", x),
    _np.nan_to_num: _nan_to_num,
    _np.polyval: _polyval,
}


def _log_sum_exp(a: Array, axis: Any = None, *, keepdims: bool = False) -> Any:
    flat = a.reshape(-1, *[1] * (a.ndim - 1)) if axis is None else a
    total = _each("logaddexp", 2).reduce(flat, axis or 0, keepdims=True)
    return total if keepdims else total.squeeze(axis)


# By name, since SciPy's modules may not be imported. A matrix of ones cannot be factorised, so
# each comes with what gives the shape of its result.
_BY_NAME: dict[str, tuple[Rule, Rule | None]] = {
    "linalg.solve": (algebra.solve, lambda a, b: np.linalg.solve(np.eye(*np.shape(a)), b)),
    "linalg.inv": (algebra.inverse, lambda a: np.linalg.inv(np.eye(*np.shape(a)))),
    "linalg.det": (algebra.determinant, lambda a: np.linalg.det(np.eye(*np.shape(a)))),
    "numpy.linalg.cholesky": (algebra.cholesky, lambda a, **_: np.linalg.inv(np.eye(*np.shape(a)))),
    "scipy.linalg.cholesky": (
        lambda a, lower=False: algebra.cholesky(a, upper=not lower),
        lambda a, lower=False: np.linalg.inv(np.eye(*np.shape(a))),
    ),
    "special.logsumexp": (_log_sum_exp, None),
    "special.softmax": (
        lambda x, axis=None: each("exp", x - _log_sum_exp(x, axis, keepdims=True)),
        None,
    ),
}


def library_rule(function: Any) -> tuple[Rule, Rule] | None:
    """What to run on specimens, and the rule."""
    name = getattr(function, "__name__", "")
    for home in "numpy.linalg", "scipy.linalg", "scipy.special":
        keys = f"{home}.{name}", f"{home.partition('.')[2]}.{name}"
        entry = _BY_NAME.get(keys[0]) or _BY_NAME.get(keys[1])
        if entry and id(getattr(sys.modules.get(home), name, None)) == id(function):
            return entry[1] or function, entry[0]
    return None


_OF_TRUTHS = {f"bitwise_{n}": f"logical_{n}" for n in ("and", "or", "xor")}
_OF_TRUTHS["invert"] = "logical_not"
_SAME = "sum prod any all max min mean var std cumsum cumprod dot round clip trace take"
_MOVING_METHODS = "reshape ravel flatten transpose swapaxes squeeze repeat diagonal copy"
METHODS: dict[str, Rule] = {
    **{name: FUNCTIONS[getattr(np, name)] for name in _SAME.split()},
    **{name: _moving(getattr(np.ndarray, name)) for name in _MOVING_METHODS.split()},
    "astype": lambda a, dtype, *, copy=True: a,
    "item": lambda a, *place: a.item(*place),
    "tolist": lambda a: a.tolist(),
}


def ufunc_name(function: Any) -> str | None:
    """Return the ufunc's name if there is a rule for it."""
    name = getattr(function, "__name__", "")
    homes = np, sys.modules.get("scipy.special")
    known = any(getattr(home, name, None) is function for home in homes)
    return name if known and (name in RULES or name in _OF_TRUTHS) else None


@lru_cache
def _ufunc_rule(name: str, count: int, method: str) -> Rule:
    function = _each(_OF_TRUTHS.get(name, name), count)
    rules: dict[str, Rule] = {
        "__call__": lambda *operands: function(*operands),
        "outer": lambda a, b: function.outer(a, b),
        "reduce": lambda a, axis=0, *, keepdims=False: function.reduce(a, axis, keepdims=keepdims),
        "accumulate": lambda a, axis=0: function.accumulate(a, axis),
    }
    if method not in rules:
        raise Untraceable(f"it calls {name}.{method}")
    return rules[method]


_signature = lru_cache(maxsize=512)(inspect.signature)


def computed(name: str, real: Rule, rule: Rule, args: Any, kwargs: dict[str, Any]) -> Any:
    """`real` is the function that the user called, and `rule` does the same for symbols."""
    try:
        bound = _signature(rule).bind(*args, **kwargs)
    except TypeError:
        unknown = [key for key in kwargs if key not in _signature(rule).parameters]
        what = f"{unknown[0]}=" if unknown else f"{len(args)} argument(s)"
        raise Untraceable(f"it calls {name} with {what}") from None
    places = []  # the parameter of each argument
    for key, value in bound.arguments.items():
        is_variadic = key in ("operands", "settings", "place")
        places += [key] * len(value) if is_variadic else [key]

    def taken(key: str, value: Any) -> tuple[str, Any]:
        is_data = value is not None and key in _ARRAYS | _LISTS_OF_ARRAYS
        return (key, numeric(value)) if is_data else ("", concrete(value))

    listed = [taken(*pair) for pair in zip(places, args, strict=False)]
    named = {key: taken(key, value) for key, value in kwargs.items()}

    def run(function: Rule, convert: Callable[[str, Any], Any]) -> Any:
        given = [convert(key, value) if key else value for key, value in (*listed, *named.values())]
        return function(
            *given[: len(listed)], **dict(zip(named, given[len(listed) :], strict=True))
        )

    like = run(real, lambda _, value: specimen(value))
    symbols = run(rule, _symbols)
    operands = [value for _, value in (*listed, *named.values())]
    or_like = run(real, lambda _, v: specimen(v, other=True)) if has_two_types(*operands) else None
    arrays = [a for a in map(specimen, operands) if isinstance(a, np.ndarray)]
    if isinstance(like, np.ndarray) and not any(np.may_share_memory(like, a) for a in arrays):
        symbols = boxed(symbols).copy()  # NumPy made a new array, so a write must reach no other.
    return conformed(symbols, like, or_like)


def _symbols(parameter: str, value: Any) -> Any:
    if parameter in _LISTS_OF_ARRAYS and is_sequence(value):
        return [entries_of(part) for part in value]
    return entries_of(value)


def of_ufunc(real: Rule, ufunc: Any, method: str, args: Any, kwargs: dict[str, Any]) -> Any:
    """`real` may be the operator that the ufunc stands for."""
    if ufunc is np.matmul and method == "__call__":
        return computed("matmul", real, FUNCTIONS[ufunc], args, kwargs)
    if not (name := ufunc_name(ufunc)):
        raise Untraceable(f"it calls {ufunc.__name__}")
    if method == "__call__" and len(args) > ufunc.nin:
        raise Untraceable(f"it calls {name} with out=")
    answer = computed(name, real, _ufunc_rule(name, ufunc.nin, method), args, kwargs)
    if name in (*_OF_TRUTHS, "reciprocal", "add"):  # These differ with the type.
        answer.asked(lambda like: np.result_type(like) == (int if name == "reciprocal" else bool))
    if name in _OF_TRUTHS and answer.kind != "b":
        raise Untraceable(f"it calls {name} on the bits of integers")
    is_python_number = type(answer.like) in (float, int)
    if is_python_number and name in ("divide", "floor_divide", "remainder", "power"):
        guard(answer, [entries_of(numeric(value)).item() for value in args])
    return answer


def guard(answer: Traced, operands: list[Symbol]) -> Traced:
    """Python raises where NumPy makes NaN or infinity of finite operands."""
    result = answer.entries.item()
    raises = apply("logical_not", apply("isfinite", result))
    for operand in operands:
        raises = apply("logical_and", raises, apply("isfinite", operand))
    if raises.term.operation != "number" or np.any(raises.term.value):
        PATH.get().guards.append((result.term, raises.term))
    return answer


def _scalars(args: Any) -> list[Symbol]:
    values = list(map(numeric, args))
    for value in values:
        float(specimen(value))
    return [entries_of(value).item() for value in values]


def _of_math(compute: Callable[..., Symbol], like: Any = 1.0, raises: bool = True) -> Rule:
    def rule(*args: Any) -> Any:
        operands = _scalars(args)
        answer = conformed(compute(*operands), like)
        if not raises:
            return answer
        return guard(answer, [] if type(like) is int else operands)

    return rule


def _log(a: Symbol, base: Symbol | None = None) -> Symbol:
    return apply("log", a) if base is None else apply("log", a) / apply("log", base)


def _hypot(*sides: Symbol) -> Symbol:
    return reduce(partial(apply, "hypot"), sides) if sides[1:] else apply("absolute", sides[0])


_RAISING = "sqrt exp exp2 expm1 log2 log10 log1p sinh cosh fmod asin acos acosh atanh"
_TOTAL = "sin cos tan tanh atan atan2 asinh cbrt erf erfc fabs copysign degrees radians"


def _named(name: str) -> Callable[..., Symbol]:
    return partial(apply, f"arc{name[1:]}" if name[0] == "a" else name)


# Of single numbers.
SCALAR: dict[Any, Rule] = {
    **{getattr(math, n): _of_math(_named(n)) for n in _RAISING.split()},
    **{getattr(math, n): _of_math(_named(n), raises=False) for n in _TOTAL.split()},
    **{getattr(math, n): _of_math(_named(n), like=1) for n in ("floor", "ceil", "trunc")},
    **{
        getattr(math, n): _of_math(_named(n), like=True, raises=False)
        for n in ("isnan", "isinf", "isfinite")
    },
    math.lgamma: _of_math(_named("gammaln")),
    math.gamma: _of_math(_named("gamma")),
    math.pow: _of_math(_named("power")),
    math.log: _of_math(_log),
    math.hypot: _of_math(_hypot, raises=False),
    math.remainder: _of_math(lambda a, b: a - b * apply("rint", a / b)),
    float: _of_math(lambda a: a, raises=False),
    int: _of_math(lambda a: a, like=1),
}
OPERATORS: dict[Any, Any] = {
    operator.add: np.add,
    operator.sub: np.subtract,
    operator.mul: np.multiply,
    operator.truediv: np.divide,
    operator.floordiv: np.floor_divide,
    operator.mod: np.remainder,
    operator.pow: np.power,
    operator.matmul: np.matmul,
    operator.and_: np.bitwise_and,
    operator.or_: np.bitwise_or,
    operator.xor: np.bitwise_xor,
    operator.lt: np.less,
    operator.le: np.less_equal,
    operator.gt: np.greater,
    operator.ge: np.greater_equal,
    operator.eq: np.equal,
    operator.ne: np.not_equal,
    operator.neg: np.negative,
    operator.pos: np.positive,
    operator.invert: np.invert,
    operator.not_: np.logical_not,
    abs: np.absolute,
    pow: np.power,
}


def assign(target: Traced, index: Any, value: Any) -> None:
    """target[index] = value, for an index that is concrete."""
    value = numeric(value)
    target.like.copy()[index] = specimen(value)
    entries = cast(entries_of(value), target.asked(np.result_type).kind)
    if target.kind == "i":  # NaN cannot be made an integer.
        for entry in entries.flat:
            guard(Traced(boxed(entry), 1), [])
    target.entries[index] = entries.item() if entries.size == 1 else entries
