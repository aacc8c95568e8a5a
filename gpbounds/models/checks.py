"""Trying a model's functions at a few states from its prior, before anything relies on them."""

from dataclasses import replace

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.errors import InputError
from gpbounds.models.additive import Additive
from gpbounds.models.model import Model

PROBES = 23


def _check_pointwise(part: Additive, x: Array) -> None:
    together, alone = part._moments(x, 1).mean[:, :1], part._moments(x[:, :1].copy(), 1).mean
    if not np.allclose(together, alone, rtol=1e-9, atol=1e-9 * np.abs(alone).max(), equal_nan=True):
        raise InputError(
            f"{part._name} gives another value for the state {x[:, 0, 0].tolist()} alone than "
            "among others. x has a column for each point: does a sum or a norm lack axis=0?"
        )


def _check_jacobian(part: Additive, x: Array) -> None:
    given, found = part._sensitivity(x, 1).slope, replace(part, jacobian=None)._sensitivity(x, 1)
    assert found.rounding is not None
    allowed = 1e-3 * np.abs(found.slope).max(2, keepdims=True) + found.rounding
    # At most points, since a difference may straddle a kink at a few.
    wrong = (np.abs(given - found.slope) > allowed).mean((2, 3)) > 0.5
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"The jacobian of {part._name} disagrees with it in row {row}, column {column}: at "
            f"{x[:, 0, 0].tolist()} it gives {given[row, column, 0, 0]:.6g}, and differences give "
            f"{found.slope[row, column, 0, 0]:.6g}. Mend it, or leave it out."
        )


def check_functions(model: Model) -> None:
    x = model.prior._sample(PROBES, 1, Stream.of(0, "probes"), float)
    for part in model.transition, model.measurement:
        if isinstance(part, Additive):
            with np.errstate(all="ignore"):
                _check_pointwise(part, x)
                if part.jacobian is not None:
                    _check_jacobian(part, x)
