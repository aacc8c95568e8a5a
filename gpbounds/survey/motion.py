"""The transition of the tracking models: constant velocity, or GPs fitted to a survey's walks."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from scipy.ndimage import gaussian_filter1d

from gpbounds.arrays import Array
from gpbounds.errors import InputError, check_choice, check_count, check_flag, check_number
from gpbounds.gp.fitting import MOST_POINTS, Samples, fit
from gpbounds.gp.kernels import KERNELS
from gpbounds.gp.means import Identity, Zero
from gpbounds.models.additive import Additive
from gpbounds.models.learnt import Learnt
from gpbounds.models.noise import Gaussian
from gpbounds.survey.records import Survey

FEWEST_PAIRS = 10
SMOOTHING = 0.5  # seconds, of the velocity along a walk: its positions carry jitter


@dataclass(frozen=True)
class ConstantVelocity:
    """Equations (71) to (73) of Zhao et al. 2019."""

    sigma_w: float
    velocity_std: float
    states: ClassVar[tuple[str, ...]] = ("px", "vx", "py", "vy")

    def __post_init__(self) -> None:
        check_number("model.motion.sigma_w", self.sigma_w, least=0)
        check_number("model.motion.velocity_std", self.velocity_std, least=0)

    def prior(self, position: Array, std: float) -> Gaussian:
        mean = [position[0], 0, position[1], 0]
        return Gaussian(mean, cov=np.square([std, self.velocity_std] * 2))

    def transition(self, survey: Survey, origin: Array) -> Additive:
        t = survey.period
        noise = self.sigma_w**2 * np.kron(np.eye(2), [[t**3 / 3, t**2 / 2], [t**2 / 2, t]])
        return Additive(np.kron(np.eye(2), [[1, t], [0, 1]]), Gaussian(cov=noise))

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

    def transition(self, survey: Survey, origin: Array) -> Learnt:
        before, after = (positions - origin for positions in survey.pairs())
        if before.shape[1] < FEWEST_PAIRS:
            raise InputError(
                f"The {survey.name} has {before.shape[1]} pairs of bursts one period apart, and GP "
                f"motion needs {FEWEST_PAIRS}. Use longer walks, or model=case1."
            )
        means = [Zero() if self.mean == "zero" else Identity(i) for i in range(2)]
        samples = [
            Samples(before, after[i], means[i]).thinned(self.training_size) for i in range(2)
        ]
        return Learnt(partial(fit, samples, KERNELS[self.kernel], self.shared_kernel), 2, (0, 1))

    def track(self, positions: Array, period: float) -> Array:
        return positions.T
