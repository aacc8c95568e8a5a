"""Checking the names that a transition or a measurement gives to its components."""

from collections.abc import Sequence

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError, check_name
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


def names_of(part: object) -> list[str | None]:
    """One for each component of a reading, or of a transition's noise. None is an unnamed one."""
    if names := getattr(part, "names", None):
        return list(names)
    return [None] * getattr(part, "noise", part).size  # type: ignore[attr-defined]
