"""Estimates that another program made of the runs that `gpbounds simulate` wrote."""

import hashlib
import warnings
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import ClassVar

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.errors import InputError, warn
from gpbounds.estimators.protocol import BATCH, Estimates, Filter
from gpbounds.models.model import Model
from gpbounds.models.needs import Needs
from gpbounds.models.simulation import Observations, simulate
from gpbounds.results.exchange import Scored, read_estimates

CHECKED_RUNS, SURE_RUNS, FEWEST_RUNS = 512, 50, 5
SHUFFLES = 200


def _features(values: Array) -> Array:
    """From (runs, steps, size): ranks over the runs, and their sizes, each of unit variance."""
    from scipy.stats import rankdata  # Its import takes longer than many a run.

    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all silent, or alike
        ranks = rankdata(values, axis=0, nan_policy="omit")
        ranks -= np.nanmean(ranks, axis=0)
        both = np.concatenate([ranks, np.abs(ranks)], axis=2)
        return np.nan_to_num(
            (both - np.nanmean(both, axis=0)) / np.nanstd(both, axis=0), posinf=0, neginf=0
        )


def _follows(estimates: Array, seen: Array) -> bool:
    """Whether the estimates go with these runs better than with any shuffle of them."""
    every = 1 + estimates.shape[1] // 30
    own, other = _features(estimates[:, ::every, :10]), _features(seen[:, ::every, :30])
    rng, other = np.random.default_rng(0), other.reshape(len(other), other.shape[1], -1)

    def likeness(order: Array) -> float:
        return float((np.tensordot(own[order], other, ([0, 1], [0, 1])) ** 2).sum())

    shuffled = max(likeness(rng.permutation(len(own))) for _ in range(SHUFFLES))
    return not own.any() or likeness(np.arange(len(own))) > shuffled * (
        1.2 if len(own) >= SURE_RUNS else 0.999
    )


@dataclass(frozen=True, eq=False)
class FileEstimates:
    path: str | None = None
    scored: Scored | None = field(default=None, repr=False)
    needs: ClassVar[Needs] = ()
    advice: ClassVar[str] = "Check the noises that it assumes, and that cov holds variances."

    def _content(self) -> tuple[Path, bytes]:
        if self.path is None:
            raise InputError("Give estimator.file.path=FILE, the estimates to score.")
        path = Path(self.path).expanduser().absolute()
        try:
            return path, path.read_bytes()
        except OSError as error:
            raise InputError(f'The estimates "{path}" cannot be read: {error.strerror}.') from None

    @property
    def files(self) -> dict[str, str]:
        path, content = self._content()
        return {str(path): hashlib.sha256(content).hexdigest()}

    def read(self, model: Model, runs: int, steps: int, seed: int) -> "FileEstimates":
        path, content = self._content()
        scored = read_estimates(path, content, model.states, runs, steps)
        count = min(runs, CHECKED_RUNS)
        tracks = simulate(model, steps, count, Stream.of(seed, "truth"))
        seen = np.concatenate([tracks.x[1:], tracks.observations.y], axis=1).transpose(2, 0, 1)
        if count >= FEWEST_RUNS and not _follows(scored.mean[:count], seen):
            message = (
                f'The estimates in "{path}" do not follow these runs, so they seem to be of other '
                "runs. Use the model, seed and steps that gpbounds simulate had, and keep each "
                "run's number."
            )
            if count >= SURE_RUNS:
                raise InputError(message)
            warn(message)
        return replace(self, scored=scored)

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
        return replace(estimates, has_cov=scored.cov is not None)
