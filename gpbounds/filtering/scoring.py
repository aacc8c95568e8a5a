"""A filter's errors, their squares and their NEES, summed over the runs of each group."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.cells import Cells, Index, Memory, Table, aligned, lanes_for
from gpbounds.codegen.ir import BOOL, F64, Code, Value, Variable
from gpbounds.codegen.lanes import Part, vectors
from gpbounds.codegen.native import native
from gpbounds.codegen.scan import GROUPS
from gpbounds.models.model import Named, components

LARGEST = 1e140  # An error past it counts as infinite.
CERTAIN = 1e-14  # of a state's variance: what is left of it, given the others, if they fix it
MOST_UNROLLED = 4  # states


class Components(NamedTuple):
    states: int
    angles: tuple[int, ...]
    groups: tuple[tuple[int, ...], ...]  # the states of each group, and last of all

    @classmethod
    def of(cls, model: Named) -> "Components":
        angles, states = (
            getattr(getattr(model, "transition", None), "angles", ()),
            len(model.states),
        )
        return cls(states, tuple(angles), tuple(map(tuple, components(model).values()))[states:])

    @property
    def rows(self) -> int:
        return 3 * self.states + len(self.groups)

    @property
    def cells(self) -> int:
        return self.states * (self.states + 3)

    def named(self, sums: Array) -> dict[str, Array]:
        parts = np.split(sums, [self.states, 2 * self.states], axis=1)
        return dict(zip(("error", "square", "nees"), parts, strict=True))


def wrapped(angle: Value, is_angle: Index) -> Value:
    turns = (angle * (1 / math.tau)).call("rint") * math.tau
    if isinstance(is_angle, int):
        return angle - turns if is_angle else angle
    return is_angle.differs(0).select(angle - turns, angle)


class Scoring:
    """Its arguments are the truth (steps, states, runs), the sums (steps, rows, places) to add to,
    and a mask that takes a run to its place."""

    def __init__(self, memory: Memory, parts: Components) -> None:
        code = self.code = memory.code
        self.parts, states = parts, parts.states
        self.truth, self.sums, (self.mask,) = (
            code.array(F64, 3),
            code.array(F64, 3),
            code.integers(1),
        )
        self.errors, self.left, self.variances = (memory.take(states) for _ in range(3))
        self.rest, self.broken = memory.take(states, states), Variable(code.of(0, BOOL))
        self.is_angle = Table(code, [int(a in parts.angles) for a in range(states)])

    def __call__(
        self,
        step: Value,
        part: Part,
        mean: Callable[[Index], Value],
        cov: Callable[[Index, Index], Value] | None,
        root: tuple[Cells, Table] | None = None,
    ) -> None:
        """A triangular `root` with the state of each row spares it the largest factorisation."""
        code, states, live = self.code, self.parts.states, part.mask
        sums, fine = self.sums[step] + (part.start & self.mask), Variable(live)

        def add(row: Index, value: Value) -> None:
            sums[row].store(0, sums[row].load(0, part.lanes) + live.select(value, 0))

        for a in code.each(0, states):
            miss = mean(a) - part.load([self.truth[step][a]])[0]
            self.errors[a] = error = wrapped(miss, self.is_angle[a])
            fine.set(fine.get() & (abs(error) < LARGEST))
            add(a, error)
            add(a + states, error * error)
            if cov:
                self.variances[a] = variance = cov(a, a)
                add(a + 2 * states, (variance > 0).select(error * error / variance, 0))
        self.broken.set(self.broken.get() | (live & ~fine.get()).any())
        for row, members in enumerate(self.parts.groups, 3 * states):
            if root and len(members) == states > MOST_UNROLLED:
                add(row, self._by_root(*root))
            elif cov:
                add(row, self._by_cov(Table(code, members), len(members), cov))

    def _by_cov(self, members: Table, size: int, cov: Callable[[Index, Index], Value]) -> Value:
        """e' inv(P) e by elimination. Directions that P holds to be certain are left out."""
        code, left, rest = self.code, self.left, self.rest
        total = Variable(code.of(0, F64, left.lanes))
        for a in code.each(0, size):
            left[a], rest.row(a)[a] = self.errors[members[a]], self.variances[members[a]]
            for b in code.each(0, a):
                rest.row(a)[b] = cov(members[a], members[b])
        for a in code.each(0, size):
            pivot, own = rest.row(a)[a], left[a]
            inverse = (pivot > self.variances[members[a]] * CERTAIN).select(1 / pivot, 0)
            total.set((own * inverse).fma(own, total.get()))
            for b in code.each(a + 1, size):
                share = -rest.row(b)[a] * inverse
                left[b] = share.fma(own, left[b])
                for c in code.each(a + 1, b + 1):
                    rest.row(b)[c] = share.fma(rest.row(c)[a], rest.row(b)[c])
        return total.get()

    def _by_root(self, root: Cells, order: Table) -> Value:
        code, white = self.code, self.left
        total = Variable(code.of(0, F64, white.lanes))
        for a in code.each(0, self.parts.states):
            own, length = Variable(self.errors[order[a]]), root.row(a)[a]
            uncertain = length * length > self.variances[order[a]] * CERTAIN
            inverse = uncertain.select(1 / length, 0)
            for b in code.each(0, a):
                own.set((-white[b]).fma(root.row(a)[b], own.get()))
            white[a] = found = own.get() * inverse
            total.set(found.fma(found, total.get()))
        return total.get()


def _write(code: Code, parts: Components, lanes: int, has_cov: bool) -> None:
    code.unrolled = parts.states <= MOST_UNROLLED
    scoring = Scoring(Memory(code, lanes), parts)
    mean, cov, (steps, runs) = code.array(F64, 3), code.array(F64, 4), code.integers(2)
    with code.loop(0, steps) as step, vectors(code, runs, lanes) as part:

        def entry(a: Index, b: Index) -> Value:
            return part.load([cov[step][a][b]])[0]

        scoring(step, part, lambda a: part.load([mean[step][a]])[0], entry if has_cov else None)
    code.finish(scoring.broken.get())


def scores(
    parts: Components, mean: Array, cov: Array | None, truth: Array, grouped: bool = True
) -> tuple[Array, bool]:
    """(steps, rows, groups or else runs), and whether every error was finite."""
    (steps, _, runs), has_cov = truth.shape, cov is not None
    lanes, places = lanes_for(runs, parts.cells), GROUPS if grouped else runs + GROUPS
    assert mean.shape == truth.shape
    assert cov is None or cov.shape == (steps, parts.states, parts.states, runs)
    truth, mean = (np.ascontiguousarray(a, float) for a in (truth, mean))
    cov = mean[:, None] if cov is None else np.ascontiguousarray(cov, float)
    sums, loop = np.zeros((steps, parts.rows, places)), native(_write, parts, lanes, has_cov)
    given = truth, sums, GROUPS - 1 if grouped else -1, mean, cov, steps, runs
    broken = loop(aligned(parts.cells * lanes), *given)
    return sums[..., :runs], not broken
