"""A position from one burst: by the posterior over the floor, or by nearest neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from gpbounds.arrays import Array
from gpbounds.compiled.site_filter import log_likelihood
from gpbounds.gp.repeats import spacing
from gpbounds.site.filters.maps import Maps
from gpbounds.site.filters.tracker import heard_in
from gpbounds.survey.records import Survey, Walk

CELLS, NEIGHBOURS = 3000, 5
CLOSER = np.stack(np.meshgrid(*[np.linspace(-2, 2, 25)] * 2)).reshape(2, -1)  # in cells


def _places(positions: Array, side: float) -> tuple[Array, Array]:
    """The centres of the training bursts in each square of that side, and each burst's square."""
    _, which = np.unique(np.round(positions.T / side) @ [1, 1j], return_inverse=True)
    return np.array([np.bincount(which, a) for a in positions]) / np.bincount(which), which


@dataclass(frozen=True)
class FixGrid:
    """Where the device may be: evenly anywhere near a surveyed place."""

    cells: Array  # (2, cells)
    side: float

    @classmethod
    def of(cls, survey: Survey) -> "FixGrid":
        places = _places(survey.positions, 0.25)[0]
        extent = np.ptp(places, axis=1)
        reach = float(np.clip(spacing(places), extent.max() / 50, extent.max() / 2))
        side = np.sqrt((extent + reach).prod() / CELLS)
        tree = KDTree(places.T)
        for _ in range(2):  # The second time, the cells are spent on the surveyed part alone.
            ends = zip(places.min(1) - reach / 2, places.max(1) + reach / 2 + side, strict=True)
            cells = np.stack(np.meshgrid(*(np.arange(*end, side) for end in ends))).reshape(2, -1)
            near = tree.query(cells.T)[0] <= max(reach, side)
            used = side
            side *= np.sqrt(near.mean())
        return cls(cells[:, near], float(used))


def _moments(logs: Array, places: Array) -> Array:
    weights = np.exp((logs - logs.max()).clip(-60)).astype(float)
    weights /= weights.sum()
    x, y = mean = places @ weights
    offsets = places - mean[:, None]
    cov = offsets * weights @ offsets.T
    return np.array([x, y, cov[0, 0], cov[0, 1], cov[1, 1]])


def fixes(maps: Maps, ground: FixGrid, walk: Walk, widenings: Sequence[float]) -> Array:
    """Locate each burst: the posterior's mean and its xx, xy and yy, (widenings, bursts, 5)."""
    firsts, rows, values, _ = heard_in(walk, maps.known)
    out = np.empty((len(widenings), len(walk.times), 5))
    cells = ground.cells

    def logs_at(places: Array, burst: int) -> Array:
        own = slice(*firsts[burst : burst + 2])
        x, y = places.astype(np.float32, order="C")
        return log_likelihood(*maps[:3], rows[own], values[own], x, y)

    for burst in range(len(walk.times)):
        logs = logs_at(cells, burst)
        for moments, widening in zip(out[:, burst], widenings, strict=True):
            moments[:] = _moments(logs / widening, cells)
            if moments[2] + moments[4] < (ground.side / 2) ** 2:  # It is sharper than the grid.
                closer = moments[:2, None] + ground.side * CLOSER
                moments[:] = _moments(logs_at(closer, burst) / widening, closer)
    return out


def nearest_neighbours(survey: Survey, readings: Array, fitted: Array | None = None) -> Array:
    """Locate each burst at the mean of the five places with the nearest readings, (bursts, 2).

    A node that is not heard counts as the weakest signal, or the longest range, of the survey.
    `fitted` are the training bursts that it may use.
    """
    used = slice(None) if fitted is None else fitted
    own = survey.readings[:, used]
    places, which = _places(survey.positions[:, used], 0.05 if not survey.timed else 0.5)
    ranging = survey.nodes.ranging[:, None]
    known = ~np.isnan(own)
    kinds = [own[(ranging == kind) & known] for kind in (False, True)]
    unheard = np.where(ranging, kinds[1].max(initial=0), kinds[0].min(initial=0))
    counts = np.array([np.bincount(which, row) for row in known])
    sums = np.array([np.bincount(which, row) for row in np.nan_to_num(own)])
    prints = np.where(counts > 0, sums / counts.clip(1), unheard) - unheard
    asked = np.nan_to_num(readings - unheard).T
    count = min(NEIGHBOURS, places.shape[1])
    estimates = []
    for part in np.array_split(asked, 1 + asked.shape[0] * places.shape[1] // 2**22):
        gaps = (prints**2).sum(0) - 2 * part @ prints
        estimates.append(places[:, np.argpartition(gaps, count - 1)[:, :count]].mean(2).T)
    return np.concatenate(estimates)
