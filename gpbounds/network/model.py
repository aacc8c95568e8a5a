"""A target among sensors of short range, with clutter (Liu et al. 2023, section VII-B)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import pdtr

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.errors import check_choice, check_count, check_number
from gpbounds.models.model import Setting
from gpbounds.models.needs import Need
from gpbounds.network.routes import Route

PRIOR_STD = np.array([5.0, 5, 2, 2])  # of (px, py, vx, vy) at step 0


class Returns(NamedTuple):
    """All that a tracker may see. Returns are by run, step and sensor, and else shuffled."""

    start: Array  # (4, runs): the prior's mean of (px, py, vx, vy)
    edges: Array  # (runs, steps + 1): step k has the returns from edges[:, k - 1] to edges[:, k]
    sensors: Array  # (returns,)
    points: Array  # (2, returns)


class Scene(NamedTuple):
    x: Array  # (steps + 1, 2, runs)
    in_range: Array  # (steps, runs): the number of sensors
    returns: Returns


@dataclass(frozen=True, eq=False)
class Network:
    route: Route
    noise: float
    clutter: float
    target_rate: float
    sensors: int
    side: float
    range: float
    setting: Setting
    states: ClassVar[tuple[str, ...]] = ("px", "py")
    groups: ClassVar[Mapping[str, tuple[str, ...]]] = {"position": ("px", "py")}
    units: ClassVar[Mapping[str, str]] = {"position": "m"}

    @property
    def clutter_density(self) -> float:
        return self.clutter / (np.pi * self.range**2)

    @property
    def odds(self) -> float:
        """The target's rate over the clutter's density, kept finite where there is no clutter."""
        return self.target_rate / max(self.clutter_density, 1e-9 / self.noise**2)

    def target_counts(self, size: int, rng: np.random.Generator) -> Array:
        """Poisson, but never zero."""
        cumulative = pdtr(np.arange(100), self.target_rate)
        return np.searchsorted(cumulative, rng.uniform(cumulative[0], 1, size), side="right")

    def layout(self, run: int, rng: Stream) -> Array:
        """The sensors' positions (sensors, 2). Each run has its own."""
        return rng.branch("layout").generator(run).uniform(0, self.side, (self.sensors, 2))

    def simulate(self, steps: int, runs: int, rng: Stream) -> Scene:
        tracks, in_range, counts, sensors, points = zip(
            *(self._run(steps, r, rng) for r in range(runs)), strict=True
        )
        ends = np.append(0, np.cumsum(counts))
        edges = ends[steps * np.arange(runs)[:, None] + np.arange(steps + 1)]
        errors = rng.branch("start").normal(4, runs, 1)[..., 0]
        start = self.route.first_state[:4, None] + PRIOR_STD[:, None] * errors
        returns = Returns(start, edges, np.concatenate(sensors), np.concatenate(points).T.copy())
        return Scene(np.stack(tracks, -1), np.stack(in_range, -1), returns)

    def _run(self, steps: int, run: int, rng: Stream) -> tuple[Array, ...]:
        motion, target, clutter = (
            rng.branch(n).generator(run) for n in ("motion", "target", "clutter")
        )
        track, layout = self.route.draw(steps, self.side, motion), self.layout(run, rng)
        near = np.hypot(*(track[1:, None] - layout).transpose(2, 0, 1)) <= self.range
        step, sensor = np.nonzero(near)
        scans = np.arange(len(step))
        true = np.repeat(scans, self.target_counts(len(scans), target))
        false = np.repeat(scans, clutter.poisson(self.clutter, len(scans)))
        radius = self.range * np.sqrt(clutter.uniform(size=len(false)))
        angle = clutter.uniform(0, 2 * np.pi, len(false))
        points = np.concatenate(
            [
                track[1 + step[true]] + self.noise * target.normal(size=(len(true), 2)),
                layout[sensor[false]] + (radius * np.array([np.cos(angle), np.sin(angle)])).T,
            ]
        )
        scan = np.concatenate([true, false])
        order = np.lexsort((clutter.uniform(size=len(scan)), scan))
        return (
            track,
            near.sum(1),
            np.bincount(step[scan], minlength=steps),
            sensor[scan[order]],
            points[order],
        )


NETWORK = Need("the sensor network, model=wsn", lambda model: isinstance(model, Network))


def wsn(
    scenario: str,
    noise: float,
    clutter: float,
    target_rate: float,
    sensors: int,
    side: float,
    range: float,
    routes: Mapping[str, Route],
) -> Network:
    check_choice("model.scenario", scenario, routes)
    check_number("model.noise", noise, least=1e-3, most=100)
    check_number("model.clutter", clutter, least=0, most=500)
    check_number("model.target_rate", target_rate, least=0.01, most=10)
    check_count("model.sensors", sensors, 10_000)
    check_number("model.side", side, least=1, most=1e6)
    check_number("model.range", range, least=1, most=1e6)
    setting = Setting(
        f"scenario {scenario}: {sensors} sensors, noise {noise:g} m, clutter {clutter:g}"
    )
    return Network(routes[scenario], noise, clutter, target_rate, sensors, side, range, setting)
