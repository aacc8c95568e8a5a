"""The code of the extended Kalman filter's loop, around a model's compiled functions."""

import math
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.cells import Cells, Index, IndexTable, Memory
from gpbounds.codegen.elementary import log
from gpbounds.codegen.evaluation import Evaluation
from gpbounds.codegen.ir import BOOL, F64, I64, Code, Pointer, Value, Variable
from gpbounds.codegen.lanes import Part, vectors
from gpbounds.filtering.algebra import Rows, Span, add_multiple, dot, fill
from gpbounds.filtering.gate import Gate
from gpbounds.filtering.scoring import Components, Scoring
from gpbounds.filtering.sparsity import Linearised, Pattern
from gpbounds.spaces.loops import Subtraction

MOST_UNROLLED = 6  # states and measurements together


class Wanted(NamedTuple):
    means: bool = True
    variances: bool = False
    everything: bool = False  # the covariances, the likelihood and the innovations
    trail: bool = False  # for the smoother
    scores: Components | None = None
    gated: bool = False
    # Only the likelihood, of one y. Each run has its own numbers for the model.
    variants: bool = False


class _OfEachRun(NamedTuple):
    """One step of a table (steps, numbers, runs)."""

    code: Code
    row: Pointer
    part: Part

    def load(self, column: int) -> Value:
        return self.row[column].load(self.part.start, self.part.lanes)


def gate_numbers(gate: Gate | None) -> Array:
    """Return the loop's argument for its gate."""
    if not gate:
        return np.zeros(4)
    return np.array([gate.width, gate.reach, gate.variance, gate.constant], float)


class _GateCode:
    """A `Gate` in the loop, from its `gate_numbers`."""

    def __init__(self, code: Code) -> None:
        numbers = code.array(F64)
        self.width, self.reach, self.variance, self.constant = (numbers.load(i) for i in range(4))

    def log_likelihood(self, innovation: Value, deviation: Value) -> Value:
        raised = deviation.at_least(abs(innovation) / self.width)
        white = innovation / raised
        return self.constant - log(raised) - white * white / (self.variance * 2)


def shape_of(model: Linearised) -> tuple[int, int, int]:
    """Return the numbers of states, the measurements, and the columns left of the root's."""
    left = -min(model.motion.lefts[-1], model.sensing.lefts[-1])
    return len(model.order), len(model.sensing.lefts), left


def working_cells(model: Linearised, wanted: Wanted) -> int:
    states, size, left = shape_of(model)
    values = len(model.motion.columns) + len(model.sensing.columns)
    scoring = wanted.scores.cells if wanted.scores else 0
    return Rows.cells(size + states, left + states) + values + scoring


class _PatternRows:
    """Writes the rows [noise, jacobian @ root] of a transition or a measurement."""

    def __init__(self, memory: Memory, pattern: Pattern, variants: bool) -> None:
        code = self.code = memory.code
        self.structure = pattern.structure
        self.numbers = code.array(F64, 3 if variants else 2)
        self.ends, self.columns, self.lefts, self.rights = (
            IndexTable(code, t) for t in pattern[1:]
        )
        self.values = memory.take(len(pattern.columns))

    def span(self, a: Index) -> Span:
        return self.lefts[a], self.rights[a]

    def program(self, k: Value, part: Part | None) -> Evaluation:
        """Give the `part` if each run has its own numbers."""
        row = self.numbers[k]
        return Evaluation(self.structure, F64, _OfEachRun(self.code, row, part) if part else row)

    def evaluate(self, program: Evaluation, mean: Cells) -> None:
        for j, value in enumerate(program([mean[a] for a in range(self.structure.inputs)])):
            self.values[j] = value

    def write(self, a: Index, row: Cells, root: Cells, variances: Cells) -> Value:
        """Write row a, and return its squared length had nothing cancelled in it."""
        size = Variable(self.code.of(0, F64, row.lanes))
        fill(row, None, self.span(a))
        for j in self.code.each(self.ends[2 * a], self.ends[2 * a + 1]):
            factor, b = self.values[j], self.columns[j]
            add_multiple(row, factor, root.row(b), (0, b + 1))
            size.set((factor * factor).fma(variances[b], size.get()))
        for j in self.code.each(self.ends[2 * a + 1], self.ends[2 * a + 2]):
            row[self.columns[j]] = entry = self.values[j]
            size.set(entry.fma(entry, size.get()))
        return size.get()


