"""The least chance of a miss, from both sides.

Someone who is shown particles with the truth among them (`hidden_truth`) believes each to be the
truth with its weight. They miss by more than r with at least the weight outside the fullest ball
of that radius, and no filter misses less often. The weight outside the ball about a real filter's
estimate is, on average, that filter's own chance of a miss.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.enclosure import OWN, finite_estimates
from gpbounds.bounds.hidden_truth import ConditionalPass
from gpbounds.bounds.protocol import Terms
from gpbounds.bounds.tails.aims import AIMED, MEAN, TINY, Aim, answerable, crossing, dimensions
from gpbounds.bounds.tails.clouds import (
    SLACK,
    Cloud,
    gaussian_radius,
    gaussian_share,
    mixture_radius,
)
from gpbounds.bounds.tails.rotations import RotationCloud
from gpbounds.compiled.stream import Stream
from gpbounds.estimators.pf import BLOCK_PARTICLES
from gpbounds.estimators.protocol import BLOCK_BYTES, Filter
from gpbounds.filtering.extended import KalmanPass, usual_covariances
from gpbounds.filtering.particles import Weighed
from gpbounds.filtering.proposals import guide_bytes
from gpbounds.models.components import part_names
from gpbounds.models.model import Model, possible_readings
from gpbounds.models.simulation import Tracks
from gpbounds.spaces.variances import verticals

CHUNK = 2**17  # particles whose copies in double precision stay in the cache


class Ends(NamedTuple):
    """The range of one aim. Each end is (listed steps and then the whole run, versions)."""

    aim: Aim
    steps: Sequence[int]
    lower: Array
    upper: Array


def axes_of(cov: Array, members: Sequence[int]) -> Array:
    """From (steps, states, states, runs) to the variances along the axes, (steps, runs, size)."""
    return np.linalg.eigvalsh(np.moveaxis(cov[:, members][:, :, members], 3, 1))


def _axes_on_the_track(model: Model, cov: Array, members: list[int]) -> Array:
    """As `axes_of`. The tilt and the heading of a rotation are those of the model's track."""
    turn = model.space.turn_at(members[0])
    if not turn:
        return axes_of(cov, members)
    assert model.track is not None
    heading = verticals(model.space, model.track[: len(cov)].T)[model.space.turns.index(turn)]
    whole = np.broadcast_to(np.eye(3)[..., None], heading.shape)
    part = (whole, whole - heading, heading)[members[0] - turn.rows.start]
    own = np.einsum("abk,kbcr,cdk->kadr", part, cov[:, turn.rows, turn.rows], part, optimize=True)
    return axes_of(own, range(3))


def exact_ends(model: Model, steps: int, aims: list[Aim], accuracy: Any) -> Iterator[Ends]:
    """The ranges of a linear Gaussian model whose covariance is the same in every run."""
    cov = usual_covariances(model, steps, possible_readings(model, steps))
    return gaussian_ends(model, cov, aims, accuracy)


def gaussian_ends(model: Model, cov: Array, aims: list[Aim], accuracy: Any) -> Iterator[Ends]:
    """Both ends are the figure of a Gaussian error, with `cov` (steps + 1, dim, dim, 1)."""
    steps = len(cov) - 1
    for aim in aims:
        axes = _axes_on_the_track(model, cov, answerable(model)[aim.component])[:, 0]
        if aim.level is None:
            each = gaussian_share(axes, accuracy)
            whole = each[1:].mean()
        else:
            each = gaussian_radius(axes, aim.level)
            whole = mixture_radius(axes[1:], aim.level)
        both = np.append(each, whole)[:, None]
        yield Ends(aim, range(steps + 1), both, both)


