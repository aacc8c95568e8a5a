"""A target among sensors of short range, with clutter (Liu et al. 2023, section VII-B)."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from math import isqrt
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import pdtr

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.errors import InputError, check_choice, check_count, check_number
from gpbounds.models.model import Setting
from gpbounds.models.needs import Need
from gpbounds.network.markov import Markov
from gpbounds.network.routes import PRIOR_STD, Scripted

MOST_IN_RANGE = 1000  # sensors at once, on average, where their square repeats
TILES = 2**20  # along an axis, before the numbers of sensors come round again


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
    origins: Array  # (2, returns): where the sensor of each stands
    real: Array  # (returns,): whether it is the target's
    modes: Array  # (steps + 1, runs); zero for a scripted route
    layouts: Array  # (runs, sensors, 2)


class _Run(NamedTuple):
    track: Array
    modes: Array
    in_range: Array
    counts: Array  # of the returns of each step
    sensors: Array
    points: Array
    origins: Array
    real: Array


def _grid(count: int, side: float) -> Array:
    """The centres (count * count, 2) of equal cells of the square."""
    centres = (np.arange(count) + 0.5) * side / count
    return np.array(list(product(centres, centres)))


@dataclass(frozen=True, eq=False)
class Network:
    route: Scripted | Markov
    noise: float
    clutter: float
    target_rate: float
    sensors: int
    side: float
    range: float
    setting: Setting
    on_grid: bool = False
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
        """Draw the target's returns in each scan: Poisson, but never zero."""
        cumulative = pdtr(np.arange(100), self.target_rate)
        return np.searchsorted(cumulative, rng.uniform(cumulative[0], 1, size), side="right")

    def layout(self, run: int, rng: Stream) -> Array:
        """The sensors' positions (sensors, 2). Off a grid, each run has its own."""
        if self.on_grid:
            return _grid(isqrt(self.sensors), self.side)
        return rng.branch("layout").generator(run).uniform(0, self.side, (self.sensors, 2))

    @property
    def mean_in_range(self) -> float:
        """The mean number of sensors in range, away from any edge."""
        return self.sensors * np.pi * (self.range / self.side) ** 2

    @property
    def in_range_for_bound(self) -> float:
        """The number of sensors in range that pcrb counts on.

        It is their mean if they lie at random. On a grid the mean differs from track to track, so
        it is the most at any place.
        """
        if not self.on_grid:
            return self.mean_in_range
        spacing = self.side / isqrt(self.sensors)
        fine = 64
        count = 2 * int(self.range / spacing) + 3
        sensors = _grid(count, count * spacing) - (count - 1) / 2 * spacing
        reach = self.range + spacing / fine  # from any point of a small cell
        places = _grid(fine, spacing)[:, None]
        return float((np.linalg.norm(places - sensors, axis=2) <= reach).sum(1).max())

    def simulate(self, steps: int, runs: int, rng: Stream) -> Scene:
        layouts = np.array([self.layout(run, rng) for run in range(runs)])
        drawn = [self._run(steps, run, layouts[run], rng) for run in range(runs)]
        parts = list(zip(*drawn, strict=True))
        by_step, counts, of_returns = parts[:3], parts[3], parts[4:]
        ends = np.append(0, np.cumsum(counts))
        edges = ends[steps * np.arange(runs)[:, None] + np.arange(steps + 1)]
        start = np.tile(self.route.first_state[:4, None], runs)
        if isinstance(self.route, Scripted):  # The track starts at one state, so the prior is off.
            start += PRIOR_STD[:, None] * rng.branch("start").normal(4, runs, 1)[..., 0]
        sensors, points, origins, real = (np.concatenate(part).T.copy() for part in of_returns)
        x, modes, in_range = (np.stack(part, -1) for part in by_step)
        returns = Returns(start, edges, sensors, points)
        return Scene(x, in_range, returns, origins, real, modes, layouts)

    def _in_range(self, track: Array, layout: Array) -> tuple[Array, Array, Array]:
        """For each scan, in order: its step from 0, its sensor's number, and where that stands.

        A Markov track may go anywhere, so for it the square of sensors repeats over the plane.
        """
        if isinstance(self.route, Scripted):
            near = np.hypot(*(track[:, None] - layout).transpose(2, 0, 1)) <= self.range
            step, sensor = np.nonzero(near)
            return step, sensor, layout[sensor]
        nearest = np.round((track[:, None] - layout) / self.side)
        reach = self.range / self.side
        shifts = range(-int(reach + 0.5), int(reach + 0.5) + 1)
        scans = []
        for shift in product(shifts, shifts):
            places = layout + self.side * (nearest + shift)
            step, sensor = np.nonzero(np.linalg.norm(track[:, None] - places, axis=2) <= self.range)
            tile = (nearest[step, sensor] + shift).astype(int) % TILES @ [TILES, 1]
            scans.append((step, sensor + self.sensors * tile, places[step, sensor]))
        step, sensor, places = map(np.concatenate, zip(*scans, strict=True))
        order = np.lexsort((sensor, step))
        return step[order], sensor[order], places[order]

    def _run(self, steps: int, run: int, layout: Array, rng: Stream) -> _Run:
        motion, target, clutter = (
            rng.branch(n).generator(run) for n in ("motion", "target", "clutter")
        )
        if isinstance(self.route, Markov):
            track, modes = self.route.draw(steps, motion)
        else:
            track = self.route.draw(steps, self.side, motion)
            modes = np.zeros(steps + 1, int)
        step, sensor, places = self._in_range(track[1:], layout)
        scans = np.arange(len(step))
        true = np.repeat(scans, self.target_counts(len(scans), target))
        false = np.repeat(scans, clutter.poisson(self.clutter, len(scans)))
        radius = self.range * np.sqrt(clutter.uniform(size=len(false)))
        angle = clutter.uniform(0, 2 * np.pi, len(false))
        points = np.concatenate(
            [
                track[1 + step[true]] + self.noise * target.normal(size=(len(true), 2)),
                places[false] + (radius * np.array([np.cos(angle), np.sin(angle)])).T,
            ]
        )
        scan = np.concatenate([true, false])
        order = np.lexsort((clutter.uniform(size=len(scan)), scan))
        in_range, counts = (np.bincount(of, minlength=steps) for of in (step, step[scan]))
        scan = scan[order]
        real = order < len(true)
        return _Run(track, modes, in_range, counts, sensor[scan], points[order], places[scan], real)


