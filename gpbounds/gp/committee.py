"""A committee of GP experts, for use on its own."""

import numpy as np
from numpy.typing import ArrayLike

from gpbounds.arrays import Array, as_floats
from gpbounds.errors import InputError, check_choice, check_count, check_number, check_positive
from gpbounds.gp.experts import RULES, Experts, fit_experts, partition
from gpbounds.gp.fitting import MOST_POINTS, Samples
from gpbounds.gp.kernels import KERNELS
from gpbounds.gp.means import Zero


def _finite(name: str, values: ArrayLike) -> Array:
    array = as_floats(name, values)
    if array.ndim not in (1, 2) or not array.size or not np.isfinite(array).all():
        raise InputError(f"{name} must be finite numbers, with one row for each point.")
    return array


def _points(inputs: ArrayLike) -> Array:
    return np.ascontiguousarray(np.atleast_2d(_finite("inputs", inputs).T))


def _checked(
    inputs: ArrayLike, targets: ArrayLike, experts: int, aggregation: str, kernel: str
) -> Samples:
    x = _points(inputs)
    y = _finite("targets", targets)
    if y.shape != x.shape[1:]:
        raise InputError(f"targets must be {x.shape[1]} numbers, one for each row of inputs.")
    check_count("experts", experts, len(y), least=-(-len(y) // MOST_POINTS))
    check_choice("aggregation", aggregation, RULES)
    check_choice("kernel", kernel, KERNELS)
    return Samples(x, y, Zero())


class Committee:
    """Gaussian process regression by local experts, for data too large for one exact GP.

    `inputs` is (points,) or (points, dimensions). They are split into `experts` compact parts, each
    with its own zero-mean GP. All share the kernel's `variance` and `length` and the `noise`
    variance. Their predictions are combined by `aggregation`: "poe", "gpoe", "bcm" or "rbcm".

    >>> x = np.linspace(0, 10, 200)
    >>> committee = gb.Committee(x, np.sin(x), experts=4, variance=1, length=1, noise=0.01)
    >>> mean, variance = committee.predict([np.pi / 2])
    >>> mean.round(1)
    array([1.])
    """

    def __init__(
        self,
        inputs: ArrayLike,
        targets: ArrayLike,
        *,
        experts: int,
        variance: float,
        length: float,
        noise: float,
        aggregation: str = "rbcm",
        kernel: str = "squared_exponential",
    ) -> None:
        data = _checked(inputs, targets, experts, aggregation, kernel)
        check_positive("variance", variance)
        check_positive("length", length)
        check_number("noise", noise, least=0)
        self.variance, self.length, self.noise = variance, length, noise
        parts = partition(data.inputs, experts)
        shape = KERNELS[kernel](variance, length)
        self._experts = Experts(
            data.inputs, data.targets, data.mean, shape, noise, parts, RULES[aggregation]
        )

    @classmethod
    def fit(
        cls,
        inputs: ArrayLike,
        targets: ArrayLike,
        *,
        experts: int,
        aggregation: str = "rbcm",
        kernel: str = "squared_exponential",
    ) -> "Committee":
        """A committee whose variance, length and noise maximise the experts' likelihoods."""
        data = _checked(inputs, targets, experts, aggregation, kernel)
        size = -(-len(data.targets) // experts)
        (fitted,) = fit_experts([data], KERNELS[kernel], True, size, RULES[aggregation])
        return cls(
            inputs,
            targets,
            experts=experts,
            variance=fitted.kernel.variance,
            length=fitted.kernel.length,
            noise=fitted.noise,
            aggregation=aggregation,
            kernel=kernel,
        )

    def _at(self, inputs: ArrayLike) -> Array:
        x = _points(inputs)
        wanted = len(self._experts.inputs)
        if len(x) != wanted:
            raise InputError(f"inputs must have {wanted} column(s), as in training, not {len(x)}.")
        return x

    def predict(self, inputs: ArrayLike) -> tuple[Array, Array]:
        """The mean and variance of the function, without the noise."""
        prediction = self._experts.predict(self._at(inputs))
        return prediction.mean, (prediction.variance - self.noise).clip(0)

    def error_bound(self, inputs: ArrayLike, confidence: float = 0.997) -> Array:
        """How far the mean may be from the function, at each point with that probability or more.

        Theorems 1 and 2 of Liu et al. 2023, for a function drawn from the prior.
        """
        check_confidence("confidence", confidence)
        x = self._at(inputs)
        (means, variances, _, _), weights = self._experts.expert_predictions(x)
        shares = weights / variances + 1e-300
        shares /= shares.sum(0)
        pull = np.abs(self._experts.predict(x).mean - (shares * means).sum(0))
        return deviations(len(means), confidence) * (shares * np.sqrt(variances)).sum(0) + pull


def check_confidence(name: str, value: float) -> None:
    check_number(name, value)
    if not 0 < value < 1:
        raise InputError(f"{name} must lie between 0 and 1, as 0.997 does, not {value!r}.")


def deviations(events: Array | float, confidence: float) -> Array:
    """The root of gamma: how many deviations each of `events` needs for all to hold together."""
    return np.sqrt(2 * np.log(np.asarray(events) / (1 - confidence)))
