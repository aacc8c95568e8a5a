"""The error budget: how a filter's mean squared error changes with each noise's variance.

A share is the relative change of the one for a relative change of the other, with the filter held
fixed. It is exact for a Kalman filter on a linear model, and on a recorded trip such a filter is
linearised there. Otherwise the runs are made again from the same random numbers with one variance
changed: up in half of them and down in the rest, so that on average the difference is central.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.bounds.enclosure import Enclosure, finite_estimates
from gpbounds.bounds.protocol import Prepared, Terms
from gpbounds.compiled.stream import Stream
from gpbounds.errors import warn
from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.estimators.file import FileEstimates
from gpbounds.estimators.guided_pf import GuidedParticleFilter
from gpbounds.estimators.mismatched import Mismatched, scored_components
from gpbounds.estimators.pf import ParticleFilter
from gpbounds.estimators.protocol import Filter
from gpbounds.estimators.reserve import WithReserve
from gpbounds.estimators.ukf import UnscentedKalman
from gpbounds.experiment.plan import Plan
from gpbounds.experiment.sums import Source, Sums, by_group, value_and_error
from gpbounds.experiment.trip_budget import can_be_linearised, covariances_by_noise
from gpbounds.filtering.analysis import analysed, is_analysable
from gpbounds.filtering.extended import KalmanPass
from gpbounds.filtering.robust import Robust
from gpbounds.models.compiling import prepared
from gpbounds.models.components import components, membership
from gpbounds.models.model import Model, possible_readings
from gpbounds.models.needs import is_linear_gaussian
from gpbounds.models.noises import NoiseSource, noises_of, scaled
from gpbounds.models.simulation import Tracks, simulate
from gpbounds.spaces.variances import variances_of

CHANGE = 0.25  # of a variance. Less would drown in a particle filter's own noise.
MOST_LISTED, STEPS_AT_ONCE = 200, 64
COLUMNS = ["source", "part", "noise", "component", "k", "share", "se"]


def _is_kalman(estimator: Any, model: Model) -> bool:
    """Whether it is one with the plain, linear update."""
    is_kalman = isinstance(estimator, ExtendedKalman | UnscentedKalman)
    return is_kalman and not estimator.gate and not Robust.of(model)


def _analysable_model(plan: Plan, chosen: Any) -> Model | None:
    """The model of a Kalman filter whose error can be worked out exactly, or else None."""
    estimator = chosen.estimator if isinstance(chosen, Mismatched) else chosen
    believed = chosen.believed if isinstance(chosen, Mismatched) else plan.model
    if not _is_kalman(estimator, believed):
        return None
    if not is_analysable(plan.model, plan.model):
        return None
    if not isinstance(chosen, Mismatched):
        return plan.model
    if plan.model.recorded:  # What it has wrong may depend on the track.
        return None
    believed = prepared(chosen.believed, plan.steps, plan.model.compiled)
    if not is_analysable(plan.model, believed):
        return None
    # The analysis leaves out readings that the filter's model does not expect. The filter may not.
    unexpected = possible_readings(plan.model, plan.steps) & ~possible_readings(
        believed, plan.steps
    )
    return None if unexpected.any() else believed


def _listed_steps(plan: Plan) -> list[int]:
    return [0, *plan.asked.listed(plan.steps, MOST_LISTED)]


def _exact_squares(
    plan: Plan, believed: Model, noises: Sequence[NoiseSource]
) -> tuple[Array, Array]:
    """Return a filter's entries of `Budget.exact` and of `Budget.totals`."""
    listed = set(_listed_steps(plan))
    at_listed_steps = []
    totals = []
    whole_run = np.zeros(())
    for k, (parts, bias) in enumerate(analysed(plan.model, believed, noises, plan.steps)):
        total = parts.sum(0) + bias
        totals.append(total)
        squares = np.vstack([total, parts])
        if k in listed:
            at_listed_steps.append(squares)
        if k > 0:
            whole_run = whole_run + squares / plan.steps
    return np.array([*at_listed_steps, whole_run]), np.array(totals)


