"""Gaussian mixture noise (Pishdad and Labeau, eqs. 3 and 4)."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.special import logsumexp, softmax

from gpbounds.arrays import Array, Matrix, as_numbers
from gpbounds.codegen.linear import affine
from gpbounds.codegen.terms import Operand, Term, Vector, less, number, where
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.covariance import Frame, as_covariance, square_roots
from gpbounds.distributions.density import StatedDensity
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.quadrature import normal_replicates, panel_rule
from gpbounds.errors import InputError
from gpbounds.views import Adjustable

MOST_CLUSTERS = 100


class Estimate(NamedTuple):
    """A value and its Monte Carlo standard error, which is zero after quadrature."""

    value: Array
    se: Array


def checked_weights(name: str, value: ArrayLike) -> Array:
    weights = as_numbers(name, value)
    if weights.ndim != 1 or len(weights) > MOST_CLUSTERS:
        raise InputError(f"{name} must be a list of at most {MOST_CLUSTERS} numbers.")
    if weights.min() < 0:
        raise InputError(f"{name} must not be negative, but one is {weights.min():g}.")
    if abs(weights.sum() - 1) > 1e-6:
        raise InputError(f"{name} must sum to one, but they sum to {weights.sum():.7g}.")
    return weights / weights.sum()


def one_for_each(name: str, value: ArrayLike, count: int) -> Array:
    values = np.atleast_1d(as_numbers(name, value))
    if len(values) != count:
        raise InputError(
            f"{name} has {len(values)} entries for {count} weights. Give one for each."
        )
    return values


class GaussianMixture(StatedDensity, Adjustable):
    arrays = "weights", "means", "covs"

    def __init__(self, weights: ArrayLike, means: ArrayLike, covs: ArrayLike) -> None:
        self.weights = checked_weights("weights", weights)
        count = len(self.weights)
        self.means = one_for_each("means", means, count).reshape(count, -1)
        size = self.means.shape[1]
        given = enumerate(one_for_each("covs", covs, count))
        self.covs = np.array([as_covariance(f"covs[{i}]", cov, size) for i, cov in given])
        self.size, self.mean = size, self.weights @ self.means
        offsets, within = self.means - self.mean, np.tensordot(self.weights, self.covs, 1)
        self.cov = within + offsets.T * self.weights @ offsets
        self.clusters = [
            (float(weight), Gaussian(mean, cov=cov))
            for weight, mean, cov in zip(self.weights, self.means, self.covs, strict=True)
            if weight > 0
        ]
        self.within_frame = Frame.of(within)
        self._check_support(offsets[self.weights > 0])

    def _check_support(self, offsets: Array) -> None:
        rank = self.within_frame.rank
        undriven = self.within_frame.inverse[rank:]
        apart = np.abs(offsets @ undriven.T) > 1e-9 * (
            np.abs(self.means).max(0) @ np.abs(undriven).T
        )
        if not rank or apart.any() or any(part.frame.rank != rank for _, part in self.clusters):
            raise InputError(
                "covs: a cluster has no variance in a direction in which the mixture varies, so "
                "there is no density. Give it a small positive variance."
            )

    def __repr__(self) -> str:
        parts = (f"{name}={getattr(self, name).tolist()}" for name in ("weights", "means", "covs"))
        return f"GaussianMixture({', '.join(parts)})"

    def fisher_information(self) -> Estimate:
        inside, rows = self._white_information, self.within_frame.inverse[: self.within_frame.rank]
        return _estimate(rows.T @ inside @ rows)

    def divergence(self) -> Estimate:
        white = self._white
        entropy = np.linalg.slogdet(2 * np.pi * np.e * white.cov).logabsdet / 2
        mean_log = white.expectations(lambda x: logsumexp(white.log_terms(x), axis=0))
        value, se = _estimate(entropy + mean_log)
        return Estimate(np.maximum(value, 0), se)

    @cached_property
    def _white(self) -> "GaussianMixture":
        """The same, about its mean and in its range, with clusters of unit size on average."""
        rows = self.within_frame.inverse[: self.within_frame.rank]
        weights, parts = zip(*self.clusters, strict=True)
        means = [rows @ (part.mean - self.mean) for part in parts]
        return GaussianMixture(weights, means, [rows @ part.cov @ rows.T for part in parts])

    @cached_property
    def _white_information(self) -> Array:
        def square(x: Array) -> Array:
            score = self._white.shares_and_pulls(x)[2]
            return score[:, None] * score

        return self._white.expectations(square)

    def expectations(self, function: Callable[[Array], Array]) -> Array:
        """Independent estimates of E[function], stacked first; just one if by quadrature."""
        if len(self.mean) == 1:
            points, weights = panel_rule(self.means[:, 0], np.sqrt(self.covs[:, 0, 0]))
            x = points[None, None]
            density = np.exp(self.log_terms(x)).sum(0)
            return (function(x) * density * weights).sum((-2, -1))[None]
        return np.array(
            [
                sum(
                    weight * function((part.mean[:, None] + part.root @ z)[:, None]).mean((-2, -1))
                    for weight, part in self.clusters
                )
                for z in normal_replicates(len(self.mean))
            ]
        )

    def log_terms(self, values: Array, heard: Array | None = None) -> Array:
        heard = np.ones(values.shape[:2], bool) if heard is None else heard
        terms = np.empty((len(self.clusters), *values.shape[1:]), values.dtype)
        for term, (weight, part) in zip(terms, self.clusters, strict=True):
            np.add(part.log_density(values, heard), float(np.log(weight)), out=term)
        return terms

    def shares_and_pulls(self, values: Array) -> tuple[Array, Array, Array]:
        """Each cluster's probability, the gradient of minus its log density, and their mean."""
        shares = softmax(self.log_terms(np.ascontiguousarray(values)), axis=0)
        pulls = np.stack([part.derivatives(values)[0] for _, part in self.clusters])
        return shares, pulls, np.einsum("c...,ca...->a...", shares, pulls)

    @cached_property
    def root(self) -> Matrix:
        return self.within_frame.root @ square_roots(self._white.cov)

    @cached_property
    def frame(self) -> Frame:
        # Inside the range, turn and scale the frame of the clusters to that of the information.
        within, inner = self.within_frame, Frame.of(np.linalg.inv(self._white_information.mean(0)))
        basis, inverse = within.basis.copy(), within.inverse.copy()
        basis[:, : within.rank] = within.root @ inner.basis
        inverse[: within.rank] = inner.inverse @ within.inverse[: within.rank]
        return Frame(basis, inverse, within.rank)

    def labels(self, runs: int, points: int, rng: Stream) -> Array:
        """The active clusters: the first draw of `_sample`."""
        edges = np.cumsum([weight for weight, _ in self.clusters])[:-1]
        return np.searchsorted(edges, rng.uniform(runs, points))

    def sample(self, runs: int, points: int, rng: Stream, dtype: DTypeLike) -> Array:
        labels = self.labels(runs, points, rng)
        white = rng.normal(self.within_frame.rank, runs, points, dtype)
        means, roots = (
            np.array([getattr(p, a) for _, p in self.clusters]) for a in ("mean", "root")
        )
        return affine(roots, means, white, labels=labels)

    def density_terms(self, values: Vector, silent: Vector) -> Operand:
        each = [part.density_terms(values, silent) + number(np.log(w)) for w, part in self.clusters]
        top, others = each[0], list[Operand]()
        for term in each[1:]:
            higher = less(top, term)
            others.append(where(higher, top, term))
            top = where(higher, term, top)
        return top + Term("log", sum((Term("exp", term - top) for term in others), 1.0))

    def log_density(self, values: Array, heard: Array) -> Array:
        if self.density_program:
            return super().log_density(values, heard)
        return logsumexp(self.log_terms(values, heard), axis=0)

    def derivatives(self, values: Array) -> tuple[Array, Array]:
        shares, pulls, gradient = self.shares_and_pulls(values)
        precisions = np.array(
            [part.frame.inverse.T @ part.frame.inverse for _, part in self.clusters]
        )
        spread = np.einsum("c...,ca...,cb...->ab...", shares, pulls - gradient, pulls - gradient)
        return gradient, np.einsum("c...,cab->ab...", shares, precisions) - spread


def _estimate(replicates: Array) -> Estimate:
    count, value = len(replicates), replicates.mean(0)
    return Estimate(value, replicates.std(0, ddof=1) / np.sqrt(count) if count > 1 else 0 * value)
