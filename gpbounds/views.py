"""Public classes are small views of inner objects, which have the methods that gpbounds uses.

A change to what a view shows either takes effect or is refused.
"""

import inspect
from typing import Any, ClassVar, Generic, NoReturn, Self, TypeVar

import numpy as np

from gpbounds.errors import InputError, suggestion, warn

Value = TypeVar("Value")


class FixedError(InputError, AttributeError):
    """A change that could have no effect."""


class Adjustable:
    """An inner object that is made anew, in place, when one of its arguments changes."""

    arrays: ClassVar[tuple[str, ...]] = ()  # the arguments that a user may write into
    _made_from: list[tuple[Any, ...]] | None = None  # their contents, once a user has any of them

    def arguments(self) -> dict[str, Any]:
        """Those of its constructor."""
        return {name: getattr(self, name) for name in self.arrays}

    def remade(self, arguments: dict[str, Any]) -> "Adjustable":
        return type(self)(**arguments)

    def assign(self, name: str, value: Any) -> None:
        self._become({**self.arguments(), name: value})

    def _become(self, arguments: dict[str, Any]) -> None:
        fresh = self.remade(arguments)
        size, new_size = getattr(self, "size", None), getattr(fresh, "size", None)
        if size is not None and new_size != size:
            raise InputError(
                f"This {type(self).__name__} has {size} component(s), and the change would give it "
                f"{new_size}. Make a new one instead."
            )
        for name in self.arrays:  # The user's array stays the one that counts.
            given, checked = arguments[name], getattr(fresh, name)
            if type(given) is np.ndarray and (given.dtype, given.shape) == (float, checked.shape):
                vars(fresh)[name] = given
        vars(self).clear()
        vars(self).update(vars(fresh))
        self.watch()

    def _contents(self) -> list[tuple[Any, ...]]:
        arrays = (getattr(self, name) for name in self.arrays)
        return [(array.shape, array.tobytes()) for array in arrays]

    def watch(self) -> None:
        """From now on its arrays may be written to."""
        if self._made_from is None:
            vars(self)["_made_from"] = self._contents()  # It may be a frozen dataclass.

    def refresh(self) -> None:
        """Check what was written into its arrays, and drop all that was derived from them."""
        if self._made_from is not None and self._made_from != self._contents():
            self._become(self.arguments())


def refresh(*things: object) -> None:
    """Let inner objects, and those inside them, catch up with writes into their arrays."""
    for thing in things:
        if method := getattr(_behind(thing), "refresh", None):
            method()


class View:
    _inner: Any

    def __eq__(self, other: object) -> bool:
        return isinstance(other, View) and _behind(other) is self._inner

    def __hash__(self) -> int:
        return id(self._inner)

    def __repr__(self) -> str:
        return repr(self._inner)

    def __copy__(self) -> Self:
        """A copy has an inner object of its own, so that a change to one leaves the other alone."""
        copied = object.__new__(type(self))
        vars(copied).update(vars(self))
        if isinstance(behind := inner(self), Adjustable):
            vars(copied)["_inner"] = behind.remade(behind.arguments())
        return copied

    def __setattr__(self, name: str, value: Any) -> None:
        kind = type(self)
        is_ours = not name.startswith("_") and kind.__module__.startswith("gpbounds.")
        if is_ours and not isinstance(getattr(kind, name, None), Shown):
            arguments = inspect.signature(kind).parameters
            if name in dir(kind) or name in arguments:
                _refuse(self, name)
            if not isinstance(value, str):  # Text is the user's own label.
                warn(
                    f'This {kind.__name__} has no "{name}", so setting it changes no result. '
                    + suggestion(name, arguments)
                )
        super().__setattr__(name, value)


def _behind(thing: Any) -> Any:
    return thing._inner if isinstance(thing, View) else thing  # noqa: SLF001


def _refuse(view: View, name: str) -> NoReturn:
    kind = type(view).__name__
    raise FixedError(f"The {name} of this {kind} cannot be changed. Make a new {kind} instead.")


def inner(thing: Any) -> Any:
    """The object behind a view, brought up to date. Anything else is its own."""
    if isinstance(thing, View):
        refresh(thing)
        return _behind(thing)
    homes = (kind.__module__ for kind in type(thing).__mro__)
    if any(home.startswith(("stonesoup.models", "stonesoup.types.state")) for home in homes):
        raise InputError(
            f"A {type(thing).__name__} is Stone Soup's. Make a model of it with "
            "gpbounds.from_stonesoup(transition_model, measurement_model, prior, dt)."
        )
    return thing


class FixedList(list[Value]):
    """A list that is made for the reader, so that a change to it would reach nothing."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise FixedError("This list cannot be changed. Make a new distribution instead.")

    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse
    append = extend = insert = pop = remove = clear = sort = reverse = _refuse

    def __reduce__(self) -> tuple[type, tuple[list[Value]]]:
        return list, (list(self),)


def read_only(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return FixedList(value) if isinstance(value, list) else value


class Shown(Generic[Value]):
    """An attribute of the inner object, as one of its view. It follows from the arguments."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, view: View | None, owner: type) -> Value:
        return self if view is None else self.read(view)  # type: ignore[return-value]

    def read(self, view: View) -> Value:
        return read_only(getattr(inner(view), self.name))

    def __set__(self, view: View, value: Value) -> None:
        _refuse(view, self.name)


class Argument(Shown[Value]):
    """One that was given to the constructor. It may be assigned to, or written into."""

    def _is_argument_of(self, behind: object) -> bool:
        return isinstance(behind, Adjustable) and self.name in behind.arguments()

    def read(self, view: View) -> Value:
        # Without a refresh, as the user may be half way through writing a symmetric matrix.
        behind = _behind(view)
        if not self._is_argument_of(behind):
            return super().read(view)
        behind.watch()
        return getattr(behind, self.name)

    def __set__(self, view: View, value: Value) -> None:
        behind = _behind(view)
        if not self._is_argument_of(behind):
            _refuse(view, self.name)
        behind.assign(self.name, value)
