"""The best possible error between a lower bound and the error of a real filter."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.hidden_truth import TWIN, ConditionalPass, PosteriorMoments, prior_variances
from gpbounds.bounds.protocol import Curve, Prepared, Terms
from gpbounds.compiled.stream import Stream
from gpbounds.errors import silenced
from gpbounds.estimators.protocol import Filter
from gpbounds.filtering.extended import KalmanPass
from gpbounds.functions import faults
from gpbounds.models.components import Named, error_names, membership
from gpbounds.models.model import Model
from gpbounds.models.needs import is_linear_gaussian
from gpbounds.models.simulation import Tracks, simulate

ROUNDING = 1e-14  # of the size of a state
OWN = " own"  # starts the keys of the enclosure's filters, as no user's filter can

Stretches = dict[str, dict[str, list[list[int]]]]  # by state and source: first and last steps


class Recipe(NamedTuple):
    """What gives each end."""

    lower: Stretches
    upper: str  # a filter
    proposal: str | None = None  # of the particles, if there are any
    particles: int = 0
    capped: bool = False  # whether the pilot stopped at the cap on cost
    better: Stretches | None = None  # where other filters take the place of `upper`
    repeats: int = 0  # further tracks for each run, on which a filter without particles is scored
    fixed_columns: bool = False  # of van_trees
    start_features: int = 0  # likewise
    controlled: bool = False  # whether the errors on a recorded trip have a control variate

    @classmethod
    def saved(cls, choices: Mapping[str, Any], model: Named) -> "Recipe":
        """Read the recipe from the choices in a checkpoint."""
        recipe = cls(**choices)
        tables = [recipe.lower, *recipe.lower.values(), recipe.better or {}]
        if (
            not all(isinstance(table, dict) for table in tables)
            or set(recipe.lower) != set(error_names(model))
            or (type(recipe.upper), type(recipe.particles)) != (str, int)
            or bool(recipe.proposal) != (recipe.particles > 0)
        ):
            raise ValueError("the choices of best are not whole")
        return recipe

    @property
    def filters(self) -> list[str]:
        others = (name for chosen in (self.better or {}).values() for name in chosen)
        return list(dict.fromkeys([self.upper, *others]))


def base_name(model: Model, particles: int) -> str:
    """The name of the lower bound that `reference_posterior` gives."""
    if is_linear_gaussian(model):
        return "kalman"
    return "hidden_truth" if particles else "zero"


def reference_posterior(
    model: Model,
    particles: ConditionalPass | None,
    tracks: Tracks,
    rng: Stream,
    estimates: Mapping[str, Array],
    twin: bool,
) -> PosteriorMoments:
    """The particles' posterior; or the exact one; or else that of someone who sees the truth.

    What is only rounding counts as zero, so that a state that is known has no range.
    """
    if particles:
        posterior = particles.posterior(tracks, rng, estimates, twin)
    else:
        posterior = _without_particles(model, tracks, rng, estimates)
    rounding = (ROUNDING * model.space.magnitudes(posterior.mean, axis=1).max(0)) ** 2
    for squares in posterior.variance, *posterior.excess.values():
        squares[squares < rounding] = 0
    return posterior


def _without_particles(
    model: Model, tracks: Tracks, rng: Stream, estimates: Mapping[str, Array]
) -> PosteriorMoments:
    if is_linear_gaussian(model):
        mean, variance = KalmanPass.extended(model, len(tracks.x) - 1).moments(tracks.observations)
    else:
        mean = tracks.x.copy()
        variance = np.zeros_like(model.space.by_row(tracks.x, axis=1))
        mean[0] = tracks.observations.start
        variance[0] = prior_variances(model)[:, None]
    with np.errstate(all="ignore"):
        excess = {n: model.space.errors(means, mean, axis=1) ** 2 for n, means in estimates.items()}
    return PosteriorMoments(mean, variance, excess)


def finite_estimates(run_filter: Filter, tracks: Tracks, rng: Stream) -> Array:
    """A filter's means. Where it breaks down it keeps its last one, and so is still a filter."""
    with faults.handled_by(None):
        data = tracks.observations
        if isinstance(run_filter, KalmanPass):  # It can spare the covariances.
            means = run_filter.moments(data)[0]
        else:
            means = run_filter(data, rng).mean
    if not np.abs(means).max() < 1e100:
        for k in range(1, len(means)):
            means[k] = np.where(np.abs(means[k]) < 1e100, means[k], means[k - 1])
    return means


def mean_squares(
    model: Model, run_filter: Filter, tracks: Tracks, rng: Stream, repeats: int
) -> Array:
    """A filter's squared errors on so many more tracks for each run, at each step from 0."""
    total = np.zeros_like(model.space.by_row(tracks.x, axis=1))
    steps, _, runs = tracks.x[1:].shape
    for number in range(repeats):
        own = rng.branch(f"repeat {number}")
        more = simulate(model, steps, runs, own, whole=False)
        means = finite_estimates(run_filter, more, own.branch(OWN))
        total += model.space.errors(means, more.x, axis=1) ** 2
    return total / repeats


