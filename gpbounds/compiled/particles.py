"""Weighing and resampling. Particles are (states, runs, particles), weights (runs, particles)."""

from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.elementary import exp32, f32
from gpbounds.compiled.jit import finite_kernel, kernel

IMPOSSIBLE = -1e30
STRIDE = 32


@finite_kernel
def _largest(values: Array) -> Any:
    top = values[0]
    for i in range(len(values)):
        top = values[i] if values[i] > top else top
    return top


@kernel
def weigh(log_weights: Array, log_likelihood: Array) -> tuple[Array, Array]:
    """Add the likelihood in place. Return the normalised weights and their effective number."""
    runs, count = log_weights.shape
    weights, effective = np.empty((runs, count), f32), np.empty(runs)
    floor = log_weights.dtype.type(IMPOSSIBLE)
    for run in range(runs):
        logs, row = log_weights[run], weights[run]
        for i in range(count):
            value = logs[i] + log_likelihood[run, i]
            logs[i] = value if value > floor else floor  # NaN too
        # Shift first: a precise sensor would otherwise underflow every weight to zero.
        top = _largest(logs)
        total, squares = f32(0), f32(0)
        for i in range(count):
            logs[i] -= top
            weight = exp32(f32(logs[i]))
            row[i] = weight
            total += weight
            squares += weight * weight
        scale = f32(1) / total
        for i in range(count):
            row[i] *= scale
        effective[run] = total * total / squares
    return weights, effective


@kernel
def weighted_moments(particles: Array, weights: Array) -> tuple[Array, Array]:
    """The mean (states, runs) and the covariance (states, states, runs) under the weights."""
    states, runs, count = particles.shape
    mean, cov = np.empty((states, runs)), np.empty((states, states, runs))
    centred = np.empty((states, count), particles.dtype)
    pulled = np.empty(count, particles.dtype)
    zero = particles.dtype.type(0)
    for run in range(runs):
        for a in range(states):
            # About one particle, so that rounding in the weights does not scale with the origin.
            origin, shift = particles[a, run, 0], zero
            for i in range(count):
                centred[a, i] = particles[a, run, i] - origin
                shift += weights[run, i] * centred[a, i]
            mean[a, run] = np.float64(origin) + shift
            for i in range(count):
                centred[a, i] -= shift
                pulled[i] = weights[run, i] * centred[a, i]
            for b in range(a + 1):
                total = zero
                for i in range(count):
                    total += pulled[i] * centred[b, i]
                cov[a, b, run] = cov[b, a, run] = total
    return mean, cov


@kernel
def _systematic(weights: Array, offset: float, marks: Array, parents: Array) -> None:
    """Without branches: count the families that end at each place, then add the counts up.

    A running maximum of first children would do too, but x86 compilers turn it into a branch.
    """
    count = len(weights)
    total = 0.0
    for i in range(count):
        total += weights[i]
        marks[i] = 0
    # Fixed point, since an integer sum waits one cycle for the last term and a float sum four.
    scale = 2.0**32 * count / total
    position = np.int64(offset * 2.0**32)
    for i in range(count - 1):  # The last family takes what is left.
        position += np.int64(weights[i] * scale)
        marks[np.uint64(position >> 32)] += 1
    parent = np.uint32(0)
    for i in range(count):
        parent = np.uint32(parent + marks[i])
        parents[i] = parent


@kernel
def _pick_sorted(weights: Array, positions: Array, parents: Array) -> None:
    """Invert the weights' distribution function at ascending `positions` between 0 and 1."""
    count = len(weights)
    # Sums over strides vectorise, and let the search skip those that hold no position.
    strides, total = np.empty(-(-count // STRIDE)), 0.0
    for s in range(len(strides)):
        part, subtotal = weights[s * STRIDE : (s + 1) * STRIDE], 0.0
        for i in range(len(part)):
            subtotal += part[i]
        strides[s] = subtotal
        total += subtotal
    stride, before, parent, reached = 0, 0.0, 0, np.float64(weights[0])
    for i in range(len(positions)):
        target = positions[i] * total
        while before + strides[stride] < target and stride < len(strides) - 1:
            before += strides[stride]
            stride += 1
            parent, reached = stride * STRIDE, before + weights[stride * STRIDE]
        while reached < target and parent < count - 1:
            parent += 1
            reached += weights[parent]
        parents[i] = parent


@kernel
def pick(weights: Array, positions: Array) -> Array:
    """A few particles by weight, at ascending `positions` (runs, picks) between 0 and 1."""
    chosen = np.empty(positions.shape, np.uint32)
    for run in range(len(weights)):
        _pick_sorted(weights[run], positions[run], chosen[run])
    return chosen


@kernel
def choose_parents(weights: Array, due: Array, uniforms: Array) -> Array:
    """Each new particle's parent, ascending; itself in the runs that are not `due`.

    One uniform a run gives systematic resampling; one a particle, sorted, gives multinomial.
    """
    runs, count = weights.shape
    parents, marks = np.empty((runs, count), np.uint32), np.empty(count + 2, np.uint32)
    for run in range(runs):
        if not due[run]:
            for i in range(count):
                parents[run, i] = i
        elif uniforms.shape[1] == 1:
            _systematic(weights[run], uniforms[run, 0], marks, parents[run])
        else:
            _pick_sorted(weights[run], uniforms[run], parents[run])
    return parents


@kernel
def resample(particles: Array, log_weights: Array, parents: Array, due: Array) -> None:
    """In the runs that are `due`, copy each parent and level the weights, in place."""
    states, runs, count = particles.shape
    old = np.empty(count, particles.dtype)
    for run in range(runs):
        if due[run]:
            for a in range(states):
                row = particles[a, run]
                for i in range(count):
                    old[i] = row[i]
                for i in range(count):
                    row[i] = old[parents[run, i]]
            for i in range(count):
                log_weights[run, i] = 0
