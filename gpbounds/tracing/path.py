"""One pass through a function: the branches that it takes, and the objects that it has made."""

import sys
from collections.abc import Mapping
from contextvars import ContextVar
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.terms import Operand, Term, in_order, number

MOST_OPERATIONS, MOST_BRANCHES = 20_000, 32
TOO_MANY_BRANCHES = "it has too many branches, or a loop that the state ends"


class Untraceable(BaseException):
    """Its text ends the sentence "It is not compiled, as ...". No `except Exception` hides it."""

    place = ""  # the line of the user's code


class SharedWrite(Untraceable):
    """The function changes an object that outlives the call."""


def root_of(array: Array) -> Array:
    """The array that owns its memory."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array


def is_fresh(holder: Any, key: Any) -> bool:
    """Whether nothing but the holder refers to holder[key], or to its memory."""
    if sys.getrefcount(holder[key]) > 2:
        return False
    value = holder[key]
    while isinstance(value, np.ndarray) and value.base is not None:
        if not isinstance(value.base, np.ndarray) or sys.getrefcount(value.base) > 2:
            return False
        value = value.base
    return True


class Path:
    """At each branch it goes as `choices` say, and then by False.

    A branch on the step narrows `active`, the places among the traced steps that take this path.
    """

    def __init__(
        self, choices: list[bool], steps: int, shared: dict[Any, Term], rules: Mapping[Any, Any]
    ) -> None:
        self.choices = choices
        self.conditions: list[Term] = []
        self.rules = rules
        self.steps, self.active = steps, np.arange(steps)
        self.operations = self.instructions = 0
        self.reads_step = False
        self.interprets_all = True  # also the helpers that are given nothing but the step
        self.guards: list[tuple[Term, Operand]] = []  # a value, and where Python raises for it
        # By the id of an own array of floats, the symbols that have taken its entries' place.
        self.shadows: dict[int, Array] = {}
        self.scalar_parts: list[Term] = []  # of the quaternions that SciPy is given, or gives
        self.tunables: dict[int, list[Term]] = {}  # by the id of a `Tunable`
        self._shared = shared
        self._numbers = 0
        self._own: dict[int, object] = {}
        self._decided: dict[int, bool] = {}
        self._meanings: dict[Any, int] = {}

    def number(self, value: Any) -> Term:
        """One value, or one for each traced step. Paths share those that they meet alike."""
        self._numbers += 1
        if np.ndim(value):
            own = value[self.active] if len(self.active) < self.steps else value
            if (own.view(np.int64) != own[:1].view(np.int64)).any():
                return self._shared.setdefault((self._numbers, value.tobytes()), number(value))
            value = own[0]
        return self._shared.setdefault((self._numbers, float(value).hex()), number(float(value)))

    def table(self, values: Array) -> Term:
        """From a value for each active step. The other steps get the first, which is valid."""
        full = np.full(self.steps, values[0], float)
        full[self.active] = values
        return self.number(full)

    def _meaning(self, condition: Term) -> int:
        """The same for two terms that compute the same from equal numbers."""
        known = self._meanings
        for term in in_order([condition]):
            if term not in known:
                parts = [known[t] if isinstance(t, Term) else (t,) for t in term.operands]
                own = id(term) if term.operation == "input" else np.asarray(term.value).tobytes()
                known[term] = known.setdefault((term.operation, own, *parts), len(known))
        return known[condition]

    def decide(self, condition: Term) -> bool:
        if condition.operation == "logical_not":
            return not self.decide(condition.operands[0])  # type: ignore[arg-type]
        if condition.operation == "number":
            truths = np.broadcast_to(condition.value, self.steps)[self.active] != 0
            if truths.all() or not truths.any():
                return bool(truths[0])
            choice = self._choose(condition)
            self.active = self.active[truths == choice]
            return choice
        if (meaning := self._meaning(condition)) not in self._decided:
            self._decided[meaning] = self._choose(condition)
        return self._decided[meaning]

    def _choose(self, condition: Term) -> bool:
        if len(self.conditions) == MOST_BRANCHES:
            raise Untraceable(TOO_MANY_BRANCHES)
        self.conditions.append(condition)
        self.choices += [False] * (len(self.conditions) - len(self.choices))
        return self.choices[len(self.conditions) - 1]

    def own(self, value: Any) -> Any:
        """Note that this pass made it, so that writing to it changes nothing of the user's."""
        made = root_of(value) if isinstance(value, np.ndarray) else value
        self._own[id(made)] = made
        return value

    def owns(self, value: Any) -> bool:
        return id(root_of(value) if isinstance(value, np.ndarray) else value) in self._own

    def adopt(self, holder: Any, key: Any = 0) -> Any:
        """holder[key], which is owned from now on if it is fresh, and so is what it alone holds."""
        if not isinstance(holder[key], float | int | str | None) and is_fresh(holder, key):
            value = self.own(holder[key])
            if type(value) is dict or isinstance(value, list | tuple):
                places = list(value) if type(value) is dict else range(len(value))
                for place in places:
                    self.adopt(value, place)
            elif type(members := getattr(value, "__dict__", None)) is dict:
                for name in members:
                    self.adopt(members, name)
        return holder[key]


PATH: ContextVar[Path] = ContextVar("path")
