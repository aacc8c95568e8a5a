"""A file's columns, as a model and the keys of a log ask for them."""

import math

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.tables.contents import Contents
from gpbounds.tables.names import places_of, split_index
from gpbounds.tables.notes import some


def _side_by_side(parts: list[Array]) -> Array:
    joined = np.hstack(parts)
    joined.flags.writeable = False
    return joined


class Columns(dict[str, Array]):
    """A file's columns, found also by a name that is spelt otherwise. `r[2]` is a column of r.

    The arrays are read-only, as a fit hands them to `build` many times.
    """

    def __init__(self, contents: Contents) -> None:
        super().__init__(contents.arrays)
        self.file, self.faults, self.aliases = contents.file, contents.faults, contents.aliases
        self.rows, self.column_major = contents.rows, contents.column_major
        self.used: set[str] = set()
        for values in self.values():
            values.flags.writeable = False

    def __getitem__(self, name: str) -> Array:
        self.used.add(name)
        return super().__getitem__(name)

    def __missing__(self, name: str) -> Array:
        stem, index = split_index(str(name))
        if members := self._members(str(name)):
            return _side_by_side([self.by_row(member) for member in members])
        if index is None or name in self.faults:
            return self[self.full_name(str(name))]
        repeated = [f"{other}[{index}]" for other in self._fitting(stem) if other in self.faults]
        if len(repeated) == 1 and repeated[0] in self:
            return self[repeated[0]]
        whole = self.by_row(stem)
        if index >= whole.shape[1]:
            raise InputError(f'{self.file}: "{stem}" has {whole.shape[1]} columns, from 0.')
        return whole[:, index]

    def _members(self, name: str) -> list[str]:
        """The columns of a vector that has none of its own: rate[0], rate[1] or rate.x, rate.y."""
        if name in self.faults:
            return []
        fitting = self._fitting(name)
        if len(fitting) > 1 and fitting == [f"{name}[{i}]" for i in range(len(fitting))]:
            return fitting
        inner = [own for own in self if not fitting and own.startswith(f"{name}.")]
        are_alike = len({own.shape[:1] for key, own in self.items() if key in inner}) == 1
        return inner if are_alike else []

    def has(self, name: str) -> bool:
        """Whether the name means any column, even one that cannot be read."""
        names = name, split_index(name)[0]
        return any(self._fitting(own) or self._members(own) for own in names)

    def _fitting(self, name: str) -> list[str]:
        names, aliases = [*self, *self.faults], [*self.aliases]
        fitting = [names[i] for i in places_of(name, names)]
        fitting = fitting or [self.aliases[aliases[i]] for i in places_of(name, aliases)]
        return list(dict.fromkeys(fitting))

    def full_name(self, name: str) -> str:
        """The name as the file has it."""
        fitting = self._fitting(name)
        if len(fitting) > 1:
            raise InputError(f'{self.file}: "{name}" could be {" or ".join(fitting)}. Name one.')
        if not fitting:
            names = some([*self, *self.faults], 40)
            raise InputError(f'{self.file} has no column "{name}". It has: {names}.')
        if fitting[0] in self.faults:
            raise InputError(self.faults[fitting[0]])
        return fitting[0]

    def by_row(self, name: str) -> Array:
        """Its numbers, as (rows, components)."""
        values = np.atleast_1d(self[name])
        if values.dtype.kind != "f":
            first = next((str(cell) for cell in values.flat if str(cell)), "")
            raise InputError(
                f'{self.file}: "{name}" holds text such as "{first[:40]}", no numbers.'
            )
        if self.rows is None:  # In a file of arrays, the rows lie along an array's longest side.
            values = np.moveaxis(values, int(np.argmax(values.shape)), 0)
        width = math.prod(values.shape[1:])
        return values.reshape(len(values), width, order="F" if self.column_major else "C")

    def gaps(self) -> str:
        """A sentence on each column that has been `used` and has an empty cell."""
        sentences = []
        for name, values in self.items():
            is_vector = values.ndim == 1 and values.dtype.kind == "f"
            if name in self.used and is_vector and np.isnan(values).any():
                sentences.append(
                    f' The model reads "{name}" of {self.file}, which is empty in row '
                    f"{np.isnan(values).argmax() + 1}."
                )
        return "".join(sentences)
