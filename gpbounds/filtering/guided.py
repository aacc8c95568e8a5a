"""A particle filter with a choice of proposals, which may have the true track among its particles.

With the truth in it, it is the conditional filter of particle Gibbs (Andrieu, Doucet and
Holenstein 2010). Nothing here may treat the true particle otherwise than the rest, but for drawing
it: it gets the same weight function, and no decision looks at which particle it is.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.linear import affine
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.covariance import solve_lower
from gpbounds.distributions.driven import Driven
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.protocols import Moments
from gpbounds.distributions.steered import steered
from gpbounds.distributions.turned import TurnedPrior
from gpbounds.filtering.particles import Bootstrap, Weighed, Weights
from gpbounds.filtering.precision import particle_precision
from gpbounds.filtering.proposals import Affine, Move, Twist, guided_moves, restarts
from gpbounds.filtering.wide_starts import (
    are_small_turns,
    can_be_guided,
    is_wide,
    log_prior,
    start_from,
)
from gpbounds.models.model import Model
from gpbounds.models.needs import LIKELIHOOD, MOMENTS, Need, Needs
from gpbounds.models.simulation import Observations, first_cloud, recentred


def _has_gaussian_motion(model: Model) -> bool:
    motion = model.transition
    return not isinstance(motion, Additive | Driven) or isinstance(motion.noise, Gaussian)


def _has_small_turns(model: Model) -> bool:
    motion = model.transition
    if not model.rotations or isinstance(motion, Driven):  # whose draws are kept
        return True
    if isinstance(motion, Additive) and motion.noise.mean[model.space.turn_rows].any():
        return False
    return are_small_turns(
        model, motion.moments(model.prior.mean[:, None, None], 1).root[..., 0, 0]
    )


SMALL_TURNS = Need(
    "process noise that turns a rotation by little and has no mean, for this proposal",
    _has_small_turns,
)
GAUSSIAN_MOTION = Need(
    "Gaussian process noise for this proposal; the bootstrap takes any", _has_gaussian_motion
)
WEIGHABLE_PRIOR = Need(
    "a prior that is Gaussian or has a density, for this proposal",
    lambda model: (
        isinstance(model.prior, Gaussian | TurnedPrior)
        or model.prior.root.shape[1] == len(model.states)
    ),
)
# Each with what it needs.
PROPOSALS: dict[str, Needs] = {"bootstrap": (LIKELIHOOD,)}
PROPOSALS["guided"] = LIKELIHOOD, MOMENTS, GAUSSIAN_MOTION, SMALL_TURNS
PROPOSALS["restarted"] = *PROPOSALS["guided"], WEIGHABLE_PRIOR


@dataclass(frozen=True)
class Proposal:
    """A way to move the particles of one model."""

    name: str
    dtype: type[np.floating]

    @classmethod
    def of(cls, name: str, model: Model, steps: int) -> "Proposal":
        return cls(name, particle_precision(model, steps) if name == "bootstrap" else np.float64)

    def run_filters(
        self, model: Model, data: Observations, count: int, *passes: tuple[Stream, Array | None]
    ) -> Iterator[list[Weighed]]:
        """Each step from 1, of some filters side by side. Each has its stream, and perhaps the
        truth as `Tracks.whole`."""
        given = (model, data, count, self.dtype)
        steps = len(data.y)
        if self.name == "bootstrap":
            plain = [Bootstrap(*given, rng, truth=truth) for rng, truth in passes]
            yield from ([each.advance(1, watched=True) for each in plain] for _ in range(steps))
            return
        guided = [_Guided(model, data, count, *own) for own in passes]
        restart_at = restarts(steps) if self.name == "restarted" else []
        for move in guided_moves(model, data, restart_at):
            with np.errstate(all="ignore"):
                weighed = [each.advance(move) for each in guided]
            if move.final:
                yield weighed


def _applied(function: Affine, x: Array) -> Array:
    return affine(np.moveaxis(function.matrix, 2, 0), function.offset.T, x)


def _half_squares(x: Array) -> Array:
    return np.einsum("arp,arp->rp", x, x) / 2


def _coloured(root: Array, white: Array) -> Array:
    if root.shape[2:] != (1, 1):
        return np.einsum("abrp,brp->arp", root, white)
    return affine(root[:, :, 0, 0], None, white)


class _Guided:
    """The weighted particles of some runs. `truth` is their `Tracks.whole`, or None."""

    def __init__(
        self,
        model: Model,
        data: Observations,
        count: int,
        rng: Stream,
        truth: Array | None = None,
    ) -> None:
        self.model, self.data, self.count = model, data, count
        self.steered: Any = steered(model.transition, data.shifts)
        self.rng = rng
        self.truth = truth
        self.runs = np.arange(data.start.shape[1])
        self.reported: Array | float = 0.0  # the log likelihood up to the last final move
        self.effective_parents: Array | float = np.inf  # of the last move, before it drew from them

    @property
    def hidden(self) -> Array | None:
        return self.weights.hidden

    def advance(self, move: Move) -> Weighed:
        k = move.k
        runs = len(self.runs)
        if k == 0:
            # Systematic resampling depends on the order, so the truth's place must be random.
            places = (self.count * self.rng.uniform(runs, 1)[:, 0]).astype(np.int64)
            self.weights = Weights(runs, self.count, float, None if self.truth is None else places)
            self.evidence = np.zeros(runs)  # the log likelihood so far
        starts_wide = k == 0 and is_wide(self.model)
        if move.twist is None or (starts_wide and not can_be_guided(self.model)):
            self.cloud = first_cloud(self.model, runs, self.count, self.rng, float)
            if (self.data.start != self.model.prior.mean[:, None]).any():
                self.cloud = recentred(self.model, self.cloud, self.data.start[:, :, None])
            gain = np.zeros(1)
        elif starts_wide:
            gain = self._propose_wide_start(move.twist)
        else:
            gain = self._propose(k, move.twist)
        if self.truth is not None:
            self.cloud[:, self.runs, self.hidden] = self.truth[k, : len(self.cloud)]
        if k:
            gain = gain + self.model.measurement.log_density(self.data.y[k - 1], self.cloud, k)
        states = len(self.cloud) if move.final else 0  # whose moments are wanted
        weighed = self.weights.step(self.cloud, gain, states, watched=move.final)
        self.cloud = weighed.cloud
        self.evidence = self.evidence + weighed.log_likelihood[0]
        if move.final:
            weighed.log_likelihood[0] = self.evidence - self.reported
            self.reported = self.evidence
            # Choosing the parents resamples, which would hide a collapse from the step's weights.
            weighed.effective[0] = np.minimum(weighed.effective[0], self.effective_parents)
        return weighed

    def _propose_wide_start(self, twist: Twist) -> Array:
        """As `_propose` at step 0, with the turns drawn about the twist's origin."""
        model, space, root = self.model, self.model.space.unwrapped, self.model.prior.root
        start = start_from(model, self.data.start, twist.origin)
        centre = twist.centre(start)
        white = self.rng.normal(len(root), len(self.runs), self.count)
        if self.truth is not None:
            true = space.subtract(self.truth[0, : space.size], twist.origin) - start
            true = np.linalg.solve(root, true) - centre
            white[:, self.runs, self.hidden] = solve_lower(twist.spread, true[:, None])[:, 0]
        noise = affine(np.moveaxis(twist.spread, 2, 0), centre.T, white)
        offsets = start[:, :, None] + affine(root, None, noise)
        self.cloud = space.add(twist.origin[:, :, None], offsets)
        self.evidence = self.evidence + np.log(np.abs(np.einsum("aar->ar", twist.spread))).sum(0)
        self.evidence += np.linalg.slogdet(np.sqrt(2 * np.pi) * root).logabsdet
        return _half_squares(white) + log_prior(model, self.data.start, twist.origin, offsets)

    def _propose(self, k: int, twist: Twist) -> Array:
        """Draw the particles of step k from the proposal, and return their log weights.

        A weight is the transition's density over the proposal's, less what all the particles of a
        run share. That goes straight to the evidence.
        """
        prior, motion = self.model.prior, self.model.transition
        self.evidence = self.evidence + np.log(np.abs(np.einsum("aar->ar", twist.spread))).sum(0)
        space = self.model.space.unwrapped

        def flat(x: Array) -> Array:
            return space.subtract(x, twist.origin[:, :, None]) if space.rotations else x

        driven = motion if k and isinstance(motion, Driven) else None
        if k == 0:
            mean = np.repeat(self.data.start[:, :, None], self.count, axis=2)
            root = prior.root[:, :, None, None]
            ahead = np.zeros(1)
        else:
            mean, root = self._moments(k)
            ahead = -_half_squares(_applied(twist.ahead, flat(mean)))
            # Parents are chosen with a look ahead, which comes off the weights again below.
            varies = root.shape[2:] != (1, 1)
            states = len(mean)
            if driven:
                rest = self.cloud
            elif varies:
                rest = root.reshape(-1, *ahead.shape)
            else:
                rest = mean[:0]
            carried = np.vstack([mean, ahead[None], rest])
            uniforms = self.rng.uniform(len(ahead), 1)
            chosen = self.weights.step(carried, ahead, states=0, uniforms=uniforms)
            carried = chosen.cloud
            self.evidence = self.evidence + chosen.log_likelihood[0]
            self.effective_parents = chosen.effective[0]
            mean, ahead, self.cloud = carried[:states], carried[states], carried[states + 1 :]
            root = self.cloud.reshape(root.shape) if varies else root
        noise = _applied(twist.centre, flat(mean))
        white = self.rng.normal(len(noise), len(self.runs), self.count)
        if self.truth is not None:
            true = self._true_noise(k, mean, root) - noise[:, self.runs, self.hidden]
            white[:, self.runs, self.hidden] = solve_lower(twist.spread, true[:, None])[:, 0]
        noise += affine(np.moveaxis(twist.spread, 2, 0), None, white)
        if driven:
            w = driven.usual_noise(mean) + _coloured(root, noise)
            self.cloud = self.steered.moved(self.cloud, w, k)
        else:
            self.cloud = mean = space.add(mean, _coloured(root, noise))
        if k == 0 and not isinstance(prior, Gaussian | TurnedPrior):
            self.evidence += np.linalg.slogdet(np.sqrt(2 * np.pi) * prior.root).logabsdet
            about_its_own = mean - (self.data.start - prior.mean[:, None])[:, :, None]
            heard = np.ones(mean.shape[:2], bool)
            return _half_squares(white) + prior.log_density(about_its_own, heard)
        return _half_squares(white) - _half_squares(noise) - ahead

    def _moments(self, k: int) -> Moments:
        """Where each particle goes without noise, and the root of the noise that is drawn."""
        motion = self.model.transition
        if not isinstance(motion, Driven):
            return self.steered.moments(self.cloud, k)
        usual = self.steered.moved(self.cloud, motion.usual_noise(self.cloud), k)
        return Moments(usual, motion.noise.root[:, :, None, None])

    def _true_noise(self, k: int, mean: Array, root: Array) -> Array:
        """The whitened noise that made the true state of step k, (rank, runs)."""
        assert self.truth is not None
        prior, motion = self.model.prior, self.model.transition
        space = self.model.space.unwrapped
        offset = space.subtract(self.truth[k, : len(mean)], mean[:, self.runs, self.hidden])
        if k == 0 and not isinstance(prior, Gaussian | TurnedPrior):
            return np.linalg.solve(prior.root, offset)
        if k and isinstance(motion, Driven):
            offset = self.truth[k, len(mean) :] - motion.noise.mean[:, None]
        if k == 0 or isinstance(motion, Additive | Driven):
            frame = motion.noise.frame if k else prior.frame  # type: ignore[attr-defined]
            return frame.inverse[: frame.rank] @ offset
        own = np.broadcast_to(root, (space.dim, space.dim, *mean.shape[1:]))[
            :, :, self.runs, self.hidden
        ]
        return solve_lower(own, offset[:, None])[:, 0]
