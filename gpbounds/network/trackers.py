"""What the trackers of the sensor network share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled import tracker
from gpbounds.compiled.stream import Stream
from gpbounds.errors import check_choice, check_count, check_number
from gpbounds.filtering.estimates import Estimates
from gpbounds.gp.experts import Rule
from gpbounds.network.model import NETWORK, Network, Returns
from gpbounds.network.routes import PRIOR_STD

SPATIAL_LENGTH = 2  # at the start, in sides of the area


class Tracker(ABC):
    advice = "Clutter and gaps are outside its model; compare the other trackers."
    needs = (NETWORK,)

    @abstractmethod
    def track(self, network: Network, returns: Returns, rng: Stream) -> Estimates: ...


@dataclass(frozen=True)
class WindowTracker(Tracker):
    """A GP for each axis, on a sliding window of associated returns, learnt anew at each step."""

    window: int
    inputs: str
    iterations: int
    deviation: float
    noise: float
    length: float
    stiffness: float
    cluster_radius: float
    name: ClassVar[str]

    def __post_init__(self) -> None:
        check_count(f"estimator.{self.name}.window", self.window, 100)
        check_choice(f"estimator.{self.name}.inputs", self.inputs, ["temporal", "spatiotemporal"])
        check_count(f"estimator.{self.name}.iterations", self.iterations, 1000, least=0)
        for option in "deviation", "noise", "length":
            check_number(f"estimator.{self.name}.{option}", getattr(self, option), 1e-3, 1e6)
        check_number(f"estimator.{self.name}.stiffness", self.stiffness, least=0)
        check_number(f"estimator.{self.name}.cluster_radius", self.cluster_radius, least=0)

    @abstractmethod
    def _variant(self) -> tuple[Rule | None, int]:
        """The experts' rule, or None for one central GP; and the update after the prediction."""

    def reports(self, network: Network, returns: Returns) -> Array:
        """What `compiled.tracker` reports, as (5, steps + 1, 2, runs)."""
        rule, update = self._variant()
        side = network.side
        settings = tracker.Settings(
            self.window,
            rule is None,
            *(rule or Rule(weighted=False, corrected=False)),
            self.iterations,
            float(self.stiffness),
            float(self.cluster_radius),
            update,
            float(network.noise),
            float(network.target_rate),
            network.clutter_density,
            network.odds,
        )
        start = [self.deviation**2, self.noise**2, self.length, *[SPATIAL_LENGTH * side] * 2]
        anchor = np.log(start[: 3 if self.inputs == "temporal" else 5])
        points = returns.points - side / 2
        runs, length = returns.edges.shape
        out = np.zeros((length, 5, 2, runs))
        for run, (position, velocity) in enumerate(returns.start.T.reshape(runs, 2, 2)):
            path = [position - side / 2 + k * velocity for k in (-2, -1, 0)]
            seeds = np.array([[k - 1, *path[k], *path[k + 1]] for k in (0, 1)])
            given = returns.edges[run], returns.sensors, points
            out[1:, :, :, run] = tracker.track(seeds, *given, anchor, settings)
        out[1:, tracker.MEAN] += side / 2
        out[0, tracker.MEAN] = returns.start[:2]
        out[0, tracker.EXPERTS] = 1
        out[0, tracker.VARIANCE], out[0, tracker.DEVIATION] = PRIOR_STD[0] ** 2, PRIOR_STD[0]
        return out.swapaxes(0, 1)

    def track(self, network: Network, returns: Returns, rng: Stream) -> Estimates:
        return as_estimates(self.reports(network, returns))


def as_estimates(reports: Array) -> Estimates:
    cov = reports[tracker.VARIANCE][:, None] * np.eye(2)[:, :, None]
    return Estimates(reports[tracker.MEAN], cov)
