"""Jacobians between errors, from those between the numbers that are stored."""

from collections.abc import Sequence

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.derivatives import jacobian
from gpbounds.codegen.terms import Matrix, Operand, Term, Vector, product
from gpbounds.spaces import quaternions
from gpbounds.spaces.space import Space


def point_by_error(space: Space, x: Vector) -> Matrix:
    """The (size, dim) derivative of x plus an error."""
    rows: Matrix = [[float(i == place) for place in space.places] for i in range(space.size)]
    for turn in space.turns:
        for i, row in zip(turn.places, quaternions.by_turn(turn.of(x)), strict=True):
            rows[i][turn.rows] = row
    return rows


def in_error_rows(space: Space, rows: Matrix, value: Vector) -> Matrix:
    """From the derivatives of the numbers of a value, those of its error."""
    errors = [rows[i] for i in space.places]
    for turn in space.turns:
        errors[turn.rows] = product(quaternions.turn_by(turn.of(value)), turn.of(rows))
    return errors


def derivative_terms(
    domain: Space, space: Space, value: Sequence[Operand], x: Sequence[Term]
) -> Matrix:
    """The Jacobian of terms that take x in the `domain` to a value in the `space`."""
    return in_error_rows(space, jacobian(value, x, point_by_error(domain, x)), value)


def converted_terms(
    domain: Space, space: Space, stored: Matrix, x: Vector, value: Vector
) -> Matrix:
    """As `converted`."""
    if domain.rotations:
        stored = product(stored, point_by_error(domain, x))
    return in_error_rows(space, stored, value)


def converted(domain: Space, space: Space, stored: Array, x: Array, value: Array) -> Array:
    """From the Jacobian (space.size, domain.size, ...) at x, where the function has the value."""
    stored = np.broadcast_to(stored, (space.size, *x.shape))
    by_error = stored[:, domain.places]
    for places, rows in domain.turns:
        slopes = np.array(quaternions.by_turn(list(x[places])))
        by_error[:, rows] = np.einsum("ia...,ab...->ib...", stored[:, places], slopes)
    errors = by_error[space.places]
    for places, rows in space.turns:
        slopes = np.array(quaternions.turn_by(list(value[places])))
        errors[rows] = np.einsum("ij...,ja...->ia...", slopes, by_error[places])
    return errors
