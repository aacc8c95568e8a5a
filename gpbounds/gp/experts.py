"""Local GPs with shared parameters, and four ways to combine them (Liu et al. 2023, III-B)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.gp.fitting import Samples, fit
from gpbounds.gp.kernels import Kernel
from gpbounds.gp.means import Mean, Zero
from gpbounds.gp.regression import GP, Prediction, predict_all

MOST_FITTED = 24  # experts whose likelihoods set the shared parameters


class Rule(NamedTuple):
    weighted: bool  # by the entropy that each expert removes, equation (11)
    corrected: bool  # for the prior that all experts share


RULES = {
    "poe": Rule(weighted=False, corrected=False),
    "gpoe": Rule(weighted=True, corrected=False),
    "bcm": Rule(weighted=False, corrected=True),
    "rbcm": Rule(weighted=True, corrected=True),
}


def partition(inputs: Array, count: int) -> list[Array]:
    """Split (inputs, points) into `count` compact parts of nearly equal size."""

    def split(points: Array, parts: int) -> list[Array]:
        if parts == 1:
            return [points]
        widest = inputs[np.ptp(inputs[:, points], axis=1).argmax(), points]
        order = points[np.argsort(widest, kind="stable")]
        left = parts // 2
        cut = len(points) * left // parts
        return split(order[:cut], left) + split(order[cut:], parts - left)

    return split(np.arange(inputs.shape[1]), count)


@dataclass(frozen=True, eq=False)
class Experts:
    """Stands in for one GP. Each of `parts` trains an expert on what the mean function leaves."""

    inputs: Array
    targets: Array
    mean: Mean
    kernel: Kernel
    noise: float
    parts: Sequence[Array]
    rule: Rule

    @cached_property
    def members(self) -> list[GP]:
        rest = self.targets - self.mean(self.inputs)
        return [GP(self.inputs[:, p], rest[p], Zero(), self.kernel, self.noise) for p in self.parts]

    def expert_predictions(self, x: Array, gradients: bool = False) -> tuple[Prediction, Array]:
        """Each expert's prediction of the function itself, without the noise, and its weight."""
        each = predict_all(self.members, x, gradients)
        prior = self.kernel.variance
        variance = (each.variance - self.noise).clip(1e-14 * prior, prior)
        weights = np.log(prior / variance) / 2 if self.rule.weighted else np.ones_like(variance)
        return each._replace(variance=variance), weights

    def predict(self, x: Array, gradients: bool = False) -> Prediction:
        """Equations (9) to (20), with the noise added. No rule may know less than the prior."""
        (means, variances, by_means, by_variances), weights = self.expert_predictions(x, gradients)
        prior = self.kernel.variance
        shares = weights / variances
        precision = shares.sum(0)
        if self.rule.corrected:
            precision += (1 - weights.sum(0)) / prior
        variance = 1 / np.maximum(precision, 1 / prior)
        mean = variance * (shares * means).sum(0)
        if self.rule.weighted:
            by_weights = by_variances / (-2 * variances[:, None])
        else:
            by_weights = np.zeros_like(by_variances)
        by_shares = (by_weights - shares[:, None] * by_variances) / variances[:, None]
        by_terms = by_shares - by_weights / prior if self.rule.corrected else by_shares
        by_precision = np.where(precision > 1 / prior, by_terms.sum(0), 0)
        by_sum = (by_shares * means[:, None] + shares[:, None] * by_means).sum(0)
        by_mean = variance * (by_sum - mean * by_precision)
        if gradients:
            by_mean += self.mean.gradient(x)
        return Prediction(
            mean + self.mean(x), variance + self.noise, by_mean, -(variance**2) * by_precision
        )


def fit_experts(
    outputs: Sequence[Samples], family: type[Kernel], shared: bool, size: int, rule: Rule
) -> list[Experts]:
    """A committee for each output, of experts with at most `size` points.

    The means are fitted by least squares, and the rest by the factorised likelihood (22).
    """
    committees, pieces = [], []
    for samples in outputs:
        mean, _ = samples.least_squares()
        parts = partition(samples.inputs, -(-len(samples.targets) // size))
        committees.append(
            Experts(samples.inputs, samples.targets, mean, family(1, 1), 1, parts, rule)
        )
        pieces.append([Samples(gp.inputs, gp.targets, Zero()) for gp in committees[-1].members])

    def fitted(experts: list[Samples]) -> GP:
        return fit(experts[:: -(-len(experts) // MOST_FITTED)], family, shared=True)[0]

    together = fitted([piece for own in pieces for piece in own]) if shared else None
    gps = [together or fitted(own) for own in pieces]
    return [
        replace(c, kernel=gp.kernel, noise=gp.noise) for c, gp in zip(committees, gps, strict=True)
    ]
