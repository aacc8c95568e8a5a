"""The Kalman filter step by step, batched over runs, under any linearisation."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.protocols import Capable
from gpbounds.filtering.estimates import Estimates, Innovations, Trail
from gpbounds.filtering.gate import Gate
from gpbounds.filtering.robust import Robust
from gpbounds.filtering.roots import add_noise, condition, multiply, triangular
from gpbounds.models.model import Model
from gpbounds.models.simulation import Observations
from gpbounds.spaces.space import Space, space_of


class LinearisedGaussian(NamedTuple):
    """A Gaussian state and what a conditional makes of it, both in the same unit normals z.

    The state is its mean + root @ z, and the output is mean + spread @ z + noise @ e.
    """

    root: Array  # (states, columns, runs)
    mean: Array  # (size, runs)
    spread: Array  # (size, columns, runs)
    sizes: Array  # as from `roots.multiply`
    noise: Array  # (size, rank, runs or 1)


class KalmanBelief(NamedTuple):
    """The state after a step, with that step's part of the `Estimates`."""

    mean: Array
    root: Array
    log_likelihood: Array
    innovations: Innovations | None  # None if no run has a reading
    shift: Array | float = 0.0  # the mean less its prediction, from a single Kalman filter
    kick: Array | float = 0.0  # as in `Trail`
    recent: Array | None = None  # the share of outliers among each run's latest readings

    @property
    def cov(self) -> Array:
        return np.einsum("acr,bcr->abr", self.root, self.root)


# From a conditional, the state's mean and triangular root, and the step.
Linearisation = Callable[[Capable, Array, Array, int], LinearisedGaussian]


def tangent(conditional: Capable, mean: Array, root: Array, k: int) -> LinearisedGaussian:
    x = mean[:, :, None]
    centre, noise = conditional.moments(x, k)
    spread, sizes = multiply(conditional.sensitivity(x, k).jacobian[..., 0], root)
    return LinearisedGaussian(root, centre[..., 0], spread, sizes, noise[..., 0])


def prior_root(model: Model, runs: int) -> Array:
    return np.repeat(triangular(model.prior.root[:, :, None]), runs, axis=2)


class Start(NamedTuple):
    """Where a filter takes up its work: at the prior, or where an earlier stretch has ended.

    The mean there is the `start` of the observations.
    """

    k: int = 0
    root: Array | None = None  # (states, states), unless it is the prior's

    def roots(self, model: Model, runs: int) -> Array:
        if self.root is None:
            return prior_root(model, runs)
        return np.repeat(self.root[:, :, None], runs, axis=2)


def _conditional_innovations(seen: LinearisedGaussian, miss: Array) -> tuple[Array, Array]:
    """Return each reading's innovation and deviation given the step's earlier readings.

    They are independent of each other. Both are 0 where `miss` is NaN, or adds nothing new.
    """
    heard = ~np.isnan(miss)
    spread, noise = (np.where(heard[:, None], part, 0) for part in (seen.spread, seen.noise))
    lower = add_noise(spread, np.where(heard, seen.sizes, 0), noise)
    deviations = np.einsum("aar->ar", lower)
    white = np.zeros_like(miss)
    for a, deviation in enumerate(deviations):
        rest = miss[a] - np.einsum("br,br->r", lower[a], white)
        np.divide(rest, deviation, out=white[a], where=deviation != 0)
    return white * deviations, deviations


def carried_root(space: Space, root: Array, shift: Array) -> Array:
    """Return the triangular root, once the mean has moved by the shift."""
    return triangular(space.carried(root, shift)) if space.rotations else root


