"""Filtering the recorded test walks, beside the bound along them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.errors import InputError, check_count, check_flag, check_number, warn
from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.estimators.pf import BLOCK_PARTICLES, ParticleFilter, ParticlePass
from gpbounds.estimators.protocol import Estimates, Estimator
from gpbounds.estimators.python import UserFilter
from gpbounds.estimators.ukf import UnscentedKalman
from gpbounds.experiment.metrics import whole_run_row
from gpbounds.experiment.sums import value_and_error
from gpbounds.experiment.threads import in_order, thread_count
from gpbounds.models.simulation import Observations
from gpbounds.results.record import Recorder
from gpbounds.results.result import Result
from gpbounds.site.bounds import Route, drifting_variances
from gpbounds.site.correlated_filter import drifting_filter
from gpbounds.site.model import Site
from gpbounds.site.residuals import Drift, correlation, fit_drift, standardised
from gpbounds.site.schedule import Schedule
from gpbounds.site.tables import prepare, site_result
from gpbounds.site.verdict import verdict

MOST_RUNS, MOST_PARTICLES = 1000, 1_000_000
MOST_DRIFTING_NODES = 100  # the recursion with their offsets costs their number cubed


def _pooled(mean: Array, cov: Array) -> tuple[Array, Array]:
    """The mixture of the runs on the last axis: of all, and then without each."""
    runs = mean.shape[-1]
    if runs == 1:
        return mean, cov
    weights = np.column_stack([np.full(runs, 1 / runs), (1 - np.eye(runs)) / (runs - 1)])
    pooled, second = mean @ weights, (cov + mean[:, :, None] * mean[:, None]) @ weights
    return pooled, second - pooled[:, :, None] * pooled[:, None]


def _rows(source: str, metric: str, steps: Array, values: Array, root: bool) -> pd.DataFrame:
    """From (bursts, versions): a row for each burst, and one for their mean."""
    versions = np.vstack([values, values.mean(0)])
    value, se = value_and_error(np.sqrt(versions) if root else versions)
    k = pd.array([*(steps + 1).tolist(), None], dtype="Int64")
    row = {"source": source, "metric": metric, "component": "position", "value": value, "se": se}
    return pd.DataFrame({"k": k, **row})


def _scores(name: str, mean: Array, cov: Array, truth: Array) -> Iterator[pd.DataFrame]:
    steps = np.flatnonzero(np.isfinite(truth).all(0))
    (x, y) = (mean - truth.T[:, :, None]).swapaxes(0, 1)
    (xx, xy, yy) = cov[:, [0, 0, 1], [0, 1, 1]].swapaxes(0, 1)
    if len(steps):
        yield _rows(name, "rmse", steps, (x**2 + y**2)[steps], root=True)
    if np.isfinite(cov).all():
        yield _rows(name, "std", np.arange(len(mean)), (xx + yy).clip(0), root=True)
    if np.isfinite(cov).all() and len(steps):
        nees = (yy * x**2 - 2 * xy * x * y + xx * y**2) / (xx * yy - xy**2).clip(1e-24)
        yield _rows(name, "nees", steps, nees[steps], root=False)


@dataclass(frozen=True)
class Replay:
    site: Site
    estimators: Mapping[str, Estimator]
    correlated: bool
    widening: float
    runs: int
    seed: int
    threads: int | None

    def __post_init__(self) -> None:
        check_flag("correlated", self.correlated)
        check_number("widening", self.widening, least=0.1, most=100)
        check_count("runs", self.runs, MOST_RUNS)
        check_count("seed", self.seed, 2**63, least=0)
        thread_count(self.threads)
        usable = ParticleFilter | ExtendedKalman | UnscentedKalman | UserFilter
        if not self.estimators or not all(isinstance(e, usable) for e in self.estimators.values()):
            raise InputError(
                "replay takes the estimators pf, ekf, ukf and python. Choose from them."
            )
        if isinstance(pf := self.estimators.get("pf"), ParticleFilter):
            check_count("estimator.pf.particles", pf.particles, MOST_PARTICLES)
        if not self.site.survey.test:
            raise InputError("replay needs survey.test, the walks to filter.")
        self.site.transition  # noqa: B018 (refuses a survey without times)

    def _filter(
        self, chosen: Estimator, drift: Drift, schedule: Schedule, runs: range
    ) -> Estimates:
        model, rng = schedule.model, Stream.of(self.seed, "replay", runs.start)
        y = np.repeat(schedule.readings[:, :, None], len(runs), axis=2)
        data = Observations(np.tile(model.prior.mean[:, None], len(runs)), y)
        if not isinstance(chosen, ParticleFilter):
            return chosen.prepare(model, len(y))(data, rng)
        if not self.correlated:
            return ParticlePass(chosen, model, np.float32)(data, rng)
        wider = drift._replace(variance=self.widening * drift.variance)
        return drifting_filter(chosen, wider, schedule, data, rng)

    def _track(self, chosen: Estimator, drift: Drift, schedule: Schedule) -> tuple[Array, Array]:
        """Means (bursts, 2, versions) and covariances (bursts, 2, 2, versions) of the position."""
        runs, size = 1, 1
        if isinstance(chosen, ParticleFilter):
            runs, size = self.runs, max(1, min(8, BLOCK_PARTICLES // 8 // chosen.particles))
        blocks = (range(first, min(runs, first + size)) for first in range(0, runs, size))
        work, axes = partial(self._filter, chosen, drift, schedule), list(self.site.position)
        parts = [part for _, part in in_order(work, blocks, thread_count(self.threads))]
        mean = np.concatenate([part.mean[schedule.bursts + 1][:, axes] for part in parts], -1)
        cov = np.concatenate([part.cov[schedule.bursts + 1][:, axes] for part in parts], -1)
        return _pooled(mean, cov[:, :, axes])

    def _bounds(self, schedules: Sequence[Schedule], drift: Drift) -> Iterator[pd.DataFrame]:
        truth = np.hstack([schedule.walk.positions for schedule in schedules])
        known = np.isfinite(truth).all(0)
        placed = [s for s in schedules if np.isfinite(s.walk.positions).any()]
        if not placed:
            return
        chosen = np.isfinite(np.hstack([schedule.walk.positions for schedule in placed])).all(0)
        route, steps = Route.along(placed), np.flatnonzero(known)
        variances = route.variances(route.nodes.sum(0))[chosen, None]
        yield _rows("pcrb", "lower_bound", steps, variances, root=True)
        if len(route.nodes) <= MOST_DRIFTING_NODES:
            variances = np.concatenate([drifting_variances(s, drift) for s in placed])[chosen, None]
            yield _rows("pcrb_correlated", "approximation", steps, variances, root=True)

    def _estimates(self, name: str, mean: Array, cov: Array) -> pd.DataFrame:
        walks, origin = self.site.survey.test, self.site.survey.origin
        truth = np.hstack([walk.positions for walk in walks]) + origin
        position, variances = mean[..., 0].T + origin, np.einsum("kaa->ak", cov[..., 0])
        columns = {
            "k": np.arange(len(mean)) + 1,
            "source": name,
            "walk": np.repeat(np.arange(len(walks)) + 1, [len(walk.times) for walk in walks]),
            "time": np.concatenate([walk.start + walk.times for walk in walks]),
            **dict(zip(("x", "y"), position, strict=True)),
            **dict(zip(("x_std", "y_std"), np.sqrt(variances.clip(0)), strict=True)),
            **dict(zip(("true_x", "true_y"), truth, strict=True)),
        }
        return pd.DataFrame({**columns, "error": np.hypot(*(position - truth))})

    def _check(self, scores: pd.DataFrame) -> tuple[list[pd.DataFrame], list[str]]:
        residuals = [standardised(self.site, walk) for walk in self.site.survey.test]
        z = np.hstack(residuals)
        if not (count := int(np.isfinite(z).sum())):
            return [], ["The model is not checked, as the test walks have no positions."]
        (values, pairs), variance = correlation(residuals), float(np.nanmean(z**2))
        errors = 1 / np.sqrt(pairs.clip(1))
        se = float(np.nanstd(z**2) / np.sqrt(count))
        rows = [
            whole_run_row("model", "residual_variance", "all", variance, se),
            whole_run_row("model", "residual_autocorrelation", "all", values[0], errors[0]),
        ]
        whole = scores[scores.k.isna() & (scores.metric == "nees")]
        nees = dict(zip(whole.source, whole.value, strict=True))
        lines = verdict(count, variance, values[0], errors[0], nees)
        figures = scores[scores.k.isna()].groupby("metric").value.min()
        if figures["rmse"] < figures["lower_bound"]:
            lines.append("An error is below the bound, which is not strict for a single walk.")
        return rows, lines

    def __call__(self) -> Result:
        site, recorder = self.site, Recorder("replay")
        schedules = [Schedule(site, walk) for walk in site.survey.test]
        truth = np.hstack([walk.positions for walk in site.survey.test])
        metrics, tables = list[pd.DataFrame](), []
        with threadpool_limits(1):
            drift, fits = fit_drift(site), prepare(site, recorder)
            for name, chosen in self.estimators.items():
                tracks = [self._track(chosen, drift, schedule) for schedule in schedules]
                mean, cov = map(np.concatenate, zip(*tracks, strict=True))
                if not np.isfinite(mean).all():
                    warn(f"{name} gave estimates that are not finite. A node not heard is NaN.")
                metrics += _scores(name, mean, cov, truth)
                tables.append(self._estimates(name, mean, cov))
            metrics += self._bounds(schedules, drift)
        metrics = metrics or [whole_run_row("", "", "", 0, 0)[:0]]
        checks, lines = self._check(pd.concat(metrics))
        estimates = {"estimates": pd.concat(tables, ignore_index=True)}
        fits["drift"] = drift._asdict()
        return site_result(site, recorder, metrics + checks, estimates, verdict=lines, fits=fits)
