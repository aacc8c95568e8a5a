"""Noticing a user's quaternions that are too long, are stored in another order, or are inverted."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from gpbounds.arrays import Array
from gpbounds.filtering.estimates import Estimates, Trouble
from gpbounds.models.model import Model
from gpbounds.spaces import quaternions
from gpbounds.spaces.rotations import evaluate, is_off_unit

LOOKED_AT = 2000  # pairs of quaternions
FAR_BETTER = 3  # times as small an angle
ORDERS = {
    0: "",
    1: "with the scalar part moved from the last place to the first",
    -1: "with the scalar part moved from the first place to the last",
}
INVERTED = "inverted, so that they take the body's axes to the world's"


OFF_UNIT = Trouble(
    "its quaternions were not of unit length. They are scored by their direction alone.", 0
)


def with_unit_quaternions(model: Model, estimates: Estimates) -> Estimates:
    """For the estimates of a user's filter. A quaternion of zeros counts as a divergence."""
    if not model.rotations:
        return estimates
    by_state = estimates.mean.swapaxes(0, 1)
    off = np.any([is_off_unit(by_state[places]) for places, _ in model.space.turns], (0, 1))
    mean = model.space.normalised(estimates.mean, axis=1)
    return replace(estimates, mean=mean, troubles={**estimates.troubles, OFF_UNIT: off})


def _typical_angle(a: Array, b: Array) -> float:
    # High enough to see a difference that shows only once the body has turned.
    return float(np.quantile(evaluate(quaternions.errors, a, b)[0], 0.75))


def other_ways(q: Array, places: Sequence[int]) -> Iterator[tuple[str, Array]]:
    """Yield each other way to read a rotation's stored numbers (4, ...), with what it gives."""
    scalar = places[0] - min(places)
    for shift, is_inverted in list(product(ORDERS, (False, True)))[1:]:
        other = np.roll(q, shift, axis=0)
        if is_inverted:
            other = -other
            other[scalar] *= -1
        yield " and ".join(filter(None, [ORDERS[shift], INVERTED if is_inverted else ""])), other


def better_readings(model: Model, suspect: Array, trusted: Array) -> Iterator[str]:
    """Yield a clause on each rotation of the `suspect` states (states, ...) that would be far
    closer to the `trusted` ones if it were read in another way."""
    for name, (places, _) in zip(model.rotations, model.space.turns, strict=True):
        stored, order = sorted(places), np.subtract(places, min(places))
        q, other = suspect[stored].reshape(4, -1), trusted[places].reshape(4, -1)
        known = np.flatnonzero(np.isfinite(q + other).all(0))
        if not len(known):
            continue
        known = known[:: 1 + len(known) // LOOKED_AT]
        q, other = q[:, known], other[:, known]
        given = _typical_angle(q[order], other)
        angle, way = min(
            (_typical_angle(own[order], other), way) for way, own in other_ways(q, places)
        )
        if FAR_BETTER * angle < given:
            yield (
                f'quaternions of "{name}" fit far better {way}: the error is then about '
                f"{angle:.2g} rad in place of {given:.2g}. The model stores "
                f"{', '.join(model.states[i] for i in stored)}."
            )