def _linearised_squares(plan: Plan, noises: Sequence[NoiseSource]) -> Array:
    """Return a filter's entry of `Budget.exact`, on a recorded trip."""
    model, listed = plan.model, _listed_steps(plan)
    assert model.track is not None
    at_listed_steps, whole_run = [], np.zeros(())
    covs = covariances_by_noise(model, noises, plan.steps)
    for first in range(0, plan.steps + 1, STEPS_AT_ONCE):
        cov = np.array(list(islice(covs, STEPS_AT_ONCE))).transpose(2, 3, 0, 1)
        steps = np.arange(first, first + cov.shape[2])
        parts = variances_of(model.space, model.track[steps].T[..., None], cov).transpose(1, 2, 0)
        squares = np.concatenate([parts.sum(1, keepdims=True), parts], axis=1)
        at_listed_steps += list(squares[np.isin(steps, listed)])
        whole_run = whole_run + squares[steps > 0].sum(0) / plan.steps
    return np.array([*at_listed_steps, whole_run])


def _upper_filter(enclosure: Enclosure, steps: int) -> Filter:
    """The filter at the upper end of the range stands in for the best one."""
    recipe, model = enclosure.recipe, enclosure.model
    if is_linear_gaussian(model):
        return KalmanPass.extended(model, steps)
    if recipe.upper in enclosure.filters:
        return enclosure.filters[recipe.upper]
    if recipe.proposal == "bootstrap":
        return ParticleFilter(recipe.particles).prepare(model, steps)
    return GuidedParticleFilter(recipe.particles, str(recipe.proposal)).prepare(model, steps)


