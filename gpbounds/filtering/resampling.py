"""Systematic resampling without branches, within the particle filter's loop."""

from collections.abc import Callable

from gpbounds.codegen.ir import F64, I32, I64, Pointer, Value, Variable

LANES = 8
UNIT = 2.0**27  # Weights become whole numbers, whose sums are exact and never fall.


def _running(values: Value, combine: Callable[[Value, Value], Value]) -> Value:
    """Each lane combined with all those before it, in as many rounds as doublings."""
    for gap in 1, 2, 4:
        places = [lane - gap if lane >= gap else LANES for lane in range(LANES)]
        values = combine(values, values.shuffle(places, 0))
    return values


def _last(values: Value) -> Value:
    return values.shuffle([LANES - 1] * LANES)


def systematic(
    weights: Pointer,
    count: Value,
    uniform: Value,
    conditional: Value,
    hidden: Pointer,
    sums: Pointer,
    parents: Pointer,
) -> None:
    """Fill `parents`, for weights of at most one that are zero past `count`. `sums` is scratch.

    If `conditional`, one child descends from the particle `hidden`, which becomes that child. Its
    pointer is uniform on the parent's share of the line, and fixes the offset of all the others.
    """
    code = weights.code
    before = Variable(code.of(0, F64, LANES))
    sums.store(0, 0)
    with code.loop(0, count, LANES) as i:
        own = _running(weights.load(i, LANES).fma(UNIT, 0.5).to(I32), Value.__add__).to(F64)
        sums.store(i + 1, before.get() + own)
        before.set(before.get() + _last(own))
        parents.store(i, code.of(0, I32, LANES))
    scale = count.to(F64) / sums.load(count)
    offset = Variable(uniform)
    parent = hidden.load()
    with code.when(conditional):
        start = sums.load(parent)
        pointer = uniform.fma(sums.load(parent + 1) - start, start) * scale
        child = pointer.to(I64).at_most(count - 1)
        hidden.store(0, child)
        offset.set(((child + 1).to(F64) - pointer).at_least(0))
    # Each family marks the place where the next begins, and an empty one is overwritten.
    with code.loop(0, count, LANES) as i:
        ends = sums.load(i + 1, LANES).fma(scale, offset.get()).to(I32)
        for lane in range(LANES):
            parents.store(ends.lane(lane).to(I64, signed=False), i + (lane + 1))
    reached = Variable(code.of(0, I32, LANES))
    last = (count - 1).to(I32)
    with code.loop(0, count, LANES) as i:
        own = _running(parents.load(i, LANES), Value.at_least)
        parents.store(i, own.at_least(reached.get()).at_most(last))
        reached.set(_last(own).at_least(reached.get()))
    with code.when(conditional):
        parents.store(hidden.load(), parent)  # So it is already, but for rounding.
