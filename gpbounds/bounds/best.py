"""The best possible error, enclosed from both sides."""

from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

from gpbounds.bounds.best_pilot import MOST_PARTICLES, RecipeSearch
from gpbounds.bounds.costs import WORK, noise_space_cost, stepwise_cost
from gpbounds.bounds.enclosure import Enclosure, Recipe
from gpbounds.bounds.hidden_truth import ConditionalPass
from gpbounds.bounds.matched import MatchedError
from gpbounds.bounds.pcrb import PosteriorCrb
from gpbounds.bounds.protocol import Pilot, PilotedBound, Prepared, Unpiloted
from gpbounds.bounds.small_turns import SMALL_TURN, bent_by_noise
from gpbounds.bounds.trip_pilot import TripSearch
from gpbounds.bounds.van_trees import VanTrees, is_large
from gpbounds.errors import InputError, check_number, check_positive
from gpbounds.estimators.bank import BANK, Bank
from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.estimators.gsf import GaussianSum
from gpbounds.estimators.imm import InteractingModels
from gpbounds.estimators.pda import DataAssociation
from gpbounds.estimators.protocol import BATCH, Estimator
from gpbounds.estimators.ukf import UnscentedKalman
from gpbounds.filtering.guided import Proposal
from gpbounds.filtering.proposals import guide_bytes
from gpbounds.models.model import Model
from gpbounds.models.needs import Needs, is_linear, is_linear_gaussian, is_solved, unmet
from gpbounds.models.smoothness import jumps

BLOCK_RUNS = 128
HYPOTHESES = 400  # of the Gaussian sum filter, at effort 1
NONLINEAR: dict[str, Estimator] = {"ekf": ExtendedKalman(), "ukf": UnscentedKalman()}
WITH_ROTATIONS: dict[str, Estimator] = {
    "iterated ekf": ExtendedKalman(iterations=5),
    "ukf": UnscentedKalman(),
}


def _strict_bounds(model: Model, steps: int, pilot: Pilot, effort: float) -> dict[str, Prepared]:
    """The lower bounds that hold here. B2 to B4 are left out, as particles may overstate them."""
    bounds: dict[str, Prepared] = {}
    if not unmet(MatchedError.needs, model):
        bounds["matched"] = Unpiloted(MatchedError(), model, steps)
    if jumps(model, steps) or bent_by_noise(model, SMALL_TURN):
        return bounds
    has_pcrb = not unmet(PosteriorCrb().needs, model)
    # On a linear model it adds nothing.
    if not ((has_pcrb and is_linear(model)) or unmet(VanTrees.needs, model)):
        with suppress(InputError):
            frugal = noise_space_cost(model, steps) > 2 * effort * WORK
            bounds["van_trees"] = VanTrees(frugal).prepare(model, steps, pilot)
    # Where that one must save memory, the terms of pcrb would not fit.
    if has_pcrb and not ("van_trees" in bounds and bounds["van_trees"].choices):
        bounds["pcrb"] = Unpiloted(PosteriorCrb(), model, steps)
    return {name: bounds[name] for name in ("matched", "pcrb", "van_trees") if name in bounds}


@dataclass(frozen=True)
class Best(PilotedBound):
    tolerance: float = 0.05
    effort: float = 1.0
    needs: ClassVar[Needs] = ()

    def __post_init__(self) -> None:
        check_positive("bound.best.tolerance", self.tolerance)
        check_number("bound.best.tolerance (a share, so 0.05 is 5%)", self.tolerance, most=1)
        check_positive("bound.best.effort", self.effort)
        check_number("bound.best.effort", self.effort, most=1000)

    def block_runs(self, model: Model) -> int:
        return BATCH if is_linear_gaussian(model) else BLOCK_RUNS

    def bytes_per_run(self, model: Model, steps: int) -> int:
        if is_linear_gaussian(model):
            return 32 * steps * len(model.states)
        states = len(model.states)
        if model.recorded:  # The control variate has runs of its own.
            return steps * (48 * states + 24 * model.measurement.size)
        lean = not unmet(VanTrees.needs, model) and is_large(model, steps)
        if lean:
            return steps * 80 * states
        return steps * 40 * (states + 4) ** 2 + guide_bytes(model, steps)

    def is_exact(self, model: Model) -> bool:
        return is_solved(model)

    def cloud_particles(self, model: Model) -> int:
        return 0 if is_linear_gaussian(model) or model.recorded else MOST_PARTICLES

    def _filters(self, model: Model) -> dict[str, Estimator]:
        """The filters that compete with the particle filter."""
        if not unmet(InteractingModels.needs, model):
            return {"imm": InteractingModels()}
        if not unmet(DataAssociation.needs, model):
            return {"pda": DataAssociation()}
        if unmet(ExtendedKalman.needs, model):
            return {}
        if not is_linear(model):
            return WITH_ROTATIONS if model.rotations else NONLINEAR
        if unmet(BANK, model):
            return {"kf": ExtendedKalman()}
        hypotheses = HYPOTHESES * min(10, self.effort) ** 0.5
        kept = min(64, int(hypotheses / Bank.of(model).modes.shape[1]))
        return {"kf": ExtendedKalman()} | ({"gsf": GaussianSum(kept)} if kept else {})

    def prepare(self, model: Model, steps: int, pilot: Pilot) -> Enclosure:
        if is_linear_gaussian(model):
            recipe = Recipe({state: {"kalman": [[1, steps]]} for state in model.states}, "kf")
            exact = PosteriorCrb().curves(model, steps, {})[0].squares if is_solved(model) else None
            return Enclosure(model, self.tolerance, recipe, None, {}, {}, exact)
        if model.recorded:
            usual = self._filters(model)
            return TripSearch(model, steps, pilot, usual, self.tolerance, self.effort).enclosure()
        bounds = _strict_bounds(model, steps, pilot, self.effort)
        filters = {name: f.prepare(model, steps) for name, f in self._filters(model).items()}
        if pilot.chosen:
            recipe = Recipe.saved(pilot.chosen, model)
        else:
            is_dear = stepwise_cost(model, steps) > max(1, self.effort) * WORK
            tried = {name: own for name, own in filters.items() if not (is_dear and name == "ukf")}
            search = RecipeSearch(model, steps, pilot, bounds, tried, self.effort)
            recipe = search.recipe(self.tolerance)
        particles = None
        if recipe.proposal:
            proposal = Proposal.of(recipe.proposal, model, steps)
            particles = ConditionalPass(model, recipe.particles, proposal)
        used = {name for chosen in recipe.lower.values() for name in chosen}
        bounds = {name: bound for name, bound in bounds.items() if name in used}
        # A model that is now known to be linear may have been saved with these.
        filters |= {n: f.prepare(model, steps) for n, f in NONLINEAR.items() if n in recipe.filters}
        filters = {name: filters[name] for name in recipe.filters if name in filters}
        if "van_trees" in bounds:
            recipe = recipe._replace(**bounds["van_trees"].choices)
        return Enclosure(model, self.tolerance, recipe, particles, bounds, filters)
