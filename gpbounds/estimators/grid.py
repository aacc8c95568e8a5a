"""The point-mass filter: Bayes' rule on a lattice, for one or two states. Its error is the minimum.

The spacing resolves the narrowest feature that the noises and slopes can give the density. Each
run keeps only the box of the lattice that holds its probability, so the grid follows the track.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.lattice import REACH, scatter
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.information import information, joint_information
from gpbounds.distributions.protocols import Cluster
from gpbounds.distributions.steered import steered
from gpbounds.errors import InputError, check_count
from gpbounds.filtering.estimates import Estimates, Trouble
from gpbounds.filtering.particles import Weights
from gpbounds.models.model import Model
from gpbounds.models.needs import (
    GAUSSIAN_PRIOR,
    INFORMATION,
    LIKELIHOOD,
    MOTION_CLUSTERS,
    NO_ROTATIONS,
    STEADY_AXES,
    TRANSITION_DENSITY,
    Need,
    Needs,
)
from gpbounds.models.simulation import Observations, pilot

# Cells of this many standard deviations of a Gaussian get its variance to 0.6% at worst.
COARSENESS = 1.5
NEGLIGIBLE = 1e-10  # mass of a cell
CHUNK_CELLS = 200_000
FEW_STATES = Need("one or two states", lambda model: len(model.states) <= 2)
LEAK = Trouble(
    "probability left the grid, so its error is above the true minimum. Raise "
    "estimator.grid.cells.",
    tolerated=0.001,
)


@dataclass(frozen=True)
class GridFilter:
    cells: int = 250_000
    needs: ClassVar[Needs] = (
        NO_ROTATIONS,
        FEW_STATES,
        STEADY_AXES,
        TRANSITION_DENSITY,
        LIKELIHOOD,
        INFORMATION,
        MOTION_CLUSTERS,
        GAUSSIAN_PRIOR,
    )

    def __post_init__(self) -> None:
        check_count("estimator.grid.cells", self.cells, 20_000_000)

    def block_runs(self, model: Model) -> int:
        return 256 if len(model.states) == 1 else 16

    def prepare(self, model: Model, steps: int) -> "Lattice":
        sharpness = np.zeros(len(model.states))
        for k, before, after in pilot(model, steps, 256):
            given, _, own = joint_information(model.transition, before, k)
            parts = given, own, information(model.measurement, after, k)
            sharpness = np.maximum(
                sharpness, sum(np.einsum("aarp->arp", p).max((1, 2)) for p in parts)
            )
        spacing = COARSENESS / np.sqrt(sharpness)
        # The prior has a lattice of its own, along its axes: it may be narrower, or singular.
        strides = 1 / np.maximum(1, np.linalg.norm(model.prior.root / spacing[:, None], axis=0))
        spread = np.linalg.norm(model.transition.moments(before, k).root[:, :, 0, 0], axis=1)
        needed = max(np.prod(2 * REACH / strides), np.prod(2 * REACH * spread / spacing))
        if not needed <= self.cells:
            raise InputError(
                f'The estimator "grid" needs about {needed:.2g} cells here, past its limit of '
                f"{self.cells:,}: one noise is far narrower than the prior or the other noise. "
                "Raise estimator.grid.cells, or use another estimator."
            )
        axes = [s * np.arange(-math.ceil(REACH / s), math.ceil(REACH / s) + 1) for s in strides]
        white = np.array(np.meshgrid(*axes)).reshape(len(axes), math.prod(map(len, axes)))
        masses = np.exp(-(white**2).sum(0) / 2)
        chunk = max(1, min(256, int(CHUNK_CELLS / needed)))
        return Lattice(
            model, spacing, self.cells, model.prior.root @ white, masses / masses.sum(), chunk
        )


def _two_axes(values: Array) -> Array:
    """One state lies along the columns of a single row."""
    padding = np.zeros((2 - len(values), *values.shape[1:]))
    return np.concatenate([padding, values])


@dataclass(frozen=True, eq=False)
class Lattice:
    model: Model
    spacing: Array
    cells: int
    prior_offsets: Array
    prior_masses: Array
    chunk: int  # runs taken together

    def __call__(self, data: Observations, rng: Stream) -> Estimates:
        estimates = Estimates.from_prior(self.model, data)
        runs = data.start.shape[1]
        leaked = np.zeros(runs, bool)
        logs = np.empty(data.y.shape[::2])
        for first in range(0, runs, self.chunk):
            part = slice(first, first + self.chunk)
            x = data.start[:, part, None] + self.prior_offsets[:, None]
            masses = np.tile(self.prior_masses, (x.shape[1], 1))
            motion = steered(self.model.transition, data.of_runs(part).shifts)
            for k, y in enumerate(data.y[:, :, part], 1):
                kept = np.where(masses > NEGLIGIBLE, masses, 0.0)
                x, predicted = self._predict(x, kept, motion.clusters(x, k))
                with np.errstate(divide="ignore"):
                    gain = np.log(predicted) + self.model.measurement.log_density(y, x, k)
                weighed = Weights(len(gain), gain.shape[1], float).step(
                    x, gain, len(x), watched=True
                )
                masses = weighed.weights
                moments = weighed.moments(self.model.space)
                estimates.mean[k, :, part], estimates.cov[k, :, :, part] = moments
                logs[k - 1, part] = weighed.log_likelihood[0] + np.log(gain.shape[1])
                # Lost over the box's edge, or found by the measurement where tails were cut off.
                fringe = (masses * (predicted < 10 * NEGLIGIBLE)).sum(1)
                leaked[part] |= (predicted.sum(1) < 0.999) | (fringe > 0.01)
        return Estimates(estimates.mean, estimates.cov, {LEAK: leaked}, log_likelihood=logs)

    def _predict(self, x: Array, masses: Array, clusters: list[Cluster]) -> tuple[Array, Array]:
        """The next box of points (states, runs, cells), and their masses."""
        unit = self.spacing[:, None, None]
        parts = []
        low, high = np.full((2, masses.shape[0]), np.inf), np.full((2, masses.shape[0]), -np.inf)
        for cluster in clusters:
            root = np.linalg.cholesky(cluster.noise.cov)
            scale = np.ones_like(x) if cluster.deviation is None else cluster.deviation
            centres = _two_axes(cluster.mean / unit)
            reach = REACH * _two_axes(scale * np.linalg.norm(root, axis=1)[:, None, None] / unit)
            low = np.minimum(low, (centres - reach).min(2, where=masses > 0, initial=np.inf))
            high = np.maximum(high, (centres + reach).max(2, where=masses > 0, initial=-np.inf))
            deviations = _two_axes(scale * np.diag(root)[:, None, None] / unit)
            slant = root[:, 0] / self.spacing
            parts.append(
                (cluster.weight, centres, deviations, slant[1] / slant[0] if len(x) > 1 else 0.0)
            )
        wanted = np.ceil(high) - np.floor(low) + 1
        shrink = min(1, (self.cells / wanted.max(1).prod()) ** (1 / len(x)))
        shape = np.maximum(1, shrink * wanted.max(1)).astype(int)
        # A box that cannot hold everything is centred on the mean, as far as that gains cells.
        middle = sum(weight * (centres * masses).sum(2) for weight, centres, _, _ in parts)
        last = np.maximum(np.floor(low), np.ceil(high) + 1 - shape[:, None])
        corner = np.clip(np.round(middle - shape[:, None] / 2), np.floor(low), last)
        predicted = np.zeros((len(masses), *shape))
        for weight, centres, deviations, tilt in parts:
            shares = (weight * masses).astype(float)
            scatter(shares, centres - corner[:, :, None], deviations, tilt, predicted)
        points = corner[:, :, None] + np.indices(shape).reshape(2, 1, -1)
        return points[-len(x) :] * unit, predicted.reshape(len(masses), -1)
