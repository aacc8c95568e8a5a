"""The best possible error in the sensor network, on a route that is a Markov model.

It is of filters that know the model and where the sensors stand, and so learn from silence too.
The lower end is the hidden-truth bound, and the upper end the same filter without the truth.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from gpbounds.arrays import Array
from gpbounds.bounds.best import Best
from gpbounds.bounds.best_pilot import AIM, MOST_PARTICLES, width_of
from gpbounds.bounds.enclosure import Range, Recipe, scored
from gpbounds.bounds.hidden_truth import TWIN, PosteriorMoments
from gpbounds.bounds.particle_count import CountSearch, Growth
from gpbounds.bounds.protocol import Pilot, Terms
from gpbounds.compiled import network_filter as compiled
from gpbounds.compiled.stream import Stream
from gpbounds.models.components import membership
from gpbounds.network.markov import Markov
from gpbounds.network.model import Network, Scene

PILOT_BLOCKS = [range(first, first + 16) for first in range(0, 64, 16)]
FIRST_PARTICLES, FEWEST_PARTICLES = 16384, 64
GROWTH = Growth(power=1, least=4, most=4)
WORK = 1e8  # for one run at effort 1: particles times steps times (10 + the returns of a step)
THINNING, AFTER_A_GAP = 8, 2  # fewer particles do, from so many steps after a gap
# What a particle may keep without the truth: of the cloud's variance, and of the sensors' range.
GRAIN = 0.5, 0.1
MOST_CELLS = 64


def _complex(points: Array) -> Array:
    return np.ascontiguousarray(points[0] + 1j * points[1])


@lru_cache(maxsize=4)
def _centres(side: float, cells: int) -> KDTree:
    return KDTree((np.mgrid[:cells, :cells].reshape(2, -1).T + 0.5) * side / cells)


def _sensing(network: Network, layout: Array) -> compiled.Sensing:
    side = network.side
    cells = min(MOST_CELLS, int(np.ceil(2 * network.side / network.range)))
    tiles = int(np.ceil(network.range / side))
    shifts = side * np.mgrid[-tiles : tiles + 1, -tiles : tiles + 1].reshape(2, -1).T
    sensors = (layout + shifts[:, None]).reshape(-1, 2)
    radius = network.range + 0.71 * side / cells
    sensors = sensors[(np.abs(sensors - side / 2) < side / 2 + radius).all(1)]
    pairs = _centres(side, cells).sparse_distance_matrix(
        KDTree(sensors), radius, output_type="ndarray"
    )
    pairs = pairs[np.argsort(pairs["i"] * len(sensors) + pairs["j"])]
    edges = np.searchsorted(pairs["i"], np.arange(cells**2 + 1))
    variance, reach = float(network.noise**2), float(network.range)
    return compiled.Sensing(
        variance, network.odds, reach, float(side), cells, edges, _complex(sensors.T)[pairs["j"]]
    )


def _scans(network: Network, scene: Scene, run: int) -> tuple[compiled.RunReturns, Array]:
    """Return one run's returns as the kernel reads them, and which of them are the target's."""
    first, *_, end = edges = scene.returns.edges[run]
    own = slice(first, end)
    edges = edges - first
    points, origins = _complex(scene.returns.points[:, own]), _complex(scene.origins[:, own])
    last = np.diff(scene.returns.sensors[own], append=-1) != 0
    last[edges[edges > 0] - 1] = True
    sure = (np.abs(points - origins) > network.range) | (network.clutter == 0)
    return compiled.RunReturns(edges, points, origins, last, sure), scene.real[own]


def _counts(scans: compiled.RunReturns, particles: int) -> Array:
    """The number of particles at each step. It depends on no later step, and not on the truth."""
    silent = np.append(True, np.diff(scans.edges) == 0)
    unsure = np.convolve(silent, np.ones(AFTER_A_GAP + 1))[: len(silent)] > 0
    return np.where(unsure, particles, min(particles, max(FEWEST_PARTICLES, particles // THINNING)))


def posterior(
    network: Network,
    scene: Scene,
    particles: int,
    rng: Stream,
    estimates: Mapping[str, Array],
    twin: bool,
) -> PosteriorMoments:
    """The moments of particles with the truth among them. `twin` scores a filter without it."""
    route = network.route
    assert isinstance(route, Markov)
    start, deviations = route.prior
    prior = np.zeros(compiled.MODE + 1, complex)
    prior[: compiled.PP] = start
    prior[[compiled.PP, compiled.VV, compiled.AA]] = deviations**2
    motion = compiled.Motion(*route.modes, prior)
    grain = (GRAIN[0], (GRAIN[1] * network.range) ** 2)
    moments = np.empty((2 if twin else 1, len(scene.x), 2, scene.x.shape[2]), complex)
    for run, layout in enumerate(scene.layouts):
        sensing, (scans, real) = _sensing(network, layout), _scans(network, scene, run)
        truth = compiled.Truth(_complex(scene.x[..., run].T), scene.modes[:, run].copy(), real)
        unseen = compiled.Truth(*(part[:0] for part in truth))
        passes = [("hidden truth", truth, (0.0, 0.0)), (TWIN, unseen, grain)]
        for out, (name, shown, kept) in zip(moments, passes, strict=False):
            given = shown, _counts(scans, particles), kept, rng.branch(name).generator(run)
            out[..., run] = compiled.position_moments(motion, sensing, scans, *given)
    moments[:, 0, 0] = start[0]
    moments[:, 0, 1] = deviations[0] ** 2 * (1 + 1j)
    (mean, variance), *others = np.stack([moments.real, moments.imag], axis=3).swapaxes(1, 2)
    rivals = {**estimates, TWIN: others[0][0]} if twin else estimates
    with np.errstate(all="ignore"):  # A tracker may have diverged.
        return PosteriorMoments(
            mean, variance, {name: (e - mean) ** 2 for name, e in rivals.items()}
        )


def _choose_particles(network: Network, steps: int, best: Best, pilot: Pilot) -> tuple[int, bool]:
    """The particles that meet the tolerance on other runs, and whether the cap was reached."""
    returns = network.mean_in_range * (1 + network.target_rate + network.clutter)
    affordable = best.effort * WORK / steps / (10 + returns)
    cap = int(np.clip(affordable, FEWEST_PARTICLES, MOST_PARTICLES))
    search = CountSearch(FIRST_PARTICLES, cap, AIM * best.tolerance, GROWTH)

    def ends(runs: range) -> Array:
        rng = Stream.of(0, "pilot of best", runs.start)
        scene = network.simulate(steps, len(runs), rng)
        moments = posterior(network, scene, search.count, rng, {}, twin=True)
        return np.array([moments.variance, moments.variance + moments.excess[TWIN]])[:, 1:].mean(1)

    while True:
        both = membership(network) @ np.concatenate(list(pilot.map(ends, PILOT_BLOCKS)), axis=2)
        search.report(width_of(*both)[0])
        search.tell("best")
        if search.is_met:
            return search.tried, False
        if search.count == cap:  # A trial of it could change nothing.
            return cap, True


@dataclass(frozen=True, eq=False)
class NetworkRange(Range):
    model: Network

    @classmethod
    def of(cls, network: Network, steps: int, best: Best, pilot: Pilot) -> "NetworkRange":
        if pilot.chosen:
            return cls(network, best.tolerance, Recipe.saved(pilot.chosen, network))
        lower = {state: {"hidden_truth": [[1, steps]]} for state in network.states}
        recipe = Recipe(
            lower, "pf", "Rao-Blackwellised", *_choose_particles(network, steps, best, pilot)
        )
        return cls(network, best.tolerance, recipe)

    def terms(self, scene: Scene, rng: Stream, estimates: Mapping[str, Array]) -> Terms:
        moments = posterior(
            self.model, scene, self.recipe.particles, rng, scored(estimates), twin=True
        )
        return self.terms_of(moments, TWIN, estimates)
