"""The range of the best possible error: its width, its record, and each filter's headroom."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtr, stdtrit

from gpbounds.arrays import Array
from gpbounds.bounds.enclosure import Range
from gpbounds.bounds.protocol import Terms
from gpbounds.errors import warn
from gpbounds.experiment.sums import GROUPS, root, value_and_error
from gpbounds.models.model import components

# Standard errors by which the ends may cross by chance: over the whole run, and at any one step.
CROSSING, CROSSING_AT_A_STEP = 3, 5


def _ratio(upper: Array, lower: Array) -> Array:
    """One where the error is zero."""
    with np.errstate(all="ignore"):
        return np.where(upper == 0, 1, upper / lower)


def headrooms(enclosure: Range, means: Terms) -> Iterator[tuple[str, Array]]:
    """The largest share of each filter's RMSE that another could take off."""
    lower = root(enclosure.curves(means)[0].squares)
    for name, squares in enclosure.filter_squares(means).items():
        yield name, 1 - 1 / _ratio(root(squares), lower)


def _warn_if_crossed(name: str, lower: Array, upper: Array, parts: list[str]) -> bool:
    with np.errstate(all="ignore"):
        gap, error = value_and_error(-np.log(_ratio(upper, lower)))
    # As many as are just as unlikely with a standard error that is itself an estimate.
    normal = np.array([*[CROSSING_AT_A_STEP] * (len(gap) - 1), CROSSING])[:, None]
    allowed = -stdtrit(lower.shape[-1] - 2, ndtr(-normal))
    if len(crossed := np.argwhere(gap > allowed * error + 1e-3)):
        k, i = crossed[-1]
        where = "over the whole run" if k == len(gap) - 1 else f"at step {k}"
        warn(
            f"{name}: the ends cross by more than chance explains. For {parts[i]} {where}, the "
            f"lower is {lower[k, i, 0]:.4g} and the upper {upper[k, i, 0]:.4g}. Trust neither: a "
            "function may jump, a Jacobian be wrong, or rare tracks matter that more runs would "
            "show. bound=hidden_truth needs no derivatives."
        )
    return bool(len(crossed))


def _cure(enclosure: Range, width: float, error: float) -> str:
    recipe = enclosure.recipe
    if not recipe.particles:
        return "Particles would narrow it, and they need measurement noise that is not singular."
    more = "more runs" if width - 2 * error <= enclosure.tolerance else ""
    if recipe.capped:
        cure = "more particles, which a higher bound.best.effort allows"
    else:
        cure = "more particles, which a lower bound.best.tolerance asks for"
    return f"What would narrow it: {cure}{f', or perhaps {more}' if more else ''}."


def range_record(name: str, enclosure: Range, means: Terms, runs: int) -> dict[str, Any]:
    """What run.json keeps of it. Warns if the range is too wide, or its ends cross."""
    lower, upper = (root(curve.squares) for curve in enclosure.curves(means))
    parts = list(components(enclosure.model))
    with np.errstate(all="ignore"):
        widths, errors = value_and_error(_ratio(upper, lower)[-1] - 1)
    widest = int(widths.argmax())
    record = enclosure.choices | {
        "tolerance": enclosure.tolerance,
        "crossed": _warn_if_crossed(name, lower, upper, parts),
        "width": {
            p: float(w) if np.isfinite(w) else None for p, w in zip(parts, widths, strict=True)
        },
    }
    width, telling = widths[widest], runs >= GROUPS or enclosure.recipe.capped
    if telling and width > enclosure.tolerance:
        wide = f"is {width:.1%} wide" if np.isfinite(width) else "starts at zero"
        warn(
            f"{name}: the range for {parts[widest]} {wide}, and {enclosure.tolerance * 100:g}% was "
            f"sought. Both ends hold. {_cure(enclosure, width, errors[widest])}"
        )
    return record
