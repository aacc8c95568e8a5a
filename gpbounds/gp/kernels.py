"""Stationary kernels, as functions of the distance r between two inputs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpbounds.arrays import Array


@dataclass(frozen=True)
class Kernel(ABC):
    variance: float
    length: float
    reach: ClassVar[float]  # the distance, in lengths, past which the correlation is below 1e-12

    @abstractmethod
    def __call__(self, distance: Array) -> Array: ...

    @abstractmethod
    def slope(self, distance: Array) -> Array:
        """k'(r) / r: times x - x', it is the kernel's gradient in x."""


def _decay(exponent: Array) -> Array:
    # Held above underflow: products of subnormal numbers make LAPACK many times slower.
    return np.exp(-np.minimum(exponent, 80))


class SquaredExponential(Kernel):
    """k(r) = variance * exp(-r^2 / (2 length^2))."""

    reach = 7.5

    def __call__(self, distance: Array) -> Array:
        return self.variance * _decay(distance**2 / (2 * self.length**2))

    def slope(self, distance: Array) -> Array:
        return self(distance) / -(self.length**2)


class Exponential(Kernel):
    """Gudmundson's shadowing model, k(r) = variance * exp(-r / length)."""

    reach = 28

    def __call__(self, distance: Array) -> Array:
        return self.variance * _decay(distance / self.length)

    def slope(self, distance: Array) -> Array:
        # There is no derivative at r = 0; zero is the mean of those around it.
        return self(distance) / -np.where(distance > 0, self.length * distance, np.inf)


def matern32(s: Array) -> Array:
    """The Matérn 3/2 correlation at s = sqrt(3) r / length, in the precision of s."""
    s = s.clip(max=25 if s.dtype == np.float32 else 80)  # above underflow, as in `_decay`
    return (1 + s) * np.exp(-s)


class Matern32(Kernel):
    """k(r) = variance * (1 + s) exp(-s), with s = sqrt(3) r / length."""

    reach = 18

    def __call__(self, distance: Array) -> Array:
        return self.variance * matern32(np.sqrt(3) / self.length * distance)

    def slope(self, distance: Array) -> Array:
        return -3 * self.variance / self.length**2 * _decay(np.sqrt(3) / self.length * distance)


class Matern52(Kernel):
    """k(r) = variance * (1 + s + s^2 / 3) exp(-s), with s = sqrt(5) r / length."""

    reach = 16

    def __call__(self, distance: Array) -> Array:
        s = np.sqrt(5) / self.length * distance
        return self.variance * (1 + s + s**2 / 3) * _decay(s)

    def slope(self, distance: Array) -> Array:
        s = np.sqrt(5) / self.length * distance
        return -5 * self.variance / (3 * self.length**2) * (1 + s) * _decay(s)


KERNELS: dict[str, type[Kernel]] = {
    "squared_exponential": SquaredExponential,
    "exponential": Exponential,
    "matern32": Matern32,
    "matern52": Matern52,
}