class KalmanStep(NamedTuple):
    """Each of the `iterations` after the first linearises the measurement again, at the estimate
    of the one before. That is a step of Gauss and Newton towards the posterior's peak.

    A correction turns the body, in whose axes the covariance of a rotation is. The usual
    multiplicative filter leaves that covariance as it is. One that `carries` it keeps its axes in
    the world, as an iterated one must.
    """

    transition: Capable
    measurement: Capable
    linearise: Linearisation
    gate: Gate | None = None
    iterations: int = 1
    carries: bool = False
    robust: Robust | None = None

    def __call__(
        self, mean: Array, root: Array, y: Array, k: int, recent: Array | None = None
    ) -> KalmanBelief:
        moved, robust = self.linearise(self.transition, mean, root, k), self.robust
        if not robust:
            return self._after(moved, y, k, None)[0]

        def at_level(level: Array) -> tuple[KalmanBelief, Array]:
            scaled = moved.noise * robust.noise_scales(level) if robust.in_motion else moved.noise
            return self._after(moved._replace(noise=scaled), y, k, recent)

        level = np.full(y.shape[1], robust.kick_share)
        if np.isnan(y).all():
            return at_level(level)[0]._replace(kick=level)
        calm, extra = at_level(np.zeros_like(level))
        kicked = at_level(np.ones_like(level))[0] if robust.in_motion else calm
        assert calm.innovations
        assert kicked.innovations
        (misses, narrow, squares), belief = calm.innovations, calm
        if robust.in_motion:
            trials = (calm.log_likelihood, squares), (kicked.log_likelihood, kicked.innovations[2])
            level = robust.kick_level(*trials)
            logs = robust.of_both(calm.log_likelihood, kicked.log_likelihood)
            belief = at_level(level)[0]._replace(kick=level, log_likelihood=logs)
        deviations = robust.equivalent(misses, narrow, kicked.innovations.deviations, extra)
        return belief._replace(innovations=Innovations(misses, deviations, squares))

    def _after(
        self, moved: LinearisedGaussian, y: Array, k: int, recent: Array | None
    ) -> tuple[KalmanBelief, Array]:
        """Return the belief after the readings, and the variance that an outlier adds to each."""
        root = add_noise(moved.spread, moved.sizes, moved.noise)
        if np.isnan(y).all():
            belief = KalmanBelief(moved.mean, root, np.zeros(y.shape[1]), None, recent=recent)
            return belief, np.zeros(())
        space = space_of(self.transition).unwrapped
        belief, extra = self._update(moved.mean, root, None, y, k, recent)
        for _ in range(1, self.iterations):
            offset = space.subtract(moved.mean, belief.mean)
            here = carried_root(space, root, -offset)
            belief, extra = self._update(belief.mean, here, offset, y, k, recent)
        if self.carries:
            belief = belief._replace(
                root=carried_root(space, belief.root, np.asarray(belief.shift))
            )
        if self.iterations > 1:
            belief = belief._replace(shift=space.subtract(belief.mean, moved.mean))
        return belief, extra

    def _update(
        self, at: Array, root: Array, offset: Array | None, y: Array, k: int, recent: Array | None
    ) -> tuple[KalmanBelief, Array]:
        """Linearise `at` a state, from which the prediction lies at the `offset`, if not there."""
        seen = self.linearise(self.measurement, at, root, k)
        miss = space_of(self.measurement).subtract(y, seen.mean)
        if offset is not None:
            jacobian = self.measurement.sensitivity(at[:, :, None], k).jacobian[..., 0]
            miss -= multiply(jacobian, offset[:, None])[0][:, 0]
        spread, noise = (np.einsum("acr,acr->ar", part, part) for part in (seen.spread, seen.noise))
        outliers, extra = None, np.zeros(())
        if self.robust and self.robust.in_readings:
            recent = np.zeros(y.shape[1]) if recent is None else recent.copy()
            outliers, (noise, extra) = (self.robust, recent), self.robust.split(noise)
        deviations = np.sqrt(spread + noise) + 0 * miss  # which is NaN where there is no reading
        used = miss
        if self.gate:
            white = miss / deviations
            outside = np.abs(white) > self.gate.reach
            used = np.where(outside, np.nan, miss)
        parts = seen.root, seen.spread, seen.sizes, seen.noise
        shift, root, logs, squares = condition(*parts, used, outliers)
        if self.gate:
            gated = self.gate.log_likelihood(*_conditional_innovations(seen, used)).sum(0)
            gated += self.gate.log_likelihood(miss, deviations).sum(0, where=outside)
            logs = np.where(np.isnan(logs), np.nan, gated)
            squares += (white**2).sum(0, where=outside)
        if offset is not None:
            shift = shift + offset
        mean = space_of(self.transition).add(at, shift)
        innovations = Innovations(miss, deviations, squares)
        return KalmanBelief(mean, root, logs, innovations, shift, recent=recent), extra


def beliefs(
    model: Model, step: KalmanStep, data: Observations, start: Start
) -> Iterator[KalmanBelief]:
    """Yield the belief after each step that follows the start."""
    mean, root, recent = data.start, start.roots(model, data.start.shape[1]), None
    for k, y in enumerate(data.y, start.k + 1):
        with np.errstate(all="ignore"):  # A run that diverges is reported when it is scored.
            belief = step(mean, root, y, k, recent)
        mean, root, recent = belief.mean, belief.root, belief.recent
        yield belief


def empty_trail(model: Model, data: Observations, start: Start) -> Trail:
    """Return one with the start filled in, and zeros for the rest."""
    states, runs = model.space.dim, data.start.shape[1]
    roots = np.zeros((len(data.y) + 1, states, states, runs))
    roots[0] = start.roots(model, runs)
    return Trail(roots, np.zeros((len(roots), states, runs)), np.zeros((len(roots), runs)))


def collect(
    model: Model,
    data: Observations,
    steps: Iterator[KalmanBelief],
    *,
    with_innovations: bool = True,
    trail: Trail | None = None,
) -> Estimates:
    """Gather the beliefs of all steps from 1, and fill the `trail` if there is one."""
    estimates = Estimates.from_prior(model, data)
    innovations = Innovations.empty(model, data.y) if with_innovations else None
    log_likelihood = np.empty(data.y.shape[::2])
    for k, belief in enumerate(steps, 1):
        estimates.mean[k] = belief.mean
        estimates.cov[k] = belief.cov
        log_likelihood[k - 1] = belief.log_likelihood
        if trail:
            trail.roots[k] = belief.root
            trail.shifts[k] = belief.shift
            trail.kicks[k] = belief.kick
        if innovations and belief.innovations:
            for whole, part in zip(innovations, belief.innovations, strict=True):
                whole[k - 1] = part
    return replace(estimates, log_likelihood=log_likelihood, innovations=innovations, trail=trail)
