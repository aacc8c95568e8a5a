"""A filter's errors, their squares and their NEES, summed over the runs of each group.

The NEES is e' inv(P) e. Where P is singular, a state counts only if P leaves it uncertain given the
states before it. So a consistent filter's NEES is the rank of P.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.cells import Cells, Index, IndexTable, Memory, aligned, lanes_for
from gpbounds.codegen.ir import BOOL, F64, Code, Value, Variable
from gpbounds.codegen.lanes import Part, vectors
from gpbounds.codegen.native import native
from gpbounds.codegen.scan import GROUPS
from gpbounds.errors import NeesWarning, warn
from gpbounds.models.components import Named, covariance_rows, rotations_of, state_space
from gpbounds.spaces.loops import SpaceCode
from gpbounds.spaces.space import Space

LARGEST = 1e140  # An error past it counts as infinite.
CERTAIN = 1e-14  # of a state's variance: what is left of it, given the others, if they fix it
MOST_UNROLLED = 4  # states


class Components(NamedTuple):
    space: Space
    groups: tuple[tuple[int, ...], ...]  # the rows of each rotation and group, and last of all

    @classmethod
    def of(cls, model: Named) -> "Components":
        rows = covariance_rows(model)
        joint = [*rotations_of(model), *model.groups, "all"]
        return cls(state_space(model), tuple(tuple(rows[name]) for name in joint))

    @property
    def states(self) -> int:
        return self.space.dim

    @property
    def rows(self) -> int:
        return 3 * self.states + len(self.groups)

    @property
    def cells(self) -> int:
        return self.states * (self.states + 4)

    def named(self, sums: Array) -> dict[str, Array]:
        """The errors are differences, the squares are of `Space.errors`, and there is a NEES for
        each component. That of a tilt or a heading means nothing."""
        error, square, nees = np.split(sums, [self.states, 2 * self.states], axis=1)
        if turns := self.space.turns:
            of_rotations = slice(self.states, self.states + len(turns))
            joint, nees = nees[:, of_rotations], np.delete(nees, of_rotations, axis=1)
            nees[:, [rows.start for _, rows in turns]] = joint
        return {"error": error, "square": square, "nees": nees}


def _eliminate(errors: Cells, cov: Cells, size: Index, variance: Callable[[Index], Value]) -> Value:
    """e' inv(P) e by elimination, which overwrites the errors and the lower triangle of P."""
    code = errors.start.code
    total = Variable(code.of(0, F64, errors.lanes))
    for a in code.each(0, size):
        pivot = cov.row(a)[a]
        own = errors[a]
        inverse = (pivot > variance(a) * CERTAIN).select(1 / pivot, 0)
        total.set((own * inverse).fma(own, total.get()))
        for b in code.each(a + 1, size):
            share = -cov.row(b)[a] * inverse
            errors[b] = share.fma(own, errors[b])
            for c in code.each(a + 1, b + 1):
                cov.row(b)[c] = share.fma(cov.row(c)[a], cov.row(b)[c])
    return total.get()


class Scoring:
    """The code that scores one step, within a compiled loop.

    It takes three of the loop's arguments: the truth (steps, states, runs), the sums (steps, rows,
    places) to add to, and a mask that takes a run to its place.
    """

    def __init__(self, memory: Memory, parts: Components) -> None:
        code = self.code = memory.code
        self.parts, states = parts, parts.states
        self.truth = code.array(F64, 3)
        self.sums = code.array(F64, 3)
        (self.mask,) = code.integers(1)
        self.errors, self.left, self.variances = (memory.take(states) for _ in range(3))
        self.rest = memory.take(states, states)
        self.broken = Variable(code.of(0, BOOL))
        self.space = SpaceCode(code, parts.space)
        self.sizes = memory.take(states) if parts.space.rotations else self.errors

    def __call__(
        self,
        step: Value,
        part: Part,
        mean: Callable[[Index], Value],
        cov: Callable[[Index, Index], Value] | None,
        root: tuple[Cells, IndexTable] | None = None,
    ) -> None:
        """A triangular `root` with the state of each row spares it the largest factorisation."""
        code, states, live = self.code, self.parts.states, part.mask
        sums = self.sums[step] + (part.start & self.mask)
        fine = Variable(live)

        def add(row: Index, value: Value) -> None:
            sums[row].store(0, sums[row].load(0, part.lanes) + live.select(value, 0))

        def truth(i: Index) -> Value:
            return part.load([self.truth[step][i]])[0]

        self.space.subtract(self.errors, mean, truth)
        if self.parts.space.rotations:
            self.space.errors(self.sizes, self.errors, mean, truth)
        for a in code.each(0, states):
            error, size = self.errors[a], self.sizes[a]
            fine.set(fine.get() & (abs(error) < LARGEST))
            add(a, error)
            add(a + states, size * size)
            if cov:
                self.variances[a] = variance = cov(a, a)
                add(a + 2 * states, (variance > 0).select(error * error / variance, 0))
        self.broken.set(self.broken.get() | (live & ~fine.get()).any())
        for row, members in enumerate(self.parts.groups, 3 * states):
            if root and len(members) == states > MOST_UNROLLED:
                add(row, self._by_root(*root))
            elif cov:
                add(row, self._by_cov(IndexTable(code, members), len(members), cov))

    def _by_cov(
        self, members: IndexTable, size: int, cov: Callable[[Index, Index], Value]
    ) -> Value:
        code, left, rest = self.code, self.left, self.rest
        for a in code.each(0, size):
            left[a], rest.row(a)[a] = self.errors[members[a]], self.variances[members[a]]
            for b in code.each(0, a):
                rest.row(a)[b] = cov(members[a], members[b])
        return _eliminate(left, rest, size, lambda a: self.variances[members[a]])

    def _by_root(self, root: Cells, order: IndexTable) -> Value:
        code, white = self.code, self.left
        total = Variable(code.of(0, F64, white.lanes))
        for a in code.each(0, self.parts.states):
            own = Variable(self.errors[order[a]])
            length = root.row(a)[a]
            uncertain = length * length > self.variances[order[a]] * CERTAIN
            inverse = uncertain.select(1 / length, 0)
            for b in code.each(0, a):
                own.set((-white[b]).fma(root.row(a)[b], own.get()))
            whitened = own.get() * inverse
            white[a] = whitened
            total.set(whitened.fma(whitened, total.get()))
        return total.get()


