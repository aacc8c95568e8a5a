"""A Markov chain that picks one of several transitions at each step."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gpbounds.arrays import Array, as_numbers
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.mixture import checked_weights
from gpbounds.distributions.protocols import Capable, Context, Placeable, placed_in, user_code_of
from gpbounds.errors import InputError
from gpbounds.spaces.rotations import Places
from gpbounds.views import inner, refresh


class Switching(Placeable):
    """It samples states that have their mode as one more row, as `first_modes` starts it."""

    arrays = "chain", "initial"
    size: int
    angles: Sequence[int]
    rotations: tuple[Places, ...] = ()

    def __init__(
        self, transitions: Sequence[Any], chain: ArrayLike, initial: ArrayLike | None
    ) -> None:
        listed = transitions if isinstance(transitions, list | tuple) else []
        self.parts: list[Capable] = [inner(part) for part in listed]
        if not self.parts or any(isinstance(part, Switching) for part in self.parts):
            raise InputError(
                "Switching takes a list of transitions, none of which switches itself."
            )
        count, rows = len(self.parts), np.atleast_2d(as_numbers("chain", chain))
        if rows.shape != (count, count):
            raise InputError(f"chain must be {count} by {count}, but its shape is {rows.shape}.")
        self.chain = np.array([checked_weights(f"chain[{i}]", row) for i, row in enumerate(rows)])
        self.initial = checked_weights(
            "initial", [1 / count] * count if initial is None else initial
        )
        if len(self.initial) != count:
            raise InputError(
                f"initial must have a probability for each of the {count} transitions."
            )

    @property
    def names(self) -> list[str] | None:
        """Those of its transitions, if all have the same."""
        first, *others = (getattr(part, "names", None) for part in self.parts)
        return first if all(names == first for names in others) else None

    def within(self, context: Context) -> Self:
        if not context.moves:
            raise InputError("Switching is a transition, and cannot be a measurement.")
        placed = copy(self)
        placed.parts = [placed_in(context, part) for part in self.parts]
        placed.size, placed.rotations = len(context.states), context.rotations
        placed.angles = sorted({i for part in placed.parts for i in part.angles})
        return placed

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"transitions": self.parts}

    def refresh(self) -> None:
        super().refresh()
        refresh(*self.parts)

    @property
    def user_code(self) -> list[Callable[..., Any]]:
        return [code for part in self.parts for code in user_code_of(part)]

    def parts_at(self, k: int) -> list[Capable]:
        return self.parts

    def first_modes(self, runs: int, points: int, rng: Stream) -> Array:
        return np.searchsorted(np.cumsum(self.initial)[:-1], rng.uniform(runs, points))

    def sample(self, x: Array, k: int, rng: Stream) -> Array:
        before = x[-1].astype(int)
        uniform = rng.uniform(*x.shape[1:])
        out = np.empty_like(x)
        out[-1] = sum(uniform >= edge[before] for edge in np.cumsum(self.chain, axis=1).T[:-1])
        for mode, part in enumerate(self.parts):
            np.copyto(out[:-1], part.sample(x[:-1], k, rng), where=out[-1] == mode)
        return out
