"""The code of the extended Kalman filter's loop, around a model's compiled functions."""

import math
from functools import partial
from typing import NamedTuple

from gpbounds.codegen.cells import Cells, Index, IndexTable, Memory
from gpbounds.codegen.evaluation import Evaluation
from gpbounds.codegen.ir import BOOL, F64, I64, Code, Value, Variable
from gpbounds.codegen.lanes import Part, vectors
from gpbounds.filtering.algebra import Rows, dot, fill
from gpbounds.filtering.gate import GateCode
from gpbounds.filtering.pattern_rows import PatternRows
from gpbounds.filtering.scoring import Components, Scoring
from gpbounds.filtering.sparsity import Linearised
from gpbounds.spaces.loops import Entry, SpaceCode

MOST_UNROLLED = 6  # states and measurements together


class Wanted(NamedTuple):
    means: bool = True
    variances: bool = False
    everything: bool = False  # the covariances, the likelihood and the innovations
    likelihood: bool = False  # without the rest of `everything`
    trail: bool = False  # for the smoother
    scores: Components | None = None
    gated: bool = False
    iterations: int = 1  # of each update
    # Only the likelihood, of one y. Each run has its own numbers for the model.
    variants: bool = False


def shape_of(model: Linearised) -> tuple[int, int, int]:
    """Return the numbers of states, the measurements, and the columns left of the root's."""
    left = -min(model.motion.lefts[-1], model.sensing.lefts[-1])
    return len(model.order), len(model.sensing.lefts), left


def working_cells(model: Linearised, wanted: Wanted) -> int:
    states, size, left = shape_of(model)
    values = len(model.motion.columns) + len(model.sensing.columns)
    scoring = wanted.scores.cells if wanted.scores else 0
    iterating = model.states.size + states * (states + 1) if wanted.iterations > 1 else 0
    return Rows.cells(size + states, left + states) + values + size + states + scoring + iterating


