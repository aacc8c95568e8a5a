"""Smoothing with the particles of a bootstrap filter, at a cost linear in particles and steps.

Weights are handed back from each particle to a few that may have been its parent: the real one, and
the states of a Metropolis chain that starts there (Dau and Chopin, "On backward smoothing
algorithms"). Unlike the family tree, that does not collapse onto one path.

The chain needs the transition's density, and moves little if the process noise is tiny. Where the
weights collapse all the same, others take over that were started at an earlier step. The result is
then a fixed-lag smoother, with the longest lag that the particles can carry.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.protocols import has_density
from gpbounds.filtering.particles import Bootstrap, Weighed
from gpbounds.models.model import Model

MOVES = 3  # of the chain
HELD_NUMBERS = 2**23  # in the clouds that are kept at once. Earlier ones are filtered again.
COLLAPSED = 1 / 50  # the effective share of the particles
PATIENCE = 10  # steps for which weights may stay collapsed, as they do before an outlier
MOST_LAGS = 8


class Smoothed(NamedTuple):
    mean: Array  # (steps, states), from step 1
    cov: Array
    lags: Array  # (steps,): how many later steps each estimate uses


@dataclass
class _Lag:
    """The weights of one step's particles, given the measurements up to step `end`."""

    weights: Array
    end: int
    collapsed: int = 0  # for so many steps

    @property
    def effective(self) -> float:
        return 1 / float(self.weights @ self.weights)


def _backwards(particles: Bootstrap) -> Iterator[Weighed]:
    """Each step of the filter, from the last to the first."""
    steps = len(particles.y)
    marks = []
    length = max(int(steps**0.5), HELD_NUMBERS // (particles.cloud.size + 2 * particles.logs.size))
    while steps - particles.k > length:
        marks.append(particles.snapshot())
        particles.advance(length)
    for mark in reversed([*marks, particles]):
        count = min(length, steps - mark.k)
        yield from reversed([mark.advance(1, watched=True) for _ in range(count)])


def _parents(
    model: Model, before: Weighed, after: Array, k: int, rng: np.random.Generator
) -> Array:
    """For each particle of `after` (states, particles), its candidates (particles, choices)."""
    own = before.parents[0].astype(int)[:, None]
    motion = model.transition
    if not (hasattr(motion, "log_density") and has_density(motion)):
        return own
    count = len(own)
    weights = before.weights[0].astype(float)
    drawn = np.repeat(np.arange(count), rng.multinomial(count * MOVES, weights / weights.sum()))
    chain = np.hstack([own, rng.permutation(drawn).reshape(count, MOVES)])
    with np.errstate(all="ignore"):
        logs = motion.log_density(after, before.moved[:, 0].take(chain, 1), k)
        for j, luck in enumerate(rng.exponential(size=(MOVES, count)), 1):
            stays = ~(logs[:, j] > logs[:, j - 1] - luck)
            for values in chain, logs:
                np.copyto(values[:, j], values[:, j - 1], where=stays)
    return chain


def _renewed(lags: list[_Lag], filtered: _Lag) -> list[_Lag]:
    """Drop the longest lag if it has collapsed, and add a new one if the shortest soon may."""
    floor = COLLAPSED * len(filtered.weights)
    for lag in lags:
        lag.collapsed = lag.collapsed + 1 if lag.effective < max(floor, 2) else 0
    if not lags or (
        len(lags) < MOST_LAGS and lags[-1].effective < min(4 * floor, filtered.effective / 2)
    ):
        lags = [*lags, filtered]
    return lags[1:] if len(lags) > 1 and lags[0].collapsed > PATIENCE else lags


def particle_smoothed(particles: Bootstrap, rng: Stream) -> Smoothed:
    """Smooth with a filter of one run, which has not yet taken a step."""
    model = particles.model
    steps = len(particles.y)
    generator = rng.generator(0)
    states = len(model.states)
    lags = list[_Lag]()
    after = np.empty(0)
    smoothed = Smoothed(
        np.empty((steps, states)), np.empty((steps, *model.prior.cov.shape)), np.empty(steps)
    )
    for k, step in zip(range(steps, 0, -1), _backwards(particles), strict=True):
        if lags:
            parents = _parents(model, step, after, k + 1, generator)
            for lag in lags:
                shares = np.repeat(lag.weights / parents.shape[1], parents.shape[1])
                lag.weights = np.bincount(parents.ravel(), shares, len(parents))
        weights = step.weights[0].astype(float)
        after = step.moved[:states, 0]
        lags = _renewed(lags, _Lag(weights / weights.sum(), k))
        weights = lags[0].weights
        chart = model.space.chart(after[:, None].astype(float), weights[None])
        shift = chart.points[:, 0] @ weights
        mean = model.space.add(chart.origin[:, 0], shift)
        offsets = chart.points[:, 0] - shift[:, None]
        lost = np.isnan(step.mean[0, :, 0])  # The filter had no particle left.
        smoothed.mean[k - 1] = np.where(lost, np.nan, mean)
        smoothed.cov[k - 1] = model.space.carried_cov((offsets * weights) @ offsets.T, shift)
        smoothed.lags[k - 1] = lags[0].end - k
    return smoothed
