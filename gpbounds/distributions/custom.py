"""A transition or a measurement that is given as a sampler and a log density."""

import zlib
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.scan import at_points
from gpbounds.codegen.terms import Operand, Term, Vector, is_nan, where
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.covariance import Frame
from gpbounds.distributions.names import Names, checked_names, row_names
from gpbounds.distributions.protocols import Context, Placeable
from gpbounds.errors import InputError
from gpbounds.functions import faults
from gpbounds.functions.binding import bound
from gpbounds.functions.calling import check_arguments
from gpbounds.functions.function import Function, Stacked
from gpbounds.functions.many_points import extreme_points, settle
from gpbounds.functions.one_point import Calling, flat, plain_values
from gpbounds.functions.sampling import Key, Sample, Sampler, failure_of_custom
from gpbounds.functions.snapshot import Snapshot
from gpbounds.functions.user_code import name_of
from gpbounds.spaces.angles import checked_angles
from gpbounds.spaces.rotations import Places
from gpbounds.spaces.space import Space, space_of

Density = Callable[..., Any]  # of y, x, k and then inputs
SCORES, LONE_SCORES = 32, 2**16  # draws for the Fisher information: at each of many points, or one
REPEATS = 8  # of each state at which a sampler that writes in place is tried, for its rare draws


