"""The range of the best possible error: its ends, its record, and each filter's headroom."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from gpbounds.arrays import Array
from gpbounds.bounds.enclosure import Range
from gpbounds.bounds.protocol import Terms
from gpbounds.errors import warn
from gpbounds.experiment.sums import GROUPS, root, value_and_error
from gpbounds.models.components import components, membership, part_names, state_space
from gpbounds.results.formatting import how_wide

# Standard errors by which the ends may cross by chance: over the whole run, and at any one step.
CROSSING, CROSSING_AT_A_STEP = 3, 5
# A few runs carry a mean if the heaviest groups of runs add this share to it, and one of them is so
# many times the median group.
HEAVY_GROUPS, HEAVY_SHARE, HEAVY_RATIO = 3, 0.1, 4
# A step is much wider than the whole run at the first of these factors, and than the tolerance too.
# It gets a warning at the second.
WIDER_STEP, FAR_WIDER_STEP = 2, 10
SLIGHTLY_BELOW = 0.02  # Nearly every filter has some bias, and may be so far below a trip's bound.


class RmseEnds(NamedTuple):
    """RMSEs (steps from 0 and then the whole run, components, versions), the lower first."""

    lower: Array
    upper: Array
    crossing: str  # where a bound was clearly above the filter, and so was left out


def _ratio(upper: Array, lower: Array) -> Array:
    """One where the error is zero."""
    with np.errstate(all="ignore"):
        return np.where(upper == 0, 1, upper / lower)


def _describe_crossing(lower: Array, upper: Array, parts: list[str], slack: float = 1e-3) -> str:
    """Say where the lower end is above the upper by more than chance; "" if it is nowhere."""
    if upper.shape[-1] < 3:
        return ""
    with np.errstate(all="ignore"):
        gap, error = value_and_error(-np.log(_ratio(upper, lower)))
    # As many as are just as unlikely with a standard error that is itself an estimate.
    normal = np.full((len(gap), 1), CROSSING_AT_A_STEP)
    normal[-1] = CROSSING
    allowed = -stdtrit(lower.shape[-1] - 2, ndtr(-normal))
    crossed = np.argwhere(gap > allowed * error + slack)
    if not len(crossed):
        return ""
    k, i = crossed[-1]
    where = "over the whole run" if k == len(gap) - 1 else f"at step {k}"
    return (
        f"For {parts[i]} {where}, a bound is {lower[k, i, 0]:.4g} and a filter's error "
        f"{upper[k, i, 0]:.4g}."
    )


def in_order(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Ends that cross by chance change places, and both get the larger standard error."""
    noisier = np.where((lower.std(-1) > upper.std(-1))[..., None], lower, upper)
    noise = noisier - noisier[..., :1]
    crossed = lower[..., :1] > upper[..., :1]
    return (
        np.where(crossed, upper[..., :1] + noise, lower),
        np.where(crossed, lower[..., :1] + noise, upper),
    )


def _rmse_ends(enclosure: Range, means: Terms) -> RmseEnds:
    lower, upper = (root(curve.squares) for curve in enclosure.curves(means))
    parts = list(components(enclosure.model))
    if enclosure.on_trip:
        raised = upper + (lower - upper)[..., :1].clip(0)
        return RmseEnds(lower, raised, _describe_crossing(lower, upper, parts, SLIGHTLY_BELOW))
    if crossing := _describe_crossing(lower, upper, parts):
        lower = root(membership(enclosure.model) @ means["variance"])
    return RmseEnds(*in_order(lower, upper), crossing)


def range_figures(name: str, enclosure: Range, means: Terms) -> Iterator[tuple[str, str, Array]]:
    """Source, metric and versions. A headroom is the most of an RMSE that a filter could save."""
    lower, upper, _ = _rmse_ends(enclosure, means)
    yield name, "lower_bound", lower
    yield name, "upper_bound", upper
    for who, squares in enclosure.filter_squares(means).items():
        yield who, "headroom", 1 - 1 / _ratio(root(squares), lower)


