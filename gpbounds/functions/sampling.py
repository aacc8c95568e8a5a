"""Calling a user's sampler: on many points at once if that gives what one at a time would."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.functions import faults
from gpbounds.functions.branches import WIDER, widened
from gpbounds.functions.many_points import COMPARED, broadcasts_vectors
from gpbounds.functions.memory import evidence_of_memory
from gpbounds.functions.one_point import Calling, flat, looped, of_vectors
from gpbounds.functions.randomness import Site, Watched
from gpbounds.functions.trials import finishing_points
from gpbounds.functions.user_code import describe, name_of

Sample = Callable[..., Any]  # of x, k and a generator. A user's may also take inputs.
Key = tuple[int, ...]  # the seed of a generator
Drawn = tuple[Array, Watched]
MOST_SEEDS = 30

_close = partial(np.allclose, atol=0, equal_nan=True)


def _generator(key: Key) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(key))


def failure_of_custom(code: Callable[..., Any], error: Exception, x: Array, k: int) -> InputError:
    return InputError(
        f"The function {name_of(code)} of Custom raised {describe(error)}, for points of which the "
        f"first is {faults.place(x[:, 0], k)}."
    )


class Sampler:
    """It takes x (states, points) and returns (size, points). `scale` is that of each state."""

    def __init__(self, code: Sample, scale: Array) -> None:
        self.code, self.scale, self.calling = code, scale, Calling()
        self.name = f"The sampler {name_of(code)}"
        # The sizes seen at each call that draws for only some of the points.
        self._sizes: dict[Site, set[int | None]] = {}

    def _guarded(self, draw: Callable[[], Any], x: Array, k: int) -> Array:
        try:
            with np.errstate(all="ignore"), self.calling.lock:
                return flat(draw(), x.shape[1])
        except MemoryError:
            raise
        except Exception as error:
            raise failure_of_custom(self.code, error, x, k) from error

    def _at_once(self, x: Array, k: int, key: Key) -> Drawn:
        rng = Watched(key, x.shape[1])
        return self._guarded(partial(self.code, np.array(x, float), k, rng), x, k), rng

    def _of_vectors(self, x: Array, k: int, key: Key) -> Array | None:
        return of_vectors(self.code, (x,), (k, _generator(key)), self.calling.size)

    def _of_columns(self, x: Array, k: int, key: Key) -> Array:
        return looped(self.code, (x,), (k, _generator(key)), as_columns=True)

    def in_turn(self, x: Array, k: int, key: Key) -> Array:
        """Draw for one point at a time: as vectors, or as columns if that does not work.

        The columns start from the same random numbers. A second try with new ones would favour
        the branches that a vector gets through.
        """

        def draw() -> Array:
            values = None if self.calling.needs_columns else self._of_vectors(x, k, key)
            if values is not None:
                return values
            try:
                return self._of_columns(x, k, key)
            except Exception:  # What a vector raises says more.
                return looped(self.code, (x,), (k, _generator(key)), as_columns=False)

        return self._guarded(draw, x, k)

    def draws(self, x: Array, k: int, key: Key) -> Array:
        """A call that fails on many points, or shares a random number, is made again in a loop."""
        if self.calling.loops:
            return self.in_turn(x, k, key)
        try:
            values, rng = self._at_once(x, k, key)
        except InputError:
            with suppress(InputError):
                return self.in_turn(x, k, key)
            raise
        return self.in_turn(x, k, key) if x.shape[1] > 1 and self._shares(rng) else values

    def _shares(self, rng: Watched) -> bool:
        """A draw for some of the points, as under a mask, is known by its changing size."""
        return any(
            size is None or (size and len(self._sizes.get(site, ())) < 2)
            for site, size in rng.short
        )

    def _mixes(self, x: Array, k: int) -> bool | None:
        """Whether points share a random number, or one's draw depends on another's state.

        None if the sampler raises.
        """
        points = x.shape[1]
        same = np.repeat(x[:, :1], points, axis=1)
        nudged = x + 1e-6 * self.scale[:, None] * (np.arange(points) % 2)
        try:
            tries = [self._at_once(at, k, (0,)) for at in (x, nudged, same, x[:, :1])]
            if not self._sizes:
                tries += [self._at_once(np.tile(x, n), k, (n,)) for n in (3, 8)]
        except InputError:
            return None
        for _, rng in tries:
            for site, size in rng.short:
                self._sizes.setdefault(site, set()).add(size)
        (usual, _), _, (among_equals, _), (alone, _) = tries[:4]
        if len(alone) != len(usual) or any(self._shares(rng) for _, rng in tries[:3]):
            return True
        self.calling.size = self.calling.size or len(alone)
        if not _close(usual[0, 0], among_equals[0, 0], rtol=1e-9):
            return True
        return self._feels_neighbours(x, nudged, k, tries[:2])

    def _feels_neighbours(self, x: Array, nudged: Array, k: int, first: list[Drawn]) -> bool:
        """Whether the even points draw otherwise once the odd ones are `nudged`.

        A draw by rejection, such as a Poisson one, may then take more random numbers, which shifts
        all after it. That shows in the generator, and another seed is tried.
        """
        (usual, rng), (beside, other_rng) = first
        for seed in range(1, MOST_SEEDS):
            if _close(usual[:, ::2], beside[:, ::2], rtol=1e-12):
                return False
            if rng.bit_generator.state == other_rng.bit_generator.state:
                return True
            try:
                (usual, rng), (beside, other_rng) = (
                    self._at_once(at, k, (seed,)) for at in (x, nudged)
                )
            except InputError:
                return True
        return True

    def differs_as_columns(self, x: Array, k: int) -> bool:
        """Whether the same random numbers give a column another draw than a vector.

        Many points cannot be compared with one, since they take the numbers in another order. A
        column takes them as a vector does, and its rows are views, as those of many points are.
        """
        if self.calling.needs_columns or not x.size:
            return False
        try:
            with np.errstate(all="ignore"), self.calling.lock:
                if (plain := self._of_vectors(x, k, (k,))) is None:
                    return False
                plain, columns = flat(plain, x.shape[1]), self._of_columns(x, k, (k,))
        except Exception:  # It need not be valid at all of these states.
            half = x.shape[1] // 2
            parts = x[:, :half], x[:, half:]
            return half > 0 and any(self.differs_as_columns(part, k) for part in parts)
        columns = flat(columns, x.shape[1])
        if plain.shape != columns.shape or np.array_equal(plain, columns):
            return False
        margin = 1e-12 * np.abs(np.nan_to_num(plain, posinf=0, neginf=0)).max(0)
        return not np.isclose(columns, plain, rtol=1e-9, atol=margin, equal_nan=True).all()

    def _loop_from_now_on(self, x: Array, k: int) -> None:
        few = x[:, :COMPARED]
        with suppress(InputError):
            self.in_turn(few, k, (0,))  # A first call may be slow.
            start = time.perf_counter()
            self.in_turn(few, k, (0,))
            self.calling.seconds = (time.perf_counter() - start) / few.shape[1]
            self.calling.loops = True

    def _settle_views(self, typical: Array, compared: Array, k: int) -> None:
        """For a sampler that is sound for many points, if a column is the judge."""
        if not self.differs_as_columns(compared, k):
            return
        if broadcasts_vectors(lambda x, k: self.code(x, k, _generator((0,))), (typical,), k):
            self.calling.needs_columns = True
        else:
            self._loop_from_now_on(typical, k)

    def settle(self, x: Array, k: int) -> None:
        """Loop from now on, unless it runs on all of x at once and gives the plain draws."""
        if self.calling.loops:
            return
        if self._mixes(x, k) is False:
            self._settle_views(x, x[:, :COMPARED], k)
        else:
            self._loop_from_now_on(x, k)

    def rare_points(self, x: Array, k: int) -> Array:
        """Points far from the typical x, at which a draw soon ends."""
        draw = partial(self.in_turn, k=k, key=(0,))
        return finishing_points(self.code, draw, widened(x, self.scale, WIDER))

    def settle_widely(self, typical: Array, rare: Array, k: int, compared: Array) -> None:
        """As `settle`, and with rare states among the others, at which it need not be valid."""
        if self.calling.loops:
            return
        mixes = self._mixes(np.hstack([typical, rare]), k)
        if mixes is None:
            self.settle(typical, k)
        elif mixes:
            self._loop_from_now_on(typical, k)
        if not self.calling.loops:
            self._settle_views(typical, compared, k)

    def settle_size(self, x: Array) -> int:
        """The size of its draws at step 1, which must be the same for the same random numbers."""
        draw = partial(self.draws, x, 1, (0,))
        first, again = draw(), draw()
        if not np.array_equal(first, again, equal_nan=True):
            raise InputError(
                f"{self.name} must take all its random numbers from the rng that it is given, and "
                f"keep no state. {evidence_of_memory(self.code, [draw])}."
            )
        self.calling.size = len(first)
        return len(first)
