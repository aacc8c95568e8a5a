"""How gpbounds tells a user that something is wrong, and the checks on single values."""

import difflib
import logging
import math
import numbers
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_SILENCED = ContextVar("silenced", default=False)
_NOTED: ContextVar[list[str] | None] = ContextVar("noted", default=None)


class InputError(ValueError):
    """A mistake in the input. It is a ValueError, and its message says what to change.

    >>> try:
    ...     gb.Gaussian(cov=-1)
    ... except gb.InputError as error:
    ...     print("refused")
    refused
    """


class GpboundsWarning(UserWarning):
    """The computation goes on, but its results need care.

    To make such a warning stop your program:

    >>> import warnings
    >>> warnings.simplefilter("error", gb.GpboundsWarning)
    """


class NeesWarning(GpboundsWarning):
    """A filter's own covariance is far from its errors."""


def is_heard() -> bool:
    """Whether a warning would be given, and so is worth the work of finding its cause."""
    return not _SILENCED.get()


def warn(message: str, kind: type[GpboundsWarning] = GpboundsWarning) -> None:
    if (noted := _NOTED.get()) is not None:
        noted.append(message)
    if is_heard():
        warnings.warn(message, kind, stacklevel=2)


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Also collect our warnings, whether they are heard or not."""
    noted: list[str] = []
    token = _NOTED.set(noted)
    try:
        yield noted
    finally:
        _NOTED.reset(token)


@contextmanager
def silenced() -> Iterator[None]:
    """Without our warnings, in this thread alone. Python's own filters are shared by all."""
    token = _SILENCED.set(True)
    try:
        yield
    finally:
        _SILENCED.reset(token)


@contextmanager
def quietly() -> Iterator[None]:
    """Without warnings, and without notes too."""
    logger = logging.getLogger("gpbounds")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with silenced():
            yield
    finally:
        logger.setLevel(level)


def missing_extra(wish: str, extra: str) -> InputError:
    return InputError(
        f'{wish} needs an optional part. Install it with: pip install "gpbounds[{extra}]" (in a '
        f'clone: pip install ".[{extra}]").'
    )


def nearest(name: str, known: Iterable[str]) -> str | None:
    return next(iter(difflib.get_close_matches(name.lower(), list(known), n=1, cutoff=0.5)), None)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence with the nearest of the `known` names, and all of them."""
    names = [other for other in known if other != name]
    if close := nearest(name, names):
        return f'Did you mean "{close}"? (Known: {", ".join(names)}.)'
    return f"Choose from: {', '.join(names)}." if names else "There are none."


def check_choice(name: str, value: object, known: Iterable[str]) -> None:
    names = list(known)
    if value not in names:
        raise InputError(f'Unknown {name} "{value}". {suggestion(str(value), names)}')


def check_name(of: str, name: object) -> None:
    """So that no spreadsheet takes a name in a table of results for a formula."""
    if not isinstance(name, str) or not name[:1].isalpha():
        raise InputError(f"The name of {of} must start with a letter: {name!r}.")


def check_count(name: str, value: object, most: int, least: int = 1) -> None:
    kind = "a positive whole number" if least == 1 else f"a whole number of at least {least}"
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be {kind}, not {value!r}.")
    if int(value) > most:
        raise InputError(f"{name} is {value:,}, past the limit of {most:,}.")


def check_number(
    name: str, value: object, least: float = -math.inf, most: float = math.inf
) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if float(value) < least:
        raise InputError(f"{name} must be at least {least:g}, not {value!r}.")
    if float(value) > most:
        raise InputError(f"{name} must be at most {most:g}, not {value!r}.")


def check_positive(name: str, value: float) -> None:
    check_number(name, value)
    if value <= 0:
        raise InputError(f"{name} must be positive, not {value!r}.")


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")
