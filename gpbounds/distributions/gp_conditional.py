"""A transition or measurement learnt by GPs (Zhao et al. 2019, eqs. 36 and 65)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.lookup import table_log_density, table_moments
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.covariance import Frame
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.information import STRETCH, hessian
from gpbounds.distributions.protocols import Cluster, JointBlocks, Moments, Sensitivity
from gpbounds.errors import warn
from gpbounds.gp.regression import Prediction, Regressor, predict_all
from gpbounds.gp.tables import BOUND_TOLERANCE, FILTER_TOLERANCE, GpTable, TableError, tabulate
from gpbounds.spaces.angles import checked_angles
from gpbounds.spaces.space import Space
from gpbounds.views import Adjustable


class GPConditional(Adjustable):
    """Independent outputs, each N(mean, variance) as its GP predicts at the states `inputs`.

    `train` runs at first use, so a job that cannot work is refused without waiting for a fit.
    """

    angles: Sequence[int] = ()
    rotations = ()
    steady = True

    names: list[str] | None = None
    domain: Space | None = None  # of the states, where they may have rotations

    def __init__(
        self,
        train: Callable[[], Sequence[Regressor]],
        size: int,
        inputs: tuple[int, ...],
        tables: bool = True,
    ) -> None:
        self.size, self._train, self.inputs, self._tables = size, train, inputs, tables

    def arguments(self) -> dict[str, Any]:
        return {"angles": self.angles}

    def assign(self, name: str, value: Any) -> None:
        self.angles = checked_angles(value, self.size)

    @cached_property
    def gps(self) -> Sequence[Regressor]:
        return self._train()

    @cached_property
    def _tabulated(self) -> tuple[GpTable, TableError] | None:
        return tabulate(self.gps) if self._tables and len(self.inputs) <= 2 else None

    @cached_property
    def _filter_table(self) -> GpTable | None:
        if self._tabulated is None:
            return None
        table, error = self._tabulated
        if error.filter_rms <= FILTER_TOLERANCE:
            return table
        warn(
            f"The finest GP table that fits in memory is off by {error.filter_rms:.1%} of a "
            "standard deviation, so the exact GPs are used, thousands of times more slowly."
        )
        return None

    @cached_property
    def _bound_table(self) -> GpTable | None:
        if self._tabulated is None or self._tabulated[1].bound_rms > BOUND_TOLERANCE:
            return None
        return self._tabulated[0]

    @cached_property
    def unit(self) -> Gaussian:
        return Gaussian(cov=np.ones(self.size))

    @property
    def frame(self) -> Frame:
        return self.unit.frame

    def prepare(self) -> dict[str, object]:
        record: dict[str, object] = {
            "gps": [
                {"points": len(gp.targets), "noise": gp.noise}
                | asdict(gp.kernel)
                | {"mean": asdict(gp.mean)}  # type: ignore[call-overload]
                for gp in self.gps
            ],
            "filters_use_table": self._filter_table is not None,
            "bounds_use_table": self._bound_table is not None,
        }
        return record | ({"table_error": self._tabulated[1]._asdict()} if self._tabulated else {})

    def _predict(self, x: Array, table: GpTable | None, gradients: bool = False) -> Prediction:
        """In double precision, from the table where it covers x, and exactly elsewhere."""
        points = x[list(self.inputs)].reshape(len(self.inputs), -1).astype(float)
        if table is None:
            prediction = predict_all(self.gps, points, gradients)
        else:
            beyond = ~table.covers(points)
            prediction = table.predict(np.where(beyond, 0, points), gradients)
            if beyond.any():
                exact = predict_all(self.gps, points[:, beyond], gradients)
                for part, values in zip(prediction, exact, strict=True):
                    part[..., beyond] = values
        return Prediction(*(part.reshape(part.shape[:-1] + x.shape[1:]) for part in prediction))

    def _mean_and_deviation(self, x: Array) -> tuple[Array, Array]:
        table = self._filter_table
        # Only clouds of particles need the quick reading. True tracks get the fine one.
        if table is None or (x.dtype == float and x.shape[2] <= STRETCH):
            fine = self._predict(x, table)
            return fine.mean.astype(x.dtype), np.sqrt(fine.variance).astype(x.dtype)
        mean, deviation, missed = table_moments(
            table.axes,
            table.packed_for(x),
            np.ascontiguousarray(x),
            np.array(self.inputs),
            self.size,
        )
        if missed:
            beyond = np.isnan(mean[0])
            exact = self._predict(x[:, beyond], None)
            mean[:, beyond], deviation[:, beyond] = exact.mean, np.sqrt(exact.variance)
        return mean, deviation

    def sample(self, x: Array, k: int, rng: Stream) -> Array:
        mean, deviation = self._mean_and_deviation(x)
        deviation *= rng.normal(self.size, x.shape[1], x.shape[2], x.dtype)
        mean += deviation
        return mean

    def _exactly(self, outputs: Array, x: Array) -> Array:
        """The means and the variances of some outputs."""
        points = x[list(self.inputs)].reshape(len(self.inputs), -1).astype(float)
        moments = predict_all([self.gps[i] for i in outputs], points)[:2] if len(outputs) else []
        return np.reshape(moments, (2, len(outputs), *x.shape[1:]))

    def of_outputs(self, wanted: Array, x: Array) -> Iterator[tuple[int, tuple[Array, Array]]]:
        """The mean and the deviation of each. Without a table, the others cost nothing."""
        outputs = np.flatnonzero(wanted)
        if self._filter_table is None:
            mean, variance = self._exactly(outputs, x).astype(x.dtype)
            return zip(outputs, zip(mean, np.sqrt(variance), strict=True), strict=True)
        mean, deviation = self._mean_and_deviation(x)
        return ((i, (mean[i], deviation[i])) for i in outputs.tolist())

    def _exact_log_density(self, y: Array, x: Array) -> Array:
        heard = np.flatnonzero(~np.isnan(y).reshape(len(y), -1).all(1))
        mean, variance = self._exactly(heard, x)
        return -np.nansum((y[heard] - mean) ** 2 / variance + np.log(2 * np.pi * variance), 0) / 2

    def log_density(self, y: Array, x: Array, k: int) -> Array:
        table = self._filter_table
        if table is None:
            return self._exact_log_density(y[:, :, None], x).astype(x.dtype)
        out, missed = table_log_density(
            table.axes, table.packed_for(x), x, np.array(self.inputs), np.ascontiguousarray(y)
        )
        if missed:
            runs, points = np.nonzero(np.isnan(out))
            out[runs, points] = self._exact_log_density(y[:, runs], x[:, runs, points])
        return out

    def moments(self, x: Array, k: int) -> Moments:
        mean, deviation = self._mean_and_deviation(x)
        return Moments(mean, np.eye(self.size, dtype=x.dtype)[:, :, None, None] * deviation)

    def jacobians(self, x: Array) -> Prediction:
        """As accurate as bounds need, and with gradients in all the states."""
        mean, variance, *gradients = self._predict(x, self._bound_table, gradients=True)
        wide = np.zeros((2, self.size, *x.shape))
        wide[0][:, self.inputs], wide[1][:, self.inputs] = gradients
        return Prediction(mean, variance, *(self.domain.by_row(wide, 2) if self.domain else wide))

    def sensitivity(self, x: Array, k: int) -> Sensitivity:
        _, variance, by_mean, by_variance = self.jacobians(x)
        relative = by_variance / variance[:, None]
        return Sensitivity(by_mean, 1 / variance, _gram(relative, relative) / 2)

    def clusters(self, x: Array, k: int) -> list[Cluster]:
        mean, deviation = self._mean_and_deviation(x)
        return [Cluster(1.0, mean, self.unit, deviation)]

    def score(self, y: Array, x: Array, k: int) -> tuple[Array, Array]:
        here = self.jacobians(x)
        pull = (y - here.mean) / here.variance
        return -_by_state(pull[:, None], 1 / here.variance[:, None], here), -pull

    def curvature(self, y: Array, x: Array, k: int, nudge: Array) -> JointBlocks:
        # Minus the log density is e^2 w / 2 - log(w) / 2, with e = y - mean and w = 1 / variance.
        here = self.jacobians(x)
        w = 1 / here.variance[:, None]
        pull = (y - here.mean)[:, None] * w

        second = hessian(
            lambda at: _by_state(pull, w, self.jacobians(at)), x, _by_state(pull, w, here), nudge
        )
        both = here.mean_gradient + pull * here.variance_gradient
        relative = w * here.variance_gradient
        given = _gram(w * both, both) - _gram(relative, relative) / 2 + second
        return JointBlocks(given, -w * both, np.eye(self.size)[:, :, None, None] * w)


def _by_state(pull: Array, w: Array, at: Prediction) -> Array:
    """The gradient in the state of minus the log density, where `pull` is (y - mean) w."""
    return ((w - pull**2) / 2 * at.variance_gradient - pull * at.mean_gradient).sum(0)


def _gram(left: Array, right: Array) -> Array:
    return np.einsum("ia...,ib...->ab...", left, right)
