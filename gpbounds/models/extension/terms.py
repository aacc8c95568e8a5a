"""Reading and checking the error terms that a user, or `repair`, has written."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpbounds.arrays import Array, as_numbers
from gpbounds.errors import InputError, check_choice, check_count, check_number, suggestion
from gpbounds.models.extension.groups import INPUT, NOISE, READING, Group, all_groups
from gpbounds.models.model import MOST_STEPS, Model

MOST_TERMS, MOST_POINTS, MOST_TIMES = 100, 200, 1000
MOST_SHARE, MOST_FACTOR = 0.45, 1e6
EXAMPLE = '{"kind": "drift", "where": "range", "std": 0.03, "seconds": 1.2}'
COMMON = "kind", "where", "of", "components", "clock"


class Kind(NamedTuple):
    places: tuple[str, ...]
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()


ANYWHERE = READING, INPUT, NOISE
KINDS = {
    "offset": Kind(ANYWHERE, ("value",)),
    "scale": Kind((READING, INPUT), ("value",)),
    "delay": Kind((READING, INPUT), ("seconds",)),
    "drift": Kind(ANYWHERE, ("std", "seconds")),
    "outliers": Kind((READING, NOISE), ("share", "factor")),
    "growing": Kind(ANYWHERE, ("rate",), ("over", "power")),
    "curve": Kind((READING,), ("points", "values", "length"), ("over",)),
    "held": Kind((READING,), (), ("every",)),
    "stretch": Kind(
        ANYWHERE, (), ("times", "above", "below", "factor", "std", "cause", "origin", "log")
    ),
}


class ErrorTerm(NamedTuple):
    kind: str
    group: Group
    given: Mapping[str, Any]

    @property
    def title(self) -> str:
        return f'the {self.kind} term of "{self.group.name}"'

    @property
    def heading(self) -> str:
        """The title, for the start of a sentence."""
        return f"T{self.title[1:]}"

    def number(self, key: str, least: float = -np.inf, most: float = np.inf) -> float:
        check_number(f'"{key}" in {self.title}', self.given[key], least, most)
        return float(self.given[key])

    def positive(self, key: str) -> float:
        if not self.number(key) > 0:
            raise InputError(f'"{key}" in {self.title} must be positive, not {self.given[key]!r}.')
        return self.number(key)

    def numbers(self, key: str) -> Array:
        return as_numbers(f'"{key}" in {self.title}', self.given[key])

    def for_each(self, key: str, least: float = -np.inf) -> Array:
        """Return a number for each component, from one for all or from a list."""
        values, count = self.numbers(key), len(self.group.rows)
        if values.shape not in [(), (count,)]:
            raise InputError(
                f'"{key}" in {self.title} must be one number, or one for each of its {count} '
                f"component(s), and its shape is {values.shape}."
            )
        if values.min() < least:
            raise InputError(f'"{key}" in {self.title} must be at least {least:g}.')
        return np.full(count, values, float)

    def times(self, by_a_log: bool) -> Array:
        """Return the start and the end of each stretch, by a log's clock or by the model's own."""
        if "times" not in self.given or {"above", "below"} & self.given.keys():
            raise InputError(
                f'{self.heading} needs "times". A reading that is not to be used may have "above" '
                'or "below" in their place.'
            )
        times = np.atleast_2d(self.numbers("times"))
        if times.shape[1:] != (2,):
            raise InputError(f'"times" in {self.title} must be a list of [start, end].')
        if (times[:, 1] < times[:, 0]).any():
            raise InputError(f'One [start, end] of "times" in {self.title} ends before it starts.')
        check_count(f"The number of times in {self.title}", len(times), MOST_TIMES)
        return times if by_a_log or "origin" not in self.given else times - self.number("origin")

    def every(self) -> int:
        check_count(f'"every" in {self.title}', self.given.get("every", 1), MOST_STEPS)
        return int(self.given.get("every", 1))


def _with_components(group: Group, given: Any, size: int) -> Group:
    rows = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    for row in rows:
        check_count(f'A component of "{group.name}"', row, size - 1, least=0)
    if not rows or len(set(rows)) < len(rows):
        raise InputError(f'The components of "{group.name}" must be some different numbers.')
    return group._replace(rows=tuple(map(int, rows)))


def _group_of(term: Mapping[str, Any], model: Model, groups: Sequence[Group]) -> Group:
    kind, name, places = term["kind"], str(term["where"]), KINDS[term["kind"]].places
    if "of" in term:
        check_choice(f'"of" in the {kind} term', term["of"], places)
        places = (term["of"],)
    if "components" in term and READING in places:
        group = Group(READING, name, ())
        return _with_components(group, term["components"], model.reading_space.dim)
    if "components" in term:
        raise InputError('"components" picks readings, and goes with no input or noise.')
    for group in groups:
        if group.name == name and group.of in places:
            return group
    what = " or ".join(places)
    known = dict.fromkeys(group.name for group in groups[:40] if group.of in places)
    raise InputError(
        f'The {kind} term is on "{name}", and the model has no {what} of that name. '
        + suggestion(name, known)
    )


def _checked_term(given: Any, model: Model, groups: Sequence[Group]) -> ErrorTerm:
    if not isinstance(given, Mapping) or not {"kind", "where"} <= given.keys():
        raise InputError(f'An error term has a "kind" and a "where", as in {EXAMPLE}: {given!r}.')
    term = {key: value for key, value in given.items() if value is not None}
    check_choice("kind of error term", term.get("kind"), KINDS)
    kind = KINDS[term["kind"]]
    for key in term:
        check_choice(
            f"key of the {term['kind']} term", key, [*kind.required, *kind.optional, *COMMON]
        )
    missing = [key for key in ("where", *kind.required) if key not in term]
    if missing:
        raise InputError(f'The {term["kind"]} term of "{given["where"]}" needs "{missing[0]}".')
    return ErrorTerm(term["kind"], _group_of(term, model, groups), term)


def listed_terms(errors: Any) -> list[Any]:
    """One term may stand for a list of it."""
    listed = [errors] if isinstance(errors, Mapping) else errors
    if not isinstance(listed, list | tuple):
        raise InputError(f"The errors must be a list of terms, such as [{EXAMPLE}].")
    if len(listed) > MOST_TERMS:
        raise InputError(f"{len(listed):,} error terms are past the limit of {MOST_TERMS}.")
    return list(listed)


def checked_terms(errors: Any, model: Model, labels: Sequence[str] | None) -> list[ErrorTerm]:
    listed = listed_terms(errors)
    groups = all_groups(model, labels) if listed else []
    return [_checked_term(term, model, groups) for term in listed]
