"""One percentile or share of one component, and the radii at which it is looked for.

The chance of a miss is averaged at a ladder of radii, and a percentile lies where that curve
crosses its level. Between two rungs, each end takes the shape of curve that keeps it on its safe
side.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.models.components import components, state_units
from gpbounds.models.model import Model
from gpbounds.results.asked import SHARE, Asked, metric_of

MOST_STATES = 3
AIMED, MEAN = "aimed", "mean"  # filters: a cloud's best ball, and its mean
RUNG = 1.15
# As powers of RUNG. A search on a line is cheap, and so is weighing a ball that is given.
ON_A_LINE, IN_SPACE = np.r_[-16, -9, -5, -3:0, -0.25:0.6:0.25, 1:4, 5, 9], np.r_[-5, -2:3]
ABOUT_A_CENTRE = np.r_[-16, -10, -6, -4, -3, -2:2.1:0.25, 3, 4, 6, 10, 16, 32]
TINY = 1e-140


class Aim(NamedTuple):
    component: str
    metric: str
    level: float | None  # the share that the percentile holds; None for `share_within`
    # The middle rungs of each end: at each listed step, and then for the whole run.
    lower: Sequence[float] = ()
    upper: Sequence[float] = ()
    filters: Sequence[str] = ()  # The pilot tries several for the upper end, and keeps one.

    @property
    def miss(self) -> float:
        """About the chance that is being sought, which sets how exact a search must be."""
        return 0.002 if self.level is None else min(self.level, 1 - self.level)

    def rungs(self, states: int, stretch: float = 1) -> tuple[Array, Array]:
        """The radii of each end, (listed steps + 1, rungs)."""
        lower, upper = (np.maximum(end, TINY)[:, None] for end in (self.lower, self.upper))
        if self.level is None:
            return lower, upper
        # A step's rungs are among those of the whole run where they meet, and searched once.
        places = stretch * np.round(np.log(lower / lower[-1]) / np.log(RUNG) / stretch)
        powers = stretch * (ON_A_LINE if states == 1 else IN_SPACE)
        return lower[-1] * RUNG ** (places + powers), upper * RUNG ** (stretch * ABOUT_A_CENTRE)


def answerable(model: Model) -> dict[str, list[int]]:
    """Components of up to three states, but not "all" in mixed units.

    An angle or a rotation must be alone.
    """
    kept = {}
    curved = set(model.space.curved_rows)
    mixed = len(state_units(model)["all"] - {""}) > 1
    for name, members in components(model).items():
        plain = not set(members) & curved and not (mixed and name == "all")
        if len(members) == 1 or (len(members) <= MOST_STATES and plain):
            kept[name] = members
    return kept


def dimensions(model: Model, component: str) -> int:
    """The number of axes along which an answerable component's error can lie."""
    members = answerable(model)[component]
    if turn := model.space.turn_at(members[0]):
        return turn.rows.stop - members[0]  # an angle, a tilt or a heading
    return len(members)


def aims_of(model: Model, asked: Asked) -> list[Aim]:
    """An aim for each figure asked of each component. Those with the same states share one."""
    known = {n: m for n, m in answerable(model).items() if asked.only in (None, n)}
    names = {tuple(members): name for name, members in reversed(known.items())}
    levels: dict[str, float | None] = {metric_of(p): p / 100 for p in asked.percentiles}
    if asked.accuracy:
        levels[SHARE] = None
    return [Aim(name, *level) for name in reversed(names.values()) for level in levels.items()]


def crossing(radii: Array, misses: Array, level: float, upper: bool) -> Array:
    """The radius at which the misses (rows, rungs, versions) fall to 1 - level."""
    goal = 1 - level
    count = radii.shape[1]
    above = np.minimum.accumulate(misses, axis=1) > goal
    after = above.sum(1, keepdims=True)
    places = (after - 1).clip(0, count - 2)
    radii = np.broadcast_to(radii[..., None], misses.shape)
    (r0, r1), (m0, m1) = (
        [np.take_along_axis(values, places + i, 1)[:, 0] for i in (0, 1)]
        for values in (radii, misses.clip(1e-12))
    )
    with np.errstate(all="ignore"):
        if upper:  # A tail is convex, so its chord lies above it.
            radius = r0 + (r1 - r0) * ((m0 - goal) / (m0 - m1)).clip(0, 1)
        else:  # On logarithmic axes it is concave, or straight, so that chord lies below it.
            radius = r0 * (r1 / r0) ** (np.log(m0 / goal) / np.log(m0 / m1)).clip(0, 1)
    # Off the ladder, each end takes the nearest radius that is known to be on its safe side.
    first, last = (radii[:, 0], np.inf) if upper else (0, radii[:, -1])
    radius = np.where(after[:, 0] == 0, first, radius)
    radius = np.where(after[:, 0] == count, last, radius)
    return np.where(radius < 1e3 * TINY, 0, radius)
