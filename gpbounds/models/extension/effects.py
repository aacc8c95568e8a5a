"""What each error term does to its components at one step: a shift, more variance, or a factor."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.outliers import Tail
from gpbounds.errors import InputError
from gpbounds.models.extension.calls import Point, Rows
from gpbounds.models.extension.clock import Timing, by_step
from gpbounds.models.extension.groups import INPUT, READING, Group
from gpbounds.models.extension.terms import MOST_FACTOR, MOST_SHARE, ErrorTerm
from gpbounds.models.model import Model
from gpbounds.models.noises import blocks_of
from gpbounds.tracing.tunable import Tunable, current

SHIFT, VARIANCE, FACTOR = "shift", "variance", "factor"


class Step(NamedTuple):
    """What an effect may depend on."""

    x: Point  # with the added states
    k: int
    inputs: Rows
    values: Mapping[int, Any]  # by their rows: the readings without errors, or the input


Formula = Callable[[Step, int], Any]  # for the component of a term with this number


class Effect(NamedTuple):
    role: str  # SHIFT, VARIANCE or FACTOR
    rows: tuple[int, ...]
    formula: Formula
    inputs: tuple[str, ...] = ()  # that it reads
    reads: tuple[int, ...] = ()  # for each component, a reading whose value it reads


@dataclass
class Workshop:
    """What the terms of one model share while it is extended."""

    model: Model
    groups: Sequence[Group]
    timing: Timing
    is_tunable: bool
    numbers: list[float] = field(default_factory=list)  # those that are tunable
    drifts: dict[int, int] = field(default_factory=dict)  # by a term's id, its first state

    def number(self, values: Any, zeros_stay: bool = False) -> Tunable:
        values = np.atleast_1d(np.array(values, float))
        is_free = ((values != 0) | (not zeros_stay)) & self.is_tunable
        places = np.full(values.shape, -1)
        places[is_free] = len(self.numbers) + np.arange(is_free.sum())
        self.numbers += values[is_free].tolist()
        return Tunable(values, places)


def totals(effects: Sequence[Effect], role: str, step: Step, rows: range) -> dict[int, Any]:
    """Return the sums of those with a role, or products of factors, by their place in `rows`."""
    found: dict[int, Any] = {}
    for effect in effects:
        for j, row in enumerate(effect.rows):
            if effect.role == role and row in rows:
                value, own = effect.formula(step, j), row - rows.start
                if own in found:
                    value = found[own] * value if role == FACTOR else found[own] + value
                found[own] = value
    return found


def offset(term: ErrorTerm, shop: Workshop) -> Effect:
    value = shop.number(term.for_each("value"))
    return Effect(SHIFT, term.group.rows, lambda step, j: current(value)[j])


def drift(term: ErrorTerm, shop: Workshop) -> Effect:
    first = shop.drifts[id(term)]
    return Effect(SHIFT, term.group.rows, lambda step, j: step.x[first + j])


def check_plain(term: ErrorTerm, rows: Sequence[int], model: Model) -> None:
    if set(rows) & set(model.reading_space.turn_rows):
        raise InputError(f"A measured rotation has no size, which {term.title} needs.")


def scale(term: ErrorTerm, shop: Workshop) -> Effect:
    """That of an input is a factor, which the input is divided by."""
    rows, value = term.group.rows, shop.number(term.for_each("value", least=-0.99))
    if term.group.of == INPUT:
        return Effect(FACTOR, rows, lambda step, j: 1 + current(value)[j])
    check_plain(term, rows, shop.model)
    return Effect(SHIFT, rows, lambda step, j: current(value)[j] * step.values[rows[j]], reads=rows)


def paired_readings(term: ErrorTerm, over: str, shop: Workshop) -> tuple[int, ...] | None:
    """Return the rows of a group of readings that go with the term's, if `over` names one."""
    if term.group.of != READING:
        return None
    named = [own.rows for own in shop.groups if (own.of, own.name) == (READING, over)]
    if over == term.group.name:
        named = [term.group.rows]
    if not named:
        return None
    if len(named[0]) != len(term.group.rows):
        raise InputError(
            f'{term.heading} is over "{over}", which has {len(named[0])} component(s) '
            f"for its {len(term.group.rows)}. They must go together one by one."
        )
    check_plain(term, named[0], shop.model)
    return named[0]


