"""The error budget: how a filter's mean squared error changes with each noise's variance.

A share is the relative change of the one for a relative change of the other, with the filter held
fixed. It is exact for a Kalman filter on a linear model. Otherwise the runs are made again from the
same random numbers with one variance changed: up in half of them and down in the rest, so that on
average the difference is a central one.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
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
from gpbounds.estimators.ukf import UnscentedKalman
from gpbounds.experiment.plan import Plan
from gpbounds.experiment.sums import Source, Sums, by_group, value_and_error
from gpbounds.filtering.analysis import analysed, is_analysable
from gpbounds.filtering.extended import KalmanPass
from gpbounds.functions.angles import wrap
from gpbounds.models.compiling import prepared
from gpbounds.models.model import Model, components, membership
from gpbounds.models.needs import is_linear_gaussian
from gpbounds.models.noises import Noise, noises_of, scaled
from gpbounds.models.simulation import Tracks, simulate

CHANGE = 0.25  # of a variance. Less would drown in a particle filter's own noise.
MOST_LISTED = 200  # steps
COLUMNS = ["source", "part", "noise", "component", "k", "share", "se"]


def _believed(plan: Plan, chosen: Any) -> Model | None:
    """The model of a Kalman filter whose error can be worked out exactly."""
    own = chosen.estimator if isinstance(chosen, Mismatched) else chosen
    if not isinstance(own, ExtendedKalman | UnscentedKalman) or own.gate:
        return None
    if not is_analysable(believed := plan.model, believed):
        return None
    if isinstance(chosen, Mismatched):
        believed = prepared(chosen.believed, plan.steps, plan.model.compiled)
    return believed if is_analysable(plan.model, believed) else None


def _upper_filter(enclosure: Enclosure, steps: int) -> Filter:
    """The filter at the upper end of the range stands in for the best one."""
    recipe, model = enclosure.recipe, enclosure.model
    if is_linear_gaussian(model):
        return KalmanPass.extended(model, steps)
    if recipe.upper != "pf":
        return enclosure.filters[recipe.upper]
    if recipe.proposal == "bootstrap":
        return ParticleFilter(recipe.particles).prepare(model, steps)
    return GuidedParticleFilter(recipe.particles, str(recipe.proposal)).prepare(model, steps)


@dataclass(frozen=True, eq=False)
class Budget:
    """Squared errors are (listed steps and then the whole run, 1 + noises, states): the total
    comes first, and then its change for each noise."""

    plan: Plan
    noises: Sequence[Noise]
    filters: Mapping[str, Filter]  # those whose budget is simulated
    exact: Mapping[str, Array]
    totals: Mapping[str, Array]  # the exact squared errors at every step, (steps + 1, states)

    @classmethod
    def of(
        cls, plan: Plan, filters: Mapping[str, Filter], bounds: Mapping[str, Prepared]
    ) -> "Budget":
        """Without `budget`, it has only the exact errors of filters that believe another model."""
        model, asked, ranges = plan.model, plan.asked, {}
        wished: dict[str, Any] = {
            n: e
            for n, e in plan.estimators.items()
            if asked.budget or asked.only or isinstance(e, Mismatched)
        }
        if asked.budget:
            ranges = {name: own for name, own in bounds.items() if isinstance(own, Enclosure)}
            wished |= dict.fromkeys(ranges, ExtendedKalman() if is_linear_gaussian(model) else None)
        noises = noises_of(model) if wished else []
        exact, totals, simulated, done = {}, {}, {}, dict[Model, tuple[Array, Array]]()
        for name, chosen in wished.items():
            if believed := _believed(plan, chosen):
                done[believed] = done.get(believed) or cls._analysed(plan, believed, noises)
                exact[name], totals[name] = done[believed]
            elif asked.budget and isinstance(chosen, FileEstimates):
                warn(f"{name} gets no budget, since its filter cannot be run on other noises.")
            elif asked.budget:
                own = ranges.get(name)
                simulated[name] = _upper_filter(own, plan.steps) if own else filters[name]
        return cls(plan, noises, simulated, exact, totals)

    @staticmethod
    def _analysed(plan: Plan, believed: Model, noises: Sequence[Noise]) -> tuple[Array, Array]:
        listed, kept, totals, whole = set(_listed(plan)), list[Array](), [], np.zeros(())
        for k, (parts, bias) in enumerate(analysed(plan.model, believed, noises, plan.steps)):
            totals.append(total := parts.sum(0) + bias)
            both = np.vstack([total, parts])
            kept, whole = kept + [both] * (k in listed), whole + both * (k > 0) / plan.steps
        return np.array([*kept, whole]), np.array(totals)

    @cached_property
    def _variants(self) -> list[list[Model]]:
        model = self.plan.model
        return [[scaled(model, n, 1 + sign * CHANGE) for sign in (1, -1)] for n in self.noises]

    def _squares(self, name: str, tracks: Tracks, rng: Stream) -> Array:
        misses = (finite_estimates(self.filters[name], tracks, rng) - tracks.x).swapaxes(0, 1)
        squares = wrap(misses, self.plan.model.transition.angles).swapaxes(0, 1) ** 2
        return np.concatenate([squares[_listed(self.plan)], squares[1:].mean(0, keepdims=True)])

    def sums(self, tracks: Tracks, truth: Stream, rng: Stream) -> Iterator[tuple[Source, Terms]]:
        """`truth` is the stream that the tracks came from, and `rng` that of the filters."""
        runs, found = tracks.x.shape[2], dict[str, list[Array]]()
        # Blocks of an odd size, such as one run, take turns in where their extra run goes.
        raised = (runs + 1 - truth.first_run % 2) // 2
        halves = range(raised), range(raised, runs)
        plain = {name: self._squares(name, tracks, replace(rng)) for name in self.filters}
        for variants in self._variants if self.filters else ():
            changes = {name: -own for name, own in plain.items()}
            for half, model, sign in zip(halves, variants, (1, -1), strict=True):
                if not half:
                    continue
                some, first = slice(half.start, half.stop), truth.first_run + half.start
                other = simulate(
                    model, self.plan.steps, len(half), replace(truth, first_run=first), whole=False
                )
                clusters = tracks.observations.of_runs(some).clusters
                other = other._replace(observations=other.observations._replace(clusters=clusters))
                for name, change in changes.items():
                    change[..., some] += self._squares(name, other, replace(rng, first_run=first))
                    change[..., some] /= sign * CHANGE
            for name, change in by_group(changes).items():
                found.setdefault(name, []).append(change)
        for name, total in by_group(plain).items():
            yield Source("budget", name), {"squares": np.stack([total, *found.get(name, ())], 1)}

    def table(self, sums: Mapping[Source, Sums]) -> pd.DataFrame:
        model, parts = self.plan.model, [pd.DataFrame(columns=COLUMNS)]
        found = {name: own[..., None] for name, own in self.exact.items()}
        found |= {name: sums[Source("budget", name)].means()["squares"] for name in self.filters}
        k, names = pd.array([*_listed(self.plan), None], dtype="Int64"), list(components(model))
        for source, squares in found.items():
            scored = scored_components(model, self.plan.estimators.get(source))
            for name, members in zip(names, membership(model), strict=True):
                own = np.einsum("a,kjav->jkv", members, squares)
                with np.errstate(all="ignore"):
                    share, se = value_and_error(own[1:] / own[0])
                columns = {
                    "part": [noise.part for noise in self.noises for _ in k],
                    "noise": [noise.name for noise in self.noises for _ in k],
                    "component": name,
                    "k": k.take(np.tile(np.arange(len(k)), len(self.noises))),
                }
                rows = {"source": source, **columns, "share": share.ravel(), "se": se.ravel()}
                parts += [pd.DataFrame(rows)] * (name in scored and bool(self.noises))
        return pd.concat(parts[1:] or parts, ignore_index=True)


def _listed(plan: Plan) -> list[int]:
    return [0, *plan.asked.listed(plan.steps, MOST_LISTED)]
