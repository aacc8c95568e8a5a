"""A transition or a measurement learnt from a user's own arrays."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from gpbounds.arrays import Array, as_floats
from gpbounds.distributions.gp_conditional import GPConditional
from gpbounds.distributions.names import Names, checked_names
from gpbounds.distributions.protocols import Context
from gpbounds.errors import InputError, check_choice, check_flag, check_positive
from gpbounds.gp.fitting import MOST_POINTS, Samples, evidence, fit
from gpbounds.gp.kernels import KERNELS, Kernel
from gpbounds.gp.means import Identity, Mean, Plane, Zero
from gpbounds.gp.regression import GP

MEANS = ("constant", "linear", "identity", "zero")
FEWEST_POINTS = 3


def _columns(name: str, values: ArrayLike) -> Array:
    array = as_floats(name, values)
    if array.ndim not in (1, 2) or not array.size or np.isinf(array).any():
        raise InputError(f"{name} must be finite numbers, with one row for each point.")
    return np.ascontiguousarray(np.atleast_2d(array.T))


def _mean(kind: str, inputs: Array, output: int) -> Mean:
    if kind in ("zero", "identity"):
        return Zero() if kind == "zero" else Identity(output)
    return Plane.about(inputs, level=kind == "constant")


def _samples(inputs: Array, targets: Array, mean: str) -> list[Samples]:
    if targets.shape[1] != inputs.shape[1]:
        raise InputError(
            f"inputs has {inputs.shape[1]} rows and targets {targets.shape[1]}. Both need one row "
            "for each point."
        )
    if np.isnan(inputs).any():
        raise InputError(f"inputs has NaN in row {np.isnan(inputs).any(0).argmax()}. Drop the row.")
    if mean == "identity" and len(inputs) != len(targets):
        raise InputError('mean="identity" needs as many columns in targets as in inputs.')
    samples = []
    for output, column in enumerate(targets):
        known = ~np.isnan(column)
        if not FEWEST_POINTS <= known.sum() <= MOST_POINTS:
            raise InputError(
                f"A GP takes {FEWEST_POINTS} to {MOST_POINTS:,} points, and column {output} of "
                f"targets has {known.sum():,}."
            )
        samples.append(Samples(inputs[:, known], column[known], _mean(mean, inputs, output)))
    return samples


def _with_kernel(samples: Sequence[Samples], kernel: Kernel, noise: float) -> list[GP]:
    means = [s.mean.with_coefficients(evidence(s, kernel, noise).coefficients) for s in samples]
    return [GP(s.inputs, s.targets, m, kernel, noise) for s, m in zip(samples, means, strict=True)]


class GaussianProcess(GPConditional):
    def __init__(
        self,
        inputs: ArrayLike,
        targets: ArrayLike,
        states: Sequence[str] | None,
        mean: str,
        kernel: str,
        shared_kernel: bool,
        variance: float | None,
        length: float | None,
        noise: float | None,
        names: Names = None,
    ) -> None:
        check_choice("mean", mean, MEANS)
        check_choice("kernel", kernel, KERNELS)
        check_flag("shared_kernel", shared_kernel)
        x = _columns("inputs", inputs)
        samples = _samples(x, _columns("targets", targets), mean)
        train: Callable[[], Sequence[GP]] = partial(fit, samples, KERNELS[kernel], shared_kernel)
        if variance is not None and length is not None and noise is not None:
            for name, value in ("variance", variance), ("length", length), ("noise", noise):
                check_positive(name, value)
            train = partial(_with_kernel, samples, KERNELS[kernel](variance, length), noise)
        elif (variance, length, noise) != (None, None, None):
            raise InputError("Give all of variance, length and noise, or none to have them fitted.")
        super().__init__(train, len(samples), tuple(range(len(x))))
        self.names = checked_names(names, len(samples), "this GaussianProcess")
        self._states = [states] if isinstance(states, str) else states

    def within(self, context: Context) -> "GaussianProcess":
        names = list(context.states if self._states is None else self._states)
        for name in names:
            check_choice("state of a GaussianProcess", name, context.states)
        if len(set(names)) != len(self.inputs) or len(names) != len(self.inputs):
            raise InputError(
                f"A GaussianProcess has {len(self.inputs)} column(s) of inputs for the states "
                f"{names}. Name one state for each column, as in states=['px', 'py']."
            )
        placed = copy(self)
        placed.inputs = tuple(map(list(context.states).index, names))
        placed.domain = context.domain
        if set(placed.inputs) & context.domain.rotation_places:
            raise InputError(
                "A GaussianProcess cannot take the states of a rotation. Name the others that it "
                "depends on, as in states=['px', 'py']."
            )
        return placed
