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
    turned,
    uniform,
)
from gpbounds.distributions import clutter as false_readings
from gpbounds.distributions.em import fit_mixture
from gpbounds.distributions.inventory import bindings_in, functions_at, functions_in
from gpbounds.distributions.names import Names
from gpbounds.distributions.protocols import HasJacobian, HasMoments, can, with_parts
from gpbounds.errors import InputError
from gpbounds.functions.calling import StateFunction
from gpbounds.functions.many_points import extreme_points
from gpbounds.functions.sampling import Sample
from gpbounds.views import Argument, FixedList, Shown, View, inner, read_only


class Gaussian(View):
    """A normal distribution, as a noise or a prior.

    `cov` is a covariance matrix, the list of its diagonal, or one variance. It may be singular. The
    mean is zero unless given.

    As the prior of a model with rotations, its mean has each quaternion, and `cov` has three rows
    for it. If those three variances are infinite, the rotation may be any at all.

    >>> gb.Gaussian(cov=[4, 1]).cov
    array([[4., 0.],
           [0., 1.]])
    """

    mean, cov = Argument[Array](), Argument[Array]()

    def __init__(self, mean: ArrayLike | None = None, *, cov: ArrayLike) -> None:
        if turned.is_for_rotations(mean, cov):
            self._inner = turned.GaussianOfRotations(mean, cov=cov)
        else:
            self._inner = gaussian.Gaussian(mean, cov=cov)


class GaussianMixture(View):
    """A weighted sum of up to 100 Gaussians: noise with outliers, or with several modes.

    Cluster i has the probability `weights[i]`, the mean `means[i]` and the covariance `covs[i]`. A
    mean is a number or a vector, and a covariance is as for `Gaussian`. The covariances may be
    singular, if all are singular in the same directions and the means do not differ in those. The
    attributes `mean` and `cov` are those of the whole mixture.

    >>> multipath = gb.GaussianMixture(weights=[0.8, 0.2], means=[0, 4], covs=[0.09, 4])
    >>> multipath.mean, multipath.cov
    (array([0.8]), array([[3.432]]))
    """

    weights, means, covs = Argument[Array](), Argument[Array](), Argument[Array]()
    mean, cov = Shown[Array](), Shown[Array]()

    def __init__(self, weights: ArrayLike, means: ArrayLike, covs: ArrayLike) -> None:
        if turned.are_for_rotations(means, covs):
            self._inner = turned.GaussianMixtureOfRotations(weights, means, covs)
        else:
            self._inner = mixture.GaussianMixture(weights, means, covs)

    @classmethod
    def fit(
        cls, samples: ArrayLike, clusters: int | None = None, seed: int = 0
    ) -> "GaussianMixture":
        """Fit a mixture to errors of shape (samples,) or (samples, components).

        Without `clusters`, the Bayesian information criterion picks between 1 and 8.
        """
        return cls(*fit_mixture(samples, clusters, seed))

    def fisher_information(self) -> mixture.Estimate:
        """The Fisher information about a shift of the noise, as (value, standard error).

        For singular noise, it is about the shifts that stay in the noise's range.
        """
        return inner(self).fisher_information()

    def divergence(self) -> mixture.Estimate:
        """The Kullback-Leibler divergence from a Gaussian, as (value, standard error).

        The Gaussian has the mixture's mean and covariance, and the unit is nats.
        """
        return inner(self).divergence()


class StudentT(View):
    """Noise with heavy tails: independent components `mean + scale * t`.

    t has Student's distribution with `dof` degrees of freedom. The variance is scale² dof / (dof -
    2), and it is infinite for a `dof` of 2 or less.

    >>> gb.StudentT(dof=4, scale=3).cov
    array([[18.]])
    """

    dof, scale, mean = Argument[float](), Argument[Array](), Argument[Array]()

    def __init__(self, dof: float, scale: ArrayLike = 1.0, mean: ArrayLike | None = None) -> None:
        self._inner = student_t.StudentT(dof, scale, mean)

    @property
    def cov(self) -> Array:
        return read_only(getattr(inner(self), "cov", np.diag(np.inf * self.scale)))


