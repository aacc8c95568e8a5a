"""The Fisher information of a transition or a measurement."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.covariance import inverses
from gpbounds.distributions.protocols import Capable, JointBlocks, Sensitivity, is_steady
from gpbounds.spaces.space import space_of

STRETCH = 256


def stretches(conditional: Capable, x: Array) -> Iterator[tuple[slice, Array, int]]:
    """Split states (steps, states, runs), from step 1, into as few calls as the conditional allows.

    Gives the steps, their states as (states, runs, steps), and k.
    """
    length = STRETCH if is_steady(conditional) else 1
    for start in range(0, len(x), length):
        steps = slice(start, start + length)
        yield steps, np.ascontiguousarray(x[steps].transpose(1, 2, 0)), start + 1


def weighted(precision: Array | None, white: Array) -> Array:
    """A `Sensitivity`'s precision times a (size, states, runs, points) slope in the frame."""
    if precision is None:
        return white
    if precision.ndim == 3:
        return white * precision[:, None]
    return np.einsum("ij...,ja...->ia...", precision, white)


def _whitened(conditional: Capable, local: Sensitivity) -> tuple[Array, Array]:
    """The slope in the frame, plain and times the precision."""
    white = np.einsum("ij,ja...->ia...", conditional.frame.inverse, local.jacobian)
    return white, weighted(local.precision, white)


def _about_state(conditional: Capable, local: Sensitivity) -> Array:
    total = np.einsum("ia...,ib...->ab...", *_whitened(conditional, local))
    return total if local.spread is None else total + local.spread


def information(conditional: Capable, x: Array, k: int) -> Array:
    """The Fisher information about the state, (states, states, runs, points) or (..., 1, 1)."""
    if hasattr(conditional, "information"):
        return conditional.information(x, k)
    return _about_state(conditional, conditional.sensitivity(x, k))


def partial_information(conditional: Any, x: Array, k: int, heard: Array, dim: int) -> Array:
    """Of the components that are `heard`, about states whose errors have `dim` rows.

    It is exact for Gaussian noise and for independent components. Otherwise it may be too high,
    which keeps a bound a bound.
    """
    if hasattr(conditional, "sensors"):
        return conditional.information(x, k, heard)
    if not heard.any():
        return np.zeros((dim, dim, 1, 1))
    if heard.all() or hasattr(conditional, "information"):
        return information(conditional, x, k)
    heard = space_of(conditional).by_row(heard)
    local, basis = conditional.sensitivity(x, k), conditional.frame.basis[heard]
    jacobian = local.jacobian[heard]
    if local.precision is None:
        white = np.tensordot(np.linalg.inv(np.linalg.cholesky(basis @ basis.T)), jacobian, 1)
        total = np.einsum("ia...,ib...->ab...", white, white)
    else:
        whole = inverses(weighted(local.precision, np.eye(len(heard))[:, :, None, None]))
        precision = inverses(np.einsum("ij,jl...,ml->im...", basis, whole, basis, optimize=True))
        total = np.einsum("ia...,ib...->ab...", jacobian, weighted(precision, jacobian))
    return total if local.spread is None else total + local.spread


def joint_information(conditional: Capable, x: Array, k: int) -> JointBlocks:
    """The curvature averaged over y: (61) of Zhao et al. 2019, before the mean over x."""
    local, inverse = conditional.sensitivity(x, k), conditional.frame.inverse
    return JointBlocks(
        _about_state(conditional, local),
        -np.einsum("ij,ia...->ja...", inverse, _whitened(conditional, local)[1]),
        np.einsum("ia,ib...->ab...", inverse, weighted(local.precision, inverse[:, :, None, None])),
    )


def hessian(gradient: Callable[[Array], Array], x: Array, at_x: Array, nudge: Array) -> Array:
    """The symmetric derivative of a (states, runs, points) gradient, by forward differences."""
    columns = []
    for a in range(len(x)):
        moved = x.copy()
        moved[a] += nudge[a]
        columns.append((gradient(moved) - at_x) / (moved[a] - x[a]))
    hessian = np.stack(columns)
    return (hessian + hessian.swapaxes(0, 1)) / 2
