"""A particle filter for the sensor network, which uses the silence of sensors as well.

Points of the plane are complex numbers, so a turn is a product, and the covariance of position,
velocity and acceleration is one Hermitian 3 by 3 matrix. A particle is a Gaussian with a mode. At
each step it draws its mode, which returns are the target's, and its position, in that order.
"""

from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.jit import kernel
from gpbounds.compiled.resampling import resample_systematic

P, V, A, PP, PV, PA, VV, VA, AA, MODE = range(10)  # the entries of a particle
FAR = 25.0  # minus the log of a Gaussian's height, past which a return is taken for clutter
# Without the truth, so that a lost track is found again: the weight that is left of an
# impossible particle, and the share and the prior probability of particles that forget.
SLACK, FORGETFUL, FORGETTING = 1e-4, 1 / 64, 1e-6


class Motion(NamedTuple):
    moves: Array  # (modes, 3, 3), upper triangular
    noise: Array  # (3, 3), of each axis
    thresholds: Array  # (modes + 1, modes): the chain's cumulative rows, then the first modes'
    prior: Array  # a particle


class Sensing(NamedTuple):
    variance: float  # of a return, on each axis
    odds: float  # the target's rate over the clutter's density
    range: float
    side: float  # of the square that repeats
    cells: int  # along it
    edges: Array  # (cells^2 + 1,): each cell's part of `nearby`
    nearby: Array  # the sensors that may reach into it


class RunReturns(NamedTuple):
    """The returns of one run, by step and sensor."""

    edges: Array  # (steps + 1,)
    points: Array
    origins: Array  # where the sensor of each stands
    last: Array  # whether it is the last of its sensor
    sure: Array  # whether it cannot be clutter


class Truth(NamedTuple):
    """The true track of one run. Its arrays are empty for a filter that is not shown it."""

    positions: Array  # (steps + 1,)
    modes: Array  # (steps + 1,)
    real: Array  # for each return, whether it is the target's


@kernel
def _square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@kernel
def _predict(old: Array, parent: int, new: Array, i: int, mode: int, motion: Motion) -> None:
    f, q = motion.moves, motion.noise
    a, b, r, d, e = f[mode, 0, 1], f[mode, 0, 2], f[mode, 1, 1], f[mode, 1, 2], f[mode, 2, 2]
    p, v, acceleration = old[parent, P], old[parent, V], old[parent, A]
    pv, pa, va = old[parent, PV], old[parent, PA], old[parent, VA]
    pp, vv, aa = old[parent, PP].real, old[parent, VV].real, old[parent, AA].real
    new[i, P], new[i, V] = p + a * v + b * acceleration, r * v + d * acceleration
    new[i, A] = e * acceleration
    new[i, MODE] = mode
    # The upper triangle of F C, and from it that of F C F* + Q.
    t00, t01 = pp + a * np.conj(pv) + b * np.conj(pa), pv + a * vv + b * np.conj(va)
    t02 = pa + a * va + b * aa
    t11 = r * vv + d * np.conj(va)
    t12 = r * va + d * aa
    new[i, PP] = (t00 + t01 * np.conj(a) + t02 * np.conj(b)).real + q[0, 0]
    new[i, PV] = t01 * np.conj(r) + t02 * np.conj(d) + q[0, 1]
    new[i, VV] = (t11 * np.conj(r) + t12 * np.conj(d)).real + q[1, 1]
    new[i, PA], new[i, VA] = t02 * np.conj(e) + q[0, 2], t12 * np.conj(e) + q[1, 2]
    new[i, AA] = _square(e) * aa + q[2, 2]


@kernel
def _settle(cloud: Array, i: int, position: complex, variance: float) -> None:
    """Give the position this mean and variance, and the rest what follows from that."""
    before = cloud[i, PP].real
    inverse = 1 / before if before > 1e-18 else 0.0
    by_v, by_a = np.conj(cloud[i, PV]) * inverse, np.conj(cloud[i, PA]) * inverse
    shift = position - cloud[i, P]
    change = variance - before
    cloud[i, P], cloud[i, PP] = position, variance
    cloud[i, V] += by_v * shift
    cloud[i, A] += by_a * shift
    cloud[i, PV], cloud[i, PA] = variance * np.conj(by_v), variance * np.conj(by_a)
    cloud[i, VV] += change * _square(by_v)
    cloud[i, VA] += change * by_v * np.conj(by_a)
    cloud[i, AA] += change * _square(by_a)


@kernel
def _is_possible(at: complex, scans: RunReturns, k: int, sensing: Sensing) -> bool:
    """Whether just the sensors that reported are in range."""
    reach = sensing.range**2
    side = sensing.side
    cells = sensing.cells
    count = 0
    for j in range(scans.edges[k - 1], scans.edges[k]):
        if scans.last[j]:
            count += 1
            if _square(at - scans.origins[j]) > reach:
                return False
    x, y = at.real - side * np.floor(at.real / side), at.imag - side * np.floor(at.imag / side)
    cell = min(int(x / side * cells), cells - 1) * cells + min(int(y / side * cells), cells - 1)
    for s in range(sensing.edges[cell], sensing.edges[cell + 1]):
        count -= _square(complex(x, y) - sensing.nearby[s]) <= reach
    return count == 0


