"""A particle filter with a choice of proposals, which may have the true track among its particles.

With the truth in it, it is the conditional filter of particle Gibbs (Andrieu, Doucet and
Holenstein 2010). Nothing here may treat the true particle otherwise than the rest, but for drawing
it: it gets the same weight function, and no decision looks at which particle it is.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.conditional import add_products, conditional_offsets
from gpbounds.compiled.gaussian import affine
from gpbounds.compiled.particles import IMPOSSIBLE, choose_parents, resample, weigh
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.covariance import solve_lower
from gpbounds.distributions.driven import Driven
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.protocols import Moments
from gpbounds.estimators.bootstrap import THRESHOLD
from gpbounds.estimators.guide import Affine, Move, Twist, guided_moves, restarts
from gpbounds.estimators.precision import particle_precision
from gpbounds.models.model import Model
from gpbounds.models.needs import LIKELIHOOD, MOMENTS, Need, Needs
from gpbounds.models.simulation import Observations, first_cloud

GAUSSIAN_MOTION = Need(
    "Gaussian process noise for this proposal; the bootstrap takes any",
    lambda model: (
        not isinstance(motion := model.transition, Additive | Driven)
        or isinstance(motion.noise, Gaussian)
    ),
)
WEIGHABLE_PRIOR = Need(
    "a prior that is Gaussian or has a density, for this proposal",
    lambda model: (
        isinstance(model.prior, Gaussian) or model.prior.root.shape[1] == len(model.states)
    ),
)
# Each with what it needs.
PROPOSALS: dict[str, Needs] = {"bootstrap": (LIKELIHOOD,)}
PROPOSALS["guided"] = LIKELIHOOD, MOMENTS, GAUSSIAN_MOTION
PROPOSALS["restarted"] = *PROPOSALS["guided"], WEIGHABLE_PRIOR


@dataclass(frozen=True)
class Proposal:
    """A way to move the particles of one model."""

    name: str
    dtype: type[np.floating]

    @classmethod
    def of(cls, name: str, model: Model, steps: int) -> "Proposal":
        return cls(name, particle_precision(model, steps) if name == "bootstrap" else np.float64)

    def moves(self, model: Model, data: Observations) -> Iterator[Move]:
        steps = len(data.y)
        if self.name == "bootstrap":
            return (Move(k, final=k > 0) for k in range(steps + 1))
        return guided_moves(model, data, restarts(steps) if self.name == "restarted" else [])


def _applied(function: Affine, x: Array) -> Array:
    out = np.repeat(function.offset[:, :, None], x.shape[2], axis=2)
    add_products(out, np.ascontiguousarray(function.matrix), x)
    return out


def _half_squares(x: Array) -> Array:
    return np.einsum("arp,arp->rp", x, x) / 2


def _coloured(root: Array, white: Array) -> Array:
    if root.shape[2:] != (1, 1):
        return np.einsum("abrp,brp->arp", root, white)
    matrix, flat = (
        np.ascontiguousarray(root[:, :, 0, 0]),
        white.reshape(len(white), white.shape[1] * white.shape[2]),
    )
    return affine(matrix, np.zeros(len(root)), flat).reshape(len(root), *white.shape[1:])


class Particles:
    """The weighted particles of some runs. `truth` is their `Tracks.whole`, or None."""

    def __init__(
        self,
        model: Model,
        data: Observations,
        count: int,
        dtype: type[np.floating],
        rng: Stream,
        truth: Array | None = None,
    ) -> None:
        self.model, self.data, self.count, self.dtype = model, data, count, dtype
        self.rng, self.truth, self.runs = rng, truth, np.arange(data.start.shape[1])

    @property
    def x(self) -> Array:
        """The states, without the mode that `cloud` may have."""
        return self.cloud[: len(self.model.states)]

    def advance(self, move: Move) -> None:
        """Leaves `x` (states, runs, particles) and `weights` at the step of the move."""
        k, runs = move.k, len(self.runs)
        if k == 0:
            self.log_weights = np.zeros((runs, self.count), self.dtype)
            # Systematic resampling depends on the order, so the truth's place must be random.
            self.hidden = (self.count * self.rng.uniform(runs, 1)[:, 0]).astype(np.int64)
        with np.errstate(all="ignore"):
            gain = self._drawn(k) if move.twist is None else self._guided(k, move.twist)
            if self.truth is not None:
                self.cloud[:, self.runs, self.hidden] = self.truth[k, : len(self.cloud)]
            if k:
                seen = self.model.measurement.log_density(self.data.y[k - 1], self.x, k)
                gain = seen if gain is None else gain + seen
        self._weigh(np.zeros_like(self.log_weights) if gain is None else gain)

    def drop_invalid(self) -> None:
        """Take all weight from the particles that have left a function's domain."""
        invalid = ~(np.abs(self.x) < np.sqrt(np.finfo(self.dtype).max) / 4).all(0)
        self.x[:, invalid] = 0
        self._weigh(np.where(invalid, IMPOSSIBLE, 0).astype(self.dtype))

    def _weigh(self, gain: Array) -> None:
        self.weights, self.effective = weigh(self.log_weights, gain)

    def _resample(self, *arrays: Array) -> None:
        """Where it is due, and in place. Each array is (anything, runs, particles)."""
        due, offsets = self.effective < THRESHOLD * self.count, self.rng.uniform(len(self.runs), 1)
        if self.truth is None:
            parents = choose_parents(self.weights, due, offsets)
        else:
            offsets, children = conditional_offsets(self.weights, self.hidden, offsets[:, 0])
            parents = choose_parents(self.weights, due, offsets)
            children = np.where(due, children, self.hidden)
            parents[self.runs, children] = self.hidden  # So it is already, but for rounding.
            self.hidden = children
        for array in arrays:
            resample(array, self.log_weights, parents, due)

    def _drawn(self, k: int) -> Array | None:
        if k == 0:
            self.cloud = first_cloud(self.model, len(self.runs), self.count, self.rng, self.dtype)
        else:
            self._resample(self.cloud)
            self.cloud = self.model.transition.sample(self.cloud, k, self.rng)
        return None

    def _guided(self, k: int, twist: Twist) -> Array:
        """Returns the log of the transition's density over the proposal's."""
        prior, motion = self.model.prior, self.model.transition
        driven = motion if k and isinstance(motion, Driven) else None
        if k == 0:
            mean = np.repeat(self.data.start[:, :, None], self.count, axis=2)
            root, ahead = prior.root[:, :, None, None], np.zeros(1)
        else:
            mean, root = self._moments(k)
            mean, ahead = np.ascontiguousarray(mean), -_half_squares(_applied(twist.ahead, mean))
            # Parents are chosen with a look ahead, which comes off the weights again below.
            self._weigh(ahead)
            carried = [mean, ahead[None], *([self.cloud] if driven else [])]
            if root.shape[2:] != (1, 1):
                root = np.ascontiguousarray(root)
                carried.append(root.reshape(-1, *ahead.shape))
            self._resample(*carried)
        noise = _applied(twist.centre, mean)
        white = self.rng.normal(len(noise), len(self.runs), self.count)
        if self.truth is not None:
            true = self._true_noise(k, mean, root) - noise[:, self.runs, self.hidden]
            white[:, self.runs, self.hidden] = solve_lower(twist.spread, true[:, None])[:, 0]
        add_products(noise, np.ascontiguousarray(twist.spread), white)
        if driven:
            w = driven.usual_noise(mean) + _coloured(root, noise)
            self.cloud = driven.moved(self.cloud, w, k)
        else:
            mean += _coloured(root, noise)
            self.cloud = mean
        if k == 0 and not isinstance(prior, Gaussian):
            return _half_squares(white) + prior.log_density(mean, np.ones(mean.shape[:2], bool))
        return _half_squares(white) - _half_squares(noise) - ahead

    def _moments(self, k: int) -> Moments:
        """Where each particle goes without noise, and the root of the noise that is drawn."""
        if not isinstance(motion := self.model.transition, Driven):
            return motion.moments(self.x, k)
        usual = motion.moved(self.x, motion.usual_noise(self.x), k)
        return Moments(usual, motion.noise.root[:, :, None, None])

    def _true_noise(self, k: int, mean: Array, root: Array) -> Array:
        """The whitened noise that made the true state of step k, (rank, runs)."""
        assert self.truth is not None
        prior, motion = self.model.prior, self.model.transition
        offset = self.truth[k, : len(mean)] - mean[:, self.runs, self.hidden]
        if k == 0 and not isinstance(prior, Gaussian):
            return np.linalg.solve(prior.root, offset)
        if k and isinstance(motion, Driven):
            offset = self.truth[k, len(mean) :] - motion.noise.mean[:, None]
        if k == 0 or isinstance(motion, Additive | Driven):
            frame = motion.noise.frame if k else prior.frame  # type: ignore[attr-defined]
            return frame.inverse[: frame.rank] @ offset
        own = np.broadcast_to(root, (len(mean), *mean.shape))[:, :, self.runs, self.hidden]
        return solve_lower(own, offset[:, None])[:, 0]
