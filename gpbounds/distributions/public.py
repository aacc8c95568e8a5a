"""The distributions as users see them. Each is a view of the inner class of the same name."""

from collections.abc import Callable, Sequence
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from gpbounds.arrays import Array, as_floats
from gpbounds.distributions import (
    additive,
    conditional_gaussian,
    custom,
    driven,
    gaussian,
    gaussian_process,
    mixture,
    sensors,
    student_t,
    switching,
    uniform,
)
from gpbounds.distributions import clutter as false_readings
from gpbounds.distributions.em import fit_mixture
from gpbounds.distributions.protocols import HasJacobian, HasMoments, can
from gpbounds.errors import InputError
from gpbounds.functions.calling import StateFunction
from gpbounds.views import Shown, View, inner


class Gaussian(View):
    """N(mean, cov). `cov` is a matrix, the list of its diagonal, or one variance.

    It may be singular. The mean is zero unless given.
    """

    mean, cov = Shown[Array](), Shown[Array]()

    def __init__(self, mean: ArrayLike | None = None, *, cov: ArrayLike) -> None:
        self._inner = gaussian.Gaussian(mean, cov=cov)


class GaussianMixture(View):
    """The sum of weights[i] * N(means[i], covs[i]): noise with outliers, or with several modes.

    A mean is a number or a vector, and a covariance is as for `Gaussian`. The covariances may be
    singular, if all are so in the same directions and the means do not differ in those.
    """

    weights, means, covs = Shown[Array](), Shown[Array](), Shown[Array]()
    mean, cov = Shown[Array](), Shown[Array]()

    def __init__(self, weights: ArrayLike, means: ArrayLike, covs: ArrayLike) -> None:
        self._inner = mixture.GaussianMixture(weights, means, covs)

    @classmethod
    def fit(
        cls, samples: ArrayLike, clusters: int | None = None, seed: int = 0
    ) -> "GaussianMixture":
        """From errors of shape (samples,) or (samples, components).

        Without `clusters`, the Bayesian information criterion picks between 1 and 8.
        """
        return cls(*fit_mixture(samples, clusters, seed))

    def fisher_information(self) -> mixture.Estimate:
        """About a shift of the noise; for singular noise, about shifts that stay in its range."""
        return self._inner.fisher_information()

    def divergence(self) -> mixture.Estimate:
        """Kullback-Leibler, in nats, from the Gaussian with the same mean and covariance."""
        return self._inner.divergence()


class StudentT(View):
    """Independent components `mean + scale * t`, for Student's t with `dof` degrees of freedom.

    The variance is scale^2 dof / (dof - 2). With dof up to 2 it is infinite.
    """

    dof, scale, mean = Shown[float](), Shown[Array](), Shown[Array]()

    def __init__(self, dof: float, scale: ArrayLike = 1.0, mean: ArrayLike | None = None) -> None:
        self._inner = student_t.StudentT(dof, scale, mean)

    @property
    def cov(self) -> Array:
        return getattr(self._inner, "cov", np.diag(np.inf * self.scale))


class Uniform(View):
    """Independent components, each uniform from its `low` to its `high`."""

    low, high, mean, cov = Shown[Array](), Shown[Array](), Shown[Array](), Shown[Array]()

    def __init__(self, low: ArrayLike, high: ArrayLike) -> None:
        self._inner = uniform.Uniform(low, high)


Noise = Gaussian | GaussianMixture | StudentT | Uniform


def _cloud(x: ArrayLike) -> tuple[Array, tuple[int, ...]]:
    states = np.atleast_1d(as_floats("x", x))
    if states.ndim > 2:
        raise InputError(f"x must be (states,) or (states, points), not {states.shape}.")
    return states.reshape(len(states), 1, -1), states.shape[1:]


def _shaped(values: Array, cloud: Array, points: tuple[int, ...]) -> Array:
    full = np.broadcast_to(values, (*values.shape[:-2], *cloud.shape[1:]))
    return full.reshape(values.shape[:-2] + points).copy()


class Distribution(View):
    """Given x of shape (states,), or (states, points), which adds a last axis to each answer."""

    size = Shown[int]()
    angles = Shown[Sequence[int]]()

    def _with(self, ability: type, name: str) -> Any:
        if not can(self._inner, ability):
            raise InputError(f"This {type(self).__name__} has no {name} given the state.")
        return self._inner

    def mean(self, x: ArrayLike, k: int) -> Array:
        """(size,), with the mean of the noise in it."""
        cloud, points = _cloud(x)
        return _shaped(
            self._with(HasMoments, "mean and covariance").moments(cloud, k).mean, cloud, points
        )

    def cov(self, x: ArrayLike, k: int) -> Array:
        """(size, size)."""
        cloud, points = _cloud(x)
        root = self._with(HasMoments, "mean and covariance").moments(cloud, k).root
        return _shaped(np.einsum("ic...,jc...->ij...", root, root), cloud, points)

    def slope(self, x: ArrayLike, k: int) -> Array:
        """The (size, states) Jacobian of the mean."""
        cloud, points = _cloud(x)
        return _shaped(
            self._with(HasJacobian, "slope").sensitivity(cloud, k).jacobian, cloud, points
        )


