"""What the parts of `best` cost for one run.

The unit is about a nanosecond. Costs are counted and not timed, so that results repeat.
"""

from gpbounds.codegen.terms import LEAVES
from gpbounds.distributions.protocols import looped_functions
from gpbounds.distributions.scans import Scans
from gpbounds.filtering.proposals import restarts
from gpbounds.models.checks import functions_of
from gpbounds.models.model import Model

FEWEST_PARTICLES = 32
WORK = 4e7  # for one run at effort 1
SCAN = 10  # readings that a scan costs as much as, since most of it is far from the particles
LOOP = 500  # for a call of a function that is written for one point
FREE_WORK = 60  # of a model's own functions, which the other terms already count
SLOW_OPERATIONS = {"arctan2", "hypot", "sin", "cos", "tan", "exp", "log", "power", "sqrt"}
SLOW = 6  # operations that one of those costs as much as
FEWEST_RUNS = 8  # in each block of a pilot
STEP = 4000  # of a filter that goes back to Python at each step, shared among the runs of a block


def _function_cost(model: Model) -> float:
    """Return what large compiled functions add at one point."""
    programs = [function.form.program for function in functions_of(model)]
    lines = [line[0] for program in programs if program for line in program.structure.lines]
    work = sum(SLOW if name in SLOW_OPERATIONS else 1 for name in lines if name not in LEAVES)
    return max(0, work - FREE_WORK) / 4


def particle_cost(model: Model, steps: int, proposal: str) -> float:
    """Return that of one particle."""
    scans = model.measurement if isinstance(model.measurement, Scans) else None
    size = SCAN * sum(part.size for part in scans.parts) if scans else model.measurement.size
    per_step = 5 + 3 * len(model.states) + size / 2 + _function_cost(model)
    per_step += LOOP * sum(len(looped_functions(p)) for p in (model.transition, model.measurement))
    if proposal == "bootstrap":
        return per_step * steps
    redrawn = sum(restarts(steps)) if proposal == "restarted" else 0
    return 4 * per_step * (steps + redrawn)


def stepwise_cost(model: Model, steps: int) -> float:
    """Return that of a Kalman filter that is not compiled, such as the unscented one."""
    rows = model.space.dim + model.measurement.size
    return steps * (STEP + rows**3 / 10)


def kalman_cost(model: Model, steps: int) -> float:
    """Return that of a simulated run with a compiled extended Kalman filter."""
    return steps * (50 + model.space.dim**3 / 12 + 20 * model.measurement.size)


def noise_space_cost(model: Model, steps: int) -> float:
    """Return that of van_trees in a long run."""
    return steps * (2 * STEP + model.space.dim**3 + 40 * model.measurement.size)


def pilot_blocks(runs: int, cost: float, allowed: float) -> tuple[range, range]:
    """Return two blocks of so many runs, or of fewer if a run costs more than is allowed."""
    runs = int(max(FEWEST_RUNS, runs * min(1, allowed / cost)))
    return range(runs), range(runs, 2 * runs)
