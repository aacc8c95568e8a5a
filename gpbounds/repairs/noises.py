"""Proposing the terms that change a noise: outliers, one that grows, and drifts."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np
from scipy.stats import rankdata

from gpbounds.arrays import Array
from gpbounds.logs.series import lagged_sums, robust_deviation
from gpbounds.models.extension.groups import NOISE, Group
from gpbounds.models.model import MOST_STATES
from gpbounds.repairs.candidates import Candidate, Free, Term
from gpbounds.repairs.clues import Clues
from gpbounds.repairs.constants import Constants

SHARES, FACTORS = [0.002, 0.01, 0.03, 0.1, 0.2], [2.5, 4, 8, 16, 40, 100, 1000]
MOST_SHARE, LEAST_FACTOR, MOST_FACTOR = 0.3, 2, 1e5
COMMON, NEAR = 0.2, 8  # a share and a factor
MOST_LOOKED_AT = 20_000  # residuals of one group
CLIP = 4  # standard deviations
# Of the log's duration. A drift that lasts longer is an offset, which only a truth can tell.
LONGEST_DRIFT, LONGEST_BLIND_DRIFT = 0.5, 0.1


def _values(z: Array) -> Array:
    values = z[np.isfinite(z)]
    return values[:: 1 + len(values) // MOST_LOOKED_AT]


def _best_mixture(z: Array) -> tuple[float, float, float]:
    """Return the gain over one Gaussian, the share and the factor, for the best of a grid."""
    values, count = _values(z), np.isfinite(z).sum()
    squares, usual = values**2, robust_deviation(values) or 1.0
    plain, best = -0.5 - np.log(squares.mean() + 1e-300) / 2, (0.0, SHARES[1], FACTORS[1])
    for share, factor in product(SHARES, FACTORS):
        narrow = usual * (1 - share)  # The outliers widen even a robust deviation.
        parts = (1 - share, narrow), (share, narrow * factor)
        logs = np.logaddexp(*(np.log(p / width) - squares / (2 * width**2) for p, width in parts))
        best = max(best, (float(count * (logs.mean() - plain)), share, factor))
    return best


def _tails(share: float, factor: float) -> list[Free]:
    return [
        Free.positive("share", share, high=MOST_SHARE),
        Free.positive("factor", factor, LEAST_FACTOR, MOST_FACTOR),
    ]


def is_no_tail(term: Term) -> bool:
    """Whether outliers have become so many and so near that they only stand for an uneven noise."""
    return bool(term["kind"] == "outliers" and term["share"] > COMMON and term["factor"] < NEAR)


def outliers(clues: Clues) -> Iterator[Candidate]:
    """Those in the motion show in the innovations too, but fewer and smaller."""
    places, worst = clues.places, (0.0, SHARES[1], FACTORS[1])
    for group in *places.readings, *places.together:
        gain, share, factor = found = _best_mixture(clues.normalised[:, group.rows])
        worst = max(worst, found)
        yield Candidate(places.term("outliers", group), _tails(share, factor), gain)
    gain, share, factor = worst
    share *= places.timing.usual / clues.interval() / 3
    for group in places.noises:
        if places.noise_deviations[list(group.rows)].any():
            yield Candidate(places.term("outliers", group), _tails(share, 2 * factor), gain)


def _trend(z: Array, sizes: Array) -> float:
    """Return what the squares gain by a slope in the ranks of the sizes, with its sign."""
    there = np.isfinite(z) & np.isfinite(sizes)
    squares, ranks = z[there].clip(-CLIP, CLIP) ** 2, rankdata(sizes[there])
    if len(ranks) < 3 or not (squares.std() and ranks.std()):
        return 0
    correlation = float(np.corrcoef(squares, ranks)[0, 1])
    return len(ranks) * correlation * abs(correlation) / 2


def _since_last_reading(clues: Clues, squares: Array) -> Array:
    """Return the mean of an input's squares over the steps that each reading ends."""
    heard = np.flatnonzero(np.isfinite(clues.normalised).any(1))
    sums = np.diff(np.nan_to_num(squares).cumsum()[heard], prepend=0)
    means = np.full(len(squares), np.nan)
    means[heard] = sums / np.diff(heard, prepend=-1)
    return means


def _growth(
    clues: Clues, group: Group, over: str, deviations: Array | float, sizes: Array, gain: float
) -> Candidate:
    """It starts with as much variance again, at a usual size. A negative gain is for a fall."""
    power = 1 if gain >= 0 else -1
    sizes = np.abs(sizes[np.isfinite(sizes) & (sizes != 0)])
    rate = Free.positive("rate", deviations / np.quantile(sizes**power, 0.75))
    keys = {"over": over} | ({"power": power} if power != 1 else {})
    return Candidate(clues.places.term("growing", group, **keys), [rate], abs(gain))


