"""The algebra of the Kalman step on arrays, which are (rows, columns, batch).

A batch of one stands for all.
"""

from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.cells import Cells, Memory, aligned, lanes_for
from gpbounds.codegen.ir import F64, Code, Pointer, Value, Variable
from gpbounds.codegen.lanes import Part, vectors
from gpbounds.codegen.native import native
from gpbounds.filtering.algebra import Rows, add_multiple, dot, fill, scale
from gpbounds.filtering.robust import OutlierCode, Robust

_NONE = np.empty(0)


class Update(NamedTuple):
    shift: Array  # of the mean, (states, batch)
    root: Array  # lower triangular
    log_likelihood: Array  # (batch,)
    squares: Array  # the innovation's normalised square, (batch,)


class _Given:
    """A matrix among the arguments, as `_passed` gives it."""

    def __init__(self, code: Code) -> None:
        self.code, self.array = code, code.array(F64, 3)
        self.height, self.width, self.batch = code.integers(3)

    def entry(self, part: Part, a: Value, c: Value) -> Value:
        source = self.array[a][c]
        entry = Variable(source.load().spread(part.lanes))
        with self.code.when(self.batch > 1):
            entry.set(part.load([source])[0])
        return entry.get()

    def copy(self, part: Part, a: Value, row: Cells) -> None:
        with self.code.loop(0, self.width) as c:
            row[c] = self.entry(part, a, c)


def _passed(matrix: Array) -> tuple[Array, int, int, int]:
    dense = matrix.dtype == float and (matrix.shape[2] == 1 or matrix.strides[2] == 8)
    return matrix if dense else np.ascontiguousarray(matrix, float), *matrix.shape  # type: ignore[return-value]


def _store(part: Part, target: Pointer, row: Cells, count: Value, first: int = 0) -> None:
    with count.code.loop(first, count) as c:
        part.store([target[c]], [row[c]])


def _write_product(code: Code, lanes: int) -> None:
    memory, jacobian, root = Memory(code, lanes), _Given(code), _Given(code)
    out, sizes = code.array(F64, 3), code.array(F64, 2)
    (batch,) = code.integers(1)
    held, row = memory.take(root.height, root.width), memory.take(root.width)
    variances, columns = memory.take(root.height), (0, root.width)
    with vectors(code, batch, lanes) as part:
        with code.loop(0, root.height) as b:
            root.copy(part, b, held.row(b))
            variances[b] = dot(held.row(b), held.row(b), columns)
        with code.loop(0, jacobian.height) as a:
            fill(row, None, columns)
            size = Variable(code.of(0, F64, lanes))
            with code.loop(0, root.height) as b:
                factor = jacobian.entry(part, a, b)
                with code.when(factor.differs(0).any()):
                    add_multiple(row, factor, held.row(b), columns)
                    size.set((factor * factor).fma(variances[b], size.get()))
            _store(part, out[a], row, root.width)
            part.store([sizes[a]], [size.get()])


def multiply(jacobian: Array, root: Array) -> tuple[Array, Array]:
    """`jacobian @ root`, and each row's squared length had nothing cancelled in the product."""
    states, columns, _ = root.shape
    batch = max(jacobian.shape[2], root.shape[2])
    assert jacobian.shape[1] == states
    out, sizes = np.empty((len(jacobian), columns, batch)), np.empty((len(jacobian), batch))
    cells = (states + 1) * (columns + 1)
    lanes = lanes_for(batch, cells)
    given = *_passed(jacobian), *_passed(root), out, sizes, batch
    native(_write_product, lanes)(aligned(cells * lanes), *given)
    return out, sizes


