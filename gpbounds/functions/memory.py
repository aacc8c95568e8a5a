"""Refusing functions whose answers depend on earlier calls.

The same calls are made in two orders, from the same saved state. A cache, a counter or a scratch
buffer gives the same answers in both.
"""

import inspect
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.functions.binding import unbound
from gpbounds.functions.snapshot import Snapshot
from gpbounds.functions.user_code import users_line

MOST_NAMED = 3  # writes that a message names
MOST_WATCHED = 400  # calls that are searched for them
MOST_ALONE = 24  # calls that are each made as the very first
CURE = (
    "gpbounds calls it for many runs and steps, in any order, so it must keep no state and draw no "
    "random numbers of its own. Look up what it needs by the step k, or make that a state"
)


class Call(NamedTuple):
    name: str  # of the function, for messages
    code: Callable[..., Any]  # the user's own
    k: int
    place: Callable[[], str]  # the step and the point, for messages
    make: Callable[[], Any]


Answers = dict[int, Array]  # by the number of the call, for those that did not raise


def iterator_hint(error: Exception) -> str:
    """What to add to the message about an error of a user's function."""
    if not isinstance(error, StopIteration):
        return ""
    return f" If it has used up an iterator, it remembers earlier calls. {CURE}."


def _answers(calls: Sequence[Call], order: Sequence[int]) -> Answers:
    answers = {}
    for number in order:
        try:
            answers[number] = np.array(calls[number].make(), float).ravel()
        except StopIteration:  # An iterator that runs out in one order only is an answer too.
            answers[number] = np.empty(0)
        except Exception:  # It need not be valid everywhere.
            continue
    return answers


def _first_difference(calls: Sequence[Call], first: Answers, second: Answers) -> int | None:
    """A solver that starts from its last solution may differ by a little of the answers' spread."""
    by_function: dict[tuple[int, int], list[int]] = {}
    for number in sorted(first.keys() & second.keys()):
        if len(first[number]) != len(second[number]):
            return number
        by_function.setdefault((id(calls[number].code), len(first[number])), []).append(number)
    differing = []
    for numbers in by_function.values():
        a, b = (np.array([answers[number] for number in numbers]) for answers in (first, second))
        finite = np.nan_to_num(a, posinf=0, neginf=0)
        spread = np.median(np.abs(finite - np.median(finite, axis=0)), axis=0)
        agree = np.isclose(a, b, rtol=1e-9, atol=1e-7 * spread, equal_nan=True).all(1)
        if not agree.all():
            differing.append(numbers[agree.argmin()])
    return min(differing, default=None)


def _answers_alone(calls: Sequence[Call], start: Snapshot, count: int) -> Answers:
    """The answers of the first so many calls, each made as the very first."""
    answers: Answers = {}
    for number in range(count):
        start.restore()
        answers |= _answers(calls, [number])
    return answers


def _latched_call(
    calls: Sequence[Call], start: Snapshot, count: int, answers: Answers
) -> int | None:
    """Both orders agree if the first call of each sets off the same latch."""
    if not start.changes():
        return None
    alone, again = (_answers_alone(calls, start, count) for _ in range(2))
    is_repeatable = _first_difference(calls, alone, again) is None
    return _first_difference(calls, alone, answers) if is_repeatable else None


def _call_that_remembers(calls: Sequence[Call], start: Snapshot) -> int | None:
    forward = range(len(calls))
    # Both orders begin with the first step, as every run does.
    opening = sum(call.k == calls[0].k for call in calls)
    backward = [*reversed(forward[:opening]), *reversed(forward[opening:])]
    start.restore()
    backward_answers = _answers(calls, backward)
    start.restore()
    answers = _answers(calls, forward)
    if (number := _first_difference(calls, answers, backward_answers)) is None:
        return _latched_call(calls, start, min(opening, MOST_ALONE), answers)
    if (again := _first_difference(calls, answers, _answers(calls, backward))) is not None:
        return again
    # It keeps what it saw first. That is no fault if it came from elsewhere than the arguments, as
    # in a table that is drawn at random when it is first needed.
    start.restore()
    return number if _first_difference(calls, answers, _answers(calls, forward)) is None else None


class _WriteWatcher:
    """As a trace function, it notes the line that first changes each thing in a snapshot."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, self.line = snapshot, ""
        self.writes: dict[str, str] = {}

    def __call__(self, frame: FrameType, event: str, argument: object) -> Any:
        if not self.snapshot.has_code(frame.f_code):
            return None
        for name in self.snapshot.changes():
            self.writes.setdefault(name, self.line)
        current = frame.f_back if event == "return" and frame.f_back else frame
        if self.snapshot.has_code(current.f_code):
            self.line = f"({Path(current.f_code.co_filename).name}, line {current.f_lineno})"
        return self


def _definition(code: Any) -> str:
    code = unbound(code)
    while isinstance(code, partial):
        code = code.func
    code = inspect.unwrap(code if inspect.isroutine(code) else type(code).__call__)
    if not (own := getattr(code, "__code__", None)):
        return ""
    return f" ({Path(own.co_filename).name}, line {own.co_firstlineno})"


def evidence_of_memory(culprit: Callable[..., Any], calls: Sequence[Callable[[], Any]]) -> str:
    """A sentence with the lines at which these calls change what the `culprit` can read."""
    watcher, previous = _WriteWatcher(Snapshot([culprit])), sys.gettrace()
    sys.settrace(watcher)
    try:
        for call in calls:
            try:
                call()
            except StopIteration as error:
                watcher.writes.setdefault("an iterator", users_line(error))
            except Exception:
                continue
    finally:
        sys.settrace(previous)
    writes = [f"{name} {line}".strip() for name, line in watcher.writes.items()]
    if writes:
        return f"It remembers earlier calls: they change {' and '.join(writes[:MOST_NAMED])}"
    return f"It remembers earlier calls, or draws random numbers{_definition(culprit)}"


def refuse_memory(calls: Sequence[Call], start: Snapshot) -> None:
    """Raise if the order of the calls, which are listed by their steps, changes an answer."""
    if not calls or (number := _call_that_remembers(calls, start)) is None:
        return
    culprit = calls[number]
    start.restore()
    nearby = [*calls[:MOST_WATCHED], *calls[max(0, number - MOST_WATCHED) : number + MOST_WATCHED]]
    evidence = evidence_of_memory(culprit.code, [call.make for call in nearby])
    start.restore()  # so that it is refused again if it is tried again
    raise InputError(
        f"{culprit.name} gives two different values {culprit.place()}. {evidence}. {CURE}."
    )