def growing(term: ErrorTerm, shop: Workshop) -> Effect:
    """The variance grows by (rate * size^power)^2, for the size of a reading or of an input."""
    rate, over = shop.number(term.for_each("rate", least=0)), term.given.get("over")
    power = term.number("power", -2, 2) if "power" in term.given else 1.0
    over = term.group.name if over is None else str(over)

    def variance(square: Any, j: int) -> Any:
        return current(rate)[j] ** 2 * (square if power == 1 else square**power)

    rows = paired_readings(term, over, shop)
    if rows:
        return Effect(
            VARIANCE,
            term.group.rows,
            lambda step, j: variance(step.values[rows[j]] ** 2, j),
            reads=rows,
        )
    if over not in shop.model.inputs or shop.model.inputs[over].ndim > 2:
        raise InputError(
            f'"over" in {term.title} must name an input, or for a reading a group of readings, '
            f'and "{over}" is neither.'
        )
    is_vector = shop.model.inputs[over].ndim == 2

    def of_input(step: Step, j: int) -> Any:
        row = step.inputs[over]
        return variance(sum(entry**2 for entry in row) if is_vector else row**2, j)

    return Effect(VARIANCE, term.group.rows, of_input, inputs=(over,))


def is_silence(term: ErrorTerm) -> bool:
    """Whether it only says which readings are not to be used."""
    is_bare = term.group.of == READING and not {"factor", "std"} & term.given.keys()
    return term.kind == "held" or (term.kind == "stretch" and is_bare)


def stretch(term: ErrorTerm, shop: Workshop) -> Effect:
    """In its times the noise is `factor` times as large, or has more of the deviation `std`."""
    inside = by_step(shop.timing.within(term).astype(float))
    keys = {"factor", "std"} & term.given.keys()
    if keys == {"std"}:
        std = shop.number(term.for_each("std", least=0))
        return Effect(VARIANCE, term.group.rows, lambda s, j: inside(s.k) * current(std)[j] ** 2)
    if keys != {"factor"} or term.group.of == INPUT:
        wanted = '"std"' if term.group.of == INPUT else 'either "factor" or "std"'
        raise InputError(f"{term.heading} needs {wanted}.")
    factor = shop.number(term.number("factor", 1 / MOST_FACTOR, MOST_FACTOR))
    return Effect(FACTOR, term.group.rows, lambda s, j: 1 + inside(s.k) * (current(factor)[0] - 1))


def independent_blocks(cov: Array) -> list[tuple[int, ...]]:
    """Return the sets of a noise's components that vary, and are independent of each other."""
    if np.count_nonzero(cov) == np.count_nonzero(cov.diagonal()):
        return [(row,) for row in np.flatnonzero(cov.diagonal()).tolist()]
    return blocks_of(Gaussian(cov=cov))


def tails(terms: Sequence[ErrorTerm], cov: Array, first: int = 0) -> list[Tail]:
    """Return those of a noise whose rows start at `first`. Correlated rows share one."""
    found: dict[tuple[int, ...], Tail] = {}
    for term in terms:
        if term.kind != "outliers":
            continue
        term.positive("share")
        share, factor = term.number("share", 0, MOST_SHARE), term.number("factor", 1, MOST_FACTOR)
        for rows in independent_blocks(cov):
            if any(first + row in term.group.rows for row in rows):
                if rows in found and found[rows][1:] != (share, factor):
                    raise InputError(
                        f"{term.heading} meets another such term, on the same noise or "
                        "on one that is correlated with it. Keep one of them."
                    )
                found[rows] = Tail(rows, share, factor)
    return list(found.values())
