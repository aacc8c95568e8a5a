"""A transition or a measurement that is given as a sampler and a log density."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.scan import at_points
from gpbounds.codegen.terms import Operand, Term, Vector, is_nan, where
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.covariance import Frame
from gpbounds.distributions.protocols import Context
from gpbounds.errors import InputError
from gpbounds.functions import faults
from gpbounds.functions.angles import checked_angles
from gpbounds.functions.branches import widened
from gpbounds.functions.calling import check_arguments
from gpbounds.functions.function import Function
from gpbounds.functions.looping import CallingConvention, flat, looped
from gpbounds.functions.randomness import Site, Watched
from gpbounds.functions.user_code import describe, name_of

Sampler = Callable[[Array, int, np.random.Generator], Any]
Density = Callable[[Array, Array, int], Any]
SCORES, LONE_SCORES = 32, 2**16  # draws for the Fisher information: at each of many points, or one


def _generator(*key: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(key))


def _failure(function: Callable[..., Any], error: Exception, x: Array, k: int) -> InputError:
    return InputError(
        f"The function {name_of(function)} of Custom raised {describe(error)}, for points of "
        f"which the first is {faults.place(x[:, 0], k)}."
    )


def _called(
    function: Callable[..., Any], form: CallingConvention, arrays: tuple[Array, ...], *rest: Any
) -> Array:
    """Its values as (entries, points). The last of the arrays is x, and the first of the rest k."""
    points = arrays[0].shape[1]
    try:
        with np.errstate(all="ignore"):
            if form.loops:
                return flat(looped(function, arrays, rest, form.column), points)
            return flat(function(*(np.array(array, float) for array in arrays), *rest), points)
    except MemoryError:
        raise
    except Exception as error:
        raise _failure(function, error, arrays[-1], rest[0]) from error


class Custom:
    """As a transition. Placed as a measurement, it becomes a `CustomMeasurement`."""

    size: int
    scale: Array

    def __init__(self, sample: Sampler, log_density: Density | None, angles: Any = ()) -> None:
        check_arguments("sample", sample, "sample(x, k, rng)")
        if log_density is not None:
            check_arguments("log_density", log_density, "log_density(y, x, k)")
        self.sampler, self.density, self.angles = sample, log_density, angles
        self.sampler_form, self.density_form = CallingConvention(), CallingConvention()
        # The sizes seen at each call that draws for only some of the points.
        self._sizes: dict[Site, set[int | None]] = {}

    def within(self, context: Context) -> "Custom":
        if not (context.moves or self.density):
            raise InputError("A Custom measurement needs its log_density(y, x, k).")
        placed = (Custom if context.moves else CustomMeasurement)(self.sampler, self.density)
        placed.settle(context)
        placed.angles = checked_angles(self.angles, placed.size)
        return placed

    def settle(self, context: Context) -> None:
        x, self.scale = context.probes, context.scale
        self.settle_sampler(x, 1)
        first, again = (self.draws(x, 1, (0,)) for _ in range(2))
        if not np.array_equal(first, again, equal_nan=True):
            raise InputError(
                f"The sampler {name_of(self.sampler)} must take all its random numbers from the "
                "rng that it is given, and keep no state."
            )
        self.size = len(first)

    def settle_sampler(self, x: Array, k: int) -> None:
        """Loop from now on, unless it runs on all of x at once and mixes no points up."""
        form = self.sampler_form
        if not form.loops and self._mixes(x, k) is not False:
            form.try_loop(self.sampler, (x,), (k, _generator(0)))
        form.passed = form.passed or [((x[:, :1],), (k, _generator(0)))]

    def _at_once(self, x: Array, k: int, key: tuple[int, ...]) -> tuple[Array, Watched]:
        rng = Watched(key, x.shape[1])
        return _called(self.sampler, CallingConvention(), (x,), k, rng), rng

    def _mixes(self, x: Array, k: int) -> bool | None:
        """Whether points share a random number, or one's draw depends on another's state.

        None if the sampler raises.
        """
        same, points = np.repeat(x[:, :1], x.shape[1], axis=1), x.shape[1]
        nudged = x + 1e-6 * self.scale[:, None] * (np.arange(points) % 2)
        try:
            tries = [self._at_once(at, k, (0,)) for at in (x, nudged, same, x[:, :1])]
            tries += [self._at_once(np.tile(x, n), k, (n,)) for n in (3, 8) if not self._sizes]
        except InputError:
            return None
        for site, size in (draw for _, rng in tries for draw in rng.short):
            self._sizes.setdefault(site, set()).add(size)
        (usual, _), (beside_nudged, _), (among_equals, _), (alone, _) = tries[:4]
        return not (
            len(alone) == len(usual)
            and not any(self._shares(rng) for _, rng in tries[:3])
            and np.allclose(usual[:, ::2], beside_nudged[:, ::2], 1e-12, 0, True)
            and np.allclose(usual[0, 0], among_equals[0, 0], 1e-9, 0, True)
        )

    def _shares(self, rng: Watched) -> bool:
        """A draw for some of the points, as under a mask, is known by its changing size."""
        return any(
            size is None or (size and len(self._sizes.get(site, ())) < 2)
            for site, size in rng.short
        )

    def settle_everywhere(
        self, steps: list[int], states_at: Callable[[int], Array], wider: tuple[float, ...]
    ) -> None:
        """At each of the steps, and at states so many times further out than the typical ones."""
        thorough = {*steps[:: 1 + len(steps) // 4], steps[-1]}
        for k in steps:
            x = states_at(k)
            if k in thorough:
                rare = widened(x, self.scale, wider)
            self._settle_at(x, rare, k, k in thorough)

    def _settle_at(self, x: Array, rare: Array, k: int, thorough: bool) -> None:
        if not self.sampler_form.loops:
            mixes = self._mixes(np.hstack([x, rare]), k)
            if mixes is None:  # It need not be valid at the rare states.
                self.settle_sampler(x, k)
            elif mixes:
                self.sampler_form.try_loop(self.sampler, (x,), (k, _generator(0)))

    @property
    def loops(self) -> dict[str, CallingConvention]:
        named = (self.sampler, self.sampler_form), (self.density, self.density_form)
        return {
            f"The function {name_of(f)}": form
            for f, form in named
            if form.loops and not form.program
        }

    def draws(self, x: Array, k: int, key: tuple[int, ...]) -> Array:
        """A call that fails on many points, or shares a random number, is made again in a loop."""
        form = self.sampler_form
        if form.loops:
            return _called(self.sampler, form, (x,), k, _generator(*key))
        try:
            found, rng = self._at_once(x, k, key)
            if x.shape[1] == 1 or not self._shares(rng):
                return found
        except InputError:
            with suppress(InputError):
                return _called(
                    self.sampler, CallingConvention(loops=True), (x,), k, _generator(*key)
                )
            raise
        return _called(
            self.sampler, CallingConvention(loops=True, column=True), (x,), k, _generator(*key)
        )

    def sample(self, x: Array, k: int, rng: Stream) -> Array:
        """Run by run, each with a generator of its own, so that no run depends on its block."""
        out, key = np.empty((self.size, *x.shape[1:]), x.dtype), (*rng.key.tolist(), rng.draws)
        for run in range(x.shape[1]):
            out[:, run] = self.draws(x[:, run], k, (*key, rng.first_run + run))
        rng.draws += 1
        if faults.watched() and (wrong := ~np.isfinite(out).all(0)).any():
            faults.report(f"The sampler {name_of(self.sampler)}", "gives no number", wrong, x, k)
        return out


@dataclass(frozen=True)
class _OfStateAndReading:
    """The log density as a function of the state with the reading below it."""

    density: Density
    states: int

    @property
    def __name__(self) -> str:
        return name_of(self.density)

    def __call__(self, both: Array, k: int) -> Any:
        return self.density(both[self.states :], both[: self.states], k)


class CustomMeasurement(Custom):
    joint: Function  # It is used only in its compiled form.

    def settle(self, context: Context) -> None:
        super().settle(context)
        self.frame = Frame.of(np.eye(self.size))
        self.settle_density(context.probes, 1)
        assert self.density
        spread = np.nan_to_num(self.draws(context.probes, 1, (1,)), posinf=0, neginf=0).std(1)
        scale = np.append(self.scale, np.where(spread > 0, spread, 1))
        self.joint = Function(_OfStateAndReading(self.density, len(self.scale)), (1,), scale=scale)

    def with_readings(self, x: Array, k: int) -> Array:
        """Inputs of `joint` for x (states, points): half the readings are of other points."""
        y = self.draws(x, k, (2,))
        y[:, 1::2] = np.roll(y[:, 1::2], 1, axis=1)
        return np.vstack([x, y])

    def density_terms(self, y: Vector, x: Vector) -> Operand:
        silent = reduce(partial(Term, "logical_and"), map(is_nan, y))
        return where(silent, 0.0, self.joint.terms([*x, *y])[0])

    def settle_density(self, x: Array, k: int) -> None:
        assert self.density
        self.density_form.settle(self.density, (self.draws(x, k, (1,)), x), k)

    def _settle_at(self, x: Array, rare: Array, k: int, thorough: bool) -> None:
        super()._settle_at(x, rare, k, thorough)
        if not self.density_form.loops:
            assert self.density
            y = self.draws(x, k, (1,))
            odd = np.tile(y, rare.shape[1] // y.shape[1])
            self.density_form.settle_widely(self.density, (y, x), (odd, rare), k, thorough)

    def logs(self, y: Array, x: Array, k: int) -> Array:
        """(points,), for y (size, points) and x (states, points)."""
        assert self.density
        if (program := self.joint.form.program) and program.reaches(k):
            found = at_points(program, np.vstack([x, y], dtype=float), k)[0]
            if not np.isnan(found).any():  # Else the function itself says what is wrong.
                return found[0]
        found = _called(self.density, self.density_form, (y, x), k)
        if len(found) != 1:
            raise InputError(
                f"The log density {name_of(self.density)} returns {len(found)} numbers for each "
                "point. Return one: for independent components, their sum over axis=0."
            )
        return found[0]

    def log_density(self, y: Array, x: Array, k: int) -> Array:
        out, heard = np.zeros(x.shape[1:], x.dtype), ~np.isnan(y).all(0)
        if heard.any():
            readings = np.repeat(y[:, heard], x.shape[2], axis=1)
            out[heard] = self.logs(readings, x[:, heard].reshape(len(x), -1), k).reshape(
                -1, x.shape[2]
            )
        if (wrong := np.isnan(out)).any():
            name = f"The log density {name_of(self.density)}"
            if np.isnan(y[:, wrong.any(1)]).any():
                raise InputError(f"{name} gives NaN at step {k}, where a part of y is missing.")
            faults.report(name, "gives NaN", wrong, x, k)
        return out

    def information(self, x: Array, k: int) -> Array:
        """The mean square of the score, over draws that are seeded by each point itself."""
        points = x.reshape(len(x), -1).astype(float)
        count = SCORES if points.shape[1] > 1 else LONE_SCORES // (16 if self.loops else 1)
        at = np.repeat(points, count, axis=1)
        each = np.split(at, points.shape[1], axis=1)
        y = np.hstack([self.draws(p, k, (zlib.crc32(p[:, 0].tobytes()), k)) for p in each])
        steps = np.diag(1e-4 * self.scale)[:, :, None]
        with np.errstate(invalid="ignore"):
            changes = np.array([self.logs(y, at + h, k) - self.logs(y, at - h, k) for h in steps])
        # At the edge of its support a density jumps, which is reported by itself.
        scores = np.nan_to_num(changes, posinf=0, neginf=0) / (2e-4 * self.scale[:, None])
        scores = scores.reshape(*x.shape, count)
        return np.einsum("a...c,b...c->ab...", scores, scores) / count

    def probed(self, x: Array, k: int) -> list[tuple[Function, Array]]:
        """The likelihoods of a few readings, as a function of the state."""
        sources = x.reshape(len(x), -1)[:, :4]
        y = self.draws(sources, k, (k,))
        likelihoods = partial(self._likelihoods, y, self.logs(y, sources, k))
        label = f"The density {name_of(self.density)}"
        return [(Function(likelihoods, (y.shape[1],), label=label), x)]

    def _likelihoods(self, y: Array, usual: Array, x: Array, k: int) -> Array:
        logs = [self.logs(np.repeat(reading[:, None], x.shape[1], 1), x, k) for reading in y.T]
        return np.tanh(np.exp(np.array(logs) - usual[:, None]))
