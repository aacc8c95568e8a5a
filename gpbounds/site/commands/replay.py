"""Locating the recorded test walks or points, beside the forecast and the bound."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.errors import InputError, check_count, check_flag, check_number, check_positive, warn
from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.estimators.mismatched import Mismatched
from gpbounds.estimators.pf import BLOCK_PARTICLES, ParticleFilter, ParticlePass
from gpbounds.estimators.protocol import Estimator
from gpbounds.estimators.python import UserFilter
from gpbounds.estimators.ukf import UnscentedKalman
from gpbounds.experiment.metrics import whole_run_row
from gpbounds.experiment.threads import one_blas_thread, thread_count
from gpbounds.filtering.estimates import Estimates
from gpbounds.models.simulation import Observations
from gpbounds.results.record import Recorder
from gpbounds.results.result import Result
from gpbounds.site.bounds import Itinerary, drifting_variances, node_information, one_fix_variances
from gpbounds.site.commands.differences import differences
from gpbounds.site.commands.scores import Positions, burst_rows, estimate_table, scores, walk_table
from gpbounds.site.commands.tables import prepare, site_result
from gpbounds.site.commands.verdict import checks
from gpbounds.site.filters.correlated_filter import drifting_filter
from gpbounds.site.filters.fixes import fixes
from gpbounds.site.filters.offsets import Offsets, without_offsets
from gpbounds.site.filters.plain import blended
from gpbounds.site.filters.schedule import Schedule
from gpbounds.site.filters.tracker import MapTracker
from gpbounds.site.fitting.drift import model_drift
from gpbounds.site.fitting.locating import is_large
from gpbounds.site.fitting.residuals import Drift
from gpbounds.site.forecasting.calibration import HeldOut
from gpbounds.site.forecasting.forecast import forecast, warn_if_far_below
from gpbounds.site.forecasting.validation import Validation
from gpbounds.site.model import Site
from gpbounds.site.motion import ConstantVelocity

MOST_RUNS, MOST_PARTICLES = 1000, 1_000_000
MOST_DRIFTING_NODES = 100  # in one walk; the recursion with their offsets costs their number cubed


@dataclass(frozen=True)
class Replay:
    site: Site
    estimators: Mapping[str, Estimator]
    correlated: bool
    widening: float
    runs: int
    seed: int
    threads: int | None
    forecast: bool = False
    accuracy: float = 1.0
    tuned: bool = True
    offset: float | None = None

    def __post_init__(self) -> None:
        check_flag("correlated", self.correlated)
        check_flag("forecast", self.forecast)
        check_positive("accuracy", self.accuracy)
        check_flag("tuned", self.tuned)
        check_number("widening", self.widening, least=0.1, most=100)
        if self.offset is not None:
            check_number("offset", self.offset, least=-1000, most=1000)
        check_count("runs", self.runs, MOST_RUNS)
        check_count("seed", self.seed, 2**63, least=0)
        thread_count(self.threads)
        usable = ParticleFilter | ExtendedKalman | UnscentedKalman | UserFilter
        for name, estimator in self.estimators.items():
            if isinstance(estimator, Mismatched):
                raise InputError(f'In replay, "{name}" cannot have a model of its own.')
        if not self.estimators or not all(isinstance(e, usable) for e in self.estimators.values()):
            raise InputError(
                "replay takes the estimators pf, ekf, ukf and python. Choose from them."
            )
        pf = self.estimators.get("pf")
        if isinstance(pf, ParticleFilter):
            check_count("estimator.pf.particles", pf.particles, MOST_PARTICLES)
        if not self.site.survey.test:
            raise InputError("replay needs survey.test, the walks or points to locate.")
        if not self.tracking and set(self.estimators) != {"pf"}:
            raise InputError(
                "Filters need times in survey.train and survey.test. Leave out estimator, and each "
                "test burst gets a fix of its own."
            )

    @property
    def tracking(self) -> bool:
        return self.site.survey.timed and self.site.survey.test[0].timed

    @cached_property
    def _validation(self) -> Validation:
        held = HeldOut(self.site, thread_count(self.threads))
        return Validation(held, self.tracking, self.widening, self.tuned)

    @property
    def _is_simple(self) -> bool:
        """Whether the model's own maps, with normal errors, suit the site."""
        return self.tracking and not (self.site.survey.nodes.ranges or is_large(self.site.survey))

    @property
    def _uses_held_out_maps(self) -> bool:
        if not self.tracking:
            return True
        tuned = self.tuned and not self._validation.held.split.lack
        return self.correlated and "pf" in self.estimators and (tuned or not self._is_simple)

    @cached_property
    def _drift(self) -> Drift:
        return (
            model_drift(self.site) if self._is_simple else self._validation.held.calibration.drift
        )

    @cached_property
    def _offsets(self) -> dict[str, list[float]]:
        """The device's offsets in each test file: of its signal strengths, and of its ranges."""
        survey, validation = self.site.survey, self._validation
        if self.offset is None and self._uses_held_out_maps:
            return Offsets(validation.held.whole_maps, survey).of_tests()
        own = [0.0, self.offset or 0.0] if survey.nodes.ranging.all() else [self.offset or 0.0, 0.0]
        return {walk.name: own for walk in survey.test}

    @cached_property
    def _levelled(self) -> Site:
        """The site with the test readings at the survey's level."""
        survey = self.site.survey
        walks = (
            without_offsets(w, self._offsets[w.name], survey.nodes.ranging) for w in survey.test
        )
        return self.site.tested_on(tuple(walks))

    def _textbook(self, site: Site, schedules: Sequence[Schedule]) -> Array:
        starts = [schedule.prior.mean[list(site.position)] for schedule in schedules]
        return self._validation.plain(site.survey.test, starts)

    def _on_the_model(self, chosen: Estimator, schedule: Schedule, runs: range) -> Estimates:
        model = schedule.model
        rng = Stream.of(self.seed, "replay", runs.start)
        y = np.repeat(schedule.readings[:, :, None], len(runs), axis=2)
        data = Observations(np.tile(model.prior.mean[:, None], len(runs)), y)
        if not isinstance(chosen, ParticleFilter):
            return chosen.prepare(model, len(y))(data, rng)
        if not self.correlated:
            return ParticlePass(chosen, model, np.float32)(data, rng)
        wider = self._drift._replace(variance=self.widening * self._drift.variance)
        return drifting_filter(chosen, wider, schedule, data, rng)

    def _run_filters(self, trackers: Sequence[MapTracker], schedule: Schedule, run: int) -> Array:
        rng = Stream.of(self.seed, "replay", run)
        steps = schedule.bursts

        def move(x: Array, burst: int) -> Array:
            periods = steps[burst] - steps[burst - 1] if burst else 0
            for _ in range(periods):
                x = self.site.transition.sample(x[:, None], 1, rng)[:, 0]
            return x

        by_itself = isinstance(self.site.motion, ConstantVelocity)
        return trackers[run % len(trackers)](
            schedule.walk, schedule.prior, rng, None if by_itself else move
        )

    def _track(self, chosen: Estimator, schedule: Schedule, plain: Array) -> Positions:
        held = self._validation.held
        runs = 1
        size = 1
        if isinstance(chosen, ParticleFilter):
            if self._uses_held_out_maps:
                given = held.whole_maps, held.calibration.drift, chosen
                trackers = [MapTracker(*given, tuning) for tuning in self._validation.tunings[0]]
                work = partial(self._run_filters, trackers, schedule)
                moments = np.array(held.each(work, range(self.runs)))
                return Positions.of_moments(blended(moments, plain, self._validation.plain_share))
            runs = self.runs
            size = max(1, min(8, BLOCK_PARTICLES // 8 // chosen.particles))
        blocks = (range(first, min(runs, first + size)) for first in range(0, runs, size))
        parts = held.each(partial(self._on_the_model, chosen, schedule), blocks)
        axes = [*self.site.position]
        mean = np.concatenate([part.mean[schedule.bursts + 1][:, axes] for part in parts], -1)
        cov = np.concatenate([part.cov[schedule.bursts + 1][:, axes] for part in parts], -1)
        return Positions.of_runs(mean, cov[:, :, axes])

    def _tracks(self, schedules: Sequence[Schedule]) -> Iterator[tuple[str, Positions]]:
        plain = self._textbook(self._levelled, schedules)
        parts = np.split(plain, np.cumsum([len(s.walk.times) for s in schedules])[:-1])
        for name, chosen in self.estimators.items():
            tracks = [self._track(chosen, *own) for own in zip(schedules, parts, strict=True)]
            yield name, Positions(*map(np.concatenate, zip(*tracks, strict=True)))
        if any(map(any, self._offsets.values())):  # The textbook knows of no offset.
            plain = self._textbook(self.site, schedules)
        yield "plain", Positions.of_means(plain[:, :2])

    def _fixes(self) -> Iterator[tuple[str, Positions]]:
        survey, validation = self._levelled.survey, self._validation
        held = validation.held
        widenings = [validation.tunings[0][0].widening]
        parts = [
            w.part(slice(i, i + 100)) for w in survey.test for i in range(0, len(w.times), 100)
        ]
        work = partial(fixes, held.whole_maps, validation.ground, widenings=widenings)
        posteriors = np.concatenate(held.each(work, parts), axis=1)
        plain = self._textbook(self._levelled, ())
        yield "fix", Positions.of_moments(blended(posteriors, plain, validation.plain_share))
        yield "knn", Positions.of_means(self._textbook(self.site, ())[:, :2])

    def _bounds(self, schedules: Sequence[Schedule], known: Array) -> Iterator[pd.DataFrame]:
        placed = [s for s in schedules if np.isfinite(s.walk.positions).any()]
        if not placed:
            return
        chosen = np.isfinite(np.hstack([schedule.walk.positions for schedule in placed])).all(0)
        route = Itinerary.along(placed)
        steps = np.flatnonzero(known)
        variances = route.variances(route.nodes.sum(0))[chosen, None]
        yield burst_rows("pcrb", "lower_bound", steps, variances, root=True)
        if max(np.isfinite(s.readings).any(0).sum() for s in placed) <= MOST_DRIFTING_NODES:
            drift = self._drift
            variances = np.concatenate([drifting_variances(s, drift) for s in placed])[chosen, None]
            yield burst_rows("pcrb_correlated", "approximation", steps, variances, root=True)

    def _fix_bound(self, truth: Array, known: Array) -> Iterator[pd.DataFrame]:
        if known.any():
            heard = np.isfinite(np.hstack([w.readings for w in self.site.survey.test]))[:, known]
            each = node_information(self.site, truth[:, known])
            bounds = np.sqrt(one_fix_variances(np.einsum("np,npc->pc", heard, each)))
            yield whole_run_row("one_fix", "median_bound", "position", np.median(bounds), 0)

    def _forecast(self) -> tuple[list[pd.DataFrame], dict[str, object] | None]:
        """The forecast: of tracking if the training data have times, whatever the test data."""
        if not self.forecast:
            return [], None
        validation = self._validation
        if self.site.survey.timed != self.tracking or not self.tuned:
            validation = replace(validation, tracking=self.site.survey.timed, tuned=True)
        return forecast(validation, self.accuracy)

    def __call__(self) -> Result:
        site = self.site
        survey = self.site.survey
        recorder = Recorder("replay")
        truth = np.hstack([walk.positions for walk in survey.test])
        known = np.isfinite(truth).all(0)
        metrics = list[pd.DataFrame]()
        tables = []
        with one_blas_thread():
            fits = prepare(site, recorder) | {"drift": self._drift._asdict()}
            if self.tracking:
                schedules = [Schedule(site, walk) for walk in self._levelled.survey.test]
                located = self._tracks(schedules)
                bounds = self._bounds(schedules, known)
            else:
                located = self._fixes()
                bounds = self._fix_bound(truth, known)
            for name, positions in located:
                if not np.isfinite(positions.mean).all():
                    warn(f"{name} gave estimates that are not finite. A node not heard is NaN.")
                metrics += scores(name, positions, truth, self.accuracy)
                tables.append(estimate_table(survey, name, positions))
            metrics += bounds
            metrics = metrics or [whole_run_row("", "", "", 0, 0)[:0]]
            rows, lines = checks(self._levelled, pd.concat(metrics), self.tracking)
            expected, record = self._forecast()
            changes = differences(survey, self._validation.held.trends)
            if self._uses_held_out_maps:
                fits["held_out"] = self._validation.record()
        warn_if_far_below(pd.concat([*metrics, *expected]))
        estimates = pd.concat(tables, ignore_index=True)
        by_name = {"estimates": estimates, "test_walks": walk_table(survey, estimates)}
        entries: dict[str, Any] = {
            "verdict": lines,
            "fits": fits,
            "forecast": record,
            "accuracy": self.accuracy,
            "differences": changes,
            "offsets": {name: own for name, own in self._offsets.items() if any(own)},
            "forecast_applies": self.tuned and self._uses_held_out_maps,
        }
        return site_result(site, recorder, metrics + rows + expected, by_name, **entries)