NETWORK = Need("the sensor network, model=wsn", lambda model: isinstance(model, Network))


def wsn(
    scenario: str,
    noise: float,
    clutter: float,
    target_rate: float,
    sensors: int,
    side: float,
    range: float,
    routes: Mapping[str, Scripted | Markov],
    layout: str = "random",
) -> Network:
    check_choice("model.layout", layout, ["random", "grid"])
    check_choice("model.scenario", scenario, routes)
    check_number("model.noise", noise, least=1e-3, most=100)
    check_number("model.clutter", clutter, least=0, most=500)
    check_number("model.target_rate", target_rate, least=0.01, most=10)
    check_count("model.sensors", sensors, 10_000)
    check_number("model.side", side, least=1, most=1e6)
    check_number("model.range", range, least=1, most=1e6)
    grid = layout == "grid"
    sensors = round(sensors**0.5) ** 2 if grid else sensors
    where = " on a grid" if grid else ""
    account = []
    if isinstance(routes[scenario], Markov):
        account.append(
            "the square of sensors repeats over the plane, so the target never leaves it"
        )
    setting = Setting(
        f"scenario {scenario}: {sensors} sensors{where}, noise {noise:g} m, clutter {clutter:g}",
        account,
    )
    network = Network(
        routes[scenario], noise, clutter, target_rate, sensors, side, range, setting, grid
    )
    if isinstance(network.route, Markov) and network.mean_in_range > MOST_IN_RANGE:
        raise InputError(
            f"In the scenario {scenario} the square of sensors repeats, so about "
            f"{network.mean_in_range:,.0f} would be in range at once, past the limit of "
            f"{MOST_IN_RANGE:,}. Lower model.range or model.sensors."
        )
    return network
