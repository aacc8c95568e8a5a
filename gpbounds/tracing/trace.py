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
from gpbounds.tracing.values import Stepwise, Traced, boxed, entries_of, is_sequence, numeric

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


def _flat(found: Any) -> list[Operand]:
    found = numeric(found)
    if is_sequence(found):
        return [entry for part in found for entry in _flat(part)]
    return [entry.term for entry in entries_of(found).flat]


def _with_guards(outputs: list[Operand], guards: list[tuple[Term, Operand]]) -> list[Operand]:
    """NaN wherever Python raises an arithmetic error, unless an output shows that anyway."""
    shown = {term for term in outputs if isinstance(term, Term)}
    for term in reversed(in_order(outputs)) if guards else ():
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
        self.given, self.shared = inputs(shape[0]), dict[Any, Term]()
        self.conditions: list[Term] = []
        self.failures: list[Untraceable] = []
        self.paths, self.reads_step, self.interprets_all = 0, False, True

    def _along(self, path: Path) -> list[Operand]:
        token, path.interprets_all = PATH.set(path), self.interprets_all
        try:
            x = boxed([Symbol(term) for term in self.given]).reshape(self.shape)
            found = _flat(call(self.function, Traced(x, np.ones(self.shape)), Stepwise(self.steps)))
            if len(found) != self.size:
                raise Untraceable(f"for one point it returns {len(found)} numbers, not {self.size}")
            return _with_guards(found, path.guards)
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
        found = self._along(path := Path(list(choices), len(self.steps), self.shared, RULES))
        self.conditions += path.conditions[len(choices) :]
        for depth in reversed(range(len(choices), len(path.conditions))):
            if self.paths >= MOST_PATHS:
                self.failures.append(Untraceable(TOO_MANY_BRANCHES))
                break
            other = self.explore([*path.choices[:depth], True])
            found = [where(path.conditions[depth], *v) for v in zip(other, found, strict=True)]
        return found

    def program(self, outputs: Sequence[Operand], last: int) -> Program:
        """A step that was not traced gets the row of the next that was, or else of the last."""
        found = Program.of(self.given, outputs)
        if found.steady:
            return found
        rows = np.searchsorted(self.steps, np.arange(1, last + 1)).clip(max=len(self.steps) - 1)
        return Program(found.structure, found.table[rows])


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
    return Trace(program, "", program, explorer.reads_step, shape)
