"""A transition or a sensor of the model that is extended, as functions and a Gaussian noise."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.conditional_gaussian import ConditionalGaussian
from gpbounds.distributions.driven import Driven
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.outliers import tails_of
from gpbounds.errors import InputError
from gpbounds.functions.function import Function
from gpbounds.models.extension.calls import Point, Rows, calling, input_names
from gpbounds.models.extension.effects import Workshop
from gpbounds.tracing.tunable import current

Covariance = Callable[[Point, int, Rows], list[Any]]  # variances, or a list of rows


def check_extensible(part: Any, role: str) -> None:
    if not isinstance(part, Additive | Driven | ConditionalGaussian):
        raise InputError(
            f"These error terms change the {role}, which must then be an Additive, a Driven or a "
            f"ConditionalGaussian, and it is a {type(part).__name__}."
        )


def check_gaussian(part: Any, role: str) -> None:
    if tails_of(part):
        raise InputError(
            f"The {role} has outliers already. Extend the plain model, with all terms in one list."
        )
    if not isinstance(getattr(part, "noise", None), Gaussian | None):
        raise InputError(
            f"These error terms change the noise of the {role}, which must then be Gaussian, and "
            f"it is a {type(part.noise).__name__}."
        )


def mean_function(part: Any) -> Function:
    function: Function = getattr(part, "mean_function", None) or part.checked
    return function


def inputs_of(part: Any) -> list[str]:
    functions = [mean_function(part), *part.functions]
    return list(dict.fromkeys(name for own in functions for name in input_names(own)))


def noise_mean(part: Any) -> dict[int, float]:
    """Return the rows of an additive noise whose mean is not zero, with that mean."""
    mean = getattr(getattr(part, "noise", None), "mean", ())
    return {row: float(value) for row, value in enumerate(mean) if value}


class Spread(NamedTuple):
    """The covariance of an additive noise, as a function."""

    of: Covariance
    links: Array  # (rows, rows): where it is not zero
    is_diagonal: bool


def spread_of(part: Any, shop: Workshop) -> Spread:
    if isinstance(part, ConditionalGaussian):
        size, flat = part.unit.size, calling(part.cov_function)
        if part.diagonal:
            return Spread(flat, np.eye(size), is_diagonal=True)

        def rows(x: Point, k: int, inputs: Rows) -> list[Any]:
            entries = flat(x, k, inputs)
            return [entries[i * size : (i + 1) * size] for i in range(size)]

        return Spread(rows, np.ones((size, size)), is_diagonal=False)
    cov = part.noise.cov
    if np.count_nonzero(cov) == np.count_nonzero(cov.diagonal()):
        variances = shop.number(cov.diagonal(), zeros_stay=True)
        return Spread(lambda *_: list(current(variances)), cov, is_diagonal=True)
    matrix = shop.number(cov, zeros_stay=True)
    return Spread(lambda *_: [list(row) for row in current(matrix)], cov, is_diagonal=False)


def changed(
    cov: list[Any], is_diagonal: bool, more: dict[int, Any], factors: Sequence[dict[int, Any]]
) -> list[Any]:
    """Return the covariance with `more` variance in some rows, and then each set of `factors`."""
    for row, variance in more.items():
        if is_diagonal:
            cov[row] = cov[row] + variance
        else:
            cov[row][row] = cov[row][row] + variance
    for each in factors:
        for row, factor in each.items():
            if is_diagonal:
                cov[row] = cov[row] * factor**2
            else:
                for other in range(len(cov)):
                    cov[row][other] = cov[row][other] * factor
                    cov[other][row] = cov[other][row] * factor
    return cov
