"""Checking the names that a transition or a measurement gives to its components."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError, check_name
from gpbounds.spaces.space import Space, space_of
from gpbounds.views import FixedList

Names = Sequence[str] | Array | None


def checked_names(names: Names, size: int | None = None, of: str = "") -> list[str] | None:
    """As a list that cannot be changed. `size` is the number of components `of` something."""
    if names is None:
        return None
    if isinstance(names, str) or np.asarray(names, object).ndim != 1:
        raise InputError(
            'names must be a list with a name for each component, as in ["range"] * 2, not '
            f"{names!r}."
        )
    for name in names:
        check_name("a component", name)
        if not name.isprintable():
            raise InputError(f"The name of a component must be plain text on one line: {name!r}.")
        if name == "all":
            raise InputError('"all" is taken: results use it for all components together.')
    if size is not None and len(names) != size:
        raise InputError(
            f"names has {len(names)} name(s), and {of} has {size} component(s). Give one for each, "
            "and repeat a name to make a group."
        )
    return FixedList(map(str, names))


def row_names(names: Sequence[str] | None, space: Space, of: str) -> list[str] | None:
    """Return one for each row of the noise. A rotation may have been given four, or three."""
    if names is not None and len(names) == space.size:
        names = [names[i] for i in space.places]
    return checked_names(names, space.dim, of)


def names_of(part: Any) -> list[str | None]:
    """One for each row of the noise of a reading or a transition. None is an unnamed one."""
    if names := getattr(part, "names", None):
        return list(names)
    return [None] * (part.noise.size if hasattr(part, "noise") else space_of(part).dim)
