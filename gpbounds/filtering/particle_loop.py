"""The code of the particle step. One run at a time, so that its particles stay in the cache.

With programs for the model it takes any number of steps. Without, it takes one, for particles that
are already moved and whose likelihood is known.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gpbounds.codegen.elementary import bounded_exp, log
from gpbounds.codegen.evaluation import Evaluation
from gpbounds.codegen.ir import BOOL, F32, F64, I32, Code, Pointer, Value, Variable
from gpbounds.codegen.random import quick_normals
from gpbounds.codegen.terms import Structure
from gpbounds.filtering.resampling import systematic

LANES, WIDE = 16, 32  # in the model's passes, and in the short ones
PADDING = 2 * WIDE  # at the end of each row of the scratch arrays
IMPOSSIBLE = -1e30


class Stages(NamedTuple):
    move: Structure  # from the state and standard normals to the next state
    see: Structure  # from y and the state to the log likelihood


class _ParticleLoop:
    """Arrays are (steps, rows, runs) for what is found, and (rows, runs, particles) for clouds."""

    def __init__(self, code: Code, real: str) -> None:
        self.code, self.real = code, real
        self.steps, self.runs, self.count, self.rows, self.states = code.integers(5)
        self.watched, self.conditional = (v.differs(0) for v in code.integers(2))
        self.mean, self.cov = code.array(F64, 3), code.array(F64, 4)
        self.effective, self.evidence = code.array(F64, 2), code.array(F64, 2)
        self.cloud, self.moved = code.array(real, 3), code.array(real, 3)
        self.weights_out, self.parents_out = code.array(F32, 2), code.array(I32, 2)
        self.log_weights, self.totals = code.array(real, 2), code.array(F64)
        self.uniforms, self.threshold = code.array(F64, 2), code.array(F64).load()
        self.hidden = code.array("i64")
        self.x, self.z, self.spare = (code.array(real, 2) for _ in range(3))
        self.logs, self.weights, self.sums = code.array(real), code.array(F32), code.array(F64)
        self.parents = code.array(I32)

    def take(self, row: Pointer, source: Pointer) -> None:
        row.copy_from(source, self.count)
        row.store(self.count, source.load().spread(WIDE))

    def total(self, term: Callable[[Value], Value]) -> Value:
        """Sum a term over the particles. It must be zero past the last one."""
        partial = Variable(self.code.of(0, self.real, WIDE))
        with self.code.loop(0, self.count, WIDE) as i:
            partial.set(partial.get() + term(i))
        return partial.get().sum()

    def drop_invalid(self) -> Value:
        """Take all weight from particles that have left a function's domain. Were there any?"""
        code = self.code
        limit = 1e18 if self.real == F32 else 1e150
        dropped = Variable(code.of(0, BOOL))
        with code.loop(0, self.states) as a:
            row = self.z[a]
            row.store(self.count, row.load().spread(WIDE))
            sizes = self.total(lambda i: abs(row.load(i, WIDE)))
            with (
                code.when(~(sizes < limit), rare=True),
                code.loop(0, self.count + WIDE) as i,
                code.when(~(abs(row.load(i)) < limit)),
            ):
                row.store(i, 0)
                self.logs.store(i, -math.inf)
                dropped.set(1)
        return dropped.get()

    def weigh(self) -> tuple[Value, Value, Value]:
        """The sum of the weights, of which the largest is one; their effective number; and
        what was taken off their logarithms."""
        code = self.code
        highest = Variable(code.of(IMPOSSIBLE, self.real, WIDE))
        self.logs.store(self.count, code.of(IMPOSSIBLE, self.real, WIDE))
        with code.loop(0, self.count, WIDE) as i:
            highest.set(self.logs.load(i, WIDE).at_least(highest.get()))
        top = highest.get().fold(Value.at_least)
        with code.loop(0, self.count, LANES) as i:
            logs = self.logs.load(i, LANES).at_least(IMPOSSIBLE) - top
            self.logs.store(i, logs)
            small = logs.to(F32)  # Below e^-40 the squares would be subnormal, which is slow.
            self.weights.store(i, (small > -40).select(bounded_exp(small.at_least(-40)), 0))
        self.weights.store(self.count, code.of(0, F32, WIDE))
        total = self.total(self.weight)
        squares = self.total(self.squared_weight)
        return total, (total * total / squares).to(F64), top

    def weight(self, i: Value) -> Value:
        return self.weights.load(i, WIDE).to(self.real)

    def squared_weight(self, i: Value) -> Value:
        weight = self.weight(i)
        return weight * weight

    def moments(self, step: Value, run: Value, total: Value, lost: Value) -> None:
        """Store the weighted mean and covariance.

        They are taken about one particle, so that rounding does not scale with the origin, and
        then about the mean so found, as that particle may be a far one without weight.
        """
        code = self.code
        with code.loop(0, self.states) as a:
            row, centred, first = self.z[a], self.x[a], self.z[a].load()
            origin = (
                first + self.total(lambda i: self.weight(i) * (row.load(i, WIDE) - first)) / total
            )

            def pulled(i: Value) -> Value:
                offset = row.load(i, WIDE) - origin
                centred.store(i, offset)
                weighted = offset * self.weight(i)
                self.spare.store(i, weighted)
                return weighted

            shift = (self.total(pulled) / total).to(F64)
            self.sums.store(a, shift)
            self.mean[step][a].store(run, lost.select(math.nan, origin.to(F64) + shift))
            with code.loop(self.conditional.select(a, 0), a + 1) as b:
                square = self.total(lambda i: self.spare.load(i, WIDE) * self.x[b].load(i, WIDE))
                entry = (square / total).to(F64) - shift * self.sums.load(b)
                entry = a.equals(b).select(entry.at_least(0), entry)
                self.cov[step][a][b].store(run, entry)
                self.cov[step][b][a].store(run, entry)

    def finish_step(self, step: Value, run: Value) -> Value:
        """From the moved particles z and their log weights to the next cloud x."""
        code, count = self.code, self.count
        invalid = self.drop_invalid()
        total, effective, top = self.weigh()
        self.moments(step, run, total, invalid & (top <= IMPOSSIBLE))
        self.effective[step].store(run, effective)
        due = effective < self.threshold * count.to(F64)
        summed = log(total.to(F64))
        self.evidence[step].store(run, top.to(F64) + summed - self.totals.load(run))
        self.totals.store(run, due.select(log(count.to(F64)), summed))
        with code.when(due):
            uniform = self.uniforms[step].load(run)
            hidden = self.hidden + run
            systematic(
                self.weights, count, uniform, self.conditional, hidden, self.sums, self.parents
            )
            with code.loop(0, self.rows) as a:
                source, target = self.z[a], self.x[a]
                with code.loop(0, count, 8) as i:
                    for j in range(8):
                        target.store(i + j, source.load(self.parents.load(i + j).to("i64", False)))
            with code.loop(0, count, WIDE) as i:
                self.logs.store(i, code.of(0, self.real, WIDE))
        with code.when(~due), code.loop(0, self.rows) as a:
            self.x[a].copy_from(self.z[a], count)
        with code.when(self.watched):
            with code.loop(0, count, LANES) as i:
                self.weights.store(i, self.weights.load(i, LANES) * (1 / total).to(F32))
                own = code.counting(I32, LANES) + i.to(I32)
                self.parents.store(i, due.select(self.parents.load(i, LANES), own))
            self.weights_out[run].copy_from(self.weights, count)
            self.parents_out[run].copy_from(self.parents, count)
            with code.loop(0, self.rows) as a:
                self.moved[a][run].copy_from(self.z[a], count)
        return invalid

    def give_back(self, run: Value) -> None:
        self.log_weights[run].copy_from(self.logs, self.count)
        with self.code.loop(0, self.rows) as a:
            self.cloud[a][run].copy_from(self.x[a], self.count)


