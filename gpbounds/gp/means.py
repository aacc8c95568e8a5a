"""Mean functions of (inputs, points) arrays, each linear in the coefficients that a fit sets."""

import math
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from gpbounds.arrays import Array


class Mean(Protocol):
    def __call__(self, x: Array) -> Array: ...

    def gradient(self, x: Array) -> Array: ...

    def basis(self, x: Array) -> Array:
        """The (coefficients, points) derivative of the mean in its coefficients."""

    def with_coefficients(self, coefficients: Array) -> Self: ...


class _NothingToFit:
    def basis(self, x: Array) -> Array:
        return np.empty((0, *x.shape[1:]))

    def with_coefficients(self, coefficients: Array) -> Self:
        return self


@dataclass(frozen=True)
class Zero(_NothingToFit):
    """m(x) = 0."""

    def __call__(self, x: Array) -> Array:
        return np.zeros_like(x[0])

    def gradient(self, x: Array) -> Array:
        return np.zeros_like(x)


@dataclass(frozen=True)
class Identity(_NothingToFit):
    """m(x) = x[component]: without data, the state stays where it is."""

    component: int

    def __call__(self, x: Array) -> Array:
        return x[self.component].copy()

    def gradient(self, x: Array) -> Array:
        out = np.zeros_like(x)
        out[self.component] = 1
        return out


@dataclass(frozen=True)
class Plane:
    """m(x) = level + slopes . (x - centre) / extent; without slopes, a constant."""

    centre: tuple[float, ...]
    extent: float
    level: float = 0.0
    slopes: tuple[float, ...] = ()

    @classmethod
    def about(cls, inputs: Array, level: bool) -> "Plane":
        centre = tuple(inputs.mean(1).tolist())
        extent = float(np.ptp(inputs, axis=1).max()) or 1.0
        return cls(centre, extent, slopes=() if level else (0.0,) * len(inputs))

    def __call__(self, x: Array) -> Array:
        return np.tensordot([self.level, *self.slopes], self.basis(x), 1)

    def gradient(self, x: Array) -> Array:
        out = np.zeros_like(x)
        for a, slope in enumerate(self.slopes):
            out[a] = slope / self.extent
        return out

    def basis(self, x: Array) -> Array:
        offsets = [(x[a] - self.centre[a]) / self.extent for a in range(len(self.slopes))]
        return np.stack([np.ones_like(x[0]), *offsets])

    def with_coefficients(self, coefficients: Array) -> Self:
        level, *slopes = map(float, coefficients)
        return replace(self, level=level, slopes=tuple(slopes))


@dataclass(frozen=True)
class LogDistance:
    """m(x) = power + decay * log10(d), with d^2 = |x - node|^2 + height^2 (Zhao et al., eq. 74).

    The height keeps the information finite at the node.
    """

    node: tuple[float, float]
    height: float
    power: float = 0.0
    decay: float = 0.0

    def _squared_distance(self, x: Array) -> Array:
        return (x[0] - self.node[0]) ** 2 + (x[1] - self.node[1]) ** 2 + self.height**2

    def __call__(self, x: Array) -> Array:
        return self.power + self.decay / math.log(100) * np.log(self._squared_distance(x))

    def gradient(self, x: Array) -> Array:
        scale = self.decay / math.log(10) / self._squared_distance(x)
        return np.stack([scale * (x[0] - self.node[0]), scale * (x[1] - self.node[1])])

    def basis(self, x: Array) -> Array:
        return np.stack([np.ones_like(x[0]), np.log10(self._squared_distance(x)) / 2])

    def with_coefficients(self, coefficients: Array) -> Self:
        power, decay = map(float, coefficients)
        return replace(self, power=power, decay=decay)


@dataclass(frozen=True)
class KnownLogDistance(_NothingToFit, LogDistance):
    """A log-distance mean whose coefficients a fit leaves as they are."""


@dataclass(frozen=True)
class Distance(_NothingToFit):
    """m(x) = offset + scale * d, with d as for `LogDistance`."""

    node: tuple[float, float]
    height: float
    offset: float = 0.0
    scale: float = 1.0

    def _distance(self, x: Array) -> Array:
        return np.sqrt((x[0] - self.node[0]) ** 2 + (x[1] - self.node[1]) ** 2 + self.height**2)

    def __call__(self, x: Array) -> Array:
        return self.offset + self.scale * self._distance(x)

    def gradient(self, x: Array) -> Array:
        return np.stack([x[0] - self.node[0], x[1] - self.node[1]]) * self.scale / self._distance(x)