def _write_update(code: Code, lanes: int, conditions: bool, is_robust: bool) -> None:
    """It gives the root of the rows of `spread` and `noise`, or else of `root` given those."""
    memory = Memory(code, lanes)
    spread, noise, root, sizes, innovation = (_Given(code) for _ in range(5))
    after = code.array(F64, 3)
    figures = code.array(F64, 2)  # the log likelihood, the normalised square, and minus the shift
    tails, recent = code.array(F64), code.array(F64)  # `Robust.numbers`, and one for each run
    (batch,) = code.integers(1)
    size, zero = spread.height, code.of(0, "i64")
    count = size + root.height
    columns = 0, spread.width + noise.width
    step = Rows(memory, count, columns[1])
    outliers = OutlierCode(memory, size) if is_robust else None
    first = size if conditions else zero
    with vectors(code, batch, lanes) as part:
        with code.loop(0, count) as a:
            row = step.rows.row(a)
            step.sizes[a] = step.rest[a] = 0
            with code.when(a < size):
                spread.copy(part, a, row)
                noise.copy(part, a, row.after(spread.width))
                step.sizes[a] = sizes.entry(part, zero, a)
                if outliers:
                    own = spread.width, columns[1]
                    share, factor = (tails.load(2 * a + j).spread(lanes) for j in (2, 3))
                    scale(row, outliers.usual_scale(a, share, factor, dot(row, row, own)), own)
                if conditions:
                    miss = innovation.entry(part, zero, a)
                    silent = miss.differs(miss)
                    step.rest[a] = silent.select(0, miss)
                    with code.when(silent.any()), code.loop(*columns) as c:
                        row[c] = silent.select(0, row[c])
                    step.sizes[a] = silent.select(0, step.sizes[a])
            with code.when(a >= size):
                root.copy(part, a - size, row)
                fill(row, None, (spread.width, columns[1]))
            step.sizes[a] += dot(row, row, columns)
        if conditions:
            if outliers:
                outliers.rate, (outliers.recent[0],) = tails.load(0), part.load([recent])
            weighed = step.condition(size, count, lambda a: columns, True, outliers=outliers)
            if outliers:
                part.store([recent], [outliers.recent[0]])
            part.store([figures[0], figures[1]], weighed)
            _store(part, figures, step.rest.after(size - 2), count - size + 2, first=2)
        else:
            step.orthogonalise(step.lower, count, lambda a: columns)
        with code.loop(first, count) as a:
            _store(part, after[a - first], step.lower.row(a).after(first), a - first + 1)


def _update(
    spread: Array,
    sizes: Array,
    noise: Array,
    root: Array,
    innovation: Array | None,
    outliers: tuple[Robust, Array] | None = None,
) -> tuple[Array, Array]:
    batch, states = spread.shape[2], len(spread if innovation is None else root)
    assert {sizes.shape[1], noise.shape[2], root.shape[2]} <= {1, batch}
    assert (len(sizes), len(noise), root.shape[1]) == (len(spread), *spread.shape[:2])
    after = np.zeros((states, states, batch))
    figures = np.empty((2 + len(root), batch))
    cells = Rows.cells(len(spread) + len(root), spread.shape[1] + noise.shape[1])
    cells += OutlierCode.cells(len(spread)) if outliers else 0
    matrices = spread, noise, root, sizes[None], (sizes if innovation is None else innovation)[None]
    lanes = lanes_for(batch, cells)
    given = (argument for matrix in matrices for argument in _passed(matrix))
    loop = native(_write_update, lanes, innovation is not None, bool(outliers))
    tails = (outliers[0].numbers, outliers[1]) if outliers else (_NONE, _NONE)
    loop(aligned(cells * lanes), *given, after, figures, *tails, batch)
    return after, figures


def add_noise(spread: Array, sizes: Array, noise: Array) -> Array:
    """The triangular root of spread spread' + noise noise'. `sizes` are as from `multiply`."""
    return _update(spread, sizes, noise, root=spread[:0], innovation=None)[0]


def triangular(*parts: Array) -> Array:
    """The lower root of the sum of each part times its transpose."""
    rows = np.concatenate(parts, axis=1)
    return add_noise(rows, np.zeros((len(rows), 1)), rows[:, :0])


def condition(
    root: Array,
    spread: Array,
    sizes: Array,
    noise: Array,
    innovation: Array,
    outliers: tuple[Robust, Array] | None = None,
) -> Update:
    """The state is `root @ z` and the measurement `spread @ z + noise @ e` about their means.

    NaN in the innovation (measurements, batch) skips that measurement. Noise may be singular.
    `outliers` has each run's recent share of them too, which is brought up to date in place.
    """
    after, figures = _update(spread, sizes, noise, root, innovation, outliers)
    return Update(-figures[2:], after, log_likelihood=figures[0], squares=figures[1])


def measured(root: Array, jacobian: Array, noise: Array) -> Array:
    """The root after a measurement of `jacobian @ state`, whatever its value."""
    spread, sizes = multiply(jacobian, root)
    return condition(root, spread, sizes, noise, np.zeros_like(sizes)).root