class Additive(Distribution):
    """y = function(x, k) + noise, where k is the step being produced or measured.

    `x` is (states, points), or one point if the function can take no more. It returns the
    components of y; a matrix stands for `matrix @ x`. `jacobian` returns a row of slopes for each
    component; without it, they are found for you. `angles` are the places of the components that
    are angles, in radians.
    """

    function, jacobian = Shown[StateFunction](), Shown[StateFunction | None]()

    def __init__(
        self,
        function: StateFunction | ArrayLike,
        noise: Noise,
        jacobian: StateFunction | None = None,
        *,
        angles: Sequence[int] = (),
    ) -> None:
        self._inner = additive.Additive(inner(function), inner(noise), jacobian, angles=angles)

    @property
    def noise(self) -> Noise:
        return view_of(self._inner.noise)


class ConditionalGaussian(Distribution):
    """y ~ N(mean(x, k), cov(x, k)), with both functions as for `Additive`.

    `cov` returns a variance for each component, or the rows of a positive definite matrix.
    """

    def __init__(
        self, mean: StateFunction, cov: StateFunction, *, angles: Sequence[int] = ()
    ) -> None:
        self._inner = conditional_gaussian.ConditionalGaussian(mean, cov, angles=angles)


class GaussianProcess(Distribution):
    """An independent GP for each column of `targets`, as a function of some of the states.

    `inputs` has a row for each point and a column for each of `states`, by default all. NaN in
    `targets` is a missing value. The kernel's `variance` and `length` and the `noise` variance are
    fitted by maximum likelihood, for each column alone unless `shared_kernel`, or else all given.
    """

    def __init__(
        self,
        inputs: ArrayLike,
        targets: ArrayLike,
        *,
        states: Sequence[str] | None = None,
        mean: str = "constant",
        kernel: str = "squared_exponential",
        shared_kernel: bool = False,
        variance: float | None = None,
        length: float | None = None,
        noise: float | None = None,
    ) -> None:
        options = states, mean, kernel, shared_kernel, variance, length, noise
        self._inner = gaussian_process.GaussianProcess(inputs, targets, *options)


class Driven(Distribution):
    """The transition x_k = move(x_(k-1), w, k), with the noise w inside it, as in odometry."""

    move = Shown[driven.Move]()

    def __init__(self, move: driven.Move, noise: Noise, *, angles: Sequence[int] = ()) -> None:
        self._inner = driven.Driven(move, inner(noise), angles)

    @property
    def noise(self) -> Noise:
        return view_of(self._inner.noise)


class Switching(Distribution):
    """A Markov chain picks one of the `transitions` at each step.

    chain[i][j] is the probability of mode j after mode i. `initial` has the probabilities of the
    mode before step 1, by default even.
    """

    chain, initial = Shown[Array](), Shown[Array]()

    def __init__(
        self,
        transitions: Sequence[Distribution],
        chain: ArrayLike,
        initial: ArrayLike | None = None,
    ) -> None:
        self._inner = switching.Switching(transitions, chain, initial)

    @property
    def transitions(self) -> list[Distribution]:
        return [view_of(part) for part in self._inner.parts]


class Custom(Distribution):
    """Any distribution, from `sample(x, k, rng)` and `log_density(y, x, k)`.

    `rng` is a NumPy Generator. The density may leave out terms in y alone, and a transition needs
    none. Among clutter it must be whole.
    """

    def __init__(
        self,
        sample: custom.Sampler,
        log_density: custom.Density | None = None,
        *,
        angles: Sequence[int] = (),
    ) -> None:
        self._inner = custom.Custom(sample, log_density, angles)


class Clutter(View):
    """False readings: in each scan a Poisson number with the mean `rate`, each uniform in the box
    from `low` to `high` of the measurement's space."""

    rate, low, high = Shown[float](), Shown[Array](), Shown[Array]()

    def __init__(self, rate: float, low: ArrayLike, high: ArrayLike) -> None:
        self._inner = false_readings.Clutter(rate, low, high)


class Sensor(View):
    """One of a list of measurements. It is silent, and gives NaN, unless it is due and detects.

    `due(k)` says whether it reads at step k. `detection_probability` is a number, or a function of
    (x, k), and then its silence tells something of the state. With `clutter`, its part of y is a
    scan: the readings one after another, in random order, and then NaN.
    """

    def __init__(
        self,
        measurement: Distribution,
        due: Callable[[int], bool] | None = None,
        detection_probability: float | StateFunction = 1.0,
        clutter: Clutter | None = None,
    ) -> None:
        self._inner = sensors.Sensor(measurement, due, detection_probability, inner(clutter))


_VIEWS = Additive, ConditionalGaussian, GaussianProcess, Driven, Switching, Custom, *get_args(Noise)


def view_of(part: object) -> Any:
    """The public class of the same name, or else what all transitions and measurements offer."""
    names = [kind.__name__ for kind in type(part).__mro__]
    view = object.__new__(next((k for k in _VIEWS if k.__name__ in names), Distribution))
    vars(view)["_inner"] = part
    return view
