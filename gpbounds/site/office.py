"""A generated office, in place of the private one of Zhao et al. 2019.

A ring corridor and a passage across it in 24 m by 16 m, 12 nodes, and 1,000 bursts at 0.1 s.
The radio parameters are close to those fitted to a real BLE survey.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from gpbounds.arrays import Array
from gpbounds.survey.records import Nodes, Survey, Walk

PERIOD = 0.1
SPEED = 1.3
NODE_HEIGHT, DEVICE_HEIGHT = 2.5, 1.5
POWER, DECAY = (-61.0, 2.0), (-16.0, 2.0)  # mean and spread between nodes: dBm, dB per decade
SHADOWING, SHADOWING_LENGTH, NOISE = 2.6, 0.9, 4.6
SWAY, JITTER = 0.3, 0.05  # metres: slowly about the corridor's middle, and from burst to burst

NODES = [(x, y) for y in (1.0, 8.0, 15.0) for x in (1.5, 8.5, 15.5, 22.5)]
RING = [(3, 3), (21, 3), (21, 13), (3, 13), (3, 3)]
TRAINING_ROUTES = [
    (RING, 420),
    ([(12, 3), (12, 13), (3, 13), (3, 3), (12, 3)], 290),
    ([(12, 3), (21, 3), (21, 13), (3, 13), (3, 11)], 290),
]
TEST_ROUTE = ([(3, 3), (12, 3), (12, 13), (3, 13), (3, 3), (21, 3), (21, 13)], 500)


def _path(corners: list[tuple[int, int]], bursts: int, rng: np.random.Generator) -> Array:
    points = np.array(corners, float).T
    along = np.append(0, np.linalg.norm(np.diff(points), axis=0).cumsum())
    walked = SPEED * PERIOD * np.arange(bursts)
    middle = np.stack([np.interp(walked, along, axis) for axis in points])
    sway = gaussian_filter1d(rng.normal(size=middle.shape), 15)
    rounded = gaussian_filter1d(middle, 5, mode="nearest")
    return rounded + SWAY * sway / sway.std() + rng.normal(0, JITTER, middle.shape)


def generated_office() -> Survey:
    rng = np.random.default_rng(2019)
    count = len(NODES)
    waves = 200
    ids = tuple(f"node{i + 1}" for i in range(count))
    nodes = Nodes(ids, np.array(NODES).T, np.full(count, NODE_HEIGHT))
    power, decay = rng.normal(*POWER, (count, 1)), rng.normal(*DECAY, (count, 1))
    # Random waves whose covariance is the squared exponential kernel.
    frequencies = rng.normal(0, 1 / SHADOWING_LENGTH, (count, waves, 2))
    phases = rng.uniform(0, 2 * np.pi, (count, waves, 1))

    def walk(corners: list[tuple[int, int]], bursts: int) -> Walk:
        path = _path(corners, bursts, rng)
        planar = np.linalg.norm(path[:, None] - nodes.positions[:, :, None], axis=0)
        rss = power + decay * np.log10(np.hypot(planar, NODE_HEIGHT - DEVICE_HEIGHT))
        rss += SHADOWING * np.sqrt(2 / waves) * np.cos(frequencies @ path + phases).sum(1)
        rss += rng.normal(0, NOISE, rss.shape)
        return Walk(PERIOD * np.arange(bursts), path, np.full(bursts, DEVICE_HEIGHT), rss)

    train = tuple(walk(*route) for route in TRAINING_ROUTES)
    return Survey("generated office", nodes, PERIOD, train, (walk(*TEST_ROUTE),))
