"""The Rauch-Tung-Striebel smoother, under the linearisation of the filter that it follows.

A step back is a Kalman update in which the next state is the measurement. So it works for singular
noise, and for states that are known exactly.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.scan import at_steps
from gpbounds.distributions.covariance import square_roots
from gpbounds.filtering.estimates import Estimates
from gpbounds.filtering.extended import Compiled, KalmanPass
from gpbounds.filtering.kalman import LinearisedGaussian
from gpbounds.filtering.roots import add_noise, multiply, triangular
from gpbounds.functions.angles import wrap

CHUNK_NUMBERS = 2**18


class _Back(NamedTuple):
    """x_k given x_(k+1) is N(mean + gain (x_(k+1) - predicted), rest). Steps and runs are first."""

    predicted: Array
    gain: Array
    rest: Array


def _tangents(compiled: Compiled, means: Array, root: Array, ks: Array) -> LinearisedGaussian:
    """Of all the steps `ks` at once, from means (steps, states, runs)."""
    (order, pattern, *_), (_, states, runs) = compiled.shape, means.shape
    values = at_steps(compiled.moving, means, ks).swapaxes(0, 1).reshape(-1, len(ks) * runs)
    jacobian = np.zeros((states, states, values.shape[1]))
    noise = np.zeros((states, -pattern.lefts[-1], values.shape[1]))
    for row, a in enumerate(order):
        start, middle, end = pattern.ends[2 * row : 2 * row + 3]
        jacobian[a, [order[c] for c in pattern.columns[start:middle]]] = values[start:middle]
        noise[a, [-1 - c for c in pattern.columns[middle:end]]] = values[middle:end]
    return LinearisedGaussian(root, values[:states], *multiply(jacobian, root), noise)


def _moves(kalman: KalmanPass, found: Estimates, ks: Array) -> Iterator[LinearisedGaussian]:
    """Into the steps `ks`, with the steps and runs along one axis."""
    means, (states, runs) = found.mean[ks - 1], found.mean.shape[1:]
    covs = np.moveaxis(np.nan_to_num(found.cov[ks - 1], posinf=0, neginf=0), 0, 2)
    root = triangular(square_roots(covs.reshape(states, states, -1)))
    if kalman.compiled:
        together = _tangents(kalman.compiled, means, root, ks)
        if all(np.isfinite(part).all() for part in together):
            yield together
            return
    for i, k in enumerate(ks.tolist()):
        own = root[..., i * runs : (i + 1) * runs]
        yield kalman.linearise(kalman.model.transition, means[i], own, k)


def _reversed(move: LinearisedGaussian) -> _Back:
    states, _, batch = move.root.shape
    noise = np.concatenate([move.noise, np.zeros_like(move.noise)])
    sizes = np.concatenate([move.sizes, np.zeros((states, batch))])
    lower = add_noise(np.concatenate([move.spread, move.root]), sizes, noise).transpose(2, 0, 1)
    ahead, cross = lower[:, :states, :states], lower[:, states:, :states]
    rest, gain = lower[:, states:, states:], np.zeros_like(cross)
    for j in reversed(range(states)):  # gain @ ahead = cross, where some columns may be empty
        left = cross[..., j] - np.einsum("bai,bi->ba", gain, ahead[..., j])
        np.divide(left, ahead[:, j, j, None], gain[..., j], where=ahead[:, j, j, None] != 0)
    return _Back(move.mean.T, gain, rest @ rest.swapaxes(1, 2))


def kalman_smoothed(kalman: KalmanPass, found: Estimates) -> Estimates:
    """From the estimates that the filter gave."""
    (last, states, runs), angles = found.mean[1:].shape, kalman.model.transition.angles
    mean, cov = (np.moveaxis(a, -1, 1).copy() for a in (found.mean, found.cov))
    length = 1 + CHUNK_NUMBERS // (runs * states**2)
    with np.errstate(all="ignore"):  # A run that has diverged is reported with the filter's.
        for end in range(last, 0, -length):
            ks = np.arange(max(end - length, 0), end) + 1
            parts = map(
                np.concatenate, zip(*map(_reversed, _moves(kalman, found, ks)), strict=True)
            )
            back = _Back(*(part.reshape(len(ks), runs, *part.shape[1:]) for part in parts))
            for k, predicted, gain, rest in zip(*(a[::-1] for a in (ks, *back)), strict=True):
                miss = wrap((mean[k] - predicted).T, angles).T
                mean[k - 1] += (gain @ miss[..., None])[..., 0]
                cov[k - 1] = rest + gain @ cov[k] @ gain.swapaxes(1, 2)
    cov = (cov + cov.swapaxes(2, 3)) / 2
    return replace(found, mean=np.moveaxis(mean, 1, -1), cov=np.moveaxis(cov, 1, -1))
