"""The Rauch-Tung-Striebel smoother, under the linearisation of the filter that it follows.

A step back is a Kalman update in which the next state is the measurement. So it works for singular
noise, and for states that are known exactly. It starts from the filter's own square roots and
carries roots itself: under a wide prior, a covariance rounds away what the first readings tell.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.scan import at_steps
from gpbounds.filtering.estimates import Estimates
from gpbounds.filtering.extended import Compiled, KalmanPass
from gpbounds.filtering.kalman import LinearisedGaussian
from gpbounds.filtering.roots import add_noise, multiply, triangular

CHUNK_NUMBERS = 2**18
# Without noise, a direction that decays ends as rounding, and the filter drops it. A step back must
# give it up sooner, at this multiple of the variance, or it would take it for known.
SOONER = 300
MOST_COLUMNS = 4  # for each state, before a root is made square again


class _StepsBack(NamedTuple):
    """x_k given x_(k+1) is mean + gain (x_(k+1) - predicted) + noise @ e. The batch is first."""

    gain: Array
    noise: Array


def _tangents(compiled: Compiled, means: Array, root: Array, ks: Array) -> LinearisedGaussian:
    """Of all the steps `ks` at once, from means (steps, states, runs)."""
    order, pattern = compiled.shape.order, compiled.shape.motion
    _, states, runs = means.shape
    values = at_steps(compiled.moving, means, ks).swapaxes(0, 1).reshape(-1, len(ks) * runs)
    jacobian = np.zeros((states, states, values.shape[1]))
    noise = np.zeros((states, -pattern.lefts[-1], values.shape[1]))
    for row, a in enumerate(order):
        start, middle, end = pattern.ends[2 * row : 2 * row + 3]
        jacobian[a, [order[c] for c in pattern.columns[start:middle]]] = values[start:middle]
        noise[a, [-1 - c for c in pattern.columns[middle:end]]] = values[middle:end]
    return LinearisedGaussian(root, values[:states], *multiply(jacobian, root), noise)


def _moves(kalman: KalmanPass, filtered: Estimates, ks: Array) -> Iterator[LinearisedGaussian]:
    """The transitions into the steps `ks`, with the steps and runs along one axis."""
    assert filtered.trail
    means = filtered.mean[ks - 1]
    _, states, runs = means.shape
    root = np.moveaxis(filtered.trail.roots[ks - 1], 0, 2).reshape(states, states, -1)
    if kalman.compiled:
        together = _tangents(kalman.compiled, means, root, ks)
        if all(np.isfinite(part).all() for part in together):
            yield together
            return
    for i, k in enumerate(ks.tolist()):
        own = root[..., i * runs : (i + 1) * runs]
        yield kalman.linearise(kalman.model.transition, means[i], own, k)


def _reverse(move: LinearisedGaussian) -> _StepsBack:
    states, _, batch = move.root.shape
    noise = np.concatenate([move.noise, np.zeros_like(move.noise)])
    lengths = move.sizes + np.einsum("acr,acr->ar", move.spread, move.spread)
    sizes = np.concatenate([SOONER * lengths, np.zeros((states, batch))])
    lower = add_noise(np.concatenate([move.spread, move.root]), sizes, noise).transpose(2, 0, 1)
    ahead, cross = lower[:, :states, :states], lower[:, states:, :states]
    gain = np.zeros_like(cross)
    for j in reversed(range(states)):  # gain @ ahead = cross, where some columns may be empty
        left = cross[..., j] - np.einsum("bai,bi->ba", gain, ahead[..., j])
        np.divide(left, ahead[:, j, j, None], gain[..., j], where=ahead[:, j, j, None] != 0)
    return _StepsBack(gain, lower[:, states:, states:])


def _steps_back(kalman: KalmanPass, filtered: Estimates) -> Iterator[tuple[int, Array, Array]]:
    """Yield each k from the last to 1, with the fields of `_StepsBack` for its runs."""
    last, states, runs = filtered.mean[1:].shape
    length = 1 + CHUNK_NUMBERS // (runs * states**2)
    for end in range(last, 0, -length):
        ks = np.arange(max(end - length, 0), end) + 1
        pieces = [_reverse(move) for move in _moves(kalman, filtered, ks)]
        fields = [np.concatenate(field) for field in zip(*pieces, strict=True)]
        by_step = [field.reshape(len(ks), runs, *field.shape[1:])[::-1] for field in fields]
        yield from zip(ks[::-1].tolist(), *by_step, strict=True)


def kalman_smoothed(kalman: KalmanPass, filtered: Estimates) -> Estimates:
    """Smooth the estimates of a pass that `leaves_trail`."""
    assert filtered.trail
    mean = np.moveaxis(filtered.mean, -1, 1).copy()
    cov = np.moveaxis(filtered.cov, -1, 1).copy()
    root = np.moveaxis(filtered.trail.roots[-1], -1, 0)
    shifts = np.moveaxis(filtered.trail.shifts, -1, 1)[..., None]
    # The smoothed mean less the filtered one. A difference of means would carry their rounding,
    # which the gains blow up where a direction decays. Angles need no wrapping in it, either.
    correction = np.zeros_like(shifts[0])
    with np.errstate(all="ignore"):  # A run that has diverged is reported with the filter's.
        for k, gain, noise in _steps_back(kalman, filtered):
            correction = gain @ (correction + shifts[k])
            mean[k - 1] += correction[..., 0]
            root = np.concatenate([noise, gain @ root], axis=2)
            if root.shape[2] > MOST_COLUMNS * root.shape[1]:
                root = triangular(root.transpose(1, 2, 0)).transpose(2, 0, 1)
            cov[k - 1] = root @ root.swapaxes(1, 2)
    cov = (cov + cov.swapaxes(2, 3)) / 2
    return replace(filtered, mean=np.moveaxis(mean, 1, -1), cov=np.moveaxis(cov, 1, -1), trail=None)
