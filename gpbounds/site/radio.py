"""The measurement of the tracking models: each node's readings, fitted to a survey."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.gp_conditional import GPConditional
from gpbounds.distributions.heavy_tailed_gp import HeavyTailedGp
from gpbounds.errors import check_choice, check_count, check_flag, check_positive
from gpbounds.gp.experts import RULES, fit_experts
from gpbounds.gp.fitting import MOST_POINTS, Samples, fit
from gpbounds.gp.kernels import KERNELS
from gpbounds.gp.means import LogDistance, Mean
from gpbounds.gp.regression import Regressor, Trend
from gpbounds.gp.repeats import fit_to_places, has_repeats
from gpbounds.gp.support import real_maps
from gpbounds.site.fitting.locating import is_large
from gpbounds.site.fitting.ranges import range_samples, with_tails
from gpbounds.site.fitting.trends import FEWEST_READINGS, HEIGHT, Heard, Trends, fit_trends, rises
from gpbounds.survey.records import Survey

Measurement = Additive | GPConditional | HeavyTailedGp


def trends_of(survey: Survey, floor: float) -> Trends:
    trends = fit_trends(Heard.of(survey), survey.nodes, rises(survey), floor)
    if survey.range_std:
        one = np.ones_like(trends.levels)
        heights = np.fmax(rises(survey), floor)
        return Trends(survey.nodes, heights, 0 * one, one, survey.range_std * one, one > 0)
    return trends


def node_samples(survey: Survey, floor: float) -> list[Samples]:
    """Each node's signal strengths. On a large site it is heard too narrowly to fit its decay."""
    positions, nodes = survey.positions, survey.nodes
    heights = np.fmax(rises(survey), floor)
    if nodes.estimated:
        heights[:] = max(floor, HEIGHT)
    trends = trends_of(survey, floor) if is_large(survey) else None
    samples = []
    for row in np.flatnonzero(~nodes.ranging).tolist():
        x, y = nodes.positions[:, row].tolist()
        heard = ~np.isnan(survey.readings[row])
        if (heard & ~survey.repeated).sum() >= FEWEST_READINGS:  # Repeats would pass for a map.
            heard &= ~survey.repeated
        mean = trends.mean(row) if trends else LogDistance((x, y), float(heights[row]))
        samples.append(Samples(positions[:, heard], survey.readings[row, heard], mean))
    return samples


def _learnt(
    survey: Survey,
    floor: float,
    position: tuple[int, int],
    learn: Callable[[Sequence[Samples]], Sequence[Regressor]],
    tables: bool,
) -> GPConditional | HeavyTailedGp:
    """The measurement from the maps that `learn` fits, to signal strengths and to ranges apart."""
    kinds = [node_samples(survey, floor)]
    heard = Heard.of(survey)
    if survey.nodes.ranges:
        kinds.append(range_samples(heard, trends_of(survey, floor)))
    maps = GPConditional(partial(_of_each, learn, kinds), len(survey.nodes.ids), position, tables)
    return with_tails(maps, heard, survey.nodes.ranging) if survey.nodes.ranges else maps


def _of_each(
    learn: Callable[[Sequence[Samples]], Sequence[Regressor]], kinds: Sequence[Sequence[Samples]]
) -> list[Regressor]:
    return [gp for samples in kinds if samples for gp in learn(samples)]


def _trends_alone(everything: Sequence[Samples]) -> list[Trend]:
    return [Trend(s.inputs, s.targets, *s.least_squares()) for s in everything]


@dataclass(frozen=True)
class PathLoss:
    """The means of all nodes, as a function of a state with a position in it."""

    means: tuple[Mean, ...]
    position: tuple[int, int]

    def __call__(self, x: Array, k: int) -> list[Array]:
        position = x[list(self.position)]
        return [mean(position) for mean in self.means]

    def jacobian(self, x: Array, k: int) -> Array:
        slope = np.zeros((len(self.means), *x.shape))
        position = x[list(self.position)]
        slope[:, self.position] = [mean.gradient(position) for mean in self.means]
        return slope


def planned_ranges(survey: Survey, floor: float, position: tuple[int, int]) -> Additive:
    trends = trends_of(survey, floor)
    function = PathLoss(tuple(map(trends.mean, range(len(trends.known)))), position)
    noise = Gaussian(cov=trends.spreads**2)
    return Additive(function, noise, jacobian=function.jacobian, steady=True)


@dataclass(frozen=True)
class LogDistanceRadio:
    """Equation (85), by least squares, with a noise variance for each node."""

    distance_floor: float

    def __post_init__(self) -> None:
        check_positive("model.radio.distance_floor", self.distance_floor)

    def measurement(self, survey: Survey, position: tuple[int, int]) -> Measurement:
        if survey.nodes.ranges:
            return _learnt(survey, self.distance_floor, position, _trends_alone, tables=False)
        fits = [s.least_squares() for s in node_samples(survey, self.distance_floor)]
        means, variances = zip(*fits, strict=True)
        function = PathLoss(means, position)
        return Additive(function, Gaussian(cov=variances), jacobian=function.jacobian, steady=True)


@dataclass(frozen=True)
class GPRadio:
    """A GP for each node around its log-distance mean, equations (93c) and (93d)."""

    distance_floor: float
    kernel: str
    shared_kernel: bool
    training_size: int | None
    fitting_size: int
    committee: str

    def __post_init__(self) -> None:
        check_positive("model.radio.distance_floor", self.distance_floor)
        check_choice("model.radio.kernel", self.kernel, KERNELS)
        check_choice("model.radio.committee", self.committee, ["none", *RULES])
        check_flag("model.radio.shared_kernel", self.shared_kernel)
        if self.training_size is not None:
            check_count(
                "model.radio.training_size", self.training_size, MOST_POINTS, FEWEST_READINGS
            )
        check_count("model.radio.fitting_size", self.fitting_size, MOST_POINTS, FEWEST_READINGS)

    def _learn(self, everything: Sequence[Samples]) -> Sequence[Regressor]:
        size = self.training_size or int(np.clip(6000 / np.sqrt(len(everything)), 600, 1500))
        settings = KERNELS[self.kernel], self.shared_kernel
        if self.committee != "none":
            return fit_experts(everything, *settings, size, RULES[self.committee])
        if has_repeats(everything):
            fitted: Any = partial(fit_to_places, everything, *settings, size, self.fitting_size)
        else:
            fitted = partial(
                fit, [node.thinned(size) for node in everything], *settings, self.fitting_size
            )
        return real_maps(fitted, self.shared_kernel)

    def measurement(self, survey: Survey, position: tuple[int, int]) -> Measurement:
        return _learnt(survey, self.distance_floor, position, self._learn, not is_large(survey))
