"""The extended Kalman filter over whole runs: in one compiled loop if the model allows it."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.cells import aligned, lanes_for
from gpbounds.codegen.native import native
from gpbounds.codegen.scan import GROUPS
from gpbounds.codegen.terms import Program, affordable, formula_for
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.protocols import due_readings
from gpbounds.filtering.estimates import Estimates, Innovations
from gpbounds.filtering.kalman import Linearisation, beliefs, collected, tangent
from gpbounds.filtering.kalman_loop import Wanted, working_cells, write_filter
from gpbounds.filtering.roots import triangular
from gpbounds.filtering.scoring import Components, scores
from gpbounds.filtering.sparsity import Linearised, linearised
from gpbounds.models.model import Model
from gpbounds.models.simulation import Observations


class Compiled(NamedTuple):
    shape: Linearised
    moving: Program
    seeing: Program


@lru_cache(maxsize=8)
def compiled_form(model: Model, steps: int) -> Compiled | None:
    if not (model.compiled and (found := formula_for(linearised, model))):
        return None
    return Compiled(*found) if affordable(steps, *found[1:]) else None


@dataclass(frozen=True, eq=False)
class KalmanPass:
    """A run that is not finite in the loop is done again step by step. There the functions say
    what is wrong, and differences may stand in for a derivative that does not exist."""

    model: Model
    linearise: Linearisation = tangent
    compiled: Compiled | None = None

    @classmethod
    def extended(cls, model: Model, steps: int) -> "KalmanPass":
        return cls(model, tangent, compiled_form(model, steps))

    def _loop(self, data: Observations, wanted: Wanted, *arrays: object) -> tuple[Array, Array]:
        """Returns the last means, and which runs are odd."""
        assert self.compiled
        (shape, *programs), (states, runs) = self.compiled, data.start.shape
        lanes = lanes_for(runs, (cells := working_cells(shape, wanted)) // 4)
        kept = aligned((runs + -runs % lanes) * (2 + states) * states)
        kept = kept.reshape(-1, 2 + states, states, lanes)
        start = np.pad(data.start, [(0, 0), (0, -runs % lanes)], "edge")
        root = triangular(self.model.prior.root[list(shape.order), :, None])
        kept[:, 0] = start.reshape(states, -1, lanes).swapaxes(0, 1)
        kept[:, 1], kept[:, 2:] = (root**2).sum(1), root
        y, (steps, size, _) = np.ascontiguousarray(data.y), data.y.shape
        tables = [program.rows(1, steps) for program in programs]
        given = *tables, kept.reshape(len(kept), -1), y, np.ones(size + states, np.int64)
        loop = native(write_filter, shape, wanted, lanes)
        broken = loop(aligned(cells * lanes), *given, *arrays, steps, runs)
        odd = ~np.isfinite(kept[:, :2]).all((1, 2)).ravel()[:runs] | bool(wanted.scores and broken)
        return np.hstack(list(kept[:, 0]))[:, :runs], odd

    def __call__(self, data: Observations, rng: Stream | None = None) -> Estimates:
        if not self.compiled:
            return collected(self.model, data, beliefs(self.model, self.linearise, data))
        found, innovations = Estimates.from_prior(self.model, data), Innovations.like(data.y)
        weighed = np.zeros((len(data.y), 2, data.y.shape[2]))
        arrays = found.mean[1:], found.cov[1:], *innovations[:2], weighed
        odd = self._loop(data, Wanted(everything=True), *arrays)[1]
        innovations = innovations._replace(squares=weighed[:, 1])
        found = replace(found, log_likelihood=weighed[:, 0], innovations=innovations)
        if odd.any():
            again = replace(self, compiled=None)(data.of_runs(odd))
            for whole, part in zip(found.arrays, again.arrays, strict=True):
                whole[..., odd] = part
        return found

    def moments(self, data: Observations) -> tuple[Array, Array]:
        """The means and variances, (steps + 1, states, runs), without room for covariances."""
        mean, variances = np.empty((2, len(data.y) + 1, *data.start.shape))
        mean[0], variances[0] = data.start, np.diag(self.model.prior.cov)[:, None]
        odd, unused = np.ones(mean.shape[2], bool), [mean] * 3
        if self.compiled:
            odd = self._loop(
                data, Wanted(variances=True), mean[1:], variances[1:, :, None], *unused
            )[1]
        steps = beliefs(self.model, self.linearise, data.of_runs(odd)) if odd.any() else ()
        for k, belief in enumerate(steps, 1):
            mean[k][:, odd] = belief.mean
            variances[k][:, odd] = np.einsum("acr,acr->ar", belief.root, belief.root)
        return mean, variances

    def scored(self, data: Observations, truth: Array, means: bool) -> tuple[Array, Array] | None:
        """The sums of `scores`, and the means: all, or only the last. None if any run is odd."""
        parts, (steps, _, runs) = Components.of(self.model), data.y.shape
        sums, mean = (
            np.zeros((steps + 1, parts.rows, GROUPS)),
            np.empty_like(truth[: steps * means + 1]),
        )
        arrays = mean[means:], mean[:, None], *[mean] * 3, truth[1:], sums[1:], GROUPS - 1
        mean[0] = data.start
        mean[-1], odd = self._loop(data, Wanted(means, scores=parts), *arrays)
        prior = np.broadcast_to(self.model.prior.cov[..., None], (1, len(mean[0]), *mean[0].shape))
        sums[:1, :, :runs] = scores(parts, data.start[None], prior, truth[:1])[0]
        return None if odd.any() else (sums[..., :runs], mean)


def kalman_variances(model: Model, steps: int) -> Array:
    """The least squared errors (steps + 1, states, 1) of a linear Gaussian model without misses."""
    y = np.where(due_readings(model.measurement, steps), 0.0, np.nan)[..., None]
    data = Observations(model.prior.mean[:, None], y)
    return KalmanPass.extended(model, steps).moments(data)[1]
