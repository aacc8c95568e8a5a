"""A filter's real errors, where the log has the truth, beside those that it claims."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.errors import InputError
from gpbounds.estimators.protocol import Filter
from gpbounds.filtering.scoring import warn_if_falsely_certain
from gpbounds.functions import faults
from gpbounds.logs.series import lagged_sums
from gpbounds.logs.tracks import Track, errors_of
from gpbounds.models.components import components, error_names
from gpbounds.models.model import Model, with_silences
from gpbounds.models.simulation import simulate
from gpbounds.spaces.variances import variances_of

BATCHES = 16  # stretches of the log, whose spread gives a standard error
SIMULATED_RUNS, SIMULATED_STEPS = 8, 5000
TOLERATED = 1.2  # times the claimed error. A truth has errors of its own, and a filter its limits.


class Errors(NamedTuple):
    values: Array  # (steps, rows) as from `Space.errors`, with NaN where the truth is unknown
    track: Track

    @classmethod
    def of(cls, track: Track) -> "Errors":
        assert track.truth is not None
        return cls(errors_of(track.model, track.mean, track.truth), track)

    @property
    def normalised(self) -> Array:
        variances = self.track.variances
        return self.values / np.sqrt(np.where(variances > 0, variances, np.nan))

    def of_component(self, name: str, members: list[int]) -> list[Array]:
        """Return the squared error, the claimed one, and the fields of `Consistency`, at the steps
        that have the component's truth."""
        own = self.values[:, members]
        known = ~np.isnan(own).any(1)
        figures = (own**2).sum(1), self.track.variances[:, members].sum(1)
        return [figure[known] for figure in (*figures, *self.track.consistency[name])]


def mean_and_error(values: Array) -> tuple[float, float]:
    """The mean and its standard error, by batch means, as a log's steps are not independent."""
    means = [part.mean() for part in np.array_split(values, min(BATCHES, len(values)))]
    error = np.std(means, ddof=1) / np.sqrt(len(means)) if len(means) > 1 else np.nan
    return float(values.mean()), float(error)


def error_figures(model: Model, logs: Sequence[Errors]) -> Iterator[tuple[str, str, float, float]]:
    """Metric, component, value and standard error, over the steps at which the truth is known."""
    warned = False
    for name, members in components(model).items():
        parts = [own.of_component(name, members) for own in logs if name in own.track.consistency]
        if not parts:
            continue
        real, claimed, nees, certain = map(np.concatenate, zip(*parts, strict=True))
        for metric, squares in ("rmse", real), ("std", claimed):
            square, error = mean_and_error(squares)
            if not np.isnan(square):
                value = float(np.sqrt(square))
                yield metric, name, value, error / (2 * value) if value else 0.0
        if np.isfinite(nees).any():
            yield "nees", name, *mean_and_error(nees[np.isfinite(nees)])
            if not warned:
                warned = warn_if_falsely_certain(f"A filter's covariance of {name}", certain)


def _persistence(model: Model, run_filter: Filter, y: Array, seed: int) -> Array:
    """The squared autocorrelation (lags, states) of the normalised errors, were the model true."""
    steps = min(len(y), SIMULATED_STEPS)
    with suppress(InputError), faults.handled_by(None):
        silent = with_silences(model, y)
        tracks = simulate(silent, steps, SIMULATED_RUNS, Stream.of(seed, "errors"), whole=False)
        estimates = run_filter(tracks.observations, Stream.of(seed, "errors of the filter"))
        misses = model.space.errors(estimates.mean, tracks.x, axis=1)
        variances = variances_of(
            model.space, estimates.mean.swapaxes(0, 1), np.moveaxis(estimates.cov, 0, 2)
        )
        z = np.nan_to_num(misses[1:] / np.sqrt(variances.swapaxes(0, 1)[1:])).clip(-4, 4)
        # An angle and a tilt have no sign. Their squares have the correlation that is sought.
        lengths = [rows.start + i for _, rows in model.space.turns for i in (0, 1)]
        z[:, lengths] = z[:, lengths] ** 2 - 1
        sums = lagged_sums(z).sum(2) / np.arange(steps, 0, -1)[:, None]
        squares = np.nan_to_num((sums / sums[0]) ** 2, nan=1).clip(max=1)
        squares[:, lengths] = np.nan_to_num(sums / sums[0], nan=1).clip(0, 1)[:, lengths]
        if steps < len(y):  # What has not died away by then is taken to stay.
            squares[steps // 2 :] = squares[steps // 4 : steps // 2].mean(0)
        return np.pad(squares, [(0, len(y) - steps), (0, 0)], "edge")
    return np.ones((len(y), model.space.dim))


def understated(
    model: Model, run_filter: Filter, y: Array, errors: Errors, level: float, seed: int
) -> dict[str, float]:
    """The states whose errors are larger than the filter claims, each with the factor.

    An error may persist for long even if the model is true. Simulated runs tell for how long.
    """
    factors = {}
    z = errors.normalised
    persistence = None
    for i, state in enumerate(error_names(model)):
        known = ~np.isnan(z[:, i])
        count = known.sum()
        if not count:
            continue
        square = float((z[known, i] ** 2).mean())
        if square < TOLERATED**2 or chdtrc(count, count * square) >= level:
            continue
        if chdtrc(1, square) >= level:
            if persistence is None:
                persistence = _persistence(model, run_filter, y, seed)
            pairs = lagged_sums(known.astype(float))
            effective = count**2 / (2 * pairs @ persistence[:, i] - count)
            if chdtrc(effective, effective * square) >= level:
                continue
        factors[state] = square**0.5
    return factors
