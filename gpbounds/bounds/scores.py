"""Two ways to the score of the predictive density, from the particles of the step before.

Each gives the score (states, runs, points), and each point's sparsity: one over the effective
number of particles that could have led to it.
"""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.joint_conditional_approx import RecursiveObserver
from gpbounds.codegen.linear import affine
from gpbounds.compiled.mixture import add_terms, mean_pull, pick
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.covariance import inverses
from gpbounds.distributions.protocols import Cluster
from gpbounds.estimators.pf import Step
from gpbounds.models.model import Model
from gpbounds.models.simulation import Observations

ANCESTORS = 32


def _whitened(cluster: Cluster, x: Array) -> Array:
    return affine(cluster.noise.frame.inverse, None, x)


class MixtureScore:
    """The gradient of the particle mixture, equation (38) of Fritsche et al. 2014.

    It is cheap, but rough where the process noise is small beside the cloud.
    """

    def __call__(self, step: Step, clusters: list[Cluster], points: Array) -> tuple[Array, Array]:
        (cluster,) = clusters
        centres, at = _whitened(cluster, cluster.mean), _whitened(cluster, points)
        pull, sparsity = mean_pull(centres, step.previous_weights, at)
        return np.einsum("ab,arp->brp", cluster.noise.frame.inverse, pull), sparsity


class PathScore:
    """The same score, from terms that stay small however small the process noise is.

    With x' the state before x, u(x') its filtering score and any matrix G, integration by parts
    shows that the predictive score is the mean, given x, of

        grad_x log p(x | x') + G (u(x') + grad_x' log p(x | x')).

    G = 0 gives the mixture score. With the smoother's gain for G, the term does not depend on x'
    at all if the model is linear and Gaussian. Each particle carries its own term, plus the
    measurement's score, as its u. Where no two particles overlap, the result falls back to that
    of the joint bounds, and not to inv(Q).
    """

    def __init__(self, model: Model, data: Observations, rng: Stream) -> None:
        self.model, self.data, self.rng = model, data, rng
        self.joint = RecursiveObserver(model, data.start.shape[1])
        self.carried = np.empty(0)

    def __call__(self, step: Step, clusters: list[Cluster], points: Array) -> tuple[Array, Array]:
        model = self.model
        k = step.k
        before = step.previous.astype(float)
        if k == 1:
            shift = (self.data.start - model.prior.mean[:, None])[:, :, None]
            self.carried = -model.prior.derivatives(before - shift)[0]
        given, cross = self.joint.advance(self._thinned(step))
        gain = -np.einsum("abr,bcr->acr", cross, np.nan_to_num(inverses(given)))

        def term(x: Array, previous: Array, carried: Array) -> Array:
            by_previous, by_own = model.transition.score(x, previous, k)
            return by_own + np.einsum("abr,brp->arp", gain, carried + by_previous)

        chosen, sparsity = self._ancestors(step, clusters, points)
        ancestors = (np.take_along_axis(v, chosen[None], 2) for v in (before, self.carried))
        score = term(np.repeat(points, ANCESTORS, axis=2), *ancestors)
        after = step.particles.astype(float)
        own = term(after, before, self.carried)
        y = self.data.y[k - 1, :, :, None]
        own += np.where(np.isnan(y[0]), 0, model.measurement.score(np.nan_to_num(y), after, k)[0])
        self.carried = np.take_along_axis(own, step.parents[None], 2)
        return score.reshape(*points.shape, ANCESTORS).mean(-1), sparsity

    def _thinned(self, step: Step) -> Step:
        """A few of the particles, which is enough for a gain that need not be exact."""
        runs = len(step.previous_weights)
        count = 2 * ANCESTORS
        chosen = pick(step.previous_weights, (np.arange(count) + self.rng.uniform(runs, 1)) / count)
        before, after = (
            np.take_along_axis(x, chosen[None], 2) for x in (step.previous, step.particles)
        )
        level = np.full((runs, count), 1 / count)
        return step._replace(previous=before, previous_weights=level, particles=after)

    def _ancestors(self, step: Step, clusters: list[Cluster], points: Array) -> tuple[Array, Array]:
        """For each point, a stratified sample of the particles that it could have come from."""
        (_, runs, count), weights = points.shape, step.previous_weights
        terms = np.zeros((runs, count, weights.shape[1]), np.float32)
        highest = max(cluster.noise.complete[1] for cluster in clusters)
        for cluster in clusters:
            centres, at = _whitened(cluster, cluster.mean), _whitened(cluster, points)
            heights = cluster.weight * np.exp(cluster.noise.complete[1] - highest)
            scales = centres[:0]
            if cluster.deviation is not None:
                scales = 1 / cluster.deviation
                heights = heights * (scales / scales.max(2, keepdims=True)).prod(0)
            add_terms(centres, scales, (weights * heights).astype(np.float32), at, terms)
        terms /= np.maximum(terms.sum(2, keepdims=True), 1e-37)
        positions = (
            np.arange(ANCESTORS) + self.rng.uniform(runs, count).reshape(-1, 1)
        ) / ANCESTORS
        chosen = pick(terms.reshape(runs * count, -1), positions)
        return chosen.reshape(runs, -1), np.einsum("rpj,rpj->rp", terms, terms)