@kernel
def _associate(
    mean: complex,
    variance: float,
    scans: RunReturns,
    k: int,
    sensing: Sensing,
    real: Array,
    is_true: bool,
    lenient: bool,
    rng: np.random.Generator,
) -> tuple[complex, float, float]:
    """Take each return or leave it, by its odds. Gives the position's belief and the log weight."""
    log_weight, factor, taken = 0.0, 1.0, False
    for j in range(scans.edges[k - 1], scans.edges[k]):
        miss = scans.points[j] - mean
        inverse = 1 / (variance + sensing.variance)
        depth = _square(miss) * inverse / 2
        peak = sensing.odds * inverse / (2 * np.pi)
        if scans.sure[j] or (scans.last[j] and not taken):  # A sensor has one from the target.
            take = depth < FAR or not lenient
            log_weight = log_weight - (depth if take else FAR)
            factor = factor * peak
        elif depth < FAR:
            odds = peak * np.exp(-depth)
            take = real[j] if is_true else rng.random() * (1 + odds) < odds
            factor *= 1 + odds
        else:
            take = False
        if take:
            mean, variance = mean + variance * inverse * miss, variance * inverse * sensing.variance
        taken = (taken or take) and not scans.last[j]
        if not 1e-100 < factor < 1e100:
            log_weight = log_weight + np.log(factor)
            factor = 1.0
    return mean, variance, log_weight + np.log(factor)


@kernel
def _mode(thresholds: Array, row: int, uniform: float) -> int:
    mode = 0
    while mode < thresholds.shape[1] - 1 and uniform >= thresholds[row, mode]:
        mode += 1
    return mode


@kernel
def position_moments(
    motion: Motion,
    sensing: Sensing,
    scans: RunReturns,
    truth: Truth,
    counts: Array,
    grain: tuple[float, float],
    rng: np.random.Generator,
) -> Array:
    """The weighted mean and variance of the position, (steps + 1, 2), from step 1.

    Step k has `counts[k]` particles. As an approximation, each keeps some variance in its
    position: `grain` is the most, as a share of the last step's and in all. With a grain of zero
    and the truth as a particle, the weights are exact.
    """
    most = counts.max()
    shown = len(truth.positions) > 0
    modes = len(motion.moves)
    old, new = np.empty((most, MODE + 1), np.complex128), np.empty((most, MODE + 1), np.complex128)
    weights = np.full(most, 1 / counts[0])
    parents = np.empty(most, np.int64)
    pointers = np.empty(most)
    moments = np.zeros((len(counts), 2), np.complex128)
    own = int(rng.random() * counts[0]) if shown else -1
    for i in range(counts[0]):
        old[i] = motion.prior
        old[i, MODE] = truth.modes[0] if i == own else _mode(motion.thresholds, modes, rng.random())
    for k in range(1, len(counts)):
        count = counts[k]
        heard = scans.edges[k] > scans.edges[k - 1]
        own = resample_systematic(
            weights[: counts[k - 1]], rng.random(), own, pointers, parents[:count]
        )
        kept = min(grain[0] * (moments[k - 1, 1].real + moments[k - 1, 1].imag) / 2, grain[1])
        forgetful = int(FORGETFUL * count) if heard and not shown else 0
        for i in range(count):
            mode = _mode(motion.thresholds, int(old[parents[i], MODE].real), rng.random())
            _predict(old, parents[i], new, i, truth.modes[k] if i == own else mode, motion)
            weights[i] = 0
            if forgetful and i % (count // forgetful) == 0:
                away = _square(new[i, P] - scans.origins[scans.edges[k - 1]])
                new[i, PP] += sensing.range**2 + away
                new[i, VV] += sensing.range**2 / 4
                weights[i] = np.log(FORGETTING / FORGETFUL)
            mean, variance, log_weight = _associate(
                new[i, P], new[i, PP].real, scans, k, sensing, truth.real, i == own, not shown, rng
            )
            left = min(variance, kept)
            if i == own:
                mean = truth.positions[k]
            elif variance > left:
                white = complex(rng.standard_normal(), rng.standard_normal())
                mean += np.sqrt(variance - left) * white
            _settle(new, i, mean, left)
            if left > 0:
                mean += np.sqrt(left) * complex(rng.standard_normal(), rng.standard_normal())
            if i != own and not _is_possible(mean, scans, k, sensing):
                log_weight += -np.inf if shown else np.log(SLACK)
            weights[i] += log_weight
        now = weights[:count]
        now[:] = np.exp(now - now.max())
        now /= now.sum()
        centre = (now * new[:count, P]).sum()
        misses = new[:count, P] - centre
        moments[k, 0] = centre
        moments[k, 1] = complex((now * misses.real**2).sum(), (now * misses.imag**2).sum())
        old, new = new, old
    return moments
