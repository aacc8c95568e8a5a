"""Noticing a quaternion that a model does not declare, or declares in the wrong order."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice, product

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.conditional_gaussian import ConditionalGaussian
from gpbounds.distributions.protocols import with_parts
from gpbounds.errors import InputError, warn
from gpbounds.functions import faults
from gpbounds.models.checks import functions_of
from gpbounds.models.components import error_names, states_of
from gpbounds.models.model import Model
from gpbounds.models.simulation import pilot_tracks
from gpbounds.spaces.rotations import MEASURED, are_adjacent
from gpbounds.spaces.space import space_of

NAME = re.compile(r"(.*(?:q|quat|quaternion)(?:_\w+)?_?)[wxyzijkr0-4](_\w+)?", re.IGNORECASE)
# How far its length may be from one, if its names suggest a quaternion and if they do not.
NAMED, UNNAMED = 0.3, 1e-4
SCALAR = "w", "r"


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


def _last_letters(states: Sequence[str]) -> list[str]:
    """Return the letter or digit by which each name tells its part of a quaternion, if any."""
    matches = [NAME.fullmatch(state) for state in states]
    return [match.string[match.end(1)].lower() if match else "" for match in matches]


def _has_scalar_first(model: Model, members: list[int]) -> tuple[bool, bool]:
    """Return a guess, and whether the names make it sure."""
    letters = _last_letters([model.states[i] for i in members])
    if letters[0] in SCALAR or letters[-1] in SCALAR:
        return letters[0] in SCALAR, True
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


def _is_unit(own: Array, margin: float) -> bool:
    """For four numbers (steps, 4, runs)."""
    error = float(np.abs(np.linalg.norm(own, axis=1) - 1).max()) + 1e-15
    # Each must count in the length, or a sine and a cosine beside small states would pass.
    return error < margin and (margin == NAMED or (own**2).mean((0, 2)).min() > 10 * error)


def _undeclared_states(model: Model, x: Array) -> Iterator[str]:
    declared = model.space.rotation_places
    for members, margin in _candidates(model):
        if declared.isdisjoint(members) and _is_unit(x[:, members], margin):
            names = ", ".join(model.states[i] for i in members)
            yield (
                f"The states {names} seem to be a quaternion. "
                "They are averaged and scored as a plain vector, so q and -q, which are one "
                f"attitude, count as far apart. {_cure(model, members)}"
            )


def _misordered_states(model: Model) -> Iterator[str]:
    traces = [function.form.trace for function in functions_of(model)]
    read = {i for trace in traces if trace for i in trace.scalar_inputs}
    for name, (places, _) in zip(model.rotations, model.space.turns, strict=True):
        listed = model.rotations[name]
        letters = _last_letters(listed)
        scalars = {i for i, letter in zip(places, letters, strict=True) if letter in SCALAR}
        # What SciPy is given counts for more than the names.
        for i in (read & set(places) or scalars) - {places[0]}:
            yield (
                f'The rotation "{name}" lists {listed[0]} first, but its scalar part seems to be '
                f"{model.states[i]}. List that first, however the states are stored, or the errors "
                "and covariances are about the wrong axes."
            )


def _readings_in_doubt(model: Model, x: Array) -> Iterator[str]:
    """Of the sensors of a model with rotations, at typical states x (states, runs) of step 1."""
    for part in with_parts(model.measurement):
        if not isinstance(part, Additive | ConditionalGaussian):
            continue
        function = part.checked if isinstance(part, Additive) else part.mean_function
        values, trace, rotations = function.values(x, 1), function.form.trace, part.rotations
        scalars = set(trace.scalar_outputs if trace else ())
        for places, own in product(model.space.rotations, rotations):  # It may copy a state's.
            copies = np.asarray(np.isclose(values[list(own), None], x[list(places)]).all(2))
            if (copies.sum(0) == 1).all():
                scalars.add(own[copies[:, 0].argmax()])
        for own in rotations:
            for i in scalars & set(own[1:]):
                yield (
                    f"A sensor lists component {own[0]} first in its rotations, but the scalar "
                    f"part seems to be component {i}. List that first, or its noise is about other "
                    "axes."
                )
        declared = space_of(part).rotation_places
        for i in range(part.size - 3):
            if declared.isdisjoint(range(i, i + 4)) and _is_unit(values[None, i : i + 4], UNNAMED):
                yield (
                    f"The components {i} to {i + 3} of a sensor seem to be a quaternion, and are "
                    "compared as plain numbers, for which q and -q are far apart. Declare it with "
                    f"the scalar part first, as in {MEASURED}, and give its noise three rows."
                )


def warn_of_quaternions(model: Model, steps: int) -> None:
    if len(model.states) < 4:
        return
    doubts = list(islice(_misordered_states(model), 1))
    with suppress(InputError):  # The model of a recorded log need not be fit to simulate.
        x = pilot_tracks(model, min(steps, 2), 16)[1:, :, :, 0]
        doubts += islice(_undeclared_states(model, x), 1)
        if model.rotations and not doubts:
            with np.errstate(all="ignore"), faults.handled_by(None):
                doubts += islice(_readings_in_doubt(model, x[0]), 1)
    for doubt in doubts:
        warn(doubt)
