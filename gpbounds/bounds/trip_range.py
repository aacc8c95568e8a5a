"""The best possible error of unbiased filters on a recorded trip.

The lower end is the bound of `along_trip.py`, and the upper end is a real filter's error. A control
variate lets few runs find that. The same random numbers, with all noises made tiny, give the error
of the Kalman filter that is linearised on the trip. Its mean square is that filter's own variance,
and it shares nearly all of the real filter's luck.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.enclosure import OWN, Enclosure, filter_terms, finite_estimates
from gpbounds.bounds.protocol import Curve, Terms
from gpbounds.bounds.small_turns import has_wide_turns
from gpbounds.compiled.stream import Stream
from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.filtering.extended import KalmanPass
from gpbounds.functions import faults
from gpbounds.models.components import membership
from gpbounds.models.model import Model, is_always_detected
from gpbounds.models.needs import unmet
from gpbounds.models.noises import all_scaled
from gpbounds.models.simulation import Tracks, simulate
from gpbounds.spaces.variances import variances_of

SCALES = 1e-3, 1e-4, 1e-5  # of the noises, of which the first at which all is linear is taken
LINEAR = 0.05  # of an error's deviation. Its square is the bias that the control may have.
PROBES = 8  # runs


def squared_errors(model: Model, means: Array, truth: Array) -> Array:
    with np.errstate(all="ignore"):
        return model.space.errors(means, truth, axis=1) ** 2


def _probe(kalman: KalmanPass, steps: int, scale: float) -> Array:
    """Return the filter's errors over the scale, in a few runs with all noises times that."""
    model, rng = kalman.model, Stream.of(0, "control")
    quiet = all_scaled(model, scale)
    assert quiet
    tracks = simulate(quiet, steps, PROBES, rng)
    return model.space.subtract(finite_estimates(kalman, tracks, rng), tracks.x, axis=1) / scale


def _is_linear_at(kalman: KalmanPass, steps: int, scale: float, variances: Array) -> bool:
    """Whether the errors go with the noises, which at a kink they never do."""
    differences = _probe(kalman, steps, scale) - _probe(kalman, steps, -scale / 10)
    # What the filter holds certain has only rounding for an error.
    allowed = np.where(variances > 0, LINEAR**2 * variances, np.inf)
    return bool(((differences**2).mean(2) <= allowed).all())


@dataclass(frozen=True, eq=False)
class Control:
    quiet: Model  # with all its noises times the scale
    scale: float
    kalman: KalmanPass
    variances: Array  # its own, (steps + 1, rows, 1)

    @classmethod
    def of(cls, model: Model, steps: int) -> "Control | None":
        """There is none without a Kalman filter whose covariance is the same in every run."""
        if unmet(ExtendedKalman.needs, model) or not is_always_detected(model):
            return None
        still = None if has_wide_turns(model) else all_scaled(model, SCALES[-1] / 10)
        if not still:
            return None
        kalman = KalmanPass.extended(model, steps)
        with faults.handled_by(None):
            estimates = kalman(simulate(still, steps, 1, Stream.of(0, "control")).observations)
        mean, cov = estimates.mean.swapaxes(0, 1), np.moveaxis(estimates.cov, 0, 2)
        for scale in SCALES:
            quiet = all_scaled(model, scale)
            if quiet and _is_linear_at(kalman, steps, scale, np.einsum("aakr->ka", cov)):
                return cls(
                    quiet, scale, kalman, variances_of(model.space, mean, cov).swapaxes(0, 1)
                )
        return None

    def __call__(self, truth: Stream, runs: int) -> Array:
        """Return what to add to the squared errors of the runs of that stream. Its mean is zero."""
        tracks = simulate(self.quiet, len(self.variances) - 1, runs, truth)
        means = finite_estimates(self.kalman, tracks, truth)
        return self.variances - squared_errors(self.kalman.model, means, tracks.x) / self.scale**2


@dataclass(frozen=True, eq=False, kw_only=True)
class TripRange(Enclosure):
    floor: Array  # the bound on each component's squared error, (steps + 1, components, 1)
    cov: Array | None  # the bound's covariances, (steps + 1, dim, dim, 1), if there is a bound
    control: Control | None
    on_trip: ClassVar[bool] = True

    def upper_means(self, tracks: Tracks, rng: Stream) -> Array:
        return finite_estimates(self.filters[self.recipe.upper], tracks, rng.branch(OWN))

    def terms(self, tracks: Tracks, rng: Stream, estimates: Mapping[str, Array]) -> Terms:
        """`estimates` has the `upper_means` too, under `OWN`. `rng` is the stream of the tracks."""
        luck = self.control(rng, tracks.x.shape[2]) if self.control else 0
        terms: dict[str, Array] = {}
        for name, means in estimates.items():
            squares = squared_errors(self.model, means, tracks.x) + luck
            terms |= {"upper": squares} if name == OWN else filter_terms(name, means, squares)
        return terms

    def curves(self, means: Terms) -> list[Curve]:
        upper = membership(self.model) @ means["upper"]
        lower = np.broadcast_to(self.floor, upper.shape)
        return [Curve("lower_bound", lower), Curve("upper_bound", upper)]
