"""An error term whose numbers are still to be fitted, and a model that is made of such terms."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.models.extension.groups import Group

Term = dict[str, Any]  # as `extend` takes it
# Of two terms that predict about as well, the one with the lower number is kept.
SIMPLICITY = {"offset": 0, "scale": 0, "delay": 0, "growing": 1, "outliers": 1, "stretch": 1}
WIDEST = 12.0  # e-folds from its unit, for a number that stays positive


class Free(NamedTuple):
    """One key of a term: `unit` times its coordinates, or times their exponentials."""

    key: str
    unit: Any  # a number, or a list with one for each component
    is_log: bool = False
    low: float = -np.inf  # of a coordinate
    high: float = np.inf
    shape: Sequence[int] = ()  # of its coordinates. With none, one serves all components.

    @classmethod
    def positive(cls, key: str, start: Any, low: float = 0, high: float = np.inf) -> "Free":
        """The limits are for a `start` that is one number."""
        size = float(np.max(start))
        with np.errstate(divide="ignore"):
            limits = np.log([low / size, high / size]).clip(-WIDEST, WIDEST).tolist()
        return cls(key, as_plain(start), True, *limits)

    @property
    def count(self) -> int:  # type: ignore[override]
        return int(np.prod(self.shape))

    def value(self, at: Array) -> Any:
        own = at.reshape(self.shape)
        return (np.asarray(self.unit) * (np.exp(own) if self.is_log else own)).tolist()


def as_plain(values: Any) -> Any:
    """Return one number if all are the same, and else a list."""
    array = np.asarray(values, float)
    return float(array.flat[0]) if np.ptp(array) <= 1e-9 * np.abs(array).max() else array.tolist()


@dataclass(frozen=True, eq=False)
class Candidate:
    fixed: Term
    numbers: Sequence[Free] = ()
    promise: float = 0.0  # what it may add to the log likelihood, as far as the residuals tell
    starts: Sequence[Sequence[float]] = ()  # coordinates to choose the first from. None is zeros.
    penalty: float = 0.0  # for what was picked by looking at the very data that test it
    precision: Sequence[Sequence[float]] | None = field(default=None, repr=False)  # of its prior

    @property
    def kind(self) -> str:
        return str(self.fixed["kind"])

    @property
    def size(self) -> int:
        return sum(own.count for own in self.numbers)

    @property
    def simplicity(self) -> tuple[int, bool]:
        return SIMPLICITY.get(self.kind, 2), self.size > len(self.numbers)

    @property
    def place(self) -> tuple[object, ...]:
        """A model has at most one term with each."""
        keys = "kind", "where", "of", "over", "cause"
        return tuple(str(self.fixed.get(key)) for key in keys)

    @property
    def title(self) -> str:
        over = f" over {self.fixed['over']}" if "over" in self.fixed else ""
        return f"{self.kind} of {self.fixed['where']}{over}"

    def written(self, at: Array) -> Term:
        ends = np.cumsum([own.count for own in self.numbers], dtype=int)
        pairs = zip(self.numbers, np.split(at, ends), strict=False)
        return {**self.fixed, **{own.key: own.value(part) for own, part in pairs}}

    def stored(self) -> dict[str, Any]:
        return asdict(self) | {"numbers": [own._asdict() for own in self.numbers]}

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> "Candidate":
        return cls(**{**stored, "numbers": [Free(**own) for own in stored["numbers"]]})


def term_on(kind: str, group: Group, is_named: bool = True, **others: Any) -> Term:
    """A group that only the log names gets its components, so that the term needs no log."""
    listed = {} if is_named else {"components": list(group.rows)}
    return {"kind": kind, "where": group.name, "of": group.of, **listed, **others}


@dataclass(frozen=True, eq=False)
class Draft:
    """A model with some terms. Its coordinates are those of the parameters, and then the terms'."""

    own: Sequence[Free]  # the coordinates of the model's parameters
    terms: tuple[Candidate, ...] = ()

    @cached_property
    def slices(self) -> list[slice]:
        """The coordinates of each term."""
        ends = np.cumsum([len(self.own), *(term.size for term in self.terms)]).tolist()
        return list(map(slice, ends, ends[1:]))

    def _each_number(self) -> Iterator[tuple[str, Free]]:
        yield from (("", own) for own in self.own)
        for term in self.terms:
            yield from ((term.kind, own) for own in term.numbers for _ in range(own.count))

    @cached_property
    def is_log(self) -> Array:
        return np.array([own.is_log for _, own in self._each_number()], bool)

    @cached_property
    def is_of_tails(self) -> Array:
        return np.array([kind == "outliers" for kind, _ in self._each_number()], bool)

    @cached_property
    def limits(self) -> Array:
        return np.array([(own.low, own.high) for _, own in self._each_number()]).reshape(-1, 2).T

    @cached_property
    def precision(self) -> Array:
        matrix = np.zeros((len(self.is_log),) * 2)
        for term, own in zip(self.terms, self.slices, strict=True):
            if term.precision is not None:
                matrix[own, own] = term.precision
        return matrix

    def parameters_at(self, at: Array) -> Array:
        """Return the coordinates that `Parameters` takes."""
        return at[: len(self.own)] * [own.unit for own in self.own]

    def written(self, at: Array) -> list[Term]:
        return [term.written(at[own]) for term, own in zip(self.terms, self.slices, strict=True)]

    def with_terms(self, *terms: Candidate) -> "Draft":
        return Draft(self.own, (*self.terms, *terms))

    def without(self, term: Candidate, at: Array) -> tuple["Draft", Array]:
        rest = tuple(other for other in self.terms if other is not term)
        return Draft(self.own, rest), np.delete(at, self.slices[self.terms.index(term)])
