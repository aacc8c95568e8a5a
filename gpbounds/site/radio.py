"""The measurement of the tracking models: each node's signal strength, fitted to a survey."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.gp_conditional import GPConditional
from gpbounds.errors import InputError, check_choice, check_count, check_flag, check_positive, warn
from gpbounds.gp.experts import RULES, fit_experts
from gpbounds.gp.fitting import MOST_POINTS, Samples, fit
from gpbounds.gp.kernels import KERNELS
from gpbounds.gp.means import LogDistance, Mean
from gpbounds.site import locating
from gpbounds.survey.records import Nodes, Survey

FEWEST_READINGS = 10


def node_samples(survey: Survey, floor: float) -> list[Samples]:
    positions, nodes, readings = survey.positions, survey.nodes, survey.rss
    carried = np.concatenate([walk.heights for walk in survey.train])
    device = np.nan if np.isnan(carried).all() else np.nanmedian(carried)
    heights = np.fmax(np.abs(nodes.heights - device), floor)
    if nodes.estimated:
        heights[:] = max(floor, locating.HEIGHT)
    return [
        Samples(positions[:, heard], rss[heard], LogDistance((x, y), height))
        for (x, y), height, rss, heard in zip(
            nodes.positions.T.tolist(), heights.tolist(), readings, ~np.isnan(readings), strict=True
        )
    ]


def with_usable_nodes(survey: Survey) -> Survey:
    """Without the nodes that too little was heard of to fit them."""
    heard = [rss[~np.isnan(rss)] for rss in survey.rss]
    usable = np.array([len(rss) >= FEWEST_READINGS and np.ptp(rss) > 0 for rss in heard])
    cause = f"fewer than {FEWEST_READINGS} readings, or readings that never change"
    if not usable.any():
        raise InputError(f"Every node in the {survey.name} has {cause}. It needs longer walks.")
    if usable.all():
        return survey
    old, ids = survey.nodes, np.array(survey.nodes.ids, object)
    warn(f"Left out {(~usable).sum()} node(s) with {cause}: {', '.join(ids[~usable])}.")
    nodes = Nodes(tuple(ids[usable]), old.positions[:, usable], old.heights[usable], old.estimated)
    train, test = (
        tuple(replace(walk, rss=walk.rss[usable]) for walk in walks)
        for walks in (survey.train, survey.test)
    )
    notes = [*survey.notes, f"left out: {(~usable).sum()} node(s) with too few readings"]
    return replace(survey, nodes=nodes, train=train, test=test, notes=notes)


@dataclass(frozen=True)
class PathLoss:
    """The log-distance means of all nodes, as a function of a state with a position in it."""

    means: tuple[Mean, ...]
    position: tuple[int, int]

    def __call__(self, x: Array, k: int) -> list[Array]:
        position = x[list(self.position)]
        return [mean(position) for mean in self.means]

    def jacobian(self, x: Array, k: int) -> Array:
        slope, position = np.zeros((len(self.means), *x.shape)), x[list(self.position)]
        slope[:, self.position] = [mean.gradient(position) for mean in self.means]
        return slope


@dataclass(frozen=True)
class LogDistanceRadio:
    """Equation (85), by least squares, with a noise variance for each node."""

    distance_floor: float

    def __post_init__(self) -> None:
        check_positive("model.radio.distance_floor", self.distance_floor)

    def measurement(self, survey: Survey, position: tuple[int, int]) -> Additive:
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

    def measurement(self, survey: Survey, position: tuple[int, int]) -> GPConditional:
        everything = node_samples(survey, self.distance_floor)
        size = self.training_size or int(np.clip(6000 / np.sqrt(len(everything)), 600, 1500))
        if self.committee != "none":
            settings = (
                KERNELS[self.kernel],
                self.shared_kernel,
                size,
                RULES[self.committee],
            )
            return GPConditional(
                partial(fit_experts, everything, *settings), len(everything), position
            )
        samples = [node.thinned(size) for node in everything]
        train = partial(fit, samples, KERNELS[self.kernel], self.shared_kernel, self.fitting_size)
        return GPConditional(train, len(samples), position)