def _write(code: Code, parts: Components, lanes: int, has_cov: bool) -> None:
    code.unrolled = parts.states <= MOST_UNROLLED
    scoring = Scoring(Memory(code, lanes), parts)
    mean = code.array(F64, 3)
    cov = code.array(F64, 4)
    steps, runs = code.integers(2)
    with code.loop(0, steps) as step, vectors(code, runs, lanes) as part:

        def entry(a: Index, b: Index) -> Value:
            return part.load([cov[step][a][b]])[0]

        scoring(step, part, lambda a: part.load([mean[step][a]])[0], entry if has_cov else None)
    code.finish(scoring.broken.get())


def scores(
    parts: Components, mean: Array, cov: Array | None, truth: Array, grouped: bool = True
) -> tuple[Array, bool]:
    """Return the sums (steps, rows, groups or else runs), and whether every error was finite."""
    steps, _, runs = truth.shape
    has_cov = cov is not None
    lanes = lanes_for(runs, parts.cells)
    places = GROUPS if grouped else runs + GROUPS
    assert mean.shape == truth.shape
    assert cov is None or cov.shape == (steps, parts.states, parts.states, runs)
    truth, mean = (np.ascontiguousarray(a, float) for a in (truth, mean))
    cov = mean[:, None] if cov is None else np.ascontiguousarray(cov, float)
    sums = np.zeros((steps, parts.rows, places))
    loop = native(_write, parts, lanes, has_cov)
    given = truth, sums, GROUPS - 1 if grouped else -1, mean, cov, steps, runs
    broken = loop(aligned(parts.cells * lanes), *given)
    return sums[..., :runs], not broken


def _write_nees(code: Code, lanes: int) -> None:
    """One small loop for all sizes, since a log's few errors repay no longer compilation."""
    memory = Memory(code, lanes)
    errors, cov, out = code.array(F64, 2), code.array(F64, 3), code.array(F64)
    size, count = code.integers(2)
    left, variances, rest = memory.take(size), memory.take(size), memory.take(size, size)
    with vectors(code, count, lanes) as part:
        with code.loop(0, size) as a:
            left[a] = part.load([errors[a]])[0]
            with code.loop(0, a + 1) as b:
                rest.row(a)[b] = part.load([cov[a][b]])[0]
            variances[a] = rest.row(a)[a]
        part.store([out], [_eliminate(left, rest, size, lambda a: variances[a])])


def nees(errors: Array, cov: Array) -> Array:
    """The NEES of each of the errors (count, size), under its covariance (count, size, size).

    It is NaN where an error or a covariance is not finite.
    """
    count, size = errors.shape
    cells = size * (size + 2)
    values = np.empty(count)
    lanes = lanes_for(1, cells)
    given = (np.ascontiguousarray(np.moveaxis(a, 0, -1), float) for a in (errors, cov))
    native(_write_nees, lanes)(aligned(cells * lanes), *given, values, size, count)
    finite = np.isfinite(errors).all(1) & np.isfinite(cov).all((1, 2))
    return np.where(finite, values, np.nan)


def falsely_certain(errors: Array, cov: Array) -> Array:
    """Whether each error lies in a direction that its covariance rules out, and `nees` skips."""
    variances = np.einsum("kaa->ka", cov)
    rounding = 1e-9 * np.abs(errors).max(initial=0, where=np.isfinite(errors))
    padding = 1e-12 * np.abs(variances) - variances.clip(max=0) + rounding**2
    padded = cov + padding[:, :, None] * np.eye(errors.shape[1])
    # Against that padding, only an error in such a direction comes to a thousand deviations.
    return nees(errors, padded) > 2 * nees(errors, cov) + 1e6


def warn_if_falsely_certain(who: str, steps: Array) -> bool:
    """Warn if many of the `steps` are `falsely_certain`, and return whether it did."""
    share = np.mean(steps)
    is_often = bool(share > 0.1)
    if is_often:
        warn(
            f"{who} is singular in {share:.0%} of the steps, in a direction in which the error is "
            "not zero. The NEES leaves that direction out, and so is too low. Is a variance zero "
            "that should not be, or have particles collapsed?",
            NeesWarning,
        )
    return is_often
