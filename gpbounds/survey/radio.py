"""The measurement of the tracking models: each node's signal strength, fitted to a survey."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError, check_choice, check_count, check_flag, check_positive, warn
from gpbounds.gp.experts import RULES, fit_experts
from gpbounds.gp.fitting import MOST_POINTS, Samples, fit
from gpbounds.gp.kernels import KERNELS
from gpbounds.gp.means import LogDistance, Mean
from gpbounds.models.additive import Additive
from gpbounds.models.learnt import Learnt
from gpbounds.models.noise import Gaussian
from gpbounds.survey.records import Survey

FEWEST_READINGS = 10


def node_samples(survey: Survey, origin: Array, floor: float) -> list[Samples]:
    """Each usable node's readings, at positions taken from `origin` (2, 1)."""
    positions, nodes = survey.positions - origin, survey.nodes
    carried = np.concatenate([walk.heights for walk in survey.train])
    device = np.nan if np.isnan(carried).all() else np.nanmedian(carried)
    heights = np.fmax(np.abs(nodes.heights - device), floor)
    samples, unused = [], []
    for name, (x, y), height, rss in zip(
        nodes.ids, (nodes.positions - origin).T.tolist(), heights.tolist(), survey.rss, strict=True
    ):
        heard = ~np.isnan(rss)
        if heard.sum() >= FEWEST_READINGS and np.ptp(rss[heard]) > 0:
            samples.append(Samples(positions[:, heard], rss[heard], LogDistance((x, y), height)))
        else:
            unused.append(name)
    cause = f"fewer than {FEWEST_READINGS} readings, or readings that never change"
    if not samples:
        raise InputError(f"Every node in the {survey.name} has {cause}. It needs longer walks.")
    if unused:
        warn(f"Left out {len(unused)} node(s) with {cause}: {', '.join(unused)}.")
    return samples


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

    def measurement(self, survey: Survey, origin: Array, position: tuple[int, int]) -> Additive:
        fits = [s.least_squares() for s in node_samples(survey, origin, self.distance_floor)]
        means, variances = zip(*fits, strict=True)
        function = PathLoss(means, position)
        return Additive(function, Gaussian(cov=variances), jacobian=function.jacobian, _steady=True)


@dataclass(frozen=True)
class GPRadio:
    """A GP for each node around its log-distance mean, equations (93c) and (93d)."""

    distance_floor: float
    kernel: str
    shared_kernel: bool
    training_size: int
    committee: str

    def __post_init__(self) -> None:
        check_positive("model.radio.distance_floor", self.distance_floor)
        check_choice("model.radio.kernel", self.kernel, KERNELS)
        check_choice("model.radio.committee", self.committee, ["none", *RULES])
        check_flag("model.radio.shared_kernel", self.shared_kernel)
        check_count("model.radio.training_size", self.training_size, MOST_POINTS, FEWEST_READINGS)

    def measurement(self, survey: Survey, origin: Array, position: tuple[int, int]) -> Learnt:
        everything = node_samples(survey, origin, self.distance_floor)
        if self.committee != "none":
            settings = (
                KERNELS[self.kernel],
                self.shared_kernel,
                self.training_size,
                RULES[self.committee],
            )
            return Learnt(partial(fit_experts, everything, *settings), len(everything), position)
        samples = [node.thinned(self.training_size) for node in everything]
        train = partial(fit, samples, KERNELS[self.kernel], self.shared_kernel)
        return Learnt(train, len(samples), position)
