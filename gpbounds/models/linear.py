"""x_k = F x_(k-1) + N(0, Q) and y_k = H x_k + N(0, R), from x_0 ~ N(m0, P0)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gpbounds.errors import InputError
from gpbounds.models.additive import Additive
from gpbounds.models.covariance import as_covariance, as_numbers, as_vector
from gpbounds.models.functions import Linear
from gpbounds.models.model import Model
from gpbounds.models.noise import Gaussian


def linear(
    F: ArrayLike,
    Q: ArrayLike,
    H: ArrayLike,
    R: ArrayLike,
    m0: ArrayLike | None,
    P0: ArrayLike | None,
    states: Sequence[str] | None,
) -> Model:
    move, sense = np.atleast_2d(as_numbers("model.F", F), as_numbers("model.H", H))
    size = len(move)
    if move.shape != (size, size):
        raise InputError(f"model.F must be square, but its shape is {move.shape}.")
    if sense.shape[1:] != (size,):
        raise InputError(
            f"model.H must have {size} column(s), as model.F has, but its shape is {sense.shape}."
        )
    if states is not None and (not isinstance(states, list | tuple) or len(states) != size):
        raise InputError(f"model.states must be a list of {size} names, one for each row of F.")
    return Model(
        states=states or [f"x{i}" for i in range(size)],
        prior=Gaussian(
            None if m0 is None else as_vector("model.m0", m0, size),
            cov=np.eye(size) if P0 is None else as_covariance("model.P0", P0, size),
        ),
        transition=Additive(move, Gaussian(cov=as_covariance("model.Q", Q, size))),
        measurement=Additive(sense, Gaussian(cov=as_covariance("model.R", R, len(sense)))),
    )


def is_linear(model: Model) -> bool:
    """Whether both parts are known to be linear. Their noises may be of any kind."""
    parts = model.transition, model.measurement
    return all(
        isinstance(part, Additive) and isinstance(part.function, Linear) and not part.angles
        for part in parts
    )


def linear_obstacle(model: Model) -> str | None:
    return (
        None
        if is_linear(model)
        else "a transition and a measurement that are given as matrices, without angles"
    )


def is_linear_gaussian(model: Model) -> bool:
    parts = model.transition, model.measurement
    gaussian = (isinstance(part, Additive) and isinstance(part.noise, Gaussian) for part in parts)
    return is_linear(model) and all(gaussian)