@dataclass(frozen=True, eq=False)
class Shares:
    """Every run is looked at in the `listed` steps. For the whole run it is looked at in one step
    of each `stride`, from a random start."""

    model: Model
    aims: Sequence[Aim]
    listed: Sequence[int]
    stride: int
    particles: ConditionalPass | None  # None where the posterior is Gaussian
    filters: Mapping[str, Filter]
    capped: bool = False
    stretch: float = 1  # of the ladders, while the pilot is looking for their middles

    @cached_property
    def _members(self) -> dict[str, list[int]]:
        return answerable(self.model)

    @cached_property
    def _rungs(self) -> list[tuple[Array, Array]]:
        return [aim.rungs(dimensions(self.model, aim.component), self.stretch) for aim in self.aims]

    @property
    def sought(self) -> list[Aim]:
        """The aims that must meet the tolerance. A tilt or a heading goes with its rotation."""
        whole = [aim for aim in self.aims if aim.component not in part_names(self.model)]
        return whole or list(self.aims)

    @property
    def choices(self) -> dict[str, Any]:
        return {
            "aims": [list(aim) for aim in self.aims],
            "listed": list(self.listed),
            "stride": self.stride,
            "particles": self.particles.particles if self.particles else 0,
            "proposal": self.particles.proposal.name if self.particles else None,
            "capped": self.capped,
        }

    def terms(self, tracks: Tracks, rng: Stream) -> Terms:
        """The chances of a miss at each rung. Those of the whole run are sums over its looks."""
        steps, _, runs = tracks.x[1:].shape
        terms = {}
        for i, (aim, (lower, upper)) in enumerate(zip(self.aims, self._rungs, strict=True)):
            terms[f"lower {i}"] = np.zeros((*lower.shape, runs))
            terms[f"upper {i}"] = np.zeros((len(aim.filters), *upper.shape, runs))
        looks = np.zeros((steps + 1, runs), bool)
        if self.stride:
            starts = (self.stride * rng.branch("looks").uniform(runs, 1)[:, 0]).astype(int)
            looks = (np.arange(steps + 1)[:, None] + starts) % self.stride == 0
        terms["looks"] = looks[1:].sum(0)
        count = self.particles.particles if self.particles else 1
        room = BLOCK_BYTES // (guide_bytes(self.model, steps + 1) + 8 * tracks.x[..., 0].size)
        chunk = max(1, min(room, min(CHUNK, BLOCK_PARTICLES) // count))
        for first in range(0, runs, chunk):
            some = slice(first, first + chunk)
            fill = self._by_particles if self.particles else self._by_covariances
            own = {key: term[..., some] for key, term in terms.items()}
            stream = replace(rng, first_run=rng.first_run + first)
            fill(own, tracks.of_runs(some), stream, looks[:, some])
        return terms

    def _by_covariances(self, terms: Terms, tracks: Tracks, rng: Stream, looks: Array) -> None:
        cov = KalmanPass.extended(self.model, len(tracks.x) - 1)(tracks.observations).cov
        for i, (aim, rungs) in enumerate(zip(self.aims, self._rungs, strict=True)):
            axes = axes_of(cov, self._members[aim.component])
            for out, radii in zip(
                (terms[f"lower {i}"], terms[f"upper {i}"][0]), rungs, strict=True
            ):
                for row, k in enumerate(self.listed):
                    out[row] = 1 - gaussian_share(axes[k], radii[row, :, None])
                for k in range(1, len(cov)):
                    out[-1][:, looks[k]] += 1 - gaussian_share(
                        axes[k, looks[k]], radii[-1, :, None]
                    )

    def _by_particles(self, terms: Terms, tracks: Tracks, rng: Stream, looks: Array) -> None:
        assert self.particles
        used = {name for aim in self.aims for name in aim.filters}
        passes: list[tuple[Stream, Array | None]] = [(rng.branch("hidden truth"), tracks.whole)]
        if used & {AIMED, MEAN}:
            passes.append((rng.branch("aimed"), None))
        means = {n: finite_estimates(f, tracks, rng.branch(OWN)) for n, f in self.filters.items()}
        given = self.model, tracks.observations, self.particles.particles
        rows = {k: row for row, k in enumerate(self.listed)}
        for k, weighed in enumerate(self.particles.proposal.run_filters(*given, *passes), 1):
            runs = np.flatnonzero(looks[k] | (k in rows))
            if len(runs):
                now = {name: own[k][:, runs] for name, own in means.items()}
                self._look(terms, weighed, now, runs, rows.get(k), looks[k, runs])

    def _clouds(
        self, members: list[int], weighed: list[Weighed], runs: Array
    ) -> tuple[list[int], list[Cloud | RotationCloud]]:
        """Return the places of a component's states, and each filter's particles of those."""
        space = self.model.space
        if turn := space.turn_at(members[0]):
            error = members[0] - turn.rows.start
            each = ((w.moved[turn.places][:, runs], w.weights[runs]) for w in weighed)
            return turn.places, [RotationCloud(*own, error) for own in each]
        places, is_angle = [space.places[i] for i in members], members[0] in space.angle_rows
        return places, [Cloud(w.moved[places][:, runs], w.weights[runs], is_angle) for w in weighed]

    def _look(
        self,
        terms: Terms,
        weighed: list[Weighed],
        means: Mapping[str, Array],
        runs: Array,
        row: int | None,
        counted: Array,
    ) -> None:
        """Add one step's chances of a miss to the terms, for some of the runs.

        `weighed` has the particles with the truth, and perhaps those of a real filter. `row` is the
        step's place if it is listed, and `counted` the runs in which it stands for the whole run.
        """
        shares = {}
        if row is not None:
            shares[row] = np.ones(len(runs))
        if counted.any():
            shares[-1] = counted
        component = ""
        clouds, places = list[Cloud | RotationCloud](), list[int]()
        for i, (aim, (lower, upper)) in enumerate(zip(self.aims, self._rungs, strict=True)):
            if aim.component != component:
                component = aim.component
                places, clouds = self._clouds(self._members[component], weighed, runs)
            radii, rungs = np.unique(lower[list(shares)], return_inverse=True)
            held = clouds[0].best(radii, aim.miss, SLACK * self.stretch**2)[0]
            held = held[rungs.reshape(len(shares), -1)]
            for (at, share), most in zip(shares.items(), held, strict=True):
                terms[f"lower {i}"][at][:, runs] += (1 - most) * share
                for out, name in zip(terms[f"upper {i}"], aim.filters, strict=True):
                    if name == AIMED:
                        radius = np.maximum([aim.upper[at]], TINY)
                        centre = clouds[1].best(radius, aim.miss, 5 * SLACK)[1][:, 0]
                    elif name == MEAN:
                        centre = clouds[1].mean
                    else:
                        centre = means[name][places]
                    out[at][:, runs] += (1 - clouds[0].within(centre, upper[at])) * share

    def each_filter(self, means: Terms) -> Iterator[tuple[Aim, Array, list[Array]]]:
        """Each aim with its bound, and with the figure of each of its filters."""
        for i, (aim, (lower, upper)) in enumerate(zip(self.aims, self._rungs, strict=True)):
            misses = [means[f"lower {i}"].copy(), *means[f"upper {i}"].copy()]
            for own in misses:
                own[-1] /= means["looks"].clip(1e-300)
            if aim.level is None:
                bound, *others = ((1 - own[:, 0]).clip(0, 1) for own in misses)
            else:
                bound = crossing(lower, misses[0], aim.level, upper=False)
                others = [crossing(upper, own, aim.level, upper=True) for own in misses[1:]]
            yield aim, bound, others

    def ends(self, means: Terms) -> Iterator[Ends]:
        for aim, bound, (real, *_) in self.each_filter(means):
            lower, upper = (real, bound) if aim.level is None else (bound, real)
            if not self.stride:
                lower[-1] = upper[-1] = np.nan
            yield Ends(aim, self.listed, lower, upper)
