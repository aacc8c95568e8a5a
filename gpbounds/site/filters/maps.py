"""Maps that are quick enough to fit again for each part that is held out.

Each is a node's trend, plus a GP with the Matérn 3/2 kernel on its residuals, averaged in bins.
It is kept on a grid that covers only where the node was heard.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from gpbounds.arrays import Array
from gpbounds.compiled import site_filter as layout
from gpbounds.gp.kernels import matern32
from gpbounds.gp.regression import Posterior
from gpbounds.site.fitting.trends import Heard, Trends

MOST_BINS, MOST_GRID, MOST_VALUES = 500, 20_000, 1_000_000
REACH, FINE = 3, 4  # lengths beyond the readings; and bins or grid points in a length
TRIMMED = 3  # spreads, beyond which a residual says no more of its place
LASTING = 0.25  # of the noise, which all readings of one visit to a bin share
ELSEWHERE = 0.02  # the prior far from the walked ground, beside that on it
EVERYWHERE = 0.85  # of the walked ground


class Smoothing(NamedTuple):
    length: float
    strength: float  # the GP's variance over that of the noise; zero leaves the trend alone


class StudentErrors(NamedTuple):
    """Student's t, of errors that the map has standardised.

    Real ones are skewed. But a narrow side makes a filter brittle, and did worse on held-out walks.
    """

    growth: float  # of a range's deviation with each metre, as a share
    centre: float
    width: float
    dof: float


NORMAL = StudentErrors(0, 0, 1, 30)


class Maps(NamedTuple):
    """The maps of all nodes, in the layout that `compiled.site_filter` reads."""

    nodes: Array
    starts: Array  # of each row's grid
    grids: Array
    known: Array


class Bins(NamedTuple):
    """The residuals of rows that are heard at the same places, in their spreads."""

    rows: Array
    centres: Array  # (bins, 2)
    side: float
    means: Array  # (bins, rows)
    noises: Array  # likewise

    @property
    def noise(self) -> Array:
        """One noise for each bin that stands for all the rows: the harmonic mean of theirs."""
        return 1 / (1 / self.noises).mean(1)


def groups(heard: Heard) -> Iterator[Heard]:
    """The rows that are heard all over the floor together, and each of the others alone."""
    cells = np.floor(heard.positions.T / 2) @ [1, 1j]
    walked = len(np.unique(cells))
    bursts = len(np.unique(heard.bursts))
    everywhere = []
    for row, own in heard.by_row():
        if len(own) > bursts / 2 and len(np.unique(cells[own])) >= EVERYWHERE * walked:
            everywhere.append(row)
        else:
            yield heard.only(own)
    if everywhere:
        yield heard.only(np.isin(heard.rows, everywhere))


def standardised(heard: Heard, trends: Trends) -> Array:
    return (heard.values - trends.at(heard.rows, heard.positions)) / trends.spreads[heard.rows]


def binned(heard: Heard, trends: Trends, length: float) -> Bins:
    side = length / FINE
    while True:
        _, cells = np.unique(np.floor(heard.positions.T / side) @ [1, 1j], return_inverse=True)
        count = cells.max() + 1
        if count <= MOST_BINS:
            break
        side *= max(1.1, np.sqrt(count / MOST_BINS))
    rows, columns = np.unique(heard.rows, return_inverse=True)
    rests = standardised(heard, trends).clip(-TRIMMED, TRIMMED)
    both = cells * len(rows) + columns
    sums, counts = (
        np.bincount(both, w, count * len(rows)).reshape(count, -1) for w in (rests, None)
    )
    stride = heard.bursts.max() + 10
    moments = np.unique(cells * stride + heard.bursts)
    visits = np.bincount(moments // stride, np.diff(moments, prepend=-10) > 5)
    centres = (
        np.column_stack([np.bincount(cells, a) for a in heard.positions]) / counts.sum(1)[:, None]
    )
    noises = LASTING / visits[:, None] + (1 - LASTING) / counts.clip(1e-6)
    return Bins(rows, centres, side, sums / counts.clip(1), noises)


def correlations(left: Array, right: Array, length: float) -> Array:
    """Between two sets of (points, 2), in single precision for speed."""
    return matern32((cdist(left, right) * (np.sqrt(3) / length)).astype(np.float32))


def _lattice(low: Array, size: Array, step: float) -> tuple[Array, list[float]]:
    """The points (points, 2) of a grid, and the columns LEFT to UP that describe it."""
    across, up = np.ceil(size / step).astype(int) + 1
    points = low + step * np.stack(np.meshgrid(np.arange(across), np.arange(up)), -1).reshape(-1, 2)
    return points, [*low, 1 / step, across, up]


def _grids(bins: Bins, smoothing: Smoothing, most: int) -> tuple[list[float], Array]:
    """Where the grid lies, and (rows, points, 2) of its values."""
    (length, strength), centres = smoothing, bins.centres
    low, size = centres.min(0) - REACH * length, np.ptp(centres, axis=0) + 2 * REACH * length
    points, box = _lattice(low, size, max(length / FINE / 2, np.sqrt(size.prod() / most)))
    gaps, _ = KDTree(centres).query(points, distance_upper_bound=REACH * length)
    near = np.flatnonzero(np.isfinite(gaps))
    gram = correlations(centres, centres, length)
    weights = [
        Posterior(gram, noise / strength).weights(means)
        for noise, means in zip(bins.noises.T, bins.means.T, strict=True)
    ]
    whitener = Posterior(gram, bins.noise / strength).whitener(np.float32)
    values = np.zeros((len(weights), len(points), 2), np.float32)
    unexplained = np.ones(len(points))
    for chunk in np.array_split(near, 1 + len(near) // 2000):
        cross = correlations(points[chunk], centres, length)
        values[:, chunk, 0] = np.array(weights, np.float32) @ cross.T
        unexplained[chunk] -= np.square(cross @ whitener).sum(1)
    values[..., 1] = np.sqrt((1 + strength) / (1 + strength * unexplained.clip(0)))
    return box, values


def fit_maps(heard: Heard, trends: Trends, smoothings: Sequence[Smoothing]) -> Maps:
    """Fit maps with normal errors. `smoothings` are for signal strengths and for ranges."""
    count = len(trends.known)
    ranging = trends.nodes.ranging
    nodes = np.zeros((count, layout.COLUMNS), np.float32)
    starts = np.zeros(count, np.int64)
    columns = trends.heights, trends.levels, trends.slopes, ranging, 1 / trends.spreads
    nodes[:, : layout.GROWTH] = np.column_stack([*trends.nodes.positions, *columns])
    nodes[:, layout.GROWTH :] = *NORMAL, 0, 0, 0, 2, 2
    grids = [np.tile(np.array([0, 1], np.float32), (4, 1))]
    used = 4
    for kind, smoothing in enumerate(smoothings):
        if not smoothing.strength:
            continue
        own = heard.only((trends.known & (ranging == kind))[heard.rows])
        for group in groups(own):
            bins = binned(group, trends, smoothing.length)
            box, values = _grids(bins, smoothing, min(MOST_GRID, MOST_VALUES // count))
            values[..., 0] *= trends.spreads[bins.rows, None]
            nodes[bins.rows, layout.LEFT :] = box
            starts[bins.rows] = used + values.shape[1] * np.arange(len(values))
            grids.append(values.reshape(-1, 2))
            used += len(grids[-1])
    return Maps(nodes, starts, np.concatenate(grids), trends.known)


def with_ground(maps: Maps, walked: Array, width: float) -> Maps:
    """Add a row to the maps: a log prior that falls with the way from `walked`, down to a floor."""
    low, size = walked.min(1) - 6 * width, np.ptp(walked, axis=1) + 12 * width
    step = max(width / 2, np.sqrt(size.prod() / (3 * MOST_GRID)))
    points, box = _lattice(low, size, step)
    gaps = KDTree(walked.T).query(points, distance_upper_bound=6 * width)[0]
    values = np.column_stack([np.log(ELSEWHERE + np.exp(-gaps / width)), np.ones(len(gaps))])
    row = np.zeros((1, layout.COLUMNS), np.float32)
    row[0, [layout.HEIGHT, layout.PRECISION]] = 1
    row[0, layout.LEFT :] = box
    nodes = np.vstack([maps.nodes, row])
    grids = np.vstack([maps.grids, values], dtype=np.float32)
    return Maps(nodes, np.append(maps.starts, len(maps.grids)), grids, maps.known)


def with_errors(maps: Maps, errors: Sequence[StudentErrors]) -> Maps:
    nodes = maps.nodes.copy()
    nodes[:, layout.GROWTH : layout.LEFT] = np.array(errors)[nodes[:, layout.RANGING].astype(int)]
    return maps._replace(nodes=nodes)


def residuals(maps: Maps, heard: Heard) -> Array:
    """The readings' errors under the maps: standardised, and less the errors' centre."""
    out = np.empty(len(heard.rows))
    for row, own in heard.by_row():
        x, y = heard.positions[:, own].astype(np.float32, order="C")
        rest, scale = np.empty((2, len(own)), np.float32)
        layout.residuals(maps.nodes[row], maps.grids[maps.starts[row] :], 0.0, x, y, rest, scale)
        out[own] = rest + scale * heard.values[own]
    return out
