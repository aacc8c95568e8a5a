"""What the parts of `best` cost for one run.

The unit is about a nanosecond. Costs are counted and not timed, so that results repeat.
"""

from gpbounds.distributions.protocols import looped_functions
from gpbounds.distributions.scans import Scans
from gpbounds.filtering.proposals import restarts
from gpbounds.models.model import Model

FEWEST_PARTICLES = 32
WORK = 4e7  # for one run at effort 1
SCAN = 10  # readings that a scan costs as much as, since most of it is far from the particles
LOOP = 500  # for a call of a function that is written for one point
STEP = 4000  # of a filter that goes back to Python at each step, shared among the runs of a block


def particle_cost(model: Model, steps: int, proposal: str) -> float:
    """Return that of one particle."""
    scans = model.measurement if isinstance(model.measurement, Scans) else None
    size = SCAN * sum(part.size for part in scans.parts) if scans else model.measurement.size
    per_step = 5 + 3 * len(model.states) + size / 2
    per_step += LOOP * sum(len(looped_functions(p)) for p in (model.transition, model.measurement))
    if proposal == "bootstrap":
        return per_step * steps
    redrawn = sum(restarts(steps)) if proposal == "restarted" else 0
    return 4 * per_step * (steps + redrawn)


def stepwise_cost(model: Model, steps: int) -> float:
    """Return that of a Kalman filter that is not compiled, such as the unscented one."""
    rows = model.space.dim + model.measurement.size
    return steps * (STEP + rows**3 / 10)
