"""A prior on states with rotations: a mean, and a random error that is added to it."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from gpbounds.arrays import Array, as_floats, as_numbers
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.covariance import Frame, as_covariance
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.mixture import GaussianMixture, checked_weights, one_for_each
from gpbounds.errors import InputError
from gpbounds.spaces.densities import log_density_in
from gpbounds.spaces.quaternions import ANY_SQUARED_ANGLE
from gpbounds.spaces.rotations import THREE_ROWS, is_off_unit
from gpbounds.spaces.space import Space
from gpbounds.views import Adjustable

ONLY_A_PRIOR = (
    "A mean with more numbers than its covariance has rows, or an infinite variance, is only for "
    "the prior of a Model that has rotations="
)
ALL_THREE = (
    "A variance may be infinite only in all three rows of a rotation, which then may be any at "
    "all. For an unknown heading alone, give that row a large variance, such as 3."
)


def may_have_rotations(count: int, rows: int) -> bool:
    """Whether `count` numbers could be stored for so many rows of a covariance."""
    return rows <= count <= rows + rows // 3


def _matrix(cov: ArrayLike) -> Array:
    values = as_floats("cov", cov)
    return np.diag(np.atleast_1d(values)) if values.ndim < 2 else values


def is_for_rotations(mean: Any, cov: Any) -> bool:
    """Whether these can be the arguments of a Gaussian only as the prior of rotations."""
    try:
        matrix = _matrix(cov)
        count = len(matrix) if mean is None else as_floats("mean", mean).size
    except InputError:
        return False
    is_longer = count > len(matrix) and may_have_rotations(count, len(matrix))
    return is_longer or (len(matrix) >= 3 and bool(np.isposinf(matrix).any()))


def are_for_rotations(means: Any, covs: Any) -> bool:
    """Likewise for the arguments of a mixture."""
    try:
        return is_for_rotations(means[0], covs[0])
    except (TypeError, LookupError):
        return False


def _finite(cov: Array) -> Array:
    """Return it checked, with the moments of any rotation at all where it is infinite."""
    finite = cov.copy()
    if cov.ndim == 2 and cov.shape[0] == cov.shape[1]:
        free = np.flatnonzero(np.isposinf(np.diag(cov)))
        if len(free) % 3:
            raise InputError(ALL_THREE)
        finite[free] = finite[:, free] = 0
        finite[free, free] = ANY_SQUARED_ANGLE / 3
    return as_covariance("cov", finite)


class GaussianOfRotations(Adjustable):
    """The arguments of a Gaussian that means something only once a model has its rotations."""

    arrays = "mean", "cov"

    def __init__(self, mean: ArrayLike | None = None, *, cov: ArrayLike) -> None:
        self.cov = _matrix(cov)
        rows = len(_finite(self.cov))
        self.mean = np.zeros(rows) if mean is None else as_numbers("mean", mean)
        if self.mean.ndim != 1:
            raise InputError(f"mean must be a list of numbers, not of shape {self.mean.shape}.")

    def __repr__(self) -> str:
        return f"Gaussian(mean={self.mean.tolist()}, cov={self.cov.tolist()})"


class GaussianMixtureOfRotations(Adjustable):
    """Likewise those of a mixture."""

    arrays = GaussianMixture.arrays

    def __init__(self, weights: ArrayLike, means: ArrayLike, covs: ArrayLike) -> None:
        self.weights = checked_weights("weights", weights)
        self.means = one_for_each("means", means, len(self.weights))
        given = enumerate(one_for_each("covs", covs, len(self.weights)))
        self.covs = np.array([as_covariance(f"covs[{i}]", cov) for i, cov in given])

    __repr__ = GaussianMixture.__repr__


def refuse_as_noise(noise: object) -> None:
    if isinstance(noise, GaussianOfRotations | GaussianMixtureOfRotations):
        raise InputError(f"{ONLY_A_PRIOR}. Give as many numbers as rows, all finite.")


def _checked_mean(space: Space, mean: Array, cov: Array) -> Array:
    if len(cov) != space.dim:
        raise InputError(
            f"The prior's covariance has {len(cov)} rows, and these states need {space.dim}. "
            + THREE_ROWS
        )
    if len(mean) == space.dim and not mean.any():  # It was left out.
        return space.origin
    if len(mean) != space.size:
        raise InputError(
            f"The prior's mean has {len(mean)} numbers for {space.size} states. It has the whole "
            "quaternion of a rotation."
        )
    for places, _ in space.turns:
        if is_off_unit(mean[places]):
            raise InputError(
                f"The quaternion {mean[sorted(places)].tolist()} in the prior's mean has the "
                f"length {np.linalg.norm(mean[places]):.4g}, and must be of unit length. For no "
                "rotation, its scalar part is 1 and the rest 0."
            )
    return space.normalised(mean)


class TurnedPrior:
    """Its `cov` is finite. Its `frame`, which only a single Gaussian has, is that of a small turn.

    For a rotation that may be any at all, that overstates the information, so a bound stays one.
    """

    frame: Frame

    def __init__(self, given: Any, space: Space) -> None:
        self.given, self.space, self.size = given, space, space.size
        if isinstance(given, Gaussian | GaussianOfRotations):
            self.weights, means, covs = np.ones(1), [given.mean], [given.cov]
        elif isinstance(given, GaussianMixture | GaussianMixtureOfRotations):
            self.weights, means, covs = given.weights, list(given.means), list(given.covs)
        else:
            raise InputError(
                "The prior of a model with rotations must be a Gaussian or a GaussianMixture, and "
                f"it is {type(given).__name__}."
            )
        self._made_of = self._contents()
        self.means = np.array([_checked_mean(space, *own) for own in zip(means, covs, strict=True)])
        self.errors = [Gaussian(cov=_finite(cov)) for cov in covs]
        is_free = np.isposinf(np.diag(covs[0]))
        self.free = [turn for turn in space.turns if is_free[turn.rows].all()]
        if is_free.sum() > 3 * len(self.free):
            raise InputError(ALL_THREE)
        if len(self.errors) == 1:
            self.mean, self.cov = self.means[0], self.errors[0].cov
            self.frame = self.errors[0].frame
        else:
            self.mean, self.cov = self._merged()
        self.root = Frame.of(self.cov).root

    def _merged(self) -> tuple[Array, Array]:
        origin, points = self.space.chart(self.means.T[:, None], self.weights[None])
        shift = points[:, 0] @ self.weights
        mean = self.space.add(origin[:, 0], shift)
        offsets = self.space.subtract(self.means.T, mean[:, None])
        roots = [
            self.space.carried(error.root, -offset)
            for error, offset in zip(self.errors, offsets.T, strict=True)
        ]
        within = np.tensordot(self.weights, [root @ root.T for root in roots], 1)
        return mean, within + offsets * self.weights @ offsets.T

    def _contents(self) -> list[bytes]:
        return [getattr(self.given, name).tobytes() for name in self.given.arrays]

    def refresh(self) -> None:
        self.given.refresh()
        if self._contents() != self._made_of:
            vars(self).update(vars(TurnedPrior(self.given, self.space)))

    @property
    def free_rows(self) -> list[int]:
        return [i for _, rows in self.free for i in range(rows.start, rows.stop)]

    def log_density_about(self, mean: Array, x: Array) -> Array:
        """At x (size, runs, points), if it is one Gaussian with a density, and has this mean."""
        (error,), residual = self.errors, self.space.subtract(x, mean)
        is_bounded = ~np.isin(range(self.space.dim), self.free_rows)
        residual[~is_bounded] = 0
        heard = np.repeat(is_bounded[:, None], x.shape[1], axis=1)
        deviations = dict(enumerate(np.sqrt(np.diag(error.cov)) * is_bounded))
        logs = log_density_in(
            self.space, partial(error.log_density, heard=heard), residual, deviations
        )
        return logs - len(self.free) * np.log(8 * np.pi**2)  # the volume of all rotations

    def sample(self, runs: int, points: int, rng: Stream, dtype: DTypeLike) -> Array:
        draws = [
            self.space.add(mean[:, None, None], error.sample(runs, points, rng, float))
            for mean, error in zip(self.means, self.errors, strict=True)
        ]
        x = draws[0]
        if len(draws) > 1:
            uniforms = rng.uniform(runs, points)
            for edge, later in zip(self.weights.cumsum(), draws[1:], strict=False):
                x = np.where(uniforms >= edge, later, x)
        for places, _ in self.free:
            white = rng.normal(4, runs, points, float)
            x[places] = white / np.linalg.norm(white, axis=0)
        return x.astype(dtype, copy=False)