def write_step(code: Code, real: str) -> None:
    loop = _ParticleLoop(code, real)
    likelihood = code.array(real, 2)
    with code.loop(0, loop.runs) as run:
        with code.loop(0, loop.rows) as a:
            loop.take(loop.z[a], loop.moved[a][run])
        loop.take(loop.logs, loop.log_weights[run])
        loop.take(loop.spare, likelihood[run])
        with code.loop(0, loop.count, WIDE) as i:
            loop.logs.store(i, loop.logs.load(i, WIDE) + loop.spare.load(i, WIDE))
        loop.finish_step(code.of(0, "i64"), run)
        loop.give_back(run)


def write_moments(code: Code, real: str) -> None:
    """Write the loop that only takes moments, under weights that are given."""
    loop = _ParticleLoop(code, real)
    with code.loop(0, loop.runs) as run:
        with code.loop(0, loop.rows) as a:
            loop.take(loop.z[a], loop.moved[a][run])
        loop.weights.copy_from(loop.weights_out[run], loop.count)
        loop.moments(code.of(0, "i64"), run, loop.total(loop.weight), code.of(0, BOOL))


def write_steps(code: Code, real: str, stages: Stages) -> None:
    """Write the loop that moves and weighs the particles for any number of steps.

    It returns a step, counted from one, at which a function gave no number, or else zero. `culprit`
    then has a run, and one of its particles before and after the move.
    """
    loop = _ParticleLoop(code, real)
    states = len(stages.move.outputs)
    rank, size = stages.move.inputs - states, stages.see.inputs - states
    move_numbers, see_numbers, culprit = code.array(F64, 2), code.array(F64, 2), code.array(F64)
    y = code.array(F64, 3)
    truth = code.array(F64, 3)
    first_run, first_draw, *key = code.integers(4)
    x, z = ([rows[a] for a in range(states)] for rows in (loop.x, loop.z))
    white = [loop.spare[j] for j in range(rank)]
    faulty = Variable(code.of(0, "i64"))

    def load(rows: Sequence[Pointer], i: Value, lanes: int = LANES) -> list[Value]:
        return [row.load(i, lanes) for row in rows]

    with code.loop(0, loop.runs) as run:
        with code.loop(0, states) as a:
            loop.take(loop.x[a], loop.cloud[a][run])
        loop.take(loop.logs, loop.log_weights[run])
        with code.loop(0, loop.steps) as step:
            with code.loop(0, rank) as j:
                draw = step * rank + first_draw + j
                quick_normals(loop.spare[j], loop.count, run + first_run, draw, key)
            with code.loop(0, states) as a:
                loop.x[a].store(loop.count, loop.x[a].load().spread(WIDE))
            move = Evaluation(stages.move, real, move_numbers[step])
            with code.loop(0, loop.count, LANES) as i:
                for row, value in zip(z, move(load(x + white, i)), strict=True):
                    row.store(i, value.spread(LANES))
            with code.when(loop.conditional), code.loop(0, states) as a:
                loop.z[a].store(loop.hidden.load(run), truth[step][a].load(run))
            readings = [y[step][i].load(run) for i in range(size)]
            see = Evaluation(stages.see, real, see_numbers[step], readings)
            probe = Variable(code.of(0, real, LANES))
            with code.loop(0, loop.count, LANES) as i:
                state = load(z, i)
                (gain,) = see(state)
                loop.logs.store(i, loop.logs.load(i, LANES) + gain)
                probe.set(sum(state, gain).fma(0, probe.get()))
            with (
                code.when(probe.get().sum().differs(0) & faulty.get().equals(0), rare=True),
                code.loop(0, loop.count) as i,
                code.when(~(abs(sum(load(z, i, 1), loop.logs.load(i))) < math.inf)),
            ):
                faulty.set(step + 1)
                culprit.store(0, run)
                with code.loop(0, states) as a:
                    culprit.store(a + 1, loop.x[a].load(i))
                    culprit.store(a + 1 + states, loop.z[a].load(i))
            loop.finish_step(step, run)
        loop.give_back(run)
    code.finish(faulty.get())