def growing(clues: Clues, twins: Mapping[Group, str], hidden: float) -> Iterator[Candidate]:
    """The noise of an input can grow only with that input. `hidden` is as for `drifts`."""
    places = clues.places
    inputs = {own.name: (places.input(own) ** 2).sum(1) for own in places.inputs}
    for group in places.readings:
        z, usual = clues.normalised[:, group.rows], clues.usual_deviation(group)
        for other in places.readings:
            is_pair = len(other.rows) == len(group.rows) and places.is_known_as(other)
            if (other == group or is_pair) and clues.is_plain(other):
                # A reading's own noise must not count as its size.
                sizes = (clues.readings - clues.normalised * clues.deviations)[:, other.rows]
                gain = _trend(z, np.abs(sizes))
                if gain > 0 or (gain < 0 and np.nanmin(sizes) > 0):
                    yield _growth(clues, group, other.name, usual, sizes, gain)
        for name, squares in inputs.items():
            if (gain := _trend(z, squares[:, None] + 0 * z)) > 0:
                yield _growth(clues, group, name, usual, np.sqrt(squares), gain)
    for name, squares in inputs.items():
        sizes = _since_last_reading(clues, squares)[:, None] + 0 * clues.normalised
        gain = _trend(clues.normalised, sizes)
        for group in places.noises:
            usual_noise = places.noise_deviations[list(group.rows)]
            twin = twins.get(group)
            if usual_noise.any() and (twin == name or (twin is None and gain > 0)):
                promise = max(gain, hidden if twin else 0)
                yield _growth(clues, group, name, usual_noise, np.sqrt(squares), promise)


def _memory(z: Array) -> float:
    """Return what the autocorrelation of some columns gains, over octaves of lags."""
    sums = np.zeros((2, 256))
    for column in z.T:
        values = column[np.isfinite(column)].clip(-CLIP, CLIP)
        lags = min(sums.shape[1], len(values) // 4)
        if lags > 1 and values.any():
            sums[0, :lags] += lagged_sums(values)[:lags] / (values**2).mean()
            sums[1, :lags] += len(values) - np.arange(lags)
    products, counts = np.add.reduceat(sums, 2 ** np.arange(8), axis=1)
    return float((products**2 / counts.clip(1) - (counts > 0)).sum() / 2)


def _drift(
    clues: Clues,
    group: Group,
    deviation: Array | float,
    sizes: Sequence[float],
    interval: float,
    gain: float,
) -> Candidate:
    share = LONGEST_DRIFT if clues.has_truth else LONGEST_BLIND_DRIFT
    longest = max(share * clues.duration, 2 * interval)
    numbers = [
        Free.positive("std", deviation),
        Free.positive("seconds", interval, 1.5 * interval, longest),
    ]
    times = np.log(np.geomspace(2, max(2, longest / interval / 3), 4)).tolist()
    starts = [[np.log(size), time] for size in sizes for time in times]
    return Candidate(clues.places.term("drift", group), numbers, gain, starts)


def drifts(
    clues: Clues, constants: Constants, twins: Mapping[Group, str], room: int, hidden: float
) -> Iterator[Candidate]:
    """`room` is the states that the model has. `hidden` is the gain in errors that the truth shows,
    which a drift may explain though no innovation does."""
    places, total = clues.places, 0.0
    for group in places.readings:
        gain = _memory(clues.normalised[:, group.rows])
        total = max(total, gain)
        if room + len(group.rows) <= MOST_STATES:
            usual, interval = clues.usual_deviation(group), clues.interval(group)
            yield _drift(clues, group, usual, [0.7, 2], interval, max(gain, hidden))
    for group in *places.inputs, *places.noises:
        if group in twins or room + len(group.rows) > MOST_STATES:
            continue
        whole = constants.equivalent_noise(group)
        if group.of == NOISE and places.noise_deviations[list(group.rows)].any():
            deviation = places.noise_deviations[list(group.rows)]
        elif whole:
            deviation = whole * np.sqrt(np.isfinite(clues.normalised).any(1).sum())
        else:
            continue
        # Half of the gain, so that a sensor's own drift is tried first.
        yield _drift(clues, group, deviation, [0.1, 0.5], clues.interval(), max(total, hidden) / 2)
