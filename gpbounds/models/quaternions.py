"""Noticing a quaternion among the states, which gpbounds takes for a plain vector."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError, warn
from gpbounds.models.model import Model, components
from gpbounds.models.simulation import pilot_tracks

NAME = re.compile(r"(.*(?:q|quat|quaternion)(?:_\w+)?_?)[wxyzijkr0-4](_\w+)?", re.IGNORECASE)
# How far its length may be from one, if its names suggest a quaternion and if they do not.
NAMED, UNNAMED = 0.3, 1e-4


def _candidates(model: Model) -> Iterator[tuple[list[int], float]]:
    families: dict[object, list[int]] = {}
    for i, state in enumerate(model.states):
        if match := NAME.fullmatch(state):
            families.setdefault(match.groups(), []).append(i)
    for name, members in components(model).items():
        if re.search("quat|attitude|orientation", name, re.IGNORECASE):
            families[name] = members
    yield from ((members, NAMED) for members in families.values() if len(members) == 4)
    yield from ((list(range(i, i + 4)), UNNAMED) for i in range(len(model.states) - 3))


def warn_of_quaternions(model: Model, steps: int) -> None:
    if len(model.states) < 4:
        return
    with suppress(InputError):  # The model of a recorded log need not be fit to simulate.
        x = pilot_tracks(model, min(steps, 2), 16)[1:, :, :, 0]
        for members, margin in _candidates(model):
            own = x[:, members]
            # Each must count in the length, or a sine and a cosine beside small states would pass.
            counts = margin == NAMED or (own**2).mean((0, 2)).min() > 10 * _length_error(own)
            if _length_error(own) < margin and counts:
                names = ", ".join(model.states[i] for i in members)
                warn(
                    f"The states {names} seem to be a quaternion. They are averaged and scored as "
                    "a plain vector, so q and -q, which are one attitude, count as far apart. Use "
                    "Euler angles with angles=[...], or an error state of three small angles."
                )
                return


def _length_error(own: Array) -> float:
    return float(np.abs(np.linalg.norm(own, axis=1) - 1).max()) + 1e-15
