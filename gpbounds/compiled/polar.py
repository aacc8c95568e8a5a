"""hypot and arctan2 in single precision. NumPy's are scalar loops on most processors.

Each returns whether all went well. If not, as at zero, infinity or NaN, NumPy must do it.
"""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.elementary import f32
from gpbounds.compiled.jit import kernel


@kernel
def hypot32(x: Array, y: Array, out: Array) -> bool:
    odd = np.int32(0)
    for i in range(len(out)):
        square = x[i] * x[i] + y[i] * y[i]
        odd = np.int32(odd | np.int32(not (square > f32(1e-30)) & (square < f32(1e30))))
        out[i] = np.sqrt(square)
    return odd == 0


@kernel
def arctan2_32(y: Array, x: Array, out: Array) -> bool:
    """By the series of arctan, on an argument folded to within tan(pi / 8)."""
    odd = np.int32(0)
    for i in range(len(out)):
        a, b = abs(x[i]), abs(y[i])
        odd = np.int32(odd | np.int32(not (a + b > f32(1e-30)) & (a + b < f32(1e30))))
        low, high = (b, a) if b < a else (a, b)
        folded = low > f32(0.41421356) * high
        t = (low - high if folded else low) / (low + high if folded else high)
        z = t * t
        tail = f32(1 / 9) + z * (f32(-1 / 11) + z * (f32(1 / 13) + z * f32(-1 / 15)))
        angle = t + t * z * (f32(-1 / 3) + z * (f32(1 / 5) + z * (f32(-1 / 7) + z * tail)))
        angle += f32(np.pi / 4) if folded else f32(0)
        angle = angle if b < a else f32(np.pi / 2) - angle
        out[i] = np.copysign(f32(np.pi) - angle if x[i] < 0 else angle, y[i])
    return odd == 0