class _FilterWriter:
    """Each vector of runs keeps its mean, then its root's variances and its root, in `kept`."""

    def __init__(self, code: Code, model: Linearised, wanted: Wanted, lanes: int) -> None:
        self.code, self.model, self.wanted = code, model, wanted
        self.states, self.size, left = shape_of(model)
        code.unrolled = self.states + self.size <= MOST_UNROLLED
        memory = Memory(code, lanes)
        self.motion = PatternRows(memory, model.motion, wanted.variants)
        self.sensing = PatternRows(memory, model.sensing, wanted.variants)
        self.gate = GateCode(code)
        self.weighs = wanted.everything or wanted.likelihood or wanted.variants
        self.kept, self.y, self.used = code.array(F64, 2), code.array(F64, 3), code.array(I64)
        self.steering = code.array(F64, 3)
        self.means, self.spreads = code.array(F64, 3), code.array(F64, 4)
        self.misses, self.deviations, self.weighed = (code.array(F64, 3) for _ in range(3))
        self.roots, self.shifts = code.array(F64, 4), code.array(F64, 3)
        self.scoring = Scoring(memory, wanted.scores) if wanted.scores else None
        self.step = Rows(memory, self.size + self.states, left + self.states)
        self.step.rows = self.step.rows.after(left)
        self.order = IndexTable(code, model.order)
        self.places = IndexTable(code, [model.order.index(a) for a in range(self.states)])
        self.space = SpaceCode(code, model.states.unwrapped)
        self.readings = SpaceCode(code, model.readings)
        self.residuals, self.shift = memory.take(self.size), memory.take(self.states)
        self.is_iterated = wanted.iterations > 1
        if self.is_iterated:
            self.predicted = memory.take(model.states.size)
            self.predicted_root = memory.take(self.states, self.states)
            self.offset = memory.take(self.states)  # of the prediction from the mean

    def enter(self, part: Part) -> None:
        start, states = self.kept[part.start / part.lanes], self.states
        self.part, self.mean = part, Cells(start, states, part.lanes)
        self.variances = self.mean.after(self.model.states.size)
        self.root = self.variances.row(1)

    def measure_root(self) -> None:
        for a in self.code.each(0, self.states):
            self.variances[a] = dot(self.root.row(a), self.root.row(a), (0, a + 1))

    def predict(self, k: Value, program: Evaluation) -> None:
        step, motion = self.step, self.motion
        shift = []
        if self.model.is_steered:
            shift = self.part.load([self.steering[k][a] for a in range(self.states)])
        motion.evaluate(program, self.mean, shift)
        fill(self.mean, motion.values, (0, self.model.states.size))
        for a in self.code.each(0, self.states):
            step.sizes[a] = motion.write(a, step.rows.row(a), self.root, self.variances)
        step.orthogonalise(self.root, self.states, motion.span)
        self.measure_root()

    def _stored_reading(self, k: Value, place: Index) -> Value:
        if self.wanted.variants:
            return self.y[k][place].load().spread(self.part.lanes)
        return self.part.load([self.y[k][place]])[0]

    def heard(self, k: Value, i: Index) -> Value:
        """Return a mask of the runs that have reading i of step k."""
        reading = self._stored_reading(k, self.readings.place(i))
        return reading.equals(reading) & self.part.mask

    def update(self, k: Value) -> None:
        code, part = self.code, self.part
        hearing = Variable(code.of(0, BOOL, part.lanes))
        for i in code.each(0, self.size):
            heard = self.heard(k, i)
            self.used.store(i, heard.any())
            hearing.set(hearing.get() | heard)
        with code.when(hearing.get().any()):
            self.hearing = hearing.get()
            program = self.sensing.program(k, part if self.wanted.variants else None)
            if self.is_iterated:
                self._iterate(k, program)
            else:
                self._condition(k, program)
            if self.wanted.trail:
                for a in code.each(0, self.states):
                    part.store([self.shifts[k][a]], [self.shift[a]])

    def _iterate(self, k: Value, program: Evaluation) -> None:
        """As `KalmanStep` does it."""
        code, every = self.code, (0, self.states)
        fill(self.predicted, self.mean, (0, self.model.states.size))
        fill(self.offset, None, every)
        for a in code.each(*every):
            fill(self.predicted_root.row(a), self.root.row(a), (0, a + 1))
        with code.loop(0, self.wanted.iterations) as iteration:
            with code.when(iteration > 0):
                self.space.subtract(self.offset, self.predicted.__getitem__, self.mean.__getitem__)
                for a in code.each(*every):
                    fill(self.root.row(a), self.predicted_root.row(a), (0, a + 1))
                self.measure_root()
                self._carry(lambda row: -self.offset[row])
            self._condition(k, program)
        self._carry(self.shift.__getitem__)
        self.space.subtract(self.shift, self.mean.__getitem__, self.predicted.__getitem__)

    def _take_root(self, lower: Cells) -> None:
        """A run without readings keeps its root to the last digit, whatever runs are beside it."""
        for a in self.code.each(0, self.states):
            old, new = self.root.row(a), lower.row(a)
            for c in self.code.each(0, a + 1):
                old[c] = self.hearing.select(new[c], old[c])
        self.measure_root()

    def _carry(self, shift: Entry) -> None:
        """Make the root that of the mean plus the shift, as `carried_root` does."""
        code, step, space, order = self.code, self.step, self.model.states, self.model.order
        if not space.rotations:
            return
        turned = [order.index(row) for row in space.turn_rows]
        ends = [a + 1 if a < min(turned) else max(a, *turned) + 1 for a in range(self.states)]
        rights = IndexTable(code, ends)
        for a in code.each(0, self.states):
            fill(step.rows.row(a), None, (0, self.states))
            fill(step.rows.row(a), self.root.row(a), (0, a + 1))
        self.space.carried(lambda row: step.rows.row(order.index(row)), max(turned) + 1, shift)
        for a in code.each(0, self.states):
            step.sizes[a] = dot(step.rows.row(a), step.rows.row(a), (0, rights[a]))
        step.orthogonalise(step.lower, self.states, lambda a: (0, rights[a]))
        self._take_root(step.lower)

    def _condition(self, k: Value, program: Evaluation) -> None:
        """Linearise at the mean, and update it and the root. `shift` is left with its change."""
        code, step, size, part = self.code, self.step, self.size, self.part
        self.sensing.evaluate(program, self.mean)
        reading = partial(self._stored_reading, k)
        self.readings.subtract(self.residuals, reading, self.sensing.values.__getitem__)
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
        for a in code.each(0, self.states):
            row_of_error, shift = self.order[a], -step.rest[a + size]
            self.shift[row_of_error] = (
                shift + self.offset[row_of_error] if self.is_iterated else shift
            )
        self.space.add(self.mean, self.shift.__getitem__)
        self._take_root(step.lower.row(size).after(size))

    def _measurement_row(self, k: Value, i: Index) -> None:
        step, sensing = self.step, self.sensing
        heard, miss = self.heard(k, i), self.residuals[i]
        row = step.rows.row(i)
        size = sensing.write(i, row, self.root, self.variances)
        if self.is_iterated:
            miss -= sensing.times(i, lambda a: self.offset[self.order[a]])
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
        if wanted.means:
            for a in code.each(0, self.model.states.size):
                part.store([self.means[k][a]], [self.mean[a]])
        for a in code.each(0, self.states):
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
            loop.predict(k, shared or loop.motion.program(k, part))
            loop.update(k)
            loop.store_outputs(k)
    if loop.scoring:
        code.finish(loop.scoring.broken.get())
