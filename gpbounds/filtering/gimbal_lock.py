"""Noticing Euler angles near a pitch of 90 degrees, where roll and yaw turn about one axis."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.protocols import HasMoments, can
from gpbounds.errors import InputError, warn
from gpbounds.functions import faults
from gpbounds.models.components import components, state_units
from gpbounds.models.model import Model
from gpbounds.spaces.rotations import DECLARED

NEAR = math.radians(10)  # where an error of the attitude shows six times as large in roll and yaw
LOOKED_AT = 32  # runs
ROLL, PITCH, YAW = "roll|bank|phi", "pitch|elevation|theta", "yaw|heading|azimuth|psi"
ATTITUDE = re.compile("attitude|euler|rpy|ypr", re.IGNORECASE)
NO_ANGLE = re.compile("rate|dot|bias|vel|speed|acc|gyro|omega", re.IGNORECASE)

Triple = tuple[int, int, int]  # states, with the pitch in the middle


def _named_triples(model: Model) -> Iterator[Triple]:
    """Yield the states whose names differ only in the words for roll, pitch and yaw."""
    names = [state.lower() for state in model.states]
    for pitch, name in enumerate(names):
        match = re.fullmatch(f"(.*)(?:{PITCH})(.*)", name)
        if not match or NO_ANGLE.search(name):
            continue
        before, after = map(re.escape, match.groups())
        rolls, yaws = (
            [i for i, other in enumerate(names) if re.fullmatch(f"{before}({words}){after}", other)]
            for words in (ROLL, YAW)
        )
        if rolls and yaws:
            yield rolls[0], pitch, yaws[0]
    for name, rows in components(model).items():
        members = [model.space.places[row] for row in rows]
        if len(members) == 3 and ATTITUDE.search(name) and not NO_ANGLE.search(name):
            first, middle, last = members
            if not any(re.search(PITCH, names[i]) for i in (first, last)):
                yield first, middle, last


def _adjacent_angles(model: Model) -> Iterator[Triple]:
    angles = set(model.space.angles)
    return ((i - 1, i, i + 1) for i in sorted(angles) if {i - 1, i + 1} <= angles)


def _is_measured_as_attitude(model: Model, triple: Triple, state: Array, k: int) -> bool:
    """Whether the sensors see the pitch, but cannot tell the angles from their twin, which is
    (roll + pi, pi - pitch, yaw + pi). That holds for an attitude, and not for three joints."""
    if not can(model.measurement, HasMoments):
        return False
    x = np.tile(state[:, None, None], (1, 3, 1))
    x[list(triple), :, 0] = [
        [0.3, 0.3 + np.pi, 0.3],
        [0.4, np.pi - 0.4, 0.9],
        [0.5, 0.5 + np.pi, 0.5],
    ]
    with suppress(InputError), faults.handled_by(None):
        readings = model.measurement.moments(x, k).mean[..., 0]
        changes = model.reading_space.subtract(readings[:, 1:], readings[:, :1])
        by_twin, by_pitch = np.abs(changes).max(0)
        return bool(by_twin < 1e-6 * by_pitch)
    return False


def _locked_rows(pitch: Array) -> Array:
    """Return the rows at which the pitch is near a right angle, or has just passed through one."""
    rows = np.flatnonzero(np.isfinite(pitch))
    cosines = np.cos(pitch[rows])
    locked = np.abs(cosines) < math.sin(NEAR)
    locked[1:] |= cosines[1:] * cosines[:-1] < 0
    return rows[locked]


def warn_of_gimbal_lock(model: Model, means: Sequence[Array], truth: Array | None = None) -> None:
    """Each run's means, and the truth of a single run, are (steps, states) from step 1."""
    named = list(_named_triples(model))
    for triple in dict.fromkeys([*named, *_adjacent_angles(model)]):
        pitch = triple[1]
        (unit,) = state_units(model).get(model.states[pitch], {""})
        to_radians = math.pi / 180 if unit.lower().startswith(("deg", "°")) else 1
        for mean in means[:LOOKED_AT]:
            tracks = [mean] if truth is None else [mean, truth]
            rows = np.concatenate([_locked_rows(x[:, pitch] * to_radians) for x in tracks])
            if not len(rows):
                continue
            k = int(rows.min()) + 1
            if triple in named or _is_measured_as_attitude(model, triple, mean[k - 1], k):
                _warn([model.states[i] for i in triple], k)
                return
            break


def _warn(names: Sequence[str], k: int) -> None:
    first, pitch, last = names
    warn(
        f"The states {first}, {pitch} and {last} seem to be Euler angles, and {pitch} passes "
        f"through or near 90 degrees at about step {k:,} (gimbal lock). Very different angles are "
        "then the same attitude, so the errors and standard deviations of the single angles "
        "mislead, as does a verdict on them. Hold the attitude as a quaternion, and declare it "
        f"in the Model with {DECLARED}."
    )
