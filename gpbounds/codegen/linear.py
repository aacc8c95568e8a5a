"""Linear maps of many points. Unlike in BLAS, no point's rounding depends on the others."""

import numpy as np
from numpy.typing import DTypeLike

from gpbounds.arrays import Array
from gpbounds.codegen.ir import F64, I64, KINDS, Code, Variable
from gpbounds.codegen.lanes import vectors
from gpbounds.codegen.native import native

LANES = 32


def _write(code: Code, real: str, given: str, chosen: bool) -> None:
    out, x, labels = code.array(real, 3), code.array(given, 3), code.array(I64, 2)
    matrices, offsets = code.array(F64, 3), code.array(F64, 2)
    size, runs, points, rank = code.integers(4)
    lanes = LANES // 2 if chosen else LANES
    with code.loop(0, runs) as run, vectors(code, points, lanes) as part:
        label = part.load([labels[run]])[0] if chosen else None
        with code.loop(0, size) as a:
            offset = (
                (offsets + a).gather(label * size) if label is not None else offsets[run].load(a)
            )
            total = Variable(offset.to(real).spread(part.lanes))
            with code.loop(0, rank) as b:
                if label is not None:
                    factor = (matrices + a * rank + b).gather(label * (size * rank)).to(real)
                else:
                    factor = matrices[run][a].load(b).to(real)
                with code.when(factor.differs(0).any()):
                    total.set(part.load([x[b][run]])[0].to(real).fma(factor, total.get()))
            part.store([out[a][run]], [total.get()])


def affine(
    matrix: Array,
    offset: Array | None,
    x: Array,
    dtype: DTypeLike | None = None,
    labels: Array | None = None,
) -> Array:
    """offset + matrix @ x for x (columns, ...), in the precision of x unless `dtype` is given.

    A matrix and an offset with one more axis in front are those of each run of x (columns, runs,
    points), or else of each of the points' `labels`.
    """
    size, rank = matrix.shape[-2:]
    out = np.empty((size, *x.shape[1:]), dtype or x.dtype)
    runs = len(matrix) if matrix.ndim == 3 and labels is None else 1
    shape = runs, int(np.prod(x.shape[1:])) // runs
    matrix = np.ascontiguousarray(matrix if matrix.ndim == 3 else matrix[None], float)
    offsets = np.zeros(matrix.shape[:2])
    if offset is not None:
        offsets += offset
    chosen = (
        np.zeros((1, 1), np.int64) if labels is None else labels.astype(np.int64).reshape(shape)
    )
    points = np.ascontiguousarray(x).reshape(rank, *shape)
    loop = native(_write, KINDS[out.dtype], KINDS[x.dtype], labels is not None)
    loop(out.reshape(size, *shape), points, chosen, matrix, offsets, size, *shape, rank)
    return out
