"""The Rauch-Tung-Striebel smoother, under the linearisation of the filter that it follows.

A step back is a Kalman update in which the next state is the measurement. So it works for singular
noise, and for states that are known exactly. It starts from the filter's own square roots and
carries roots itself: under a wide prior, a covariance rounds away what the first readings tell.
"""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.cells import Memory, aligned, lanes_for
from gpbounds.codegen.ir import F64, Code, Variable
from gpbounds.codegen.lanes import vectors
from gpbounds.codegen.native import native
from gpbounds.codegen.scan import at_steps
from gpbounds.filtering.algebra import Rows, add_multiple, dot, fill
from gpbounds.filtering.estimates import Estimates
from gpbounds.filtering.extended import Compiled, KalmanPass
from gpbounds.filtering.kalman import LinearisedGaussian
from gpbounds.filtering.roots import add_noise, multiply, triangular

CHUNK_NUMBERS = 2**16
# Without noise, a direction that decays ends as rounding, and the filter drops it. A step back must
# give it up sooner, at this multiple of the variance, or it would take it for known.
SOONER = 300


class _StepsBack(NamedTuple):
    """x_k given x_(k+1) is mean + gain (x_(k+1) - predicted) + noise @ e. The batch is last."""

    gain: Array
    noise: Array  # lower triangular


class Hindsight(NamedTuple):
    """What the smoother knows of the state at one step."""

    # The smoothed mean less the filtered one, (states, runs). A difference of means would carry
    # their rounding, which the gains blow up where a direction decays. Angles need no wrapping in
    # it, either.
    correction: Array
    root: Array  # (states, states, runs), lower triangular


def _tangents(compiled: Compiled, means: Array, root: Array, ks: Array) -> LinearisedGaussian:
    """Of all the steps `ks` at once, from means (steps, states, runs).

    The columns of the noise are the `sources` of the motion's pattern.
    """
    order, pattern = compiled.shape.order, compiled.shape.motion
    (_, size, runs), states = means.shape, len(order)
    values = at_steps(compiled.moving, means, ks).swapaxes(0, 1).reshape(-1, len(ks) * runs)
    jacobian = np.zeros((states, states, values.shape[1]))
    noise = np.zeros((states, -pattern.lefts[-1], values.shape[1]))
    for row, a in enumerate(order):
        start, middle, end = pattern.ends[2 * row : 2 * row + 3]
        jacobian[a, [order[c] for c in pattern.columns[start:middle]]] = values[start:middle]
        noise[a, [-1 - c for c in pattern.columns[middle:end]]] = values[middle:end]
    return LinearisedGaussian(root, values[:size], *multiply(jacobian, root), noise)


def _moves(kalman: KalmanPass, filtered: Estimates, rows: slice) -> Iterator[LinearisedGaussian]:
    """The transitions from the estimates in `rows`, with the steps and runs along one axis."""
    assert filtered.trail
    means = filtered.mean[rows]
    ks = kalman.start.k + 1 + np.arange(rows.start, rows.stop)
    _, states, _, runs = filtered.trail.roots.shape
    root = np.moveaxis(filtered.trail.roots[rows], 0, 2).reshape(states, states, -1)
    root = np.ascontiguousarray(root)
    scales = None
    if kalman.robust and kalman.robust.in_motion:
        scales = kalman.robust.noise_scales(filtered.trail.kicks[1:][rows].ravel())
    if kalman.compiled:
        together = _tangents(kalman.compiled, means, root, ks)
        if scales is not None:
            together.noise[:] *= scales[list(kalman.compiled.shape.motion.sources)]
        if all(np.isfinite(part).all() for part in together):
            yield together
            return
    for i, k in enumerate(ks.tolist()):
        own = slice(i * runs, (i + 1) * runs)
        move = kalman.linearise(kalman.model.transition, means[i], root[..., own], k)
        yield move if scales is None else move._replace(noise=move.noise * scales[:, own])


def _reverse(move: LinearisedGaussian) -> _StepsBack:
    states, _, batch = move.root.shape
    noise = np.concatenate([move.noise, np.zeros_like(move.noise)])
    lengths = move.sizes + np.einsum("acr,acr->ar", move.spread, move.spread)
    sizes = np.concatenate([SOONER * lengths, np.zeros((states, batch))])
    lower = add_noise(np.concatenate([move.spread, move.root]), sizes, noise)
    ahead, cross = lower[:states, :states], lower[states:, :states]
    gain = np.zeros(cross.shape)
    for j in reversed(range(states)):  # gain @ ahead = cross, where some columns may be empty
        left = cross[:, j] - np.einsum("aib,ib->ab", gain[:, j + 1 :], ahead[j + 1 :, j])
        np.divide(left, ahead[j, j], gain[:, j], where=ahead[j, j] != 0)
    return _StepsBack(gain, lower[states:, states:])


