"""Kernels of the conditional particle filter and its proposals. Shapes are as in particles.py."""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.jit import kernel


@kernel
def conditional_offsets(weights: Array, parents: Array, uniforms: Array) -> tuple[Array, Array]:
    """Systematic resampling, given that a marked child descends from the particle `parents[run]`.

    The child's pointer is uniform on its parent's share of the line from 0 to the number of
    particles. That fixes the offset of all the pointers, and the child's place among them.
    """
    runs, count = weights.shape
    offsets, children = np.empty((runs, 1)), np.empty(runs, np.int64)
    for run in range(runs):
        row, parent, before, rest = weights[run], parents[run], 0.0, 0.0
        for i in range(parent):
            before += row[i]
        for i in range(parent, count):
            rest += row[i]
        pointer = count * (before + uniforms[run] * row[parent]) / (before + rest)
        children[run] = min(int(pointer), count - 1)
        offsets[run, 0] = max(0.0, children[run] + 1 - pointer)
    return offsets, children


@kernel
def weighted_variances(particles: Array, weights: Array) -> tuple[Array, Array]:
    """The mean and the variance of each state, (states, runs)."""
    states, runs, count = particles.shape
    mean, variance = np.empty((states, runs)), np.empty((states, runs))
    zero = particles.dtype.type(0)
    for run in range(runs):
        shares = weights[run]
        for a in range(states):
            # About one particle, so that rounding in the weights does not scale with the origin.
            row, shift, total = particles[a, run], zero, zero
            origin = row[0]
            for i in range(count):
                shift += shares[i] * (row[i] - origin)
            # Then about that mean, since the particle may be a far one without weight.
            origin, shift = origin + shift, zero
            for i in range(count):
                shift += shares[i] * (row[i] - origin)
                total += shares[i] * (row[i] - origin) * (row[i] - origin)
            mean[a, run] = np.float64(origin) + shift
            variance[a, run] = 0.0 if total < shift * shift else total - shift * shift
    return mean, variance


@kernel
def add_products(out: Array, matrices: Array, x: Array) -> None:
    """out += matrix @ x, where each run has its own of the (rows, columns, runs) `matrices`."""
    rows, columns, runs = matrices.shape
    for run in range(runs):
        for a in range(rows):
            row = out[a, run]
            for b in range(columns):
                factor, source = matrices[a, b, run], x[b, run]
                if factor != 0:
                    for i in range(len(row)):
                        row[i] += factor * source[i]
