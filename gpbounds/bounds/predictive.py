"""J_k(Z_(k-1)), equation (25) of Fritsche et al. 2014, in each run: what B2 and B4 are made of.

The predictive density's information, the mean square of its score s, is averaged over a few
points drawn from it, each of which costs a sum over all particles. Two things make a few enough:

- With m and C the density's mean and covariance, E[s s'] = inv(C) + E[r r'] for
  r = s + inv(C) (x - m). Only the departure from a Gaussian is left to be sampled.
- The inverse of a noisy mean is too large. The jackknife over the points takes that out, as long
  as it is small.

Noise in the scores adds information, so too few particles mostly make the bounds too low.
"""

from dataclasses import dataclass

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.particle_bounds import MakeObserver, Observer, diagonals
from gpbounds.bounds.scores import MixtureScore, PathScore
from gpbounds.compiled.mixture import pick
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.covariance import inverses
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.protocols import Cluster
from gpbounds.estimators.pf import ParticlePass, Step
from gpbounds.filtering.particles import weighted_moments
from gpbounds.models.model import Model, sensor_information
from gpbounds.models.simulation import simulate

SMOOTH = 0.01  # the most that the mixture score's noise may take off a bound
THINNING = 4
PILOT_RUNS, PILOT_STEPS = 64, 40


def _outer(vectors: Array) -> Array:
    return vectors[:, None] * vectors


def _versions(sums: Array, masses: Array) -> Array:
    """Along the last axis: the mean of all the groups, and then without each."""
    total, mass = sums.sum(-1, keepdims=True), masses.sum(-1, keepdims=True)
    return np.concatenate([total / mass, (total - sums) / (mass - masses)], axis=-1)


def _moments(clusters: list[Cluster], weights: Array) -> tuple[Array, Array]:
    parts = []
    for cluster in clusters:
        mean, cov = weighted_moments(cluster.mean, weights)
        if cluster.deviation is None:
            cov += cluster.noise.cov[:, :, None]
        else:
            variances = np.einsum("arp,arp,rp->ar", cluster.deviation, cluster.deviation, weights)
            cov += cluster.noise.cov[:, :, None] * variances
        parts.append((cluster.weight, mean, cov))
    centre = sum(weight * mean for weight, mean, _ in parts)
    return np.asarray(centre), np.asarray(sum(w * (c + _outer(m - centre)) for w, m, c in parts))


class _PredictiveObserver(Observer):
    def __init__(
        self, model: Model, score: MixtureScore | PathScore, points: int, rng: Stream
    ) -> None:
        super().__init__()
        self.model, self.score, self.points, self.rng = model, score, points, rng

    def __call__(self, step: Step) -> None:
        transition, weights, count = self.model.transition, step.previous_weights, self.points
        chosen = pick(weights, np.sort(self.rng.uniform(len(weights), count)))
        sources = np.take_along_axis(step.previous, chosen[None], axis=2).astype(float)
        points = transition.sample(sources, step.k, self.rng)
        clusters = transition.clusters(step.previous, step.k)
        mean, cov = _moments(clusters, weights)
        gaussian = inverses(cov)
        score, sparsity = self.score(step, clusters, points)
        rest = score + np.einsum("abr,brp->arp", gaussian, points - mean[..., None])
        versions = (
            _versions(_outer(rest), np.ones(count)) + gaussian[..., None] + self._measured(step)
        )
        variances = diagonals(inverses(versions))
        excess = (count - 1) * (variances[..., 1:].mean(-1) - variances[..., 0])
        self.record(
            step,
            information=versions[..., 0],
            variances=variances[..., 0] - excess,
            excess=excess,
            sparsity=sparsity.mean(-1),
        )

    def _measured(self, step: Step) -> Array:
        """The measurement's information, in as many versions as the points give.

        It may be sharply peaked, so it is taken at many of the particles and not at the points.
        """
        total = step.particles.shape[2]
        each = max(1, total // (THINNING * self.points))
        chosen = np.linspace(0, total - 1, each * self.points).astype(int)
        information = sensor_information(
            self.model, step.particles.take(chosen, 2).astype(float), step.k
        )
        if information.shape[-1] == 1:
            return information
        weights = (
            step.previous_weights.take(chosen, 1).reshape(-1, each, self.points).astype(float)
            + 1e-12
        )
        sums = np.einsum(
            "abrep,rep->abrp", information.reshape(*information.shape[:2], *weights.shape), weights
        )
        masses = np.einsum("rep->rp", weights)
        return _versions(sums, masses)


def _mixture_is_smooth(run_filter: ParticlePass, steps: int) -> bool:
    """Whether, in pilot runs, enough particles overlap everywhere for the cheap score."""
    model = run_filter.model
    rng = Stream.of(0, "pilot")
    if not (
        isinstance(model.transition, Additive) and isinstance(model.transition.noise, Gaussian)
    ):
        return False
    observer = _PredictiveObserver(model, MixtureScore(), 16, rng.branch("points"))
    runs = max(1, min(PILOT_RUNS, 1000 * PILOT_RUNS // run_filter.settings.particles))
    data = simulate(model, min(steps, PILOT_STEPS), runs, rng).observations
    run_filter(data, rng.branch("filter"), [observer])
    means = {name: np.moveaxis(term.mean(-1), 0, -1) for name, term in observer.terms().items()}
    # The score at a point is an average of terms whose covariance is at most inv(Q).
    noise = np.linalg.inv(model.transition.noise.cov)[:, :, None] * means["sparsity"]
    added = np.einsum("abk,bak->k", inverses(means["information"]), noise)
    return bool(added.mean() / 2 < SMOOTH)


@dataclass(frozen=True)
class PredictiveSpec:
    points: int

    def bytes_per_run(self, model: Model, steps: int, particles: int) -> int:
        states = len(model.states)
        return 32 * states * (states + model.measurement.size) * (particles + 32 * self.points) + (
            8 * particles * self.points
        )

    def prepare(self, run_filter: ParticlePass, steps: int) -> MakeObserver:
        model = run_filter.model
        smooth = _mixture_is_smooth(run_filter, steps)
        return lambda data, rng: _PredictiveObserver(
            model, MixtureScore() if smooth else PathScore(model, data, rng), self.points, rng
        )
