"""Gaussian mixtures with a component for each particle, at a few points in each run.

`centres` is (size, runs, components), `weights` (runs, components), `points`
(size, runs, points). Densities are up to a common factor, which keeps exponents near zero.
"""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.elementary import exp32, f32, rough_exp2
from gpbounds.compiled.jit import kernel
from gpbounds.compiled.resampling import follow_pointers, stride_sums

HALF_LOG2E = f32(0.5 / np.log(2))


@kernel
def add_terms(centres: Array, scales: Array, weights: Array, points: Array, out: Array) -> None:
    """Add weight * exp(-|scale * (point - centre)|^2 / 2) to `out` (runs, points, components).

    `scales` is shaped like `centres`, or empty for ones.
    """
    size, runs, count = centres.shape
    real = centres.dtype.type
    scaled = scales.size > 0
    exponents = np.empty(count, f32)
    for run in range(runs):
        for p in range(points.shape[2]):
            exponents[:] = size
            for a in range(size):
                x = real(points[a, run, p])
                for i in range(count):
                    z = f32((centres[a, run, i] - x) * (scales[a, run, i] if scaled else real(1)))
                    exponents[i] -= z * z
            for i in range(count):
                out[run, p, i] += weights[run, i] * exp32(f32(0.5) * exponents[i])


@kernel
def mean_pull(centres: Array, weights: Array, points: Array) -> tuple[Array, Array]:
    """For unit components: the mixture's score, and the sum of the squares of their shares."""
    size, runs, count = centres.shape
    real = centres.dtype.type
    last = size - 1
    pull, squares = np.empty(points.shape), np.empty(points.shape[1:])
    rest, terms = np.full(count, size, f32), np.empty(count, f32)
    for run in range(runs):
        for p in range(points.shape[2]):
            for a in range(last):
                x = real(points[a, run, p])
                for i in range(count):
                    z = f32(centres[a, run, i] - x)
                    rest[i] = (rest[i] if a else f32(size)) - z * z
            # The last component shares one pass with the exponential.
            x = real(points[last, run, p])
            density = f32(0)
            square = f32(0)
            gradient = f32(0)
            for i in range(count):
                z = f32(centres[last, run, i] - x)
                term = terms[i] = weights[run, i] * rough_exp2(HALF_LOG2E * (rest[i] - z * z))
                density += term
                square += term * term
                gradient += term * z
            scale = 1 / (density + 1e-37)
            pull[last, run, p], squares[run, p] = gradient * scale, square * scale**2
            for a in range(last):
                x = real(points[a, run, p])
                gradient = f32(0)
                for i in range(count):
                    gradient += terms[i] * f32(centres[a, run, i] - x)
                pull[a, run, p] = gradient * scale
    return pull, squares


@kernel
def pick(weights: Array, positions: Array) -> Array:
    """A few particles by weight, at ascending `positions` (runs, picks) between 0 and 1."""
    chosen = np.empty(positions.shape, np.uint32)
    for run in range(len(weights)):
        strides = stride_sums(weights[run])
        total = 0.0
        for s in range(len(strides)):
            total += strides[s]
        follow_pointers(weights[run], strides, positions[run], total, chosen[run])
    return chosen
