"""The work that a search has done. It is counted, not timed, so that a search can be repeated."""

from dataclasses import dataclass

from gpbounds.filtering.variants import Variant

# In seconds on the two cores that they were measured on.
OPERATION, NEW_LINE, TRACED_STEP, MODEL_PART, PYTHON_STEP = 6e-10, 6e-4, 1e-5, 1.5e-3, 5e-4
LANES = 8


class OutOfEffort(Exception):
    pass


def pass_seconds(states: int, readings: float, lines: int, steps: int) -> float:
    """Return those of one vector of variants. `readings` is their number in an average step."""
    predicting = states**3 + 20 * states**2
    updating = readings * (2 * states**2 + 60 * states + 200)
    return OPERATION * steps * (predicting + updating + 4 * lines + 500)


def trials(has_kicks: bool, readings: float) -> float:
    """Return how often a step is taken on average."""
    return 1 + 2 * min(1, readings) if has_kicks else 1


def variant_seconds(variant: Variant, readings: float, steps: int) -> float:
    shape, moving, seeing = variant.form
    lines = moving.size + round(seeing.size * min(1, 1.5 * readings / shape.readings.dim))
    repeats = trials(bool(variant.robust and variant.robust.in_motion), readings)
    readings *= variant.iterations
    return repeats * pass_seconds(shape.states.dim, readings, lines, steps)


@dataclass
class Effort:
    limit: float
    spent: float = 0.0

    def check(self, needed: float = 0) -> None:
        if self.spent + needed > self.limit:
            raise OutOfEffort
