"""The code of the extended Kalman filter's loop, around a model's compiled functions."""

from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, NamedTuple

from gpbounds.codegen.cells import Cells, Index, IndexTable, Memory
from gpbounds.codegen.evaluation import Evaluation
from gpbounds.codegen.ir import BOOL, F64, I64, Code, Value, Variable
from gpbounds.codegen.lanes import Part, vectors
from gpbounds.filtering.algebra import Rows, dot, fill
from gpbounds.filtering.gate import GateCode
from gpbounds.filtering.pattern_rows import PatternRows
from gpbounds.filtering.robust import kick_level_code, of_both_code
from gpbounds.filtering.scoring import Components, Scoring
from gpbounds.filtering.sparsity import Linearised
from gpbounds.filtering.update_loop import Prediction, UpdateWriter
from gpbounds.spaces.loops import Entry, SpaceCode

MOST_UNROLLED = 6  # states and measurements together
MANY_READINGS = 8  # from which only those that a step has are computed


class Wanted(NamedTuple):
    means: bool = True
    variances: bool = False
    everything: bool = False  # the covariances, the likelihood and the innovations
    likelihood: bool = False  # without the rest of `everything`
    trail: bool = False  # for the smoother
    scores: Components | None = None
    gated: bool = False
    iterations: int = 1  # of each update
    outliers: bool = False  # in the readings
    kicks: bool = False  # outliers in the motion
    # If all runs have the same y, and each has its own numbers for the model: the columns of its
    # two tables that change with the step.
    variants: tuple[tuple[int, ...], tuple[int, ...]] | None = None
    innovations: bool = False  # with their deviations, without the rest of `everything`
    in_turn: bool = False  # Those are each given the step's earlier readings.


def shape_of(model: Linearised) -> tuple[int, int, int]:
    """Return the numbers of states, the measurements, and the columns left of the root's."""
    left = -min(model.motion.lefts[-1], model.sensing.lefts[-1])
    return len(model.order), len(model.sensing.lefts), left


def working_cells(model: Linearised, wanted: Wanted) -> int:
    states, size, left = shape_of(model)
    values = len(model.motion.columns) + len(model.sensing.columns)
    scoring = wanted.scores.cells if wanted.scores else 0
    iterating = model.states.size + states * (states + 1) if wanted.iterations > 1 else 0
    trying = model.states.size + states * (states + 1) + 1 if wanted.kicks else 0
    stepping = Rows.cells(size + states, left + states) + UpdateWriter.cells(states, size)
    return stepping + values + states + scoring + iterating + trying


