"""The code of one update in the extended Kalman filter's loop, at the linearisation that it has."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from gpbounds.codegen.cells import Cells, Index, IndexTable, Memory
from gpbounds.codegen.ir import F64, Pointer, Value, Variable
from gpbounds.filtering.algebra import InTurn, Rows, Weighed, dot, fill, is_void, scale
from gpbounds.filtering.gate import GateCode
from gpbounds.filtering.pattern_rows import PatternRows
from gpbounds.filtering.robust import OutlierCode
from gpbounds.filtering.sparsity import Linearised


class Prediction(NamedTuple):
    """What an update starts from. Its rows are in the order of the root."""

    root: Cells
    variances: Cells
    offset: Callable[[Index], Value] | None  # of its mean, from where the readings are linearised
    heard: Callable[[Index], Value]  # a mask of the runs that have a reading
    tail: Callable[[Index], tuple[Value, Value]]  # a reading's share of outliers, and their factor


class UpdateWriter:
    """Fill `misses` and evaluate `sensing`, and call `at_once` or `in_turn`.

    They leave the mean's change in `shift`, and return what `Weighed.totals` does.
    `given_earlier` then has each innovation and its deviation, given the step's earlier readings.
    """

    def __init__(
        self,
        memory: Memory,
        model: Linearised,
        sensing: PatternRows,
        step: Rows,
        used: Pointer,
        gate: GateCode | None,
        *,
        is_robust: bool,
        weighs: bool,
        keeps_deviations: bool,
    ) -> None:
        self.code, self.lanes, self.model = memory.code, memory.lanes, model
        self.sensing, self.step, self.used, self.gate = sensing, step, used, gate
        self.states, self.size = len(model.order), len(model.sensing.lefts)
        self.weighs, self.needs_deviations = weighs, keeps_deviations or bool(gate)
        self.misses, self.deviations = memory.take(self.size), memory.take(self.size)
        self.is_taken = memory.take(self.size)
        self.turn = InTurn(memory, self.states)
        self.shift = self.turn.shift
        self.outliers = OutlierCode(memory, self.size) if is_robust else None

    @staticmethod
    def cells(states: int, size: int) -> int:
        return 3 * size + InTurn.cells(states) + OutlierCode.cells(size)

    def each_used(self) -> Iterator[Index]:
        """For a `for` statement over the readings that any run has."""
        for i in self.code.each(0, self.size):
            with self.code.when(self.used.load(i).differs(0)):
                yield i

    def given_earlier(self, i: Index) -> tuple[Value, Value]:
        return self.step.rest[i], self.step.lower.row(i)[i]

    def _begin(self) -> None:
        self._gated_logs, self._gated_squares = (
            Variable(self.code.of(0, F64, self.lanes)) for _ in range(2)
        )

    def _admit(self, i: Index, start: Prediction, variance: Callable[[], Value]) -> Value:
        """Note the innovation of reading i and its deviation. Return the runs that take it."""
        heard = start.heard(i)
        if start.offset:
            self.misses[i] -= self.sensing.times(i, start.offset)
        if self.needs_deviations:
            self.deviations[i] = heard.select(variance().call("sqrt"), math.nan)
        if not self.gate:
            return heard
        miss, deviation = self.misses[i], self.deviations[i]
        white = miss / deviation
        outside = abs(white) > self.gate.reach
        if self.weighs:
            term = self.gate.log_likelihood(miss, deviation)
            self._gated_logs.set(self._gated_logs.get() + outside.select(term, 0))
            self._gated_squares.set(self._gated_squares.get() + outside.select(white * white, 0))
        return heard & ~outside

    def _with_gate(self, logs: Value, squares: Value) -> tuple[Value, Value]:
        if not (self.gate and self.weighs):
            return logs, squares
        total = Variable(self._gated_logs.get())
        for i in self.each_used():
            miss, deviation = self.given_earlier(i)
            term = self.gate.log_likelihood(miss, deviation)
            total.set(total.get() + deviation.equals(0).select(0, term))
        return logs.equals(logs).select(total.get(), logs), squares + self._gated_squares.get()

    def _measurement_row(self, i: Index, start: Prediction) -> None:
        step, row, span = self.step, self.step.rows.row(i), self.sensing.span(i)
        size = self.sensing.write(i, row, start.root, start.variances)
        if self.outliers:
            noise = span[0], 0
            scale(row, self.outliers.usual_scale(i, *start.tail(i), dot(row, row, noise)), noise)
        heard = self._admit(i, start, lambda: dot(row, row, span))
        step.sizes[i], step.rest[i] = heard.select(size, 0), heard.select(self.misses[i], 0)
        for c in self.code.each(*span):
            row[c] = heard.select(row[c], 0)

    def at_once(self, start: Prediction) -> tuple[Value, Value]:
        """The new root is left at the end of `step.lower`."""
        code, step, size, pattern = self.code, self.step, self.size, self.model.sensing
        self._begin()
        for i in self.each_used():
            self._measurement_row(i, start)
        left, right = pattern.lefts[-1], pattern.rights[-1]
        lefts = IndexTable(code, [*pattern.lefts, *[left] * self.states])
        reaches = (max(right, a + 1) for a in range(self.states))
        rights = IndexTable(code, [*pattern.rights, *reaches])
        for a in code.each(0, self.states):
            row = step.rows.row(a + size)
            fill(row, None, (left, self.states))
            fill(row, start.root.row(a), (0, a + 1))
            step.sizes[a + size] = start.variances[a]
            step.rest[a + size] = 0
        weighed = step.condition(
            size,
            size + self.states,
            lambda a: (lefts[a], rights[a]),
            weigh=self.weighs,
            used=None if size == 1 else self.used,
            outliers=self.outliers,
        )
        for a in code.each(0, self.states):
            self.shift[a] = -step.rest[a + size]
        return self._with_gate(*weighed)

    def _write_spread(self, i: Index, start: Prediction) -> Value:
        fill(self.turn.row, None, (0, self.sensing.rights[i]))
        return self.sensing.write_spread(i, self.turn.row, start.root, start.variances)

    def _own_noise(self, i: Index) -> Value:
        """Return the variance of reading i."""
        deviation = self.sensing.values[self.sensing.noise_entries(i)[0]]
        return deviation * deviation

    def _screen(self, i: Index, start: Prediction) -> None:
        """Do all that needs the prediction itself, before any reading changes it."""
        if self.outliers:
            usual = self.outliers.usual_scale(i, *start.tail(i), self._own_noise(i))
            self.sensing.values[self.sensing.noise_entries(i)[0]] *= usual

        def variance() -> Value:
            self._write_spread(i, start)
            row = self.turn.row
            return dot(row, row, (0, self.sensing.rights[i])) + self._own_noise(i)

        heard = self._admit(i, start, variance)
        self.is_taken[i] = heard.select(self.code.of(1, F64), 0)

    def _take(self, i: Index, start: Prediction, weighed: Weighed) -> None:
        row, span = self.turn.row, (0, self.sensing.rights[i])
        size, noise = self._write_spread(i, start), self._own_noise(i)
        variance = dot(row, row, span) + noise
        counts = self.is_taken[i].differs(0) & ~is_void(variance, size)
        for c in self.code.each(*span):
            row[c] = counts.select(row[c], 0)
        miss = counts.select(self.misses[i] - self.sensing.times(i, self.shift.__getitem__), 0)
        deviation = variance.call("sqrt")
        inverse = counts.select(1 / deviation, 0)
        self.step.rest[i], self.step.lower.row(i)[i] = miss, counts.select(deviation, 0)
        white = miss * inverse
        if self.outliers:
            weight = self.outliers.weigh(i, *self.given_earlier(i))
            white, noise = weight.white, noise + variance * weight.kept / (1 - weight.kept)
            weighed.add_weight(weight)
        else:
            weighed.add(white, self.given_earlier(i)[1])
        self.turn.update(start.root, span[1], counts.select(noise, 1), white * inverse)

    def in_turn(self, start: Prediction) -> tuple[Value, Value]:
        """For readings with independent noises. The root is changed in place."""
        self._begin()
        weighed = Weighed(self.code, self.lanes, self.weighs)
        for i in self.each_used():
            self._screen(i, start)
        fill(self.shift, None, (0, self.states))
        for i in self.each_used():
            self._take(i, start, weighed)
        return self._with_gate(*weighed.totals())
