"""A user's own filter: `estimate(model, y)`, called for one run at a time."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from gpbounds.arrays import Array, as_floats
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.steered import steered
from gpbounds.distributions.turned import TurnedPrior
from gpbounds.errors import InputError, warn
from gpbounds.estimators.conventions import with_unit_quaternions
from gpbounds.estimators.protocol import Filter
from gpbounds.filtering.estimates import Estimates
from gpbounds.functions import faults
from gpbounds.functions.user_code import describe, function_in, imported_hashes, name_of
from gpbounds.models import public
from gpbounds.models.model import Model
from gpbounds.models.needs import Needs
from gpbounds.models.shifted import in_users_coordinates
from gpbounds.models.simulation import Observations
from gpbounds.spaces.rotations import THREE_ROWS
from gpbounds.spaces.space import Space

Estimate = Callable[[public.Model, Array], Any]
BLOCK_RUNS = 64
BREAKDOWNS = np.linalg.LinAlgError, FloatingPointError, OverflowError

ON_A_TRIP = " On a recorded trip, model.transition offers only mean, cov and slope."

_ONE_AT_A_TIME = threading.RLock()  # A user's filter may keep its state in a module.


@contextmanager
def _seeded(rng: np.random.Generator) -> Iterator[None]:
    """Seed NumPy's global generator, so that a filter which uses it repeats its numbers."""
    with _ONE_AT_A_TIME:
        before = np.random.get_state()  # noqa: NPY002
        np.random.seed(rng.integers(2**32, size=4))  # noqa: NPY002
        try:
            yield
        finally:
            np.random.set_state(before)  # noqa: NPY002


def _of_one_run(model: Model, start: Array, shifts: Array | None) -> public.Model:
    """Copy the model with a prior of its own, as filters often write to the arrays they get."""
    given = model.prior.given if isinstance(model.prior, TurnedPrior) else model.prior
    prior = copy(given)
    prior.mean = start.copy()
    prior.cov = getattr(given, "cov", model.prior.cov).copy()
    own = copy(model)
    object.__setattr__(own, "prior", prior)
    object.__setattr__(own, "transition", steered(model.transition, shifts))
    return public.public_model(own)


@dataclass(frozen=True, eq=False)
class UserFilter:
    estimate: Estimate
    files: Mapping[str, str] = field(default_factory=dict)  # the SHA-256 of its files
    advice: ClassVar[str] = "Check the noises that it assumes, and that it returns variances."
    needs: ClassVar[Needs] = ()

    @classmethod
    def from_file(cls, file: str | None) -> "UserFilter":
        estimate, hashes = function_in("estimator.python.file", file, "estimate(model, y)")
        return cls(estimate, hashes | imported_hashes(Path(next(iter(hashes))).parent))

    def block_runs(self, model: Model) -> int:
        return BLOCK_RUNS

    def prepare(self, model: Model, steps: int) -> Filter:
        return partial(self._filter, in_users_coordinates(model))

    def _filter(self, model: Model, data: Observations, rng: Stream) -> Estimates:
        estimates = self._each_run(model, data, rng)
        if data.shifts is not None and rng.first_run == 0 and data.shifts[..., 0].any():
            first = data.of_runs(slice(1))._replace(shifts=0 * data.shifts[..., :1])
            if np.array_equal(self._each_run(model, first, rng).mean, estimates.mean[..., :1]):
                warn(
                    f"The filter {name_of(self.estimate)} does not follow the known inputs of the "
                    "recorded trip, so its errors are not those that it would have there. To get "
                    "them, let it predict with model.transition.mean(x, k)."
                )
        return estimates

    def _each_run(self, model: Model, data: Observations, rng: Stream) -> Estimates:
        estimates = Estimates.from_prior(model, data)
        told = []
        origin = 0 if model.setting.origin is None else model.setting.origin
        for run, start in enumerate(data.start.T):
            y = data.y[:, :, run]
            shifts = None if data.shifts is None else data.shifts[..., run : run + 1]
            try:
                with (
                    _seeded(rng.generator(run)),
                    np.errstate(all="ignore"),
                    faults.handled_by(None),
                ):
                    returned = self.estimate(_of_one_run(model, start + origin, shifts), y.copy())
            except BREAKDOWNS:
                estimates.mean[1:, :, run], estimates.cov[1:, :, :, run] = np.nan, np.nan
                continue
            except (Exception, SystemExit) as error:
                lacks = shifts is not None and isinstance(error, AttributeError)
                raise InputError(
                    f"The filter {name_of(self.estimate)} raised {describe(error)} in run "
                    f"{rng.first_run + run}, whose y has shape {y.shape} and starts with "
                    f"{y[0].tolist()} at step 1.{ON_A_TRIP if lacks else ''}"
                ) from error
            mean, cov = self._read(returned, len(y), model.space)
            estimates.mean[1:, :, run] = mean - origin
            estimates.cov[1:, :, :, run] = np.nan if cov is None else cov
            told.append(cov is not None)
        return with_unit_quaternions(model, replace(estimates, has_cov=any(told)))

    def _read(self, returned: Any, steps: int, space: Space) -> tuple[Array, Array | None]:
        """The means, and the covariances if they come with them in a pair."""
        states, dim = space.size, space.dim
        if isinstance(returned, tuple) and len(returned) == 2 and np.ndim(returned[1]) == 3:
            means, covs = returned
            if space.rotations and np.shape(covs)[1:] == (states, states):
                raise InputError(
                    f"The filter {name_of(self.estimate)} returned covariances of {states} rows, "
                    f"and they must have {dim}. {THREE_ROWS}"
                )
            return self._array(means, (steps, states)), self._array(covs, (steps, dim, dim))
        return self._array(returned, (steps, states)), None

    def _array(self, returned: Any, shape: tuple[int, ...]) -> Array:
        try:
            array = as_floats("", returned) if np.ma.is_masked(returned) else np.asarray(returned)
        except ValueError:
            array = np.asarray(None)
        if array.dtype.kind not in "biuf":
            what = "None" if returned is None else "something that is no array of real numbers"
        elif [n for n in array.shape if n != 1] != [n for n in shape if n != 1]:
            what = f"the shape {array.shape}"
        else:
            return array.reshape(shape)
        raise InputError(
            f"The filter {name_of(self.estimate)} returned {what} for y of {shape[0]} steps. It "
            f"must return the shape {shape}: a row for each step from 1, without the prior."
        )
