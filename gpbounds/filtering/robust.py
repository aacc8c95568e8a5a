"""The Kalman update for a model with outliers, in its readings or in its motion.

A reading is an outlier or not, and the update takes the mean and the variance of those two cases,
weighed by their chances given the innovation. If most of the latest readings seem to be outliers,
it is the filter that is off, and it takes them at their word until it has found the track again.

For outliers in the motion, a step is tried without and with one. It is then taken with the process
noise that gives the mean of the two gains. Without a reading, that is the noise's whole variance.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_ndtr, ndtri_exp

from gpbounds.arrays import Array
from gpbounds.codegen.cells import Index, Memory
from gpbounds.codegen.elementary import exp, log
from gpbounds.codegen.ir import Value
from gpbounds.distributions.names import names_of
from gpbounds.distributions.outliers import tails_of
from gpbounds.distributions.sensors import Sensors
from gpbounds.models.model import Model

MEMORY = 8  # readings beyond those of one step, over which the share of outliers is averaged
# The filter starts to doubt itself halfway from the stated share to all, and does so fully at
DOUBTING = 0.2  # this much more.
LARGEST_LOG = 600
MOST_KEPT = 1 - 1e-9  # of the variance along a reading. An update never raises it.


class Robust(NamedTuple):
    readings: Array  # (rows, 2): the share of each reading's outliers, and their factor
    kick_share: float  # the chance of any outlier in a step of the motion
    # (columns, 2): the variance of each column of the process noise without such an outlier and
    # with one, as a share of its whole variance.
    kicks: Array

    @classmethod
    def of(cls, model: Model) -> "Robust | None":
        sensors = model.measurement
        parts = sensors.parts if isinstance(sensors, Sensors) else [sensors]
        tails = tails_of(model.transition)
        if not (tails or any(map(tails_of, parts))):
            return None
        blocks = []
        for part in parts:
            blocks.append(np.tile([0.0, 1.0], (len(names_of(part)), 1)))
            for rows, share, factor in tails_of(part):
                blocks[-1][list(rows)] = share, factor
        chance = 1 - math.prod(1 - tail.share for tail in tails)
        kicks = np.ones((len(names_of(model.transition)), 2))
        for tail in tails:
            kicked = 1 + (tail.variance - 1) / chance
            kicks[list(tail.rows)] = 1 / tail.variance, kicked / tail.variance
        return cls(np.vstack(blocks), chance, kicks)

    @property
    def in_readings(self) -> bool:
        return bool(self.readings[:, 0].any())

    @property
    def in_motion(self) -> bool:
        return self.kick_share > 0

    @property
    def rate(self) -> float:
        """The weight of one reading in the recent share of outliers."""
        return 1 / (MEMORY + np.count_nonzero(self.readings[:, 0]))

    @property
    def numbers(self) -> Array:
        """As the loops take them."""
        return np.concatenate([[self.rate, self.kick_share], self.readings, self.kicks], axis=None)

    def split(self, variances: Array) -> tuple[Array, Array]:
        """From each reading's whole variance: its usual one, and what an outlier adds to that."""
        share, factor = self.readings.T[..., None]
        usual = variances / (1 + share * (factor**2 - 1))
        return usual, usual * (factor**2 - 1)

    def noise_scales(self, level: Array) -> Array:
        """Return the factor (columns, runs) of the process noise, for levels from 0 to 1."""
        calm, kicked = self.kicks.T[..., None]
        return np.sqrt(calm + level * (kicked - calm))

    def kick_level(self, calm: tuple[Array, Array], kicked: tuple[Array, Array]) -> Array:
        """From the log likelihood and the normalised square of each of the two trials."""
        gain = kicked[0] - calm[0]
        widening = np.maximum(0, -2 * gain - (kicked[1] - calm[1]))
        return expit(math.log(self.kick_share / (1 - self.kick_share)) + gain - widening)

    def of_both(self, calm: Array, kicked: Array) -> Array:
        """Return the log likelihood of a step, from that of each trial."""
        return np.logaddexp(math.log1p(-self.kick_share) + calm, math.log(self.kick_share) + kicked)

    def equivalent(self, misses: Array, calm: Array, kicked: Array, extra: Array) -> Array:
        """Return the deviations that make the innovations standard normal under a true model.

        All are (..., rows, runs): the deviations in the two trials, and an outlier's more variance.
        """
        share = self.readings[:, :1]
        with np.errstate(all="ignore"):
            cases = [
                np.log(chance * own) + log_ndtr(-np.abs(misses) / np.sqrt(deviation**2 + more))
                for chance, deviation in ((1 - self.kick_share, calm), (self.kick_share, kicked))
                for own, more in ((1 - share, 0), (share, extra))
            ]
            normal = -ndtri_exp(np.logaddexp.reduce(cases))
            return np.where(normal > 1e-6, np.abs(misses) / normal, calm)