class Custom(Placeable):
    """As a transition. Placed as a measurement, it becomes a `CustomMeasurement`."""

    size: int
    rotations: tuple[Places, ...] = ()
    domain: Space
    scale: Array
    sampler: Sampler

    def __init__(
        self, sample: Sample, log_density: Density | None, angles: Any = (), names: Names = None
    ) -> None:
        check_arguments("sample", sample, "sample(x, k, rng)")
        if log_density is not None:
            check_arguments("log_density", log_density, "log_density(y, x, k)")
        self.sample_code, self.density, self.angles = sample, log_density, angles
        self.names = checked_names(names)

    def arguments(self) -> dict[str, Any]:
        return {
            "sample": self.sample_code,
            "log_density": self.density,
            "angles": self.angles,
            "names": self.names,
        }

    @property
    def user_code(self) -> list[Callable[..., Any]]:
        return [self.sample_code] if self.density is None else [self.sample_code, self.density]

    def within(self, context: Context) -> "Custom":
        if not (context.moves or self.density):
            raise InputError("A Custom measurement needs its log_density(y, x, k).")
        placed = (Custom if context.moves else CustomMeasurement)(self.sample_code, self.density)
        placed.settle(context)
        placed.angles = checked_angles(self.angles, placed.size)
        if context.moves and placed.size == len(context.states):
            placed.rotations = context.rotations
        placed.names = row_names(self.names, space_of(placed), "this Custom")
        return placed

    def settle(self, context: Context) -> None:
        self.scale, self.domain = context.scale, context.domain
        self.sampler = Sampler(bound(self.sample_code, "x, k, rng", context.inputs), self.scale)
        self.sampler.settle(context.probes, 1)
        self.size = self.sampler.settle_size(context.probes)

    def settle_everywhere(self, steps: list[int], states_at: Callable[[int], Array]) -> None:
        """At each of the steps, and at states far from the typical ones too."""
        thorough = {*steps[:: 1 + len(steps) // 4], steps[-1]}
        writes_in_place = Snapshot([self.sample_code]).writes_in_place
        for k in steps:
            x = states_at(k)
            if k in thorough:
                rare = self.sampler.rare_points(x, k)
            both = np.hstack([x, rare])
            if not writes_in_place:
                compared = x[:, :1] if k in thorough else x[:, :0]
            elif k in thorough:
                compared = np.tile(both, REPEATS)
            else:
                compared = both[:, [k % x.shape[1], *extreme_points(both)]]
            self.sampler.settle_widely(x, rare, k, compared)

    @property
    def loops(self) -> dict[str, Calling]:
        """By name, those of its functions that are called for one point at a time."""
        calling = self.sampler.calling
        return {f"The function {name_of(self.sample_code)}": calling} if calling.loops else {}

    def draws(self, x: Array, k: int, key: Key) -> Array:
        return self.sampler.draws(x, k, key)

    def sample(self, x: Array, k: int, rng: Stream) -> Array:
        """Run by run, each with a generator of its own, so that no run depends on its block."""
        out = np.empty((self.size, *x.shape[1:]), x.dtype)
        key = *rng.key.tolist(), rng.draws
        for run in range(x.shape[1]):
            out[:, run] = self.draws(x[:, run], k, (*key, rng.first_run + run))
        rng.draws += 1
        out = space_of(self).normalised(out)
        if faults.watched() and not np.isfinite(out).all():
            wrong = ~np.isfinite(out).all(0)
            faults.report(self.sampler.name, "gives no number", wrong, x, k)
        return out


class CustomMeasurement(Custom):
    bound_density: Density  # with its inputs
    density_calling: Calling
    joint: Function  # the log density, of the state with the reading below it

    def settle(self, context: Context) -> None:
        super().settle(context)
        self.frame = Frame.unit(self.size)
        self.density_calling = Calling(size=1)
        assert self.density
        self.bound_density = bound(self.density, "y, x, k", context.inputs)
        self.settle_density(context.probes, 1)
        spread = np.nan_to_num(self.draws(context.probes, 1, (1,)), posinf=0, neginf=0).std(1)
        scale = np.append(self.scale, np.where(spread > 0, spread, 1))
        density = Stacked(self.bound_density, len(self.scale), state_first=False)
        both = Space(len(scale), rotations=context.rotations)
        self.joint = Function(density, (1,), scale=scale, calling=self.density_calling, domain=both)

    @property
    def loops(self) -> dict[str, Calling]:
        if self.density_calling.loops and not self.joint.form.program:
            return super().loops | {self.joint.name: self.density_calling}
        return super().loops

    def with_readings(self, x: Array, k: int) -> Array:
        """Inputs of `joint` for x (states, points): half the readings are of other points."""
        y = self.draws(x, k, (2,))
        y[:, 1::2] = np.roll(y[:, 1::2], 1, axis=1)
        return np.vstack([x, y])

    def density_terms(self, y: Vector, x: Vector) -> Operand:
        silent = reduce(partial(Term, "logical_and"), map(is_nan, y))
        return where(silent, 0.0, self.joint.terms([*x, *y])[0])

    def settle_density(self, x: Array, k: int) -> None:
        settle(self.bound_density, self.density_calling, (self.draws(x, k, (1,)), x), k)

    def _logs_as_written(self, y: Array, x: Array, k: int) -> Array:
        density, calling, points = self.bound_density, self.density_calling, x.shape[1]
        try:
            with np.errstate(all="ignore"), calling.lock:
                if calling.loops:
                    return flat(plain_values(density, calling, (y, x), k), points)
                return flat(density(np.array(y, float), np.array(x, float), k), points)
        except MemoryError:
            raise
        except Exception as error:
            raise failure_of_custom(density, error, x, k) from error

    def logs(self, y: Array, x: Array, k: int) -> Array:
        """(points,), for y (size, points) and x (states, points)."""
        if (program := self.joint.form.program) and program.reaches(k):
            values = at_points(program, np.vstack([x, y], dtype=float), k)[0]
            if not np.isnan(values).any():  # Else the function itself says what is wrong.
                return values[0]
        values = self._logs_as_written(y, x, k)
        if len(values) != 1:
            raise InputError(
                f"The log density {name_of(self.density)} returns {len(values)} numbers for each "
                "point. Return one: for independent components, their sum over axis=0."
            )
        return values[0]

    def log_density(self, y: Array, x: Array, k: int) -> Array:
        out, heard = np.zeros(x.shape[1:], x.dtype), ~np.isnan(y).all(0)
        if heard.any():
            readings = np.repeat(y[:, heard], x.shape[2], axis=1)
            out[heard] = self.logs(readings, x[:, heard].reshape(len(x), -1), k).reshape(
                -1, x.shape[2]
            )
        wrong = np.isnan(out)
        if wrong.any():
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
        scale, add = self.domain.by_row(self.scale), self.domain.add
        steps = np.diag(1e-4 * scale)[:, :, None]
        with np.errstate(invalid="ignore"):
            changes = np.array(
                [self.logs(y, add(at, h), k) - self.logs(y, add(at, -h), k) for h in steps]
            )
        # At the edge of its support a density jumps, which is reported by itself.
        scores = np.nan_to_num(changes, posinf=0, neginf=0) / (2e-4 * scale[:, None])
        scores = scores.reshape(len(scale), *x.shape[1:], count)
        return np.einsum("a...c,b...c->ab...", scores, scores) / count

    def probed(self, x: Array, k: int) -> list[tuple[Function, Array]]:
        """The likelihoods of a few readings, as a function of the state."""
        sources = x.reshape(len(x), -1)[:, :4]
        y = self.draws(sources, k, (k,))
        likelihoods = partial(self._likelihoods, y, self.logs(y, sources, k))
        label = f"The density {name_of(self.density)}"
        return [(Function(likelihoods, (y.shape[1],), label=label, domain=self.domain), x)]

    def _likelihoods(self, y: Array, usual: Array, x: Array, k: int) -> Array:
        logs = [self.logs(np.repeat(reading[:, None], x.shape[1], 1), x, k) for reading in y.T]
        return np.tanh(np.exp(np.array(logs) - usual[:, None]))
