"""Single-precision exp and log as polynomials: unlike libm's, they vectorise."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from gpbounds.compiled.jit import inlined

f32 = np.float32


def _reinterpret(source: Any, target: Any) -> Any:
    def declare(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(declare)


_bits = _reinterpret(types.float32, types.int32)
_from_bits = _reinterpret(types.int32, types.float32)


@inlined
def exp32(x: Any) -> Any:
    """exp(x) for x up to 88, to 3e-7. Zero below -60, which keeps slow subnormals out of sums."""
    held = x if x > f32(-60) else f32(-60)
    power = np.floor(held * f32(1.442695041) + f32(0.5))
    # ln 2 in two parts, the first exact in a few bits.
    r = held - power * f32(0.693359375) + power * f32(2.12194440e-4)
    tail = f32(1 / 6) + r * (f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720)))
    series = f32(1) + r * (f32(1) + r * (f32(1 / 2) + r * tail))
    scale = _from_bits(np.int32((np.int32(power) + 127) << 23))
    return series * scale if x > f32(-60) else f32(0)


@inlined
def rough_exp2(x: Any) -> Any:
    """2^x for x up to 120, to 1e-4, in half the time of `exp32`. Never below 2^-60."""
    held = x if x > f32(-60) else f32(-60)
    shifted = held + f32(1.5 * 2**23)  # Its last bits are now the nearest whole number.
    r = held - (shifted - f32(1.5 * 2**23))
    series = f32(0.9999286) + r * (f32(0.6932767) + r * (f32(0.2426100) + r * f32(0.0550895)))
    return _from_bits(np.int32(_bits(series) + (_bits(shifted) << 23)))


@inlined
def log32(x: Any) -> Any:
    """log(x) for positive normal x, by the series of 2 atanh((m - 1) / (m + 1))."""
    bits = _bits(x)
    power = np.int32(np.int32(bits - 0x3F3504F3) >> 23)  # leaves m between 0.71 and 1.41
    m = _from_bits(np.int32(bits - (power << 23)))
    s = (m - f32(1)) / (m + f32(1))
    z = s * s
    series = f32(2) + z * (f32(2 / 3) + z * (f32(2 / 5) + z * (f32(2 / 7) + z * f32(2 / 9))))
    return s * series + f32(power) * f32(0.693147181)
