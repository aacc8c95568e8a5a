"""Public classes are small views of inner objects, which have the methods that gpbounds uses."""

from typing import Any, Generic, TypeVar

from gpbounds.errors import InputError

Value = TypeVar("Value")


class View:
    _inner: Any

    def __eq__(self, other: object) -> bool:
        return isinstance(other, View) and inner(other) is self._inner

    def __hash__(self) -> int:
        return id(self._inner)

    def __repr__(self) -> str:
        return repr(self._inner)


def inner(thing: Any) -> Any:
    """The object behind a view. Anything else is its own."""
    homes = (kind.__module__ for kind in type(thing).__mro__)
    if any(home.startswith(("stonesoup.models", "stonesoup.types.state")) for home in homes):
        raise InputError(
            f"A {type(thing).__name__} is Stone Soup's. Make a model of it with "
            "gpbounds.from_stonesoup(transition_model, measurement_model, prior, dt)."
        )
    return thing._inner if isinstance(thing, View) else thing  # noqa: SLF001


class Shown(Generic[Value]):
    """An attribute of the inner object, as one of its view."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, view: View | None, owner: type) -> Value:
        return self if view is None else getattr(inner(view), self.name)  # type: ignore[return-value]

    def __set__(self, view: View, value: Value) -> None:
        setattr(inner(view), self.name, value)
