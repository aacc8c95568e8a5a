"""x' = move(x, w, k): a transition with its noise inside."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, Self, cast

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.terms import Vector, number, numbers, product
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.names import Names, checked_names
from gpbounds.distributions.protocols import (
    PROBES,
    CapableNoise,
    Context,
    Moments,
    Noise,
    Placeable,
    Sensitivity,
    Tangent,
    terms_of,
)
from gpbounds.distributions.turned import refuse_as_noise
from gpbounds.errors import InputError
from gpbounds.functions.binding import bound
from gpbounds.functions.calling import check_arguments
from gpbounds.functions.function import Function, Stacked
from gpbounds.spaces.angles import checked_angles
from gpbounds.spaces.rotations import Places
from gpbounds.spaces.space import space_of
from gpbounds.views import inner, refresh

Move = Callable[..., Any]  # of x, w, k and then inputs


class Driven(Placeable):
    """Its moments and slope are those of the move linearised in the noise, for Kalman filters."""

    size: int
    rotations: tuple[Places, ...] = ()
    checked: Function

    def __init__(
        self, move: Move, noise: Noise, angles: Sequence[int], names: Names = None
    ) -> None:
        check_arguments("Driven", move, "move(x, w, k)")
        refuse_as_noise(noise := inner(noise))
        if not isinstance(noise, Noise):
            raise InputError("Driven takes move(x, w, k), and a noise such as a Gaussian for w.")
        self.move, self.noise, self.angles = move, cast(CapableNoise, noise), angles
        self.names = checked_names(names, noise.size, "the noise of this Driven")

    def within(self, context: Context) -> Self:
        if not context.moves:
            raise InputError("Driven is a transition. For such a measurement, use Custom.")
        placed, states = copy(self), len(context.states)
        placed.size, placed.angles = states, checked_angles(self.angles, states)
        placed.rotations = context.rotations
        w = self.noise.sample(PROBES, 1, Stream.of(0, "noise probes"), float)[..., 0]
        spread = np.median(np.abs(w - self.noise.mean[:, None]), axis=1)
        both = Context(
            [*context.states, *(f"w[{i}]" for i in range(len(w)))],
            np.append(context.centre, self.noise.mean),
            np.append(context.scale, np.where(spread > 0, spread, 1)),
            True,
            np.vstack([context.probes, w]),
            rotations=context.rotations,
        )
        move = Stacked(bound(self.move, "x, w, k", context.inputs), states, state_first=True)
        placed.checked = both.place(Function(move, (states,), space_of(placed)))
        return placed

    def arguments(self) -> dict[str, Any]:
        return {"move": self.move, "noise": self.noise, "angles": self.angles, "names": self.names}

    def refresh(self) -> None:
        refresh(self.noise)

    @property
    def user_code(self) -> list[Callable[..., Any]]:
        return [self.move]

    @property
    def functions(self) -> list[Function]:
        return [self.checked]

    def probed(self, x: Array, k: int) -> list[tuple[Function, Array]]:
        w = self.noise.sample(x.shape[1], x.shape[2], Stream.of(k, "noise probes"), float)
        return [(self.checked, np.concatenate([x, w]))]

    def moved(self, x: Array, w: Array, k: int) -> Array:
        return self.checked.values(np.concatenate([x, w]), k)

    def sample(self, x: Array, k: int, rng: Stream) -> Array:
        return self.moved(x, self.noise.sample(x.shape[1], x.shape[2], rng, x.dtype), k)

    @property
    def linear(self) -> bool:
        return self.checked.degree < 2

    def draw_terms(self, x: Vector, white: Vector) -> Vector:
        return self.checked.terms([*x, *terms_of(self.noise, "draw_terms", white)])

    def tangent_terms(self, x: Vector) -> Tangent:
        both = [*x, *map(number, self.noise.mean)]
        rows, dim = self.checked.jacobian_terms(both), space_of(self).dim
        root = product([row[dim:] for row in rows], numbers(self.noise.root))
        return Tangent(self.checked.terms(both), [row[:dim] for row in rows], root)

    def usual_noise(self, x: Array) -> Array:
        return np.broadcast_to(self.noise.mean[:, None, None], (self.noise.size, *x.shape[1:]))

    def jacobians(self, x: Array, w: Array, k: int) -> tuple[Array, Array]:
        """Return the move's Jacobians in the state and in the noise."""
        both = self.checked.jacobian(np.concatenate([x, w]), k)[0]
        return both[:, : len(both)], both[:, len(both) :]

    def moments(self, x: Array, k: int) -> Moments:
        w = self.usual_noise(x)
        _, by_noise = self.jacobians(x, w, k)
        return Moments(self.moved(x, w, k), np.einsum("ab...,bc->ac...", by_noise, self.noise.root))

    def sensitivity(self, x: Array, k: int) -> Sensitivity:
        return Sensitivity(self.jacobians(x, self.usual_noise(x), k)[0], None, None)