def _carried_by_few(squares: Array, parts: list[str]) -> Iterator[str]:
    """From the whole run's mean squares (components, versions), which give each group's mean."""
    if squares.shape[1] <= GROUPS:
        return
    mean = squares[:, :1]
    groups = np.sort(GROUPS * mean - (GROUPS - 1) * squares[:, 1:])
    median = np.median(groups, axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        shares = ((groups[:, -HEAVY_GROUPS:] - median) / mean).sum(1) / GROUPS
    shares = np.where(groups[:, -1] > HEAVY_RATIO * median[:, 0], np.nan_to_num(shares), 0)
    if shares.max() > HEAVY_SHARE:
        yield (
            f"a few runs carry {shares.max():.0%} of the mean squared error of "
            f"{parts[shares.argmax()]}, so the range and its standard errors are unreliable. "
            "Use more runs."
        )


def _widest_steps(ends: RmseEnds, parts: list[str], tolerance: float) -> dict[str, dict[str, Any]]:
    """For each component that has steps much wider than its whole run, the widest of them."""
    with np.errstate(all="ignore"):
        widths, errors = value_and_error(_ratio(ends.upper, ends.lower) - 1)
        sure = np.nan_to_num(widths[1:-1] - 3 * np.where(np.isinf(widths), 0, errors)[1:-1])
    wider = sure > WIDER_STEP * np.maximum(widths[-1], tolerance)
    widest = {}
    for i in np.flatnonzero(wider.any(0)):
        k = int(sure[:, i].argmax()) + 1
        width = float(widths[k, i]) if np.isfinite(widths[k, i]) else None
        far = sure[k - 1, i] > FAR_WIDER_STEP * max(widths[-1, i], tolerance)
        widest[parts[i]] = {
            "k": k,
            "width": width,
            "steps": int(wider[:, i].sum()),
            "far": bool(far),
        }
    return widest


def _cure(enclosure: Range, width: float, error: float) -> str:
    recipe = enclosure.recipe
    if enclosure.on_trip:
        if "zero" in next(iter(recipe.lower.values())):
            return "The trip has no bound without a Fisher information. tracks=drawn needs none."
        if np.isinf(width) and not state_space(enclosure.model).is_linear:
            return "The trip has no bound on so uncertain an angle or rotation. tracks=drawn has."
        cure = "No filter that was tried comes near the trip's bound, which may be loose"
        return f"{cure}. A higher bound.best.effort tries more." if recipe.capped else f"{cure}."
    if recipe.repeats:
        key = "a higher bound.best.effort" if recipe.capped else "a lower bound.best.tolerance"
        return f"More runs may narrow it, or particles, which {key} brings in."
    if not recipe.particles:
        return "Particles would narrow it, and they need measurement noise that is not singular."
    if recipe.capped:
        cure = "more particles, which a higher bound.best.effort allows"
    else:
        cure = "more particles, which a lower bound.best.tolerance asks for"
    if width - 2 * error <= enclosure.tolerance:
        cure += ", or perhaps more runs"
    return f"What would narrow it: {cure}."


def range_record(
    name: str, enclosure: Range, means: Terms, runs: int, rare: Sequence[str] = ()
) -> dict[str, Any]:
    """What run.json keeps of it, with a warning for each doubt, such as those in `rare`."""
    ends = _rmse_ends(enclosure, means)
    parts = list(components(enclosure.model))
    # The upper end alone is always a plain mean over the runs.
    squares = enclosure.curves(means)[1].squares[1:].mean(0)
    doubts = [*rare, *_carried_by_few(squares, parts)]
    if ends.crossing and enclosure.on_trip:
        doubts.append(
            f"{enclosure.recipe.upper} is below the trip's bound, which binds only unbiased "
            f"filters. {ends.crossing} Where it is below, both ends of the range are the bound."
        )
    elif ends.crossing:
        doubts.append(
            f"the ends cross by more than chance explains. {ends.crossing} A function may jump, a "
            "Jacobian be wrong, or rare tracks matter that more runs would show. So the lower end "
            "leaves out every bound but hidden_truth, which needs no derivatives."
        )
    for doubt in doubts:
        warn(f"{name}: {doubt}")
    with np.errstate(all="ignore"):
        widths, errors = value_and_error(_ratio(ends.upper, ends.lower)[-1] - 1)
    is_sought = ~np.isin(parts, part_names(enclosure.model))
    widest = int(np.where(is_sought, widths, -np.inf).argmax())
    telling = runs >= GROUPS or enclosure.recipe.capped
    steps = _widest_steps(ends, parts, enclosure.tolerance)
    if telling and widths[widest] > enclosure.tolerance:
        holding = "" if doubts else "Both ends hold, within their standard errors. "
        warn(
            f"{name}: the range for {parts[widest]} {how_wide(widths[widest])}, and "
            f"{enclosure.tolerance * 100:g}% was sought. {holding}"
            f"{_cure(enclosure, widths[widest], errors[widest])}"
        )
    far_wider = [
        part for part, step in steps.items() if step["far"] and is_sought[parts.index(part)]
    ]
    if telling and far_wider:
        part = far_wider[0]
        warn(
            f"{name}: at step {steps[part]['k']} the range for {part} "
            f"{how_wide(steps[part]['width'])}, far more than over the whole run. "
            f"{_cure(enclosure, steps[part]['width'] or np.inf, 0)}"
        )
    return enclosure.choices | {
        "tolerance": enclosure.tolerance,
        "crossed": bool(ends.crossing) and not enclosure.on_trip,
        "doubts": doubts,
        "width": {
            p: float(w) if np.isfinite(w) else None for p, w in zip(parts, widths, strict=True)
        },
        "widest_step": steps,
    }
