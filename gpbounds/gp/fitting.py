"""Kernel, noise and mean parameters by maximum likelihood."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from gpbounds.arrays import Array
from gpbounds.gp.kernels import Kernel
from gpbounds.gp.means import Mean
from gpbounds.gp.regression import GP, distances, factorise
from gpbounds.storage import cached

log = logging.getLogger(__name__)

MOST_POINTS = 5000
MOST_SHARING = 60  # outputs that one shared kernel is fitted to


@dataclass(frozen=True, eq=False)
class Samples:
    """One output's training data, and the form of its mean."""

    inputs: Array
    targets: Array
    mean: Mean

    def least_squares(self) -> tuple[Mean, float]:
        """The mean fitted without a kernel, and the variance that it leaves."""
        rest, basis = self.targets - self.mean(self.inputs), self.mean.basis(self.inputs).T
        coefficients = np.linalg.lstsq(basis, rest)[0]
        variance = float(np.mean((rest - basis @ coefficients) ** 2))
        return self.mean.with_coefficients(coefficients), variance

    def thinned(self, count: int) -> "Samples":
        """At most `count` of the samples, evenly spread through them."""
        total = len(self.targets)
        kept = np.linspace(0, total - 1, min(count, total)).round().astype(int)
        return Samples(self.inputs[:, kept], self.targets[kept], self.mean)


class Evidence(NamedTuple):
    cost: float  # -log p(targets)
    gradient: Array  # in the logs of the kernel's variance, its length, and the noise
    coefficients: Array  # of the mean, by generalised least squares


def evidences(outputs: Sequence[Samples], kernel: Kernel, noise: float) -> Iterator[Evidence]:
    """The likelihood (5) at the mean's best coefficients, which therefore add no gradient.

    Outputs in a row with the same inputs share one inverse.
    """
    for _, group in groupby(outputs, lambda samples: samples.inputs.tobytes()):
        alike = list(group)
        distance = distances(alike[0].inputs, alike[0].inputs)
        gram, by_length = kernel(distance), -kernel.slope(distance) * distance**2
        factor = factorise(gram, noise)
        half, _ = lapack.dpotri(factor, lower=True)
        inverse = half + half.T - np.diag(np.diag(half))
        constant = np.log(np.diag(factor)).sum() + len(gram) / 2 * np.log(2 * np.pi)
        traces = np.array(
            [np.vdot(inverse, gram), np.vdot(inverse, by_length), noise * half.trace()]
        )
        for samples in alike:
            basis = samples.mean.basis(samples.inputs)
            rest = samples.targets - samples.mean(samples.inputs)
            weighted = basis @ inverse
            coefficients = np.linalg.lstsq(weighted @ basis.T, weighted @ rest)[0]
            rest = rest - coefficients @ basis
            w = inverse @ rest
            squares = np.array([w @ gram @ w, w @ by_length @ w, noise * w @ w])
            yield Evidence(float(rest @ w / 2 + constant), (traces - squares) / 2, coefficients)


def evidence(samples: Samples, kernel: Kernel, noise: float) -> Evidence:
    return next(evidences([samples], kernel, noise))


def _optimise(outputs: Sequence[Samples], family: type[Kernel], shortest: float) -> Array:
    """The (variance, length, noise) that suit all the outputs together."""
    from scipy.optimize import minimize  # slow to import, and fits are cached

    count = sum(len(samples.targets) for samples in outputs)
    spread = np.mean([samples.least_squares()[1] for samples in outputs]) or 1.0
    extent = max(np.ptp(samples.inputs, axis=1).max() for samples in outputs) or 1.0
    unit = np.array([spread, extent, spread])

    def objective(logs: Array) -> tuple[float, Array]:
        variance, length, noise = unit * np.exp(logs)
        parts = list(evidences(outputs, family(variance, length), noise))
        cost, gradient = sum(part.cost for part in parts), sum(part.gradient for part in parts)
        return cost / count, np.asarray(gradient) / count

    # The likelihood has several optima: rough and noisy, or smooth and exact. Start at the best.
    starts = [(0.5, 0.01, 0.5), (0.5, 0.05, 0.5), (0.5, 0.25, 0.5), (1, 0.25, 1e-3), (10, 2, 1e-3)]
    limits = np.log([(1e-4, 1e3), (np.clip(shortest / extent, 1e-3, 10), 1e2), (1e-6, 10)])
    start = min(np.log(starts).clip(*limits.T), key=lambda logs: objective(logs)[0])
    options = {"ftol": 1e-9, "gtol": 1e-5}
    best = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=limits, options=options)
    return unit * np.exp(best.x)


def fit(
    outputs: Sequence[Samples],
    family: type[Kernel],
    shared: bool,
    most: int = MOST_POINTS,
    shortest: float = 0,
) -> tuple[GP, ...]:
    """A GP for each output, with one kernel and noise for all if `shared`. Cached on disk.

    The kernel and the noise are fitted to at `most` so many points of each, with a length of at
    least `shortest`.
    """

    def compute() -> dict[str, Array]:
        size = max(len(samples.targets) for samples in outputs)
        log.info("Fitting %d GP(s) to %d points each; kept for next time.", len(outputs), size)
        some = [samples.thinned(most) for samples in outputs]
        if shared:
            kernels = np.tile(
                _optimise(some[:: 1 + len(some) // MOST_SHARING], family, shortest),
                (len(outputs), 1),
            )
        else:
            kernels = np.stack([_optimise([samples], family, shortest) for samples in some])
        means = [
            evidence(samples, family(variance, length), noise).coefficients
            for samples, (variance, length, noise) in zip(outputs, kernels, strict=True)
        ]
        return {"kernels": kernels, "means": np.stack(means)}

    key: list[object] = [list(outputs), family.__name__, shared, most]
    if shortest:
        key.append(shortest)
    stored = cached("fit", key, compute)
    return tuple(
        GP(s.inputs, s.targets, s.mean.with_coefficients(mean), family(variance, length), noise)
        for s, (variance, length, noise), mean in zip(
            outputs, stored["kernels"].tolist(), stored["means"], strict=True
        )
    )