class Uniform(View):
    """Noise with hard limits: independent components, each uniform from `low` to `high`.

    >>> gb.Uniform(low=[-3, 0], high=[3, 1]).mean
    array([0. , 0.5])
    """

    low, high = Argument[Array](), Argument[Array]()
    mean, cov = Shown[Array](), Shown[Array]()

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
    """What every transition and measurement offers, for use in a filter of your own.

    `size` is its number of components, `angles` lists those that are angles, and `rotations` those
    of each quaternion. `names` has a name for each component, or is None. Components with the same
    name form a group, which is one row in a summary or a budget.

    The methods take a state x of shape (states,) and the step k. They also take many states, of
    shape (states, points), which adds a last axis to the answer. In `cov` and `slope`, a rotation
    has three rows or columns in place of four.
    """

    size = Shown[int]()
    angles = Argument[Sequence[int]]()
    rotations = Argument[Sequence[Sequence[int]]]()
    names = Argument[Names]()

    def _able(self, ability: type, name: str, cloud: Array, k: int) -> Any:
        """The inner object, with its functions fit to be called at these states."""
        part = inner(self)
        if not can(part, ability):
            raise InputError(f"This {type(self).__name__} has no {name} given the state.")
        for binding in bindings_in(part):
            binding.check_step(k)
        for each in with_parts(part, k):
            if not all(len(function.form.steps) for function in functions_in(each)):  # by a run
                for function, given in functions_at(each, cloud.swapaxes(1, 2), k).items():
                    function.settle(given, k, extreme_points(given))
        return part

    def mean(self, x: ArrayLike, k: int) -> Array:
        """The mean given x, including that of the noise, with shape (size,)."""
        cloud, points = _cloud(x)
        moments = self._able(HasMoments, "mean and covariance", cloud, k).moments(cloud, k)
        return _shaped(moments.mean, cloud, points)

    def cov(self, x: ArrayLike, k: int) -> Array:
        """The covariance given x, with shape (size, size)."""
        cloud, points = _cloud(x)
        root = self._able(HasMoments, "mean and covariance", cloud, k).moments(cloud, k).root
        return _shaped(np.einsum("ic...,jc...->ij...", root, root), cloud, points)

    def slope(self, x: ArrayLike, k: int) -> Array:
        """The Jacobian of the mean at x, with shape (size, states)."""
        cloud, points = _cloud(x)
        sensitivity = self._able(HasJacobian, "slope", cloud, k).sensitivity(cloud, k)
        return _shaped(sensitivity.jacobian, cloud, points)


class Additive(Distribution):
    """A transition or a measurement of the form `function(x, k) + noise`.

    The function gets the state x and the step k that is being produced or measured, and returns a
    value for each component of the noise. It may be written for one point, or for an x with a
    column for each of many points. A matrix in its place stands for `matrix @ x`.

    Derivatives are found automatically. A `jacobian(x, k)` of your own returns a row of them for
    each component. `angles` lists the components that are angles in radians, counted from 0.
    `names` has a name for each component, and those with the same name are reported together.

    `rotations` lists the four components of each quaternion that it measures, the scalar part
    first, as in `[[0, 1, 2, 3]]`. The noise has three rows for each, a turn about the body's axes.
    A transition takes its rotations from the model.

    >>> def range_and_bearing(x, k):
    ...     return np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])
    >>> radar = gb.Additive(range_and_bearing, gb.Gaussian(cov=[25, 1e-4]), angles=[1])
    >>> radar.mean([3, 4], 1).round(3)
    array([5.   , 0.927])
    """

    function, jacobian = Argument[StateFunction](), Argument[StateFunction | None]()

    def __init__(
        self,
        function: StateFunction | ArrayLike,
        noise: Noise,
        jacobian: StateFunction | None = None,
        *,
        angles: Sequence[int] = (),
        rotations: Sequence[Sequence[int]] = (),
        names: Names = None,
    ) -> None:
        self._inner = additive.Additive(
            inner(function), inner(noise), jacobian, angles=angles, rotations=rotations, names=names
        )

    @property
    def noise(self) -> Noise:
        return view_of(self._inner.noise)


