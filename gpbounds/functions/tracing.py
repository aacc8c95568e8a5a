"""From a user's function to a program, by running it on symbols.

Both sides of each `if` are followed. The step k stays a plain integer: a function that uses it is
run once for each step, and the numbers that it then computes with become a table.
"""

import math
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from gpbounds.codegen.terms import Operand, Program, Structure, Term, inputs, number, where
from gpbounds.functions.substitution import Substitutes, Unsafe
from gpbounds.functions.symbols import PATH, Path, Symbol, Untraceable, boxed, term_of
from gpbounds.functions.user_code import describe, users_line

MOST_PATHS, MOST_FORMS = 64, 8  # through its branches on the state, and on the step
MOST_LINES = 1500  # past which compiling takes longer than it is likely to save


class NotTraced(Exception):
    """Its text says why, and where in the user's code."""


def _is_used(*_: Any) -> NoReturn:
    raise Untraceable("it uses the step")


_USES = """getattr bool index int float hash repr str format eq ne lt le gt ge neg pos abs round
    add sub mul truediv floordiv mod pow divmod and or xor lshift rshift"""
_NO_STEP = type(
    "Step", (), {f"__{side}{name}__": _is_used for name in _USES.split() for side in ("", "r")}
)()


def _flat(found: Any) -> list[Any]:
    if isinstance(found, np.ndarray):
        return _flat(found.tolist())
    if isinstance(found, list | tuple):
        return [entry for part in found for entry in _flat(part)]
    return [found]


class _Tracer:
    def __init__(self, function: Callable[..., Any], states: int, column: bool, size: int) -> None:
        self.function, self.given, self.size = function, inputs(states), size
        self.x = boxed([Symbol(term) for term in self.given]).reshape(states, *[1] * column)

    def _along(self, path: Path, k: Any) -> list[Operand]:
        token = PATH.set(path)
        try:
            found: list[Operand] = [*map(term_of, _flat(self.function(self.x.copy(), k)))]
        except (ArithmeticError, AssertionError, RuntimeError, ValueError):
            if not path.conditions:
                raise
            return [math.nan] * self.size  # A NaN is looked into with the function itself.
        finally:
            PATH.reset(token)
        if len(found) != self.size:
            raise Untraceable(f"for one point it returns {len(found)} numbers, not {self.size}")
        return found

    def at(self, k: Any) -> Program:
        shared: dict[tuple[int, str], Term] = {}
        budget = iter(range(MOST_PATHS))

        def explore(choices: list[bool]) -> list[Operand]:
            if next(budget, None) is None:
                raise Untraceable("it has too many branches, or a loop that the state ends")
            found = self._along(path := Path(list(choices), shared), k)
            for depth in reversed(range(len(choices), len(path.conditions))):
                other = explore([*path.choices[:depth], True])
                found = [where(path.conditions[depth], *v) for v in zip(other, found, strict=True)]
            return found

        program = Program.of(self.given, explore([]))
        if program.size > MOST_LINES:
            raise Untraceable(
                f"it has {program.size:,} operations, and the limit is {MOST_LINES:,}"
            )
        return program

    def over(self, steps: int) -> tuple[Program, list[int]]:
        try:
            return self.at(_NO_STEP), [1]
        except (Untraceable, Exception):
            pass
        forms: dict[Structure, dict[int, Any]] = {}
        for k in range(1, steps + 1):
            program = self.at(k)
            forms.setdefault(program.structure, {})[k - 1] = program.table
            if len(forms) > MOST_FORMS:
                raise Untraceable("what it computes changes too often with the step")
        outputs: list[Operand] = []
        for structure, rows in forms.items():
            table, applies = np.tile(next(iter(rows.values())), (steps, 1)), np.zeros(steps)
            table[list(rows)], applies[list(rows)] = list(rows.values()), 1
            own, chosen = Program(structure, table)(self.given), number(applies)
            outputs = [where(chosen, *v) for v in zip(own, outputs, strict=False)] or own
        return Program.of(self.given, outputs), [min(rows) + 1 for rows in forms.values()]


def _reason(error: BaseException) -> str:
    if not isinstance(error, Untraceable):
        return f"on symbols it raises {describe(error)}"
    return f"{error} {users_line(error)}".strip()


def trace(
    function: Callable[..., Any], states: int, column: bool, size: int, steps: int
) -> tuple[Program, list[int]]:
    """The program of function(x, k), and the first step of each form that it takes.

    x is one point, as a vector or a `column`, and the function returns `size` numbers.
    """
    with np.errstate(all="ignore"):
        try:
            return _Tracer(Substitutes()(function), states, column, size).over(steps)
        except Unsafe as error:
            raise NotTraced(_reason(error)) from None
        except (Untraceable, Exception) as error:
            reason = _reason(error)
        try:  # The stand-ins may have been in the way, as for SciPy on constant matrices.
            return _Tracer(function, states, column, size).over(steps)
        except (Untraceable, Exception):
            raise NotTraced(reason) from None
