"""Elementary functions on vectors, in either precision, to a few units in the last place.

Each is a Taylor series on a reduced argument. Lanes outside its range, and rarely used functions,
go to the C library one at a time.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

from gpbounds.codegen.ir import F32, F64, I32, I64, Value, Variable

PI = Fraction(314159265358979323846264338327950288419716939937510, 10**50)
LOG_2 = Fraction(69314718055994530941723212145817656807550013436025, 10**50)


def _for_precision(x: Value, double: float, single: float) -> float:
    return double if x.kind == F64 else single


def series(z: Value, coefficients: Sequence[float]) -> Value:
    """The sum of coefficients[n] z^n."""
    total = z.code.of(coefficients[-1], z.kind)
    for coefficient in reversed(coefficients[:-1]):
        total = z.fma(total, coefficient)
    return total


def _terms(x: Value, double: int, single: int) -> range:
    return range(int(_for_precision(x, double, single)))


def from_library(name: str, *given: Value) -> Value:
    code = given[0].code
    if given[0].kind == F32:
        name += "f"
    values = code.alike(*given)
    places = [code.scratch(value.kind, value.lanes) for value in values]
    for place, value in zip(places, values, strict=True):
        place.store(0, value)
    with code.loop(0, values[0].lanes) as i:
        each = [place.load(i) for place in places]
        places[0].store(i, code.call(name, each[0], *each))
    return places[0].load(0, values[0].lanes)


def _guarded(quick: Value, valid: Value, name: str, *given: Value) -> Value:
    answer = Variable(quick)
    with quick.code.when((~valid).any(), rare=True):
        answer.set(valid.select(quick, from_library(name, *given)))
    return answer.get()


def _less_multiples(x: Value, count: Value, unit: Fraction, parts: int) -> Value:
    """x - count * unit, with the unit in parts so short that their products are exact."""
    for _ in range(parts - 1):
        power = Fraction(2) ** (int(_for_precision(x, 30, 11)) - math.frexp(unit)[1])
        part = round(unit * power) / power
        x, unit = count.fma(-float(part), x), unit - part
    return count.fma(-float(unit), x)


def _nearest(x: Value) -> tuple[Value, Value]:
    """The nearest whole number, and bits whose lowest are that number."""
    magic = _for_precision(x, 1.5 * 2**52, 1.5 * 2**23)
    shifted = x + magic
    return shifted - magic, shifted.bits_as(I64 if x.kind == F64 else I32)


def _sine(x: Value, phase: float, name: str) -> Value:
    """sin(x + phase pi)."""
    count, bits = _nearest(x * (1 / math.pi) + phase)
    r = _less_multiples(x, count - phase, PI, int(_for_precision(x, 3, 4)))
    odd = [(-1) ** (n + 1) / math.factorial(2 * n + 3) for n in _terms(x, 10, 6)]
    value = r * (r * r).fma(series(r * r, odd), 1)
    signed = (value.bits_as(bits.kind) ^ (bits << _for_precision(x, 63, 31))).bits_as(x.kind)
    return _guarded(signed if phase else x.equals(0).select(x, signed), _tame(x), name, x)


def _tame(angle: Value) -> Value:
    return abs(angle) < _for_precision(angle, 1e6, 6000)


def sin(x: Value) -> Value:
    return _sine(x, 0, "sin")


def cos(x: Value) -> Value:
    return _sine(x, 0.5, "cos")


def _exp_parts(x: Value) -> tuple[Value, Value]:
    """2^n and e^r - 1, where x = n log 2 + r."""
    count, bits = _nearest(x * float(1 / LOG_2))
    r = _less_multiples(x, count, LOG_2, 2)
    scale = ((bits + _for_precision(x, 1023, 127)) << _for_precision(x, 52, 23)).bits_as(x.kind)
    return scale, r * series(r, [1 / math.factorial(n + 1) for n in _terms(x, 13, 7)])


def bounded_exp(x: Value) -> Value:
    """For x within 700 of zero, or 85 in single precision."""
    scale, rest = _exp_parts(x)
    return scale.fma(rest, scale)


def exp(x: Value) -> Value:
    nothing = x < _for_precision(x, -746, -104)
    valid = (abs(x) < _for_precision(x, 700, 85)) | nothing
    return _guarded(nothing.select(0, bounded_exp(x)), valid, "exp", x)


def _expm1(x: Value) -> Value:
    scale, rest = _exp_parts(x)
    return x.equals(0).select(x, scale.fma(rest, scale - 1))


def expm1(x: Value) -> Value:
    return _guarded(_expm1(x), abs(x) < _for_precision(x, 700, 85), "expm1", x)


def tanh(x: Value) -> Value:
    grown = _expm1((abs(x) > 20).select(20, abs(x)) * 2)
    return (grown / (grown + 2)).call("copysign", x)


def _is_normal(x: Value) -> Value:
    return (x > _for_precision(x, 1e-300, 1e-36)) & (x < math.inf)


def normal_log(x: Value) -> Value:
    """For positive normal x: the series of 2 atanh((m - 1) / (m + 1)), with m near one."""
    whole = I64 if x.kind == F64 else I32
    places = _for_precision(x, 52, 23)
    bits, bias = x.bits_as(whole), _for_precision(x, 1023, 127)
    root_half = 0x3FE6A09E667F3BCD if x.kind == F64 else 0x3F3504F3
    power = ((bits + ((int(bias) << int(places)) - root_half)) >> places) - bias
    m = (bits - (power << places)).bits_as(x.kind)
    s = (m - 1) / (m + 1)
    odd = series(s * s, [2 / (2 * n + 1) for n in _terms(x, 11, 5)])
    return power.to(I32).to(x.kind).fma(float(LOG_2), s * odd)


def log(x: Value) -> Value:
    quick = (x < 0).select(math.nan, normal_log(x))
    return _guarded(quick, _is_normal(x) | (x < 0), "log", x)


def log1p(x: Value) -> Value:
    """The last factor makes up for the rounding of 1 + x."""
    whole = x + 1
    quick = whole.equals(1).select(x, normal_log(whole) * (x / (whole - 1)))
    return _guarded(quick, _is_normal(whole), "log1p", x)


def power(x: Value, y: Value) -> Value:
    exponent = y * normal_log(x)
    valid = _is_normal(x) & (abs(exponent) < 20)  # Its rounding grows with it.
    return _guarded(bounded_exp(exponent), valid, "pow", x, y)


def hypot(x: Value, y: Value) -> Value:
    square = x.fma(x, y * y)
    valid = (square > _for_precision(x, 1e-280, 1e-28)) & (square < math.inf)
    return _guarded(square.call("sqrt"), valid, "hypot", x, y)


def arctan2(y: Value, x: Value) -> Value:
    """By the series of arctan, on an argument that is folded to within tan(pi / 8)."""
    a, b = abs(x), abs(y)
    low, high = (b < a).select(b, a), (b < a).select(a, b)
    folded = low > high * math.tan(math.pi / 8)
    t = folded.select(low - high, low) / folded.select(low + high, high)
    odd = series(t * t, [(-1) ** n / (2 * n + 1) for n in _terms(x, 20, 9)])
    angle = t.fma(odd, folded.to(x.kind) * (math.pi / 4))
    angle = (b < a).select(angle, math.pi / 2 - angle)
    angle = (x < 0).select(math.pi - angle, angle).call("copysign", y)
    return _guarded(angle, _is_normal(a + b), "atan2", y, x)


def fmod(x: Value, y: Value) -> Value:
    count = (x / y).call("trunc")
    rest = (-count).call("fma", y, x)  # exact, if the count is right
    same_side = (rest < 0).equals(x < 0) | rest.equals(0)
    valid = same_side & (abs(rest) < abs(y)) & (abs(count) < _for_precision(x, 2**50, 2**21))
    return _guarded(rest.call("copysign", x), valid, "fmod", x, y)


def _cosine_of_arcsin(x: Value) -> Value:
    return ((1 - x) * (1 + x)).call("sqrt")


FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{
        f.__name__: f for f in (sin, cos, exp, expm1, tanh, log, log1p, power, hypot, arctan2, fmod)
    },
    "tan": lambda x: sin(x) / cos(x),
    "arcsin": lambda x: arctan2(x, _cosine_of_arcsin(x)),
    "arccos": lambda x: arctan2(_cosine_of_arcsin(x), x),
}
