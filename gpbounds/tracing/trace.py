"""From a user's function to a program, by following each of its branches once, for all steps.

Whatever it computes from the step alone becomes a table with a row for each step.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpbounds.codegen.terms import Operand, Program, Term, in_order, inputs, where
from gpbounds.tracing.calls import call
from gpbounds.tracing.objects import RULES
from gpbounds.tracing.path import PATH, TOO_MANY_BRANCHES, Path, SharedWrite, Untraceable
from gpbounds.tracing.symbols import Symbol
from gpbounds.tracing.values import ByStep, Traced, boxed, entries_of, is_sequence, numeric

MOST_PATHS = 64
# The result of these is not finite if the first operand, or any, is not.
_PASSING_FIRST = {"divide", "copysign", "fmod"}
_PASSING = {"add", "subtract", "multiply", "negative", "absolute", "sqrt", "log", "log1p", "hypot"}
_PASSING |= {"sin", "cos", "tan", "floor", "ceil", "trunc", "rint"}


@dataclass(frozen=True)
class Trace:
    program: Program | None  # None if anything was not understood
    reason: str  # why not, and where
    seen: Program  # the outputs, or else the conditions of the branches that were reached
    reads_step: bool  # also if that is unknown
    shape: tuple[int, ...]  # of the point that it was given
    writes_outside: bool = False  # to something that outlives the call
    # The inputs and the outputs that SciPy's Rotation takes for a quaternion's scalar part.
    scalar_inputs: frozenset[int] = frozenset()
    scalar_outputs: frozenset[int] = frozenset()


def _flat(returned: Any) -> list[Operand]:
    returned = numeric(returned)
    if is_sequence(returned):
        return [entry for part in returned for entry in _flat(part)]
    return [entry.term for entry in entries_of(returned).flat]


def _with_guards(outputs: list[Operand], guards: list[tuple[Term, Operand]]) -> list[Operand]:
    """NaN wherever Python raises an arithmetic error, unless an output shows that anyway."""
    if not guards:
        return outputs
    shown = {term for term in outputs if isinstance(term, Term)}
    for term in reversed(in_order(outputs)):
        if term in shown and term.operation in _PASSING | _PASSING_FIRST:
            passed = term.operands[: 1 if term.operation in _PASSING_FIRST else None]
            shown.update(operand for operand in passed if isinstance(operand, Term))
    for value, raises in guards:
        if value not in shown:
            outputs = [where(raises, math.nan, outputs[0]), *outputs[1:]]
    return outputs


class _Explorer:
    def __init__(
        self, function: Callable[..., Any], shape: tuple[int, ...], size: int, steps: list[int]
    ) -> None:
        self.function, self.shape, self.size, self.steps = function, shape, size, steps
        self.given = inputs(shape[0])
        self.shared: dict[Any, Term] = {}
        self.conditions: list[Term] = []
        self.failures: list[Untraceable] = []
        self.paths = 0
        self.scalar_inputs, self.scalar_outputs = set[int](), set[int]()
        self.reads_step = False
        self.interprets_all = True

    def _along(self, path: Path) -> list[Operand]:
        path.interprets_all = self.interprets_all
        token = PATH.set(path)
        try:
            x = boxed([Symbol(term) for term in self.given]).reshape(self.shape)
            outputs = _flat(call(self.function, Traced(x, np.ones(self.shape)), ByStep(self.steps)))
            if len(outputs) != self.size:
                raise Untraceable(
                    f"for one point it returns {len(outputs)} numbers, not {self.size}"
                )
            scalars = set[Operand](path.scalar_parts)
            self.scalar_inputs |= {i for i, term in enumerate(self.given) if term in scalars}
            self.scalar_outputs |= {i for i, term in enumerate(outputs) if term in scalars}
            return _with_guards(outputs, path.guards)
        except Untraceable as failure:
            self.failures.append(failure)
        except Exception as error:
            self.failures.append(Untraceable(f"it meets {type(error).__name__}: {error}"))
        finally:
            PATH.reset(token)
            self.reads_step |= path.reads_step
        return [math.nan] * self.size  # No program is made of these.

    def explore(self, choices: list[bool]) -> list[Operand]:
        self.paths += 1
        path = Path(list(choices), len(self.steps), self.shared, RULES)
        outputs = self._along(path)
        self.conditions += path.conditions[len(choices) :]
        for depth in reversed(range(len(choices), len(path.conditions))):
            if self.paths >= MOST_PATHS:
                self.failures.append(Untraceable(TOO_MANY_BRANCHES))
                break
            other = self.explore([*path.choices[:depth], True])
            outputs = [where(path.conditions[depth], *v) for v in zip(other, outputs, strict=True)]
        return outputs

    def program(self, outputs: Sequence[Operand], last: int) -> Program:
        """A step that was not traced gets the row of the next that was, or else of the last."""
        program = Program.of(self.given, outputs)
        if program.steady:
            return program
        rows = np.searchsorted(self.steps, np.arange(1, last + 1)).clip(max=len(self.steps) - 1)
        return Program(program.structure, program.table[rows])


def trace(
    function: Callable[..., Any],
    shape: tuple[int, ...],
    size: int,
    steps: Sequence[int],
    last: int | None = None,
) -> Trace:
    """Of function(x, k), for one point x of this `shape`, at some of the steps up to the `last`.

    The function returns `size` numbers.
    """
    last = last or steps[-1]
    with np.errstate(all="ignore"):
        # A helper that needs no state may be beyond the tracer. It is then called as it is.
        for interprets_all in True, False:
            explorer = _Explorer(function, shape, size, list(steps))
            explorer.interprets_all = interprets_all
            outputs = explorer.explore([])
            writes_outside = any(isinstance(failure, SharedWrite) for failure in explorer.failures)
            if not explorer.failures or writes_outside:
                break
    if explorer.failures:
        first = explorer.failures[0]
        reason = f"{first} {first.place}".strip()
        seen = explorer.program(explorer.conditions, last)
        return Trace(
            None, reason, seen, reads_step=True, shape=shape, writes_outside=writes_outside
        )
    program = explorer.program(outputs, last)
    return Trace(
        program,
        "",
        program,
        explorer.reads_step,
        shape,
        scalar_inputs=frozenset(explorer.scalar_inputs),
        scalar_outputs=frozenset(explorer.scalar_outputs),
    )
