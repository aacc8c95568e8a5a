"""The transition of the tracking models: constant velocity, or GPs fitted to a survey's walks."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
from scipy.ndimage import gaussian_filter1d

from gpbounds.arrays import Array
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.gp_conditional import GPConditional
from gpbounds.errors import InputError, check_choice, check_count, check_flag, check_number
from gpbounds.gp.fitting import MOST_POINTS, Samples, fit
from gpbounds.gp.kernels import KERNELS
from gpbounds.gp.means import Identity, Zero
from gpbounds.survey.records import Survey

FEWEST_PAIRS = 10
SMOOTHING = 0.5  # seconds, of the velocity along a walk: its positions carry jitter
TURNING_TIME = 2.0  # seconds, over which a walker's turn shows and the jitter does not
LEAST_SIGMA = 0.02


def motion_noise(survey: Survey) -> float:
    """sigma_w, from the second differences of the training walks, of variance 2/3 sigma_w^2 T^3.

    Walks are straight but for rare turns, and a filter tuned to the mean square loses them. So
    each difference is weighted by its own square, which for Gaussian motion changes nothing.
    """
    for stride in max(TURNING_TIME, survey.period), survey.period:
        bends = []
        for walk in survey.train:
            times = walk.times[walk.times <= walk.times[-1] - 2 * stride]
            moments = times + stride * np.arange(3)[:, None]
            at = np.array([np.interp(moments, walk.times, axis) for axis in walk.positions])
            bends.append(((at[:, 0] - 2 * at[:, 1] + at[:, 2]) ** 2).sum(0))
        squares = np.concatenate(bends) / (2 / 3 * stride**3)
        if len(squares) >= FEWEST_PAIRS:
            # For two Gaussian axes of variance s, E q^2 / E q = 4 s.
            return max(LEAST_SIGMA, float(np.sqrt(squares @ squares / (4 * squares.sum() + 1e-30))))
    raise InputError(
        f"The walks of the {survey.name} are too short to fit the motion noise. Give "
        "model.motion.sigma_w, such as 0.2."
    )


@dataclass(frozen=True)
class ConstantVelocity:
    """Equations (71) to (73) of Zhao et al. 2019."""

    sigma_w: float | None  # None, until it is fitted
    velocity_std: float
    states: ClassVar[tuple[str, ...]] = ("px", "vx", "py", "vy")

    def __post_init__(self) -> None:
        if self.sigma_w is not None:
            check_number("model.motion.sigma_w", self.sigma_w, least=0)
        check_number("model.motion.velocity_std", self.velocity_std, least=0)

    def prior(self, position: Array, std: float) -> Gaussian:
        mean = [position[0], 0, position[1], 0]
        return Gaussian(mean, cov=np.square([std, self.velocity_std] * 2))

    def fitted(self, survey: Survey) -> "ConstantVelocity":
        return self if self.sigma_w is not None else replace(self, sigma_w=motion_noise(survey))

    def matrices(self, seconds: Array) -> tuple[Array, Array]:
        """F and Q, (steps, 4, 4), for steps of these lengths."""
        assert self.sigma_w is not None
        t = seconds
        one = np.ones_like(seconds)
        F = np.array([[one, t], [0 * t, one]])
        Q = np.array([[t**3 / 3, t**2 / 2], [t**2 / 2, t]])
        F, Q = (np.kron(np.eye(2), matrix.transpose(2, 0, 1)) for matrix in (F, Q))
        return F, self.sigma_w**2 * Q

    def over(self, seconds: float) -> Additive:
        (F,), (Q,) = self.matrices(np.array([seconds]))
        return Additive(F, Gaussian(cov=Q))

    def transition(self, survey: Survey) -> Additive:
        return self.over(survey.period)

    def track(self, positions: Array, period: float) -> Array:
        """The (steps + 1, states) track through evenly timed positions."""
        velocity = gaussian_filter1d(np.gradient(positions, period, axis=1), SMOOTHING / period)
        return np.column_stack([positions[0], velocity[0], positions[1], velocity[1]])


@dataclass(frozen=True)
class GPMotion:
    """A GP for each coordinate of the next position, equations (93a) and (93b).

    With one kernel for both, the model does not depend on how the survey's axes are turned.
    """

    mean: str
    kernel: str
    shared_kernel: bool
    training_size: int
    states: ClassVar[tuple[str, ...]] = ("px", "py")

    def __post_init__(self) -> None:
        check_choice("model.motion.mean", self.mean, ["zero", "identity"])
        check_choice("model.motion.kernel", self.kernel, KERNELS)
        check_flag("model.motion.shared_kernel", self.shared_kernel)
        check_count("model.motion.training_size", self.training_size, MOST_POINTS, FEWEST_PAIRS)

    def prior(self, position: Array, std: float) -> Gaussian:
        return Gaussian(position, cov=[std**2] * 2)

    def fitted(self, survey: Survey) -> "GPMotion":
        return self

    def transition(self, survey: Survey) -> GPConditional:
        before, after = survey.pairs()
        if before.shape[1] < FEWEST_PAIRS:
            raise InputError(
                f"The {survey.name} has {before.shape[1]} pairs of bursts one period apart, and GP "
                f"motion needs {FEWEST_PAIRS}. Use longer walks, or model=case1."
            )
        means = [Zero() if self.mean == "zero" else Identity(i) for i in range(2)]
        samples = [
            Samples(before, after[i], means[i]).thinned(self.training_size) for i in range(2)
        ]
        return GPConditional(
            partial(fit, samples, KERNELS[self.kernel], self.shared_kernel), 2, (0, 1)
        )

    def track(self, positions: Array, period: float) -> Array:
        return positions.T
