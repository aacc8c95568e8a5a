"""A Kalman filter for each pair of noise clusters (Pishdad and Labeau, eqs. 8 to 19)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array, Matrix
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.protocols import Capable
from gpbounds.filtering.roots import add_noise, condition, multiply
from gpbounds.models.model import Model
from gpbounds.models.needs import CLUSTERS, LIKELIHOOD, LINEAR

BANK = LINEAR, LIKELIHOOD, CLUSTERS


class LinearPart(NamedTuple):
    """A linear transition or measurement. Its clusters lie along the last axis."""

    matrix: Matrix
    weights: Array
    means: Array
    roots: Array

    @classmethod
    def of(cls, conditional: Capable) -> "LinearPart":
        assert isinstance(conditional, Additive)
        affine = conditional.checked.affine
        assert affine
        matrix, offset = affine
        weights, clusters = zip(*conditional.noise.clusters, strict=True)
        means, roots = (
            np.stack([getattr(c, name) for c in clusters], -1) for name in ("mean", "root")
        )
        return cls(matrix, np.array(weights), means + offset[:, None], roots)


class Hypotheses(NamedTuple):
    """A Gaussian mixture in each run. All end in (runs, hypotheses)."""

    weights: Array
    means: Array
    roots: Array

    @classmethod
    def from_prior(cls, model: Model, start: Array) -> "Hypotheses":
        """Return the prior's clusters, or else one Gaussian with its moments."""
        prior, runs = model.prior, start.shape[1]
        weights, parts = zip(*getattr(prior, "clusters", [(1.0, prior)]), strict=True)
        offsets = np.stack([part.mean - prior.mean for part in parts], -1)[:, None]
        roots = np.stack([part.root for part in parts], -1)[:, :, None]
        return cls(
            np.tile(weights, (runs, 1)), start[:, :, None] + offsets, np.tile(roots, (runs, 1))
        )

    @property
    def covs(self) -> Array:
        return np.einsum("acrh,bcrh->abrh", self.roots, self.roots)


@dataclass(frozen=True, eq=False)
class Bank:
    motion: LinearPart
    sensor: LinearPart

    @classmethod
    def of(cls, model: Model) -> "Bank":
        return cls(LinearPart.of(model.transition), LinearPart.of(model.measurement))

    @property
    def modes(self) -> Array:
        """Every pair of a process cluster and a measurement cluster, (2, modes)."""
        return np.indices((len(self.motion.weights), len(self.sensor.weights))).reshape(2, -1)

    def step(
        self, before: Hypotheses, y: Array, modes: Array, told: Array | None = None
    ) -> tuple[Hypotheses, Array]:
        """Each hypothesis under each of `modes` (2, runs or 1, modes), and the log likelihood.

        On a recorded trip it is `told` the step's shifts.
        """
        runs, kept = before.weights.shape
        count = modes.shape[2]
        motion, sensor = self.motion, self.sensor
        i, j = np.broadcast_to(modes[:, :, None], (2, runs, kept, count)).reshape(2, -1)

        def each(values: Array, times: int = count) -> Array:
            return np.repeat(values, times, axis=-1).reshape(*values.shape[:-2], len(i))

        spread, sizes = multiply(motion.matrix[:, :, None], each(before.roots))
        root = add_noise(spread, sizes, motion.roots.take(i, -1))
        mean = motion.matrix @ each(before.means) + motion.means.take(i, -1)
        if told is not None:
            mean += each(told[:, :, None], kept * count)
        innovation = (
            each(y[:, :, None], kept * count) - sensor.matrix @ mean - sensor.means.take(j, -1)
        )
        spread, sizes = multiply(sensor.matrix[:, :, None], root)
        shift, root, log_likelihood, _ = condition(
            root, spread, sizes, sensor.roots.take(j, -1), innovation
        )
        with np.errstate(divide="ignore"):  # A hypothesis may have no weight.
            logs = (
                each(np.log(before.weights)) + np.log(motion.weights)[i] + np.log(sensor.weights)[j]
            )
        logs = (logs + log_likelihood).reshape(runs, -1)
        top = logs.max(1)
        weights = np.exp(logs - top[:, None])
        total = weights.sum(1)
        weights /= total[:, None]
        after = Hypotheses(
            np.where(weights > 1e-100, weights, 0),  # The inverse of a subnormal would overflow.
            (mean + shift).reshape(len(mean), runs, -1),
            root.reshape(*root.shape[:2], runs, -1),
        )
        return after, top + np.log(total)