class _FilterWriter:
    """Each vector of runs has in `kept` its mean, its root's variances, its root, and the share of
    outliers among its latest readings."""

    def __init__(self, code: Code, model: Linearised, wanted: Wanted, lanes: int) -> None:
        self.code, self.model, self.wanted = code, model, wanted
        self.states, self.size, left = shape_of(model)
        code.unrolled = self.states + self.size <= MOST_UNROLLED
        memory = Memory(code, lanes)
        changing = wanted.variants or (None, None)
        self.motion = PatternRows(memory, model.motion, changing[0])
        self.sensing = PatternRows(memory, model.sensing, changing[1])
        gate = GateCode(code)
        self.tails = code.array(F64, 2)  # each run's `Robust.numbers`
        self.weighs = wanted.everything or wanted.likelihood or bool(wanted.variants)
        self.kept, self.y, self.used = code.array(F64, 2), code.array(F64, 3), code.array(I64)
        self.steering = code.array(F64, 3)
        self.means, self.spreads = code.array(F64, 3), code.array(F64, 4)
        self.misses, self.deviations, self.weighed = (code.array(F64, 3) for _ in range(3))
        self.roots, self.shifts = code.array(F64, 4), code.array(F64, 3)
        self.levels, self.widths = code.array(F64, 2), code.array(F64, 4)
        self.scoring = Scoring(memory, wanted.scores) if wanted.scores else None
        self.step = Rows(memory, self.size + self.states, left + self.states)
        self.step.rows = self.step.rows.after(left)
        self.order = IndexTable(code, model.order)
        self.places = IndexTable(code, [model.order.index(a) for a in range(self.states)])
        self.space = SpaceCode(code, model.states.unwrapped)
        self.readings = SpaceCode(code, model.readings)
        self.shift = memory.take(self.states)
        self.updating = UpdateWriter(
            memory,
            model,
            self.sensing,
            self.step,
            self.used,
            gate if wanted.gated else None,
            is_robust=wanted.outliers,
            weighs=self.weighs or wanted.kicks,
            keeps_deviations=(wanted.everything or wanted.innovations) and not wanted.in_turn,
        )
        self.trial: Value | None = None  # of a step with outliers in the motion
        if wanted.kicks:
            self.before = memory.take(self.kept_cells)
        self.is_iterated = wanted.iterations > 1
        if self.is_iterated:
            self.predicted = memory.take(model.states.size)
            self.predicted_root = memory.take(self.states, self.states)
            self.offset = memory.take(self.states)  # of the prediction from the mean

    @property
    def kept_cells(self) -> int:
        return self.model.states.size + self.states * (self.states + 1) + 1

    def enter(self, part: Part) -> None:
        start, states = self.kept[part.start / part.lanes], self.states
        self.part, self.mean = part, Cells(start, states, part.lanes)
        self.variances = self.mean.after(self.model.states.size)
        self.root = self.variances.row(1)
        self.recent = self.root.row(states)

    def _tail_number(self, place: Index) -> Value:
        return self.tails[place].load(self.part.start, self.part.lanes)

    def _tail_pair(self, pair: Index) -> tuple[Value, Value]:
        """Return those of a reading, or after them those of a column of the process noise."""
        return self._tail_number(2 * pair + 2), self._tail_number(2 * pair + 3)

    def measure_root(self) -> None:
        for a in self.code.each(0, self.states):
            self.variances[a] = dot(self.root.row(a), self.root.row(a), (0, a + 1))

    def predict(self, k: Value, program: Evaluation, level: Value | None = None) -> None:
        """`level` is that of the process noise, if it has outliers."""
        step, motion = self.step, self.motion
        shift = []
        if self.model.is_steered:
            shift = self.part.load([self.steering[k][a] for a in range(self.states)])
        motion.evaluate(program, self.mean, shift)
        fill(self.mean, motion.values, (0, self.model.states.size))
        if level is not None:
            self._scale_noise(level)
        for a in self.code.each(0, self.states):
            step.sizes[a] = motion.write(a, step.rows.row(a), self.root, self.variances)
        step.orthogonalise(self.root, self.states, motion.span)
        self.measure_root()

    def _scale_noise(self, level: Value) -> None:
        """As `Robust.noise_scales`."""
        motion, sources = self.motion, IndexTable(self.code, self.model.motion.sources)
        for a in self.code.each(0, self.states):
            for j in self.code.each(*motion.noise_entries(a)):
                calm, kicked = self._tail_pair(sources[-1 - motion.columns[j]] + self.size)
                motion.values[j] *= level.fma(kicked - calm, calm).call("sqrt")

    def _stored_reading(self, k: Value, place: Index) -> Value:
        if self.wanted.variants:
            return self.y[k][place].load().spread(self.part.lanes)
        return self.part.load([self.y[k][place]])[0]

    def heard(self, k: Value, i: Index) -> Value:
        """Return a mask of the runs that have reading i of step k."""
        reading = self._stored_reading(k, self.readings.place(i))
        return reading.equals(reading) & self.part.mask

    def listen(self, k: Value) -> None:
        """Note which readings any run has, and which runs have any."""
        code = self.code
        hearing = Variable(code.of(0, BOOL, self.part.lanes))
        for i in code.each(0, self.size):
            heard = self.heard(k, i)
            self.used.store(i, heard.any())
            hearing.set(hearing.get() | heard)
        self.hearing = hearing.get()
        self.logs, self.squares = (Variable(code.of(0, F64, self.part.lanes)) for _ in range(2))

    def update(self, k: Value) -> None:
        code, part = self.code, self.part
        with code.when(self.hearing.any()):
            if self.is_iterated:
                self._iterate(k)
            else:
                self._condition(k)
            if outliers := self.updating.outliers:
                self.recent[0] = outliers.recent[0]
            if self.wanted.trail:
                for a in code.each(0, self.states):
                    part.store([self.shifts[k][a]], [self.shift[a]])

    def _in_trial(self, trial: int) -> AbstractContextManager[Any]:
        return nullcontext() if self.trial is None else self.code.when(self.trial.equals(trial))

    def _store_innovations(self, k: Value) -> None:
        """With outliers, `widths` has what `Robust.equivalent` needs besides."""
        wanted, part, updating = self.wanted, self.part, self.updating
        if not (wanted.everything or wanted.innovations):
            return
        for i in updating.each_used():
            with self._in_trial(0):
                alone = updating.misses[i], updating.deviations[i]
                own = updating.given_earlier(i) if wanted.in_turn else alone
                part.store([self.misses[k][i], self.deviations[k][i]], own)
            if wanted.everything and wanted.kicks:
                with self._in_trial(1):
                    part.store([self.widths[k][0][i]], [updating.deviations[i]])
            if wanted.everything and updating.outliers:
                part.store([self.widths[k][1][i]], [updating.outliers.extras[i]])

    def step_with_kicks(self, k: Value, program: Evaluation) -> None:
        """As `KalmanStep` does it: a trial without an outlier, one with, and the step itself."""
        code, every = self.code, (0, self.kept_cells)
        share, zero = self._tail_number(1), code.of(0, F64, self.part.lanes)
        calm, kicked = (Variable(zero), Variable(zero)), (Variable(zero), Variable(zero))
        fill(self.before, self.mean, every)
        with code.loop(self.hearing.any().select(code.of(0, I64), 2), 3) as self.trial:
            fill(self.mean, self.before, every)
            weighed = [(logs.get(), squares.get()) for logs, squares in (calm, kicked)]
            tried = self.trial.to(F64).spread(self.part.lanes)
            level = (self.trial < 2).select(tried, kick_level_code(share, *weighed))
            self.predict(k, program, level)
            self.update(k)
            for trial, (logs, squares) in enumerate((calm, kicked)):
                with self._in_trial(trial):
                    logs.set(self.logs.get())
                    squares.set(self.squares.get())
            if self.wanted.trail:
                self.part.store([self.levels[k]], [level])
        self.logs.set(self.hearing.select(of_both_code(share, calm[0].get(), kicked[0].get()), 0))
        self.squares.set(calm[1].get())

    def _iterate(self, k: Value) -> None:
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
            self._condition(k)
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

    def _condition(self, k: Value) -> None:
        """Linearise at the mean, and update it and the root. `shift` is left with its change."""
        updating, own = self.updating, self.part if self.wanted.variants else None
        if self.size < MANY_READINGS:
            self.sensing.evaluate(self.sensing.program(k, own), self.mean)
        else:
            self.sensing.evaluate_used(k, own, self.mean, self.model.readings, self.used)
        reading = partial(self._stored_reading, k)
        self.readings.subtract(updating.misses, reading, self.sensing.values.__getitem__)
        if updating.outliers:
            updating.outliers.rate = self._tail_number(0)
            updating.outliers.recent[0] = self.recent[0]
        offset = (lambda a: self.offset[self.order[a]]) if self.is_iterated else None
        start = Prediction(
            self.root, self.variances, offset, partial(self.heard, k), self._tail_pair
        )
        if self.model.are_independent and not self.code.unrolled:
            logs, squares = updating.in_turn(start)
            self.measure_root()
        else:
            logs, squares = updating.at_once(start)
            self._take_root(self.step.lower.row(self.size).after(self.size))
        self.logs.set(logs)
        self.squares.set(squares)
        self._store_innovations(k)
        for a in self.code.each(0, self.states):
            shift = updating.shift[a]
            self.shift[self.order[a]] = shift + offset(a) if offset else shift
        self.space.add(self.mean, self.shift.__getitem__)

    def cov(self, a: Index, b: Index) -> Value:
        i, j = self.places[a], self.places[b]
        if a is b:
            return self.variances[i]
        shorter = min(i, j) if isinstance(i, int) and isinstance(j, int) else i.at_most(j)  # type: ignore[union-attr]
        return dot(self.root.row(i), self.root.row(j), (0, shorter + 1))

    def store_outputs(self, k: Value) -> None:
        code, part, wanted = self.code, self.part, self.wanted
        if self.weighs:
            weighed = self.logs.get(), self.squares.get()
            part.store([self.weighed[k][0], self.weighed[k][1]], weighed)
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
            loop.listen(k)
            program = shared or loop.motion.program(k, part)
            if wanted.kicks:
                loop.step_with_kicks(k, program)
            else:
                loop.predict(k, program)
                loop.update(k)
            loop.store_outputs(k)
    if loop.scoring:
        code.finish(loop.scoring.broken.get())
