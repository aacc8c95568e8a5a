"""Noticing a quaternion among the states that the model does not declare as a rotation."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError, warn
from gpbounds.models.components import error_names, states_of
from gpbounds.models.model import Model
from gpbounds.models.simulation import pilot_tracks
from gpbounds.spaces.rotations import are_adjacent

NAME = re.compile(r"(.*(?:q|quat|quaternion)(?:_\w+)?_?)[wxyzijkr0-4](_\w+)?", re.IGNORECASE)
# How far its length may be from one, if its names suggest a quaternion and if they do not.
NAMED, UNNAMED = 0.3, 1e-4


def _candidates(model: Model) -> Iterator[tuple[list[int], float]]:
    families: dict[object, list[int]] = {}
    for i, state in enumerate(model.states):
        if match := NAME.fullmatch(state):
            families.setdefault(match.groups(), []).append(i)
    for name in model.groups:
        if re.search("quat|attitude|orientation", name, re.IGNORECASE):
            families[name] = sorted(model.states.index(s) for s in states_of(model, name))
    yield from ((members, NAMED) for members in families.values() if len(members) == 4)
    yield from ((list(range(i, i + 4)), UNNAMED) for i in range(len(model.states) - 3))


def _has_scalar_first(model: Model, members: list[int]) -> tuple[bool, bool]:
    """Return a guess, and whether the names make it sure."""
    matches = [NAME.fullmatch(model.states[i]) for i in members]
    letters = [m.string[m.end(1)].lower() if m else "" for m in matches]
    if letters[0] in ("w", "r") or letters[-1] in ("w", "r"):
        return letters[0] in ("w", "r"), True
    first, *_, last = np.abs(model.prior.mean[members])
    return bool(first >= last), False


def _cure(model: Model, members: list[int]) -> str:
    is_first, is_sure = _has_scalar_first(model, members)
    listed = [str(model.states[i]) for i in (members if is_first else [members[-1], *members[:-1]])]
    name = next((name for name, own in model.groups.items() if set(own) == set(listed)), "attitude")
    while name in error_names(model) or set(model.groups.get(name, listed)) != set(listed):
        name = f"other_{name}"
    line = f"rotations={json.dumps({**model.rotations, name: listed})}"
    return (
        ("Add" if are_adjacent(members) else "Put them side by side, add")
        + f" {line} to the Model, "
        + ("" if is_sure else "with the scalar part first, ")
        + "and give it three rows in each covariance."
    )


def warn_of_quaternions(model: Model, steps: int) -> None:
    if len(model.states) < 4:
        return
    declared = {state for members in model.rotations.values() for state in members}
    with suppress(InputError):  # The model of a recorded log need not be fit to simulate.
        x = pilot_tracks(model, min(steps, 2), 16)[1:, :, :, 0]
        for members, margin in _candidates(model):
            if declared & {model.states[i] for i in members}:
                continue
            own = x[:, members]
            # Each must count in the length, or a sine and a cosine beside small states would pass.
            counts = margin == NAMED or (own**2).mean((0, 2)).min() > 10 * _length_error(own)
            if _length_error(own) < margin and counts:
                names = ", ".join(model.states[i] for i in members)
                warn(
                    f"The states {names} seem to be a quaternion. They are averaged and scored as "
                    "a plain vector, so q and -q, which are one attitude, count as far apart. "
                    + _cure(model, members)
                )
                return


def _length_error(own: Array) -> float:
    return float(np.abs(np.linalg.norm(own, axis=1) - 1).max()) + 1e-15