@dataclass(frozen=True, eq=False)
class Budget:
    """Squared errors are (listed steps and then the whole run, 1 + noises, states): the total
    comes first, and then its change for each noise."""

    plan: Plan
    noises: Sequence[NoiseSource]
    filters: Mapping[str, Filter]  # those whose budget is simulated
    exact: Mapping[str, Array]
    totals: Mapping[str, Array]  # the exact squared errors at every step, (steps + 1, states)

    @classmethod
    def of(
        cls, plan: Plan, filters: Mapping[str, Filter], bounds: Mapping[str, Prepared]
    ) -> "Budget":
        """Without `budget`, it has only the exact errors of filters that believe another model."""
        model, asked = plan.model, plan.asked
        wished: dict[str, Any] = {
            name: chosen
            for name, chosen in plan.estimators.items()
            if asked.budget or asked.only or isinstance(chosen, Mismatched)
        }
        ranges = {name: bound for name, bound in bounds.items() if isinstance(bound, Enclosure)}
        if asked.budget:
            best_filter = ExtendedKalman() if is_linear_gaussian(model) else None
            wished |= dict.fromkeys(ranges, best_filter)
            for name, bound in ranges.items():
                if bound.on_trip and isinstance(
                    bound.filters[bound.recipe.upper], KalmanPass | WithReserve
                ):
                    wished[name] = ExtendedKalman()
        noises = noises_of(model) if wished else []
        exact, totals, simulated = {}, {}, {}
        by_model: dict[Model, tuple[Array, Array]] = {}
        linearised = cache(partial(_linearised_squares, plan, noises))
        for name, chosen in wished.items():
            if believed := _analysable_model(plan, chosen):
                if believed not in by_model:
                    by_model[believed] = _exact_squares(plan, believed, noises)
                exact[name], totals[name] = by_model[believed]
            elif not asked.budget:
                continue
            elif _is_kalman(chosen, model) and can_be_linearised(model):
                exact[name] = linearised()
            elif isinstance(chosen, FileEstimates):
                warn(f"{name} gets no budget, since its filter cannot be run on other noises.")
            elif name in ranges:
                simulated[name] = _upper_filter(ranges[name], plan.steps)
            else:
                simulated[name] = filters[name]
        return cls(plan, noises, simulated, exact, totals)

    @property
    def linearised(self) -> list[str]:
        return [name for name in self.exact if name not in self.totals]

    @cached_property
    def _variants(self) -> list[list[Model]]:
        """For each noise, the model with its variance raised and with it lowered."""
        model = self.plan.model
        return [[scaled(model, n, 1 + sign * CHANGE) for sign in (1, -1)] for n in self.noises]

    def _squares(self, name: str, tracks: Tracks, rng: Stream) -> Array:
        means = finite_estimates(self.filters[name], tracks, rng)
        squares = self.plan.model.space.errors(means, tracks.x, axis=1) ** 2
        whole_run = squares[1:].mean(0, keepdims=True)
        return np.concatenate([squares[_listed_steps(self.plan)], whole_run])

    def _slopes(
        self, variants: Sequence[Model], plain: Terms, tracks: Tracks, truth: Stream, rng: Stream
    ) -> dict[str, Array]:
        """The change of each run's `plain` squares, over the relative change of one variance."""
        runs = tracks.x.shape[2]
        # Blocks of an odd size, such as one run, take turns in where their extra run goes.
        raised = (runs + 1 - truth.first_run % 2) // 2
        halves = range(raised), range(raised, runs)
        slopes = {name: -squares for name, squares in plain.items()}
        for half, model, sign in zip(halves, variants, (1, -1), strict=True):
            if not half:
                continue
            some = slice(half.start, half.stop)
            first = truth.first_run + half.start
            other = simulate(
                model, self.plan.steps, len(half), replace(truth, first_run=first), whole=False
            )
            clusters = tracks.observations.of_runs(some).clusters
            other = other._replace(observations=other.observations._replace(clusters=clusters))
            for name, slope in slopes.items():
                slope[..., some] += self._squares(name, other, replace(rng, first_run=first))
                slope[..., some] /= sign * CHANGE
        return slopes

    def sums(self, tracks: Tracks, truth: Stream, rng: Stream) -> Iterator[tuple[Source, Terms]]:
        """`truth` is the stream that the tracks came from, and `rng` that of the filters."""
        plain = {name: self._squares(name, tracks, replace(rng)) for name in self.filters}
        by_noise = [
            by_group(self._slopes(variants, plain, tracks, truth, rng))
            for variants in self._variants
        ]
        for name, total in by_group(plain).items():
            squares = np.stack([total, *(slopes[name] for slopes in by_noise)], axis=1)
            yield Source("budget", name), {"squares": squares}

    def _rows(self, source: str, component: str, squares: Array) -> pd.DataFrame:
        """From a component's squares, (1 + noises, listed steps and the whole run, versions)."""
        k = pd.array([*_listed_steps(self.plan), None], dtype="Int64")
        with np.errstate(all="ignore"):
            share, se = value_and_error(squares[1:] / squares[0])
        return pd.DataFrame(
            {
                "source": source,
                "part": np.repeat([noise.part for noise in self.noises], len(k)),
                "noise": np.repeat([noise.name for noise in self.noises], len(k)),
                "component": component,
                "k": k.take(np.tile(np.arange(len(k)), len(self.noises))),
                "share": share.ravel(),
                "se": se.ravel(),
            }
        )

    def table(self, sums: Mapping[Source, Sums]) -> pd.DataFrame:
        model = self.plan.model
        by_source = {name: squares[..., None] for name, squares in self.exact.items()}
        for name in self.filters:
            by_source[name] = sums[Source("budget", name)].means()["squares"]
        if not (by_source and self.noises):
            return pd.DataFrame(columns=COLUMNS)
        parts = []
        for source, squares in by_source.items():
            scored = scored_components(model, self.plan.estimators.get(source))
            for name, members in zip(components(model), membership(model), strict=True):
                if name in scored:
                    summed = np.einsum("a,kjav->jkv", members, squares)
                    parts.append(self._rows(source, name, summed))
        return pd.concat(parts, ignore_index=True)
