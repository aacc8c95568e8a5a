"""The textbook's methods: nearest neighbours, smoothed along a walk, and an EKF on ranges."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.driven import Driven
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.filtering.extended import KalmanPass
from gpbounds.functions import faults
from gpbounds.models.compiling import prepared
from gpbounds.models.model import Model
from gpbounds.models.simulation import Observations
from gpbounds.site.filters.fixes import nearest_neighbours
from gpbounds.site.fitting.trends import Heard, Trends, spread_of
from gpbounds.survey.records import Survey, Walk

GATE = 4  # standard deviations
LOST = 0.4  # of the recent readings outside the gate
SMOOTHING = 2.0  # seconds, for the readings and again for the positions


def _smoothed(values: Array, times: Array) -> Array:
    """Smooth exponentially along the first axis, from the past alone. NaN is no value."""
    out = np.empty_like(values)
    total = np.zeros(values.shape[1])
    mass = np.zeros(values.shape[1])
    for k, memory in enumerate(np.exp(-np.diff(times, prepend=times[0]) / SMOOTHING)):
        total = memory * total + np.nan_to_num(values[k])
        mass = memory * mass + np.isfinite(values[k])
        out[k] = np.where(mass > 0.1, total / mass.clip(0.1), np.nan)
    return out


@dataclass(frozen=True, eq=False)
class RangeLines:
    """An offset, a scale and a noise for each node that measures ranges."""

    rows: Array
    places: Array  # (3, rows): x, y, and the height above the device
    lines: Array  # (3, rows): offset, scale and standard deviation

    @classmethod
    def of(cls, heard: Heard, trends: Trends) -> "RangeLines":
        rows, lines = [], []
        for row, own in heard.only((trends.known & trends.nodes.ranging)[heard.rows]).by_row():
            d = trends.distances(heard.rows[own], heard.positions[:, own])
            y = heard.values[own]
            offset, scale = trends.levels[row], trends.slopes[row]
            for _ in range(3):
                errors = y - offset - scale * d
                kept = np.abs(errors) <= GATE * spread_of(errors)
                # Over too short a span of distances, the scale of all the nodes is kept.
                if d[kept].std() > 3 * errors[kept].std():
                    scale = np.polyfit(d[kept], y[kept], 1)[0]
                offset = (y - scale * d)[kept].mean()
            rows.append(row)
            lines.append((offset, scale, max(1e-4, (y - offset - scale * d)[kept].std())))
        places = np.vstack([trends.nodes.positions, trends.heights])[:, rows]
        return cls(np.array(rows, int), places, np.reshape(lines, (-1, 3)).T)

    def tracked(self, walk: Walk, prior: Gaussian, sigma_w: float) -> Array:
        """Track a walk by the EKF at constant velocity, with a gate.

        Returns (bursts, 6): the five columns of `MapTracker`, and whether it holds the track,
        which a gate can keep it from ever finding again.
        """
        seconds = np.diff(walk.times, prepend=walk.times[0])
        east, north, up = self.places
        offsets, scales, noises = self.lines
        lags = np.zeros((len(seconds), len(east))) if walk.lags is None else walk.lags[self.rows].T
        lags = np.nan_to_num(lags)
        roots = sigma_w * np.sqrt(seconds)

        def move(x: Array, w: Array, k: int) -> Any:
            t, push = seconds[k - 1], roots[k - 1]
            px = x[0] + t * (x[1] + push * (w[0] / 2 + w[1] / 12**0.5))
            py = x[2] + t * (x[3] + push * (w[2] / 2 + w[3] / 12**0.5))
            return px, x[1] + push * w[0], py, x[3] + push * w[2]

        def sense(x: Array, k: int) -> Any:
            late = lags[k - 1]
            return [
                offsets[i]
                + scales[i]
                * np.sqrt(
                    (x[0] + late[i] * x[1] - east[i]) ** 2
                    + (x[2] + late[i] * x[3] - north[i]) ** 2
                    + up[i] ** 2
                )
                for i in range(len(east))
            ]

        model = Model(
            states=["px", "vx", "py", "vy"],
            prior=prior,
            transition=cast(Any, Driven(move, Gaussian(cov=np.ones(4)), ())),
            measurement=Additive(sense, Gaussian(cov=noises**2)),
        )
        data = Observations(prior.mean[:, None], walk.readings[self.rows].T[..., None].copy())
        with faults.handled_by(None):
            model = prepared(model, len(seconds), True)
            estimates = KalmanPass.extended(model, len(seconds), GATE)(data)
        mean, cov = estimates.mean[1:, ::2, 0], estimates.cov[1:, ::2, ::2, 0]
        assert estimates.innovations
        sizes = np.abs(estimates.innovations.values / estimates.innovations.deviations)[..., 0]
        gated = _smoothed(np.where(np.isnan(sizes), np.nan, sizes > GATE), walk.times)
        shares = np.nansum(gated, 1) / np.isfinite(gated).sum(1).clip(1)
        return np.column_stack([mean, cov[:, [0, 0, 1], [0, 1, 1]], shares < LOST])


def by_neighbours(
    survey: Survey, walks: Sequence[Walk], fitted: Array | None, smooth: bool
) -> Array:
    """Locate bursts by nearest neighbours, as (bursts, 6) like `RangeLines.tracked`.

    The covariance is NaN. `fitted` are the training bursts that it may use.
    """
    readings = [_smoothed(w.readings.T, w.times).T if smooth else w.readings for w in walks]
    positions = nearest_neighbours(survey, np.hstack(readings), fitted)
    if smooth:
        parts = np.split(positions, np.cumsum([len(walk.times) for walk in walks])[:-1])
        positions = np.concatenate(
            [_smoothed(p, w.times) for p, w in zip(parts, walks, strict=True)]
        )
    return np.column_stack([positions, np.tile([np.nan] * 3 + [1], (len(positions), 1))])


def blended(rich: Array, plain: Array, share: float) -> Array:
    """Mix that share of the plain method in, wherever it holds the track and has a value.

    `rich` is (..., bursts, 5), or has the positions alone.
    """
    own = plain[:, : rich.shape[-1]]
    return np.where(np.isfinite(own) & (plain[:, -1:] > 0), rich + share * (own - rich), rich)
