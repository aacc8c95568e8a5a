"""x_k = F x_(k-1) + N(0, Q) and y_k = H x_k + N(0, R), from x_0 ~ N(m0, P0)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gpbounds.arrays import as_numbers, as_vector
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.covariance import as_covariance
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.errors import InputError
from gpbounds.models.model import Model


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
