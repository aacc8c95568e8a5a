"""A Kalman filter's gate, and the likelihood of what it lets through.

A reading with the innovation e and the deviation s counts as

    -log(d) - (e / d)^2 / (2 v) + constant,    d = max(s, |e| / width),

where v is the variance of a standard normal that is cut off at the gate's width. Within the gate
this has the slope of the cut-off normal's log density, and on average its value, so a fit finds the
true noise. Outside it does not depend on s, so an outlier does not pull the noise. It is continuous
at the edge, and rises with s while the gate is too narrow, so rejecting readings gains nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.elementary import log
from gpbounds.codegen.ir import F64, Code, Value

IMPLAUSIBLE = 4.5  # standard deviations, which one reading in 150,000 passes under a true model


class Gate(NamedTuple):
    width: float  # in standard deviations of an innovation, for the likelihood
    reach: float  # likewise: a reading beyond it is left out of the update

    @classmethod
    def of(cls, width: float | None) -> "Gate | None":
        return cls(width, width) if width else None

    def for_likelihood(self) -> "Gate":
        """Return the gate under which the predictions of a true model are right.

        A plausible reading outside the gate shows that the estimate is off. A filter that ignores
        it predicts the next readings worse than it claims, which would pass for more noise.
        """
        return self._replace(reach=max(self.width, IMPLAUSIBLE))

    @property
    def share(self) -> float:
        """The chance that a standard normal lies within the width."""
        return math.erf(self.width / math.sqrt(2))

    @property
    def variance(self) -> float:
        """Of a standard normal, given that it lies within the width."""
        density = math.exp(-self.width * self.width / 2) / math.sqrt(math.tau)
        return 1 - 2 * self.width * density / self.share

    @property
    def constant(self) -> float:
        return (1 - self.variance) / 2 - math.log(math.sqrt(math.tau) * self.share)

    def log_likelihood(self, innovations: Array, deviations: Array) -> Array:
        """Return the term of each reading. It is 0 for one that is missing, or known exactly."""
        raised = np.maximum(deviations, np.abs(innovations) / self.width)
        terms = self.constant - np.log(raised) - (innovations / raised) ** 2 / (2 * self.variance)
        return np.where(raised > 0, terms, 0)


def gate_numbers(gate: Gate | None) -> Array:
    """Return the loop's argument for its gate."""
    if not gate:
        return np.zeros(4)
    return np.array([gate.width, gate.reach, gate.variance, gate.constant], float)


class GateCode:
    """A `Gate` in the loop, from its `gate_numbers`."""

    def __init__(self, code: Code) -> None:
        numbers = code.array(F64)
        self.width, self.reach, self.variance, self.constant = (numbers.load(i) for i in range(4))

    def log_likelihood(self, innovation: Value, deviation: Value) -> Value:
        raised = deviation.at_least(abs(innovation) / self.width)
        white = innovation / raised
        return self.constant - log(raised) - white * white / (self.variance * 2)
