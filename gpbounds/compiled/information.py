"""Information matrices under a particle filter. Small matrices are (rows, columns, batch)."""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.jit import kernel


@kernel
def eliminate(first: Array, cross: Array, second: Array) -> tuple[Array, Array]:
    """second - cross inv(first) cross', and whether `first` was positive definite.

    Where it was not, the result is `second`.
    """
    size, _, batch = first.shape
    work = np.empty((2 * size, 2 * size, batch))
    sound = np.ones(batch, np.bool_)
    for a in range(size):
        for b in range(size):
            for i in range(batch):
                work[a, b, i], work[size + a, b, i] = first[a, b, i], cross[a, b, i]
                work[size + a, size + b, i] = second[a, b, i]
    for p in range(size):
        for i in range(batch):
            sound[i] &= work[p, p, i] > 1e-14 * abs(first[p, p, i])
        for a in range(p + 1, 2 * size):
            for b in range(p + 1, a + 1):
                for i in range(batch):
                    work[a, b, i] -= work[a, p, i] * work[b, p, i] / work[p, p, i]
    out = np.empty((size, size, batch))
    for a in range(size):
        for b in range(a + 1):
            for i in range(batch):
                value = work[size + a, size + b, i] if sound[i] else second[a, b, i]
                out[a, b, i] = out[b, a, i] = value
    return out, sound


@kernel
def smoothed_blocks(blocks: Array, parents: Array, weights: Array) -> Array:
    """Average each past step's blocks over the ancestors of the last step's particles.

    `blocks` is (steps, runs, particles, entries), `parents` (steps, runs, particles) with each row
    ascending, and the result (steps, entries, runs). Lines of descent merge going back, so a pass
    costs far less than steps times particles.
    """
    steps, runs, count, entries = blocks.shape
    out, sums = np.empty((steps, entries, runs)), np.empty(entries)
    lines, shares = np.empty(count, np.uint32), np.empty(count)
    for run in range(runs):
        for i in range(count):
            lines[i] = i
            shares[i] = weights[run, i]
        alive = count
        for step in range(steps - 1, -1, -1):
            if step < steps - 1:
                merged = 0
                for i in range(alive):
                    parent = parents[step, run, lines[i]]
                    share = shares[i]
                    if merged and lines[merged - 1] == parent:
                        shares[merged - 1] += share
                    else:
                        lines[merged], shares[merged] = parent, share
                        merged += 1
                alive = merged
            sums[:] = 0
            for i in range(alive):
                for e in range(entries):
                    sums[e] += shares[i] * blocks[step, run, lines[i], e]
            for e in range(entries):
                out[step, e, run] = sums[e]
    return out


@kernel
def carry_forward(start: Array, blocks: Array) -> tuple[Array, Array]:
    """The information on the last state of a block tridiagonal matrix, and whether it is sound.

    `blocks` is (steps, 3, size, size, batch): each step's share on its previous state, across, and
    on its own state.
    """
    information = start
    sound = np.ones(start.shape[2], np.bool_)
    for step in range(len(blocks)):
        information, fine = eliminate(
            information + blocks[step, 0], blocks[step, 1], blocks[step, 2]
        )
        sound &= fine
    return information, sound