def _steps_back(kalman: KalmanPass, filtered: Estimates, rows: slice) -> list[Array]:
    """Return the fields of `_StepsBack` to these rows, each (steps, states, states, runs)."""
    assert filtered.trail
    _, states, runs = filtered.trail.shifts.shape
    pieces = [_reverse(move) for move in _moves(kalman, filtered, rows)]
    gain, noise = (
        np.concatenate(field, axis=2).reshape(states, states, -1, runs)
        for field in zip(*pieces, strict=True)
    )
    if kalman.carries:  # The gain is for errors of the prediction, and gets those of the mean.
        shifts = filtered.trail.shifts[1:][rows].swapaxes(0, 1)
        gain = kalman.model.space.carried(gain.swapaxes(0, 1), shifts).swapaxes(0, 1)
    return [np.moveaxis(np.ascontiguousarray(field), 2, 0) for field in (gain, noise)]


def _write_steps_back(code: Code, lanes: int) -> None:
    """At each step in turn, it changes the `Hindsight` in place and stores it, with a covariance:

    correction = gain @ (correction + shift), and root = a square root of [gain @ root, noise].
    """
    memory = Memory(code, lanes)
    gains, noises, shifts = code.array(F64, 4), code.array(F64, 4), code.array(F64, 3)
    correction, kept_root = code.array(F64, 2), code.array(F64, 3)
    corrections, covs = code.array(F64, 3), code.array(F64, 4)
    steps, states, runs = code.integers(3)
    root, later = memory.take(states, states), memory.take(states)
    step = Rows(memory, states, 2 * states)
    with vectors(code, runs, lanes) as part:
        for a in code.each(0, states):
            for c in code.each(0, a + 1):
                (root.row(a)[c],) = part.load([kept_root[a][c]])
        for k in code.each(0, steps):
            for a in code.each(0, states):
                own, shift = part.load([correction[a], shifts[k][a]])
                later[a] = own + shift
            for a in code.each(0, states):
                row, total = step.rows.row(a), Variable(code.of(0, F64, lanes))
                fill(row, None, (0, 2 * states))
                for b in code.each(0, states):
                    (gain,) = part.load([gains[k][a][b]])
                    total.set(gain.fma(later[b], total.get()))
                    add_multiple(row, gain, root.row(b), (0, b + 1))
                for c in code.each(0, a + 1):
                    (row[states + c],) = part.load([noises[k][a][c]])
                step.sizes[a] = dot(row, row, (0, states + a + 1))
                part.store([correction[a], corrections[k][a]], [total.get()] * 2)
            step.orthogonalise(root, states, lambda a: (0, states + a + 1))
            for a in code.each(0, states):
                for b in code.each(0, a + 1):
                    entry = dot(root.row(a), root.row(b), (0, b + 1))
                    part.store([covs[k][a][b], covs[k][b][a]], [entry, entry])
        for a in code.each(0, states):
            for c in code.each(0, a + 1):
                part.store([kept_root[a][c]], [root.row(a)[c]])


def smoothed_stretch(
    kalman: KalmanPass, filtered: Estimates, later: Hindsight | None, worker: Executor | None = None
) -> tuple[Estimates, Hindsight]:
    """Smooth a pass that `leaves_trail`, given what is known of its last step from `later` ones.

    Return the hindsight of its start too, for the stretch before it. A `worker` takes the steps
    back while the next ones are linearised. It must have one thread, which keeps them in order.
    """
    assert filtered.trail
    last, states, runs = filtered.trail.shifts[1:].shape
    later = later or Hindsight(np.zeros((states, runs)), triangular(filtered.trail.roots[-1]))
    known = Hindsight(later.correction.copy(), later.root.copy())
    corrections, cov = np.empty((last + 1, states, runs)), np.empty(filtered.trail.roots.shape)
    corrections[-1] = known.correction
    cov[-1] = np.einsum("acr,bcr->abr", known.root, known.root)
    cells = states * (states + 1) + Rows.cells(states, 2 * states)
    lanes = 1 if runs == 1 else lanes_for(runs, cells)
    loop, memory = native(_write_steps_back, lanes), aligned(cells * lanes)
    length = 1 + CHUNK_NUMBERS // (runs * states**2)
    pending = []
    with np.errstate(all="ignore"):  # A run that has diverged is reported with the filter's.
        for end in range(last, 0, -length):
            rows = slice(max(end - length, 0), end)
            given = *_steps_back(kalman, filtered, rows), filtered.trail.shifts[1:][rows]
            stored = corrections[rows][::-1], cov[rows][::-1]
            arrays = memory, *(a[::-1] for a in given), *known, *stored
            if worker:
                pending.append(worker.submit(loop, *arrays, end - rows.start, states, runs))
            else:
                loop(*arrays, end - rows.start, states, runs)
    for chunk in pending:
        chunk.result()
    space = kalman.model.space
    mean = space.add(filtered.mean, corrections, axis=1)
    if kalman.carries:
        cov = np.moveaxis(
            space.carried_cov(np.moveaxis(cov, 0, 2), corrections.swapaxes(0, 1)), 2, 0
        )
    return replace(filtered, mean=mean, cov=cov, trail=None), known


def kalman_smoothed(kalman: KalmanPass, filtered: Estimates) -> Estimates:
    """Smooth the estimates of a pass that `leaves_trail`, up to the last step."""
    return smoothed_stretch(kalman, filtered, later=None)[0]