class ConditionalGaussian(Distribution):
    """A Gaussian transition or measurement whose covariance depends on the state or the step.

    `mean(x, k)` is like the function of `Additive`. `cov(x, k)` returns a variance for each
    component, or the rows of a covariance matrix. At some steps it may be singular. `angles`,
    `rotations` and `names` are as for `Additive`.

    >>> good_to_2_percent = gb.ConditionalGaussian(lambda x, k: x, lambda x, k: (0.02 * x) ** 2)
    >>> prior, step = gb.Gaussian(100, cov=1), gb.Additive(1, gb.Gaussian(cov=1))
    >>> model = gb.Model(states=["x"], prior=prior, transition=step, measurement=good_to_2_percent)
    >>> model.measurement.cov([100], 1)
    array([[4.]])
    """

    def __init__(
        self,
        mean: StateFunction,
        cov: StateFunction,
        *,
        angles: Sequence[int] = (),
        rotations: Sequence[Sequence[int]] = (),
        names: Names = None,
    ) -> None:
        self._inner = conditional_gaussian.ConditionalGaussian(
            mean, cov, angles=angles, rotations=rotations, names=names
        )


class GaussianProcess(Distribution):
    """A transition or a measurement that is learnt from data by Gaussian process regression.

    `inputs` has a row for each of up to 5,000 points, and a column for each of `states`, by default
    all of the model's. Each column of `targets` gets its own GP, and NaN in it is a missing value.
    For a transition, the targets are the states one step after the inputs.

    `mean` is "constant", "linear", "identity" or "zero". The kernel's `variance` and `length` and
    the `noise` variance are either all given, or all fitted by maximum likelihood. With
    `shared_kernel`, one fit serves all columns.

    >>> places = np.linspace(0, 10, 50)
    >>> terrain = gb.GaussianProcess(places, np.sin(places), variance=1, length=1, noise=0.01)
    >>> prior, step = gb.Gaussian(5, cov=1), gb.Additive(1, gb.Gaussian(cov=0.01))
    >>> model = gb.Model(states=["x"], prior=prior, transition=step, measurement=terrain)
    >>> model.measurement.mean([np.pi / 2], 1).round(1)
    array([1.])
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
        names: Names = None,
    ) -> None:
        options = states, mean, kernel, shared_kernel, variance, length, noise, names
        self._inner = gaussian_process.GaussianProcess(inputs, targets, *options)


class Driven(Distribution):
    """A transition with the noise inside it, as in odometry.

    The next state is `move(x, w, k)`, where w is drawn from `noise`. `angles` lists the states that
    are angles. `names` has a name for each component of w, such as the sensor that it comes from.

    >>> def drive(x, w, k):
    ...     speed, turn = 1 + w[0], w[1]
    ...     return x[0] + speed * np.cos(x[2]), x[1] + speed * np.sin(x[2]), x[2] + turn
    >>> odometry = gb.Driven(drive, gb.Gaussian(cov=[0.05**2, 0.01**2]), angles=[2])
    >>> odometry.noise.mean
    array([0., 0.])
    """

    move = Argument[driven.Move]()

    def __init__(
        self, move: driven.Move, noise: Noise, *, angles: Sequence[int] = (), names: Names = None
    ) -> None:
        self._inner = driven.Driven(move, inner(noise), angles, names)

    @property
    def noise(self) -> Noise:
        return view_of(self._inner.noise)


class Switching(Distribution):
    """A transition with manoeuvres: a Markov chain picks one of the `transitions` at each step.

    `chain[i][j]` is the probability of mode j after mode i. `initial` has the probabilities of the
    mode before step 1, which are equal by default.

    >>> calm, rough = (gb.Additive(1, gb.Gaussian(cov=q)) for q in (0.01, 4))
    >>> gb.Switching([calm, rough], chain=[[0.95, 0.05], [0.2, 0.8]]).initial
    array([0.5, 0.5])
    """

    chain, initial = Argument[Array](), Argument[Array]()

    def __init__(
        self,
        transitions: Sequence[Distribution],
        chain: ArrayLike,
        initial: ArrayLike | None = None,
    ) -> None:
        self._inner = switching.Switching(transitions, chain, initial)

    @property
    def transitions(self) -> list[Distribution]:
        return FixedList(view_of(part) for part in self._inner.parts)


class Custom(Distribution):
    """A transition or a measurement with any distribution.

    `sample(x, k, rng)` draws from it with a NumPy Generator. `log_density(y, x, k)` is needed only
    for a measurement. It may leave out terms that depend on y alone, unless the sensor has clutter.

    >>> counts = gb.Custom(
    ...     sample=lambda x, k, rng: rng.poisson(2 * np.exp(x)),
    ...     log_density=lambda y, x, k: y[0] * x[0] - 2 * np.exp(x[0]),
    ... )
    >>> step = gb.Additive(0.9, gb.Gaussian(cov=0.1))
    >>> model = gb.Model(states=["x"], prior=step.noise, transition=step, measurement=counts)
    >>> gb.simulate(model, runs=2, steps=5).y.shape
    (2, 5, 1)
    """

    def __init__(
        self,
        sample: Sample,
        log_density: custom.Density | None = None,
        *,
        angles: Sequence[int] = (),
        names: Names = None,
    ) -> None:
        self._inner = custom.Custom(sample, log_density, angles, names)


class Clutter(View):
    """The false readings of a `Sensor`.

    Each scan has a Poisson number of them, with the mean `rate`. They are uniform in the box from
    `low` to `high`, which is in the space of the sensor's readings.

    >>> step = gb.Additive(0.9, gb.Gaussian(cov=0.1))
    >>> sensor = gb.Sensor(step, detection_probability=0.8, clutter=gb.Clutter(10, -5, 5))
    >>> model = gb.Model(states=["x"], prior=step.noise, transition=step, measurement=sensor)
    >>> readings = np.isfinite(gb.simulate(model).y).sum(axis=2)
    >>> print(f"{readings.mean():.1f} readings in a scan")
    10.8 readings in a scan
    """

    rate, low, high = Argument[float](), Argument[Array](), Argument[Array]()

    def __init__(self, rate: float, low: ArrayLike, high: ArrayLike) -> None:
        self._inner = false_readings.Clutter(rate, low, high)


class Sensor(View):
    """One of a model's sensors, which need not give a reading at every step.

    `due(k)` says whether it reads at step k. `detection_probability` is a number or a function of
    (x, k). Where the sensor is not due or does not detect, its part of y is NaN.

    With `clutter`, its part of y is a scan: the readings one after another, in random order, padded
    with NaN.

    >>> step = gb.Additive(1, gb.Gaussian(cov=1))
    >>> sensors = [gb.Sensor(step), gb.Sensor(step, due=lambda k: k % 2 == 0)]
    >>> model = gb.Model(states=["x"], prior=step.noise, transition=step, measurement=sensors)
    >>> np.isnan(gb.simulate(model, runs=1, steps=2).y[0])
    array([[False,  True],
           [False, False]])
    """

    def __init__(
        self,
        measurement: Distribution,
        due: Callable[..., bool] | None = None,
        detection_probability: float | StateFunction = 1.0,
        clutter: Clutter | None = None,
    ) -> None:
        self._inner = sensors.Sensor(measurement, due, detection_probability, inner(clutter))


_VIEWS = Additive, ConditionalGaussian, GaussianProcess, Driven, Switching, Custom, *get_args(Noise)


def view_of(part: object) -> Any:
    """The public class of the same name, or else what all transitions and measurements offer."""
    if isinstance(part, turned.TurnedPrior):
        part = part.given
    names = [kind.__name__.removesuffix("OfRotations") for kind in type(part).__mro__]
    view = object.__new__(next((k for k in _VIEWS if k.__name__ in names), Distribution))
    vars(view)["_inner"] = part
    return view