class Weight(NamedTuple):
    """What is made of one reading. It is all zeros for one with the deviation zero."""

    # Its log likelihood is -square / 2 - log_width, where the second is that of no outlier.
    square: Value
    log_width: Value
    white: Value  # what stands for the innovation, in its standard deviations
    kept: Value  # the share of the variance along the reading that the update leaves


class OutlierCode:
    """`Robust` for the readings, in a loop. Set `rate` and `recent` before each update."""

    rate: Value

    def __init__(self, memory: Memory, size: Index) -> None:
        self.shares, self.extras = memory.take(size), memory.take(size)
        self.recent = memory.take(1)  # the share of outliers among the latest readings

    @staticmethod
    def cells(size: int) -> int:
        return 2 * size + 1

    def usual_scale(self, i: Index, share: Value, factor: Value, variance: Value) -> Value:
        """Note reading i, given its noise's whole variance. Return the scale of its usual noise."""
        more = factor * factor - 1
        usual = 1 / share.fma(more, 1)
        self.shares[i], self.extras[i] = share, variance * usual * more
        return usual.call("sqrt")

    def weigh(self, i: Index, miss: Value, deviation: Value) -> Weight:
        is_void, share = deviation.equals(0), self.shares[i]
        deviation = is_void.select(1, deviation)
        white = is_void.select(0, miss / deviation)
        square = white * white
        gain = 1 / (1 + self.extras[i] / (deviation * deviation))  # of an outlier, as a share
        narrowing = gain.call("sqrt")
        odds = (
            share / (1 - share) * narrowing * exp((square * (1 - gain) * 0.5).at_most(LARGEST_LOG))
        )
        is_far = odds > 1
        height = is_far.select(share * narrowing * (1 + 1 / odds), (1 - share) * (1 + odds))
        misfit = is_void.select(0, is_far.select(square * gain, square) - log(height) * 2)
        log_width = is_void.select(0, log(deviation * math.sqrt(math.tau)))

        chance, recent = odds / (1 + odds), self.recent[0]
        counts = (share > 0) & ~is_void
        self.recent[0] = counts.select(self.rate.fma(chance - recent, recent), recent)
        doubt = ((recent - (1 + share) * 0.5) * (1 / DOUBTING)).at_least(0).at_most(1)
        chance = is_void.select(0, chance * (1 - doubt))
        left_out = chance * (1 - gain)
        kept = left_out * (1 + (1 - chance) * (1 - gain) * square)
        return Weight(misfit, log_width, white * (1 - left_out), kept.at_most(MOST_KEPT))


def kick_level_code(share: Value, calm: tuple[Value, Value], kicked: tuple[Value, Value]) -> Value:
    """As `Robust.kick_level`."""
    gain = kicked[0] - calm[0]
    widening = (gain * -2 - (kicked[1] - calm[1])).at_least(0)
    return share / (share + (1 - share) * exp((widening - gain).at_most(LARGEST_LOG)))


def of_both_code(share: Value, calm: Value, kicked: Value) -> Value:
    """As `Robust.of_both`."""
    larger = (calm < kicked).select(kicked, calm)
    return larger + log((1 - share) * exp(calm - larger) + share * exp(kicked - larger))
