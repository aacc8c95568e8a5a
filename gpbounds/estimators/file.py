"""Estimates that another program made, of a log or of the runs that `gpbounds simulate` wrote."""

import logging
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import ClassVar

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.errors import InputError
from gpbounds.estimators.conventions import with_unit_quaternions
from gpbounds.estimators.matching import check_follows, check_stored_runs, rows_of_steps
from gpbounds.estimators.protocol import BATCH, Filter
from gpbounds.filtering.estimates import Estimates
from gpbounds.models.components import axis_names
from gpbounds.models.model import Model
from gpbounds.models.needs import Needs
from gpbounds.models.simulation import Observations, simulate
from gpbounds.results.estimates import LogShape, Scored, estimates_of_log, estimates_of_runs
from gpbounds.tables.formats import TableFile
from gpbounds.tables.keys import ReadingKeys
from gpbounds.tables.notes import Notes

CHECKED_RUNS = 512

log = logging.getLogger(__name__)


def _tell_notes(file: TableFile) -> None:
    for line in file.notes.remarks():
        log.info("%s: %s", file.path.name, line)


@dataclass(frozen=True, eq=False)
class FileEstimates:
    path: str | None = None
    simulated: str | None = None
    decimal: str | None = None
    scored: Scored | None = field(default=None, repr=False)
    needs: ClassVar[Needs] = ()
    advice: ClassVar[str] = "Check the noises that it assumes, and that cov holds variances."

    def _file(self) -> TableFile:
        if self.path is None:
            raise InputError("Give estimator.file.path=FILE, the estimates to score.")
        path = Path(self.path).expanduser().absolute()
        return TableFile.read(path, ReadingKeys("estimator.file", decimal=self.decimal), Notes())

    @property
    def files(self) -> dict[str, str]:
        file = self._file()
        return {str(file.path): file.sha256}

    def of_log(self, shape: LogShape) -> tuple[Array, Array]:
        """The means (steps, states) and their covariances."""
        file = self._file()
        estimates = estimates_of_log(file, shape)
        _tell_notes(file)
        return estimates

    def read(self, model: Model, runs: int, steps: int, seed: int) -> "FileEstimates":
        file = self._file()
        path = file.path
        scored = estimates_of_runs(file, model.states, axis_names(model), runs, steps)
        _tell_notes(file)
        tracks = simulate(model, steps, min(runs, CHECKED_RUNS), Stream.of(seed, "truth"))
        if self.simulated:
            check_stored_runs(Path(self.simulated).expanduser(), model, tracks)
        longer = scored.mean.shape[1] > steps
        rows = rows_of_steps(path, scored.mean, model, tracks) if longer else slice(1, None)
        mean, cov = (a if a is None or a.shape[1] == steps else a[:, rows] for a in scored)
        assert mean is not None
        check_follows(path, mean, model, tracks)
        return replace(self, scored=Scored(mean, cov))

    def block_runs(self, model: Model) -> int:
        return BATCH

    def prepare(self, model: Model, steps: int) -> Filter:
        if self.scored is None:
            raise InputError("The estimator file scores simulated runs, and cannot be used here.")
        return partial(self._looked_up, model, self.scored)

    def _looked_up(
        self, model: Model, scored: Scored, data: Observations, rng: Stream
    ) -> Estimates:
        estimates, origin = Estimates.from_prior(model, data), model.setting.origin
        runs = slice(rng.first_run, rng.first_run + data.start.shape[1])
        estimates.mean[1:] = np.moveaxis(
            scored.mean[runs] - (0 if origin is None else origin), 0, -1
        )
        estimates.cov[1:] = np.nan if scored.cov is None else np.moveaxis(scored.cov[runs], 0, -1)
        return with_unit_quaternions(model, replace(estimates, has_cov=scored.cov is not None))