def state_squares(model: Model, bound: Prepared, means: Terms) -> Array:
    """A lower bound on each state, (steps + 1, states, versions)."""
    with silenced():  # that it is loose
        return bound.curves(means)[0].squares[:, : model.space.dim]


def filter_terms(name: str, means: Array, squares: Array) -> dict[str, Array]:
    """Those from which `Range.filter_squares` finds the error of a filter with these means."""
    finite = np.min(np.abs(means) < 1e150, (0, 1))  # the runs that its RMSE is of
    return {f"finite {name}": finite, f"square {name}": np.where(finite, squares, 0)}


@dataclass(frozen=True, eq=False)
class Range:
    """Both ends and each filter's error, from someone who knows more than any filter."""

    model: Named
    tolerance: float
    recipe: Recipe
    # Whether its lower end is exact and binds only unbiased filters, so that one may be below it.
    on_trip: ClassVar[bool] = False

    def terms_of(
        self, posterior: PosteriorMoments, own: str, estimates: Mapping[str, Array]
    ) -> dict[str, Array]:
        """`posterior` has the excess of `own`, unless that is exact, and of `scored(estimates)`."""
        excess = posterior.excess.get(own, np.zeros_like(posterior.variance))
        terms = {"variance": posterior.variance, "excess": excess}
        for name, means in estimates.items():
            squares = posterior.variance + posterior.excess[f"filter {name}"]
            terms |= filter_terms(name, means, squares)
        return terms

    def _lower(self, means: Terms) -> Array:
        return means["variance"]

    def curves(self, means: Terms) -> list[Curve]:
        groups = membership(self.model)
        upper = means["variance"] + means["excess"]
        return [
            Curve("lower_bound", groups @ self._lower(means)),
            Curve("upper_bound", groups @ upper),
        ]

    def filter_squares(self, means: Terms) -> dict[str, Array]:
        """The mean squared errors of the experiment's filters, with less noise than their own."""
        names = [key.removeprefix("square ") for key in means if key.startswith("square ")]
        shares = {name: means[f"finite {name}"] for name in names}
        return {
            name: membership(self.model) @ means[f"square {name}"] / np.where(p > 1e-12, p, np.nan)
            for name, p in shares.items()
        }

    @property
    def choices(self) -> dict[str, Any]:
        return self.recipe._asdict()


def scored(estimates: Mapping[str, Array]) -> dict[str, Array]:
    """The experiment's filters, under keys that are apart from those of the range's own."""
    return {f"filter {name}": means for name, means in estimates.items()}


@dataclass(frozen=True, eq=False)
class Enclosure(Range, Prepared):
    model: Model
    particles: ConditionalPass | None
    bounds: Mapping[str, Prepared]  # those of the recipe, beside the reference posterior's
    filters: Mapping[str, Filter]  # those of the recipe, but for the particles' twin
    exact: Array | None = None  # the least squared errors, if they are known

    def terms(self, tracks: Tracks, rng: Stream, estimates: Mapping[str, Array]) -> Terms:
        rivals = scored(estimates)
        for name, run_filter in self.filters.items():
            rivals[OWN + name] = finite_estimates(run_filter, tracks, rng.branch(OWN))
        twin = "pf" in self.recipe.filters
        posterior = reference_posterior(self.model, self.particles, tracks, rng, rivals, twin)
        keys = {name: TWIN if name == "pf" else OWN + name for name in self.recipe.filters}
        for i, state in enumerate(error_names(self.model)):
            for name, stretches in (self.recipe.better or {}).get(state, {}).items():
                for first, last in stretches:
                    own = posterior.excess[keys[name]][first : last + 1, i]
                    posterior.excess[keys[self.recipe.upper]][first : last + 1, i] = own
        if self.recipe.repeats:
            # Each filter is the own one, whose error is known well, plus its difference from that.
            upper = self.recipe.upper
            own = posterior.excess[keys[upper]].copy()
            surer = mean_squares(self.model, self.filters[upper], tracks, rng, self.recipe.repeats)
            for excess in posterior.excess.values():
                excess[1:] += surer[1:] - own[1:]
        terms = self.terms_of(posterior, keys[self.recipe.upper], estimates)
        for name, bound in self.bounds.items():
            terms |= {f"{name}: {key}": v for key, v in bound.terms(tracks, rng, {}).items()}
        return terms

    def curves(self, means: Terms) -> list[Curve]:
        if self.exact is None:
            return super().curves(means)
        return [Curve(end, self.exact) for end in ("lower_bound", "upper_bound")]

    def _lower(self, means: Terms) -> Array:
        lower = means["variance"].copy()
        for name, bound in self.bounds.items():
            prefix = f"{name}: "
            own = {k.removeprefix(prefix): v for k, v in means.items() if k.startswith(prefix)}
            squares = state_squares(self.model, bound, own)
            for i, state in enumerate(error_names(self.model)):
                for first, last in self.recipe.lower[state].get(name, ()):
                    lower[first : last + 1, i] = squares[first : last + 1, i]
        return lower