class _FilterWriter:
    """Each vector of runs keeps its mean, then its root's variances and its root, in `kept`."""

    def __init__(self, code: Code, model: Linearised, wanted: Wanted, lanes: int) -> None:
        self.code, self.model, self.wanted = code, model, wanted
        self.states, self.size, left = shape_of(model)
        code.unrolled = self.states + self.size <= MOST_UNROLLED
        memory = Memory(code, lanes)
        self.motion = _PatternRows(memory, model.motion, wanted.variants)
        self.sensing = _PatternRows(memory, model.sensing, wanted.variants)
        self.gate = _GateCode(code)
        self.weighs = wanted.everything or wanted.variants
        self.kept, self.y, self.used = code.array(F64, 2), code.array(F64, 3), code.array(I64)
        self.means, self.spreads = code.array(F64, 3), code.array(F64, 4)
        self.misses, self.deviations, self.weighed = (code.array(F64, 3) for _ in range(3))
        self.roots, self.shifts = code.array(F64, 4), code.array(F64, 3)
        self.scoring = Scoring(memory, wanted.scores) if wanted.scores else None
        self.step = Rows(memory, self.size + self.states, left + self.states)
        self.step.rows = self.step.rows.after(left)
        self.order = IndexTable(code, model.order)
        self.places = IndexTable(code, [model.order.index(a) for a in range(self.states)])
        self.subtraction = Subtraction(memory, model.readings)

    def enter(self, part: Part) -> None:
        start, states = self.kept[part.start / part.lanes], self.states
        self.part, self.mean = part, Cells(start, states, part.lanes)
        self.variances, self.root = self.mean.row(1), self.mean.row(2)

    def measure_root(self) -> None:
        for a in self.code.each(0, self.states):
            self.variances[a] = dot(self.root.row(a), self.root.row(a), (0, a + 1))

    def predict(self, program: Evaluation) -> None:
        step, motion = self.step, self.motion
        motion.evaluate(program, self.mean)
        for a in self.code.each(0, self.states):
            self.mean[a] = motion.values[a]
            step.sizes[a] = motion.write(a, step.rows.row(a), self.root, self.variances)
        step.orthogonalise(self.root, self.states, motion.span)
        self.measure_root()

    def reading(self, k: Value, i: Index) -> tuple[Value, Value]:
        """Return reading i of step k, and a mask of the runs that have it."""
        if self.wanted.variants:
            reading = self.y[k][i].load().spread(self.part.lanes)
        else:
            (reading,) = self.part.load([self.y[k][i]])
        return reading, reading.equals(reading) & self.part.mask

    def update(self, k: Value) -> None:
        code, step, size, part = self.code, self.step, self.size, self.part
        hearing = Variable(code.of(0, BOOL, part.lanes))
        for i in code.each(0, size):
            heard = self.reading(k, i)[1]
            self.used.store(i, heard.any())
            hearing.set(hearing.get() | heard)
        with code.when(hearing.get().any()):
            program = self.sensing.program(k, part if self.wanted.variants else None)
            self.sensing.evaluate(program, self.mean)
            self.outlier_logs = Variable(code.of(0, F64, part.lanes))
            self.outlier_squares = Variable(code.of(0, F64, part.lanes))
            for i in code.each(0, size):
                with code.when(self.used.load(i).differs(0)):
                    self._measurement_row(k, i)
            left, right = self.model.sensing.lefts[-1], self.model.sensing.rights[-1]
            lefts = IndexTable(code, [*self.model.sensing.lefts, *[left] * self.states])
            reaches = (max(right, a + 1) for a in range(self.states))
            rights = IndexTable(code, [*self.model.sensing.rights, *reaches])
            for a in code.each(0, self.states):
                row = step.rows.row(a + size)
                fill(row, None, (left, self.states))
                fill(row, self.root.row(a), (0, a + 1))
                step.sizes[a + size] = self.variances[a]
                step.rest[a + size] = 0
            logs, squares = step.condition(
                size,
                size + self.states,
                lambda a: (lefts[a], rights[a]),
                weigh=self.weighs,
                used=None if size == 1 else self.used,
            )
            if self.weighs:
                if self.wanted.gated:
                    logs = logs.equals(logs).select(self._gated_log_likelihood(), logs)
                    squares += self.outlier_squares.get()
                part.store([self.weighed[k][0], self.weighed[k][1]], [logs, squares])
            # A run without readings keeps its root to the last digit, whatever runs are beside it.
            for a in code.each(0, self.states):
                self.mean[self.order[a]] -= step.rest[a + size]
                if self.wanted.trail:
                    part.store([self.shifts[k][self.order[a]]], [-step.rest[a + size]])
                old, new = self.root.row(a), step.lower.row(a + size).after(size)
                for c in code.each(0, a + 1):
                    old[c] = hearing.get().select(new[c], old[c])
            self.measure_root()

    def _measurement_row(self, k: Value, i: Index) -> None:
        step, sensing = self.step, self.sensing
        reading, heard = self.reading(k, i)
        row = step.rows.row(i)
        size = sensing.write(i, row, self.root, self.variances)
        miss = self.subtraction.row(i, reading, sensing.values[i])
        if self.wanted.everything or self.wanted.gated:
            deviation = heard.select(dot(row, row, sensing.span(i)).call("sqrt"), math.nan)
        if self.wanted.everything:
            self.part.store([self.misses[k][i], self.deviations[k][i]], [miss, deviation])
        if self.wanted.gated:
            heard &= ~self._reject(miss, deviation)
        step.sizes[i], step.rest[i] = heard.select(size, 0), heard.select(miss, 0)
        for c in self.code.each(*sensing.span(i)):
            row[c] = heard.select(row[c], 0)

    def _reject(self, miss: Value, deviation: Value) -> Value:
        """Return whether a reading is beyond the gate's reach, and if so count it."""
        white = miss / deviation
        outside = abs(white) > self.gate.reach
        if self.weighs:
            term = self.gate.log_likelihood(miss, deviation)
            self.outlier_logs.set(self.outlier_logs.get() + outside.select(term, 0))
            self.outlier_squares.set(self.outlier_squares.get() + outside.select(white * white, 0))
        return outside

    def _gated_log_likelihood(self) -> Value:
        """After the update, `rest` has each innovation given the step's earlier readings."""
        total = Variable(self.outlier_logs.get())
        for i in self.code.each(0, self.size):
            with self.code.when(self.used.load(i).differs(0)):
                deviation = self.step.lower.row(i)[i]
                term = self.gate.log_likelihood(self.step.rest[i], deviation)
                total.set(total.get() + deviation.equals(0).select(0, term))
        return total.get()

    def cov(self, a: Index, b: Index) -> Value:
        i, j = self.places[a], self.places[b]
        if a is b:
            return self.variances[i]
        shorter = min(i, j) if isinstance(i, int) and isinstance(j, int) else i.at_most(j)  # type: ignore[union-attr]
        return dot(self.root.row(i), self.root.row(j), (0, shorter + 1))

    def store_outputs(self, k: Value) -> None:
        code, part, wanted = self.code, self.part, self.wanted
        for a in code.each(0, self.states):
            if wanted.means:
                part.store([self.means[k][a]], [self.mean[a]])
            if wanted.variances or wanted.everything:
                part.store([self.spreads[k][a][a if wanted.everything else 0]], [self.cov(a, a)])
            if wanted.everything:
                for b in code.each(0, a):
                    part.store([self.spreads[k][a][b], self.spreads[k][b][a]], [self.cov(a, b)] * 2)
            if wanted.trail:
                for c in code.each(0, a + 1):
                    part.store([self.roots[k][self.order[a]][c]], [self.root.row(a)[c]])
        if self.scoring:
            self.scoring(k, part, self.mean.__getitem__, self.cov, (self.root, self.order))


def write_filter(code: Code, model: Linearised, wanted: Wanted, lanes: int) -> None:
    """What is not finite stays so, and shows in `kept` at the end."""
    loop = _FilterWriter(code, model, wanted, lanes)
    steps, runs = code.integers(2)
    with code.loop(0, steps) as k:
        shared = None if wanted.variants else loop.motion.program(k, None)
        with vectors(code, runs, lanes) as part:
            loop.enter(part)
            loop.predict(shared or loop.motion.program(k, part))
            loop.update(k)
            loop.store_outputs(k)
    if loop.scoring:
        code.finish(loop.scoring.broken.get())
