"""Choosing particles by weight, within the Numba kernels.

Each particle has a share of the line as long as its weight, and each pointer into that line chooses
the particle whose share it falls in. The kinds of resampling differ only in their pointers.
"""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.jit import kernel

STRIDE = 32  # particles


@kernel
def stride_sums(weights: Array) -> Array:
    """Sum the weights by stride. That vectorises, and lets `follow_pointers` skip most of them."""
    sums = np.empty(-(-len(weights) // STRIDE))
    for s in range(len(sums)):
        part = weights[s * STRIDE : (s + 1) * STRIDE]
        total = 0.0
        for i in range(len(part)):
            total += part[i]
        sums[s] = total
    return sums


@kernel
def follow_pointers(
    weights: Array, strides: Array, pointers: Array, scale: float, parents: Array
) -> None:
    """Fill `parents` for ascending pointers, which times `scale` are on the weights' line."""
    stride = parent = 0
    before = 0.0  # the weight of the earlier strides
    reached = np.float64(weights[0])  # that of the particles up to `parent`
    for i in range(len(parents)):
        target = pointers[i] * scale
        while before + strides[stride] <= target and stride < len(strides) - 1:
            before += strides[stride]
            stride += 1
            parent = stride * STRIDE
            reached = before + weights[parent]
        while reached <= target and parent < len(weights) - 1:
            parent += 1
            reached += weights[parent]
        parents[i] = parent


@kernel
def resample_systematic(
    weights: Array, uniform: float, own: int, pointers: Array, parents: Array
) -> int:
    """Fill `parents` from normalised weights, with evenly spaced pointers. `pointers` is scratch.

    If `own` is a particle, and not -1, one pointer falls in its share. That child is returned.
    """
    count = len(parents)
    child = -1
    offset = uniform
    if own >= 0:
        pointer = count * (weights[:own].sum() + uniform * weights[own])
        child = min(int(pointer), count - 1)
        offset = pointer - child
    for i in range(count):
        pointers[i] = i + offset
    follow_pointers(weights, stride_sums(weights), pointers, 1 / count, parents)
    if own >= 0:
        parents[child] = own  # So it is already, but for rounding.
    return child
