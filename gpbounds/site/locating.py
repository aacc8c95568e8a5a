"""Estimating where the nodes are from how strongly they were heard."""

from dataclasses import replace

import numpy as np

from gpbounds.arrays import Array
from gpbounds.survey.records import Survey, snapped

HEIGHT = 1.0  # metres between node and device, where neither is known
DECAY, DECAY_SPREAD = -20.0, 5.0  # dB per decade: free space, and how far rooms differ from it
INDEPENDENT = 100  # readings along a walk share their shadowing, so they count as this many
MOST_READINGS, SIDE = 1500, 33


def _misfit(places: Array, positions: Array, rss: Array) -> Array:
    """Of the log-distance model for a node at each of `places`. The prior on its decay keeps a
    distant, steep fit from explaining everything."""
    logs = np.log10(((places[:, :, None] - positions[:, None]) ** 2).sum(0) + HEIGHT**2) / 2
    logs, rss = logs - logs.mean(1, keepdims=True), rss - rss.mean()
    stiffness = rss.var() / DECAY_SPREAD**2 / min(INDEPENDENT, len(rss)) + 1e-12
    decay = (logs @ rss / len(rss) + stiffness * DECAY) / ((logs**2).mean(1) + stiffness)
    return ((rss - decay[:, None] * logs) ** 2).mean(1) + stiffness * (decay - DECAY) ** 2


def _locate(positions: Array, rss: Array) -> Array:
    heard = np.flatnonzero(~np.isnan(rss))
    heard = heard[:: 1 + len(heard) // MOST_READINGS]
    best, reach = (positions.min(1) + positions.max(1)) / 2, 0.75 * np.ptp(positions, axis=1).max()
    offsets = np.stack(np.meshgrid(*[np.linspace(-1, 1, SIDE)] * 2)).reshape(2, -1)
    for zoom in (1, 1 / 12) if len(heard) > 2 else ():
        places = best[:, None] + zoom * reach * offsets
        best = places[:, _misfit(places, positions[:, heard], rss[heard]).argmin()]
    return best


def with_located_nodes(survey: Survey) -> Survey:
    if not survey.nodes.estimated:
        return survey
    first = survey.positions[:, :1]
    local = snapped(survey.positions - first)
    positions = first + snapped(np.column_stack([_locate(local, row) for row in survey.rss]))
    return replace(survey, nodes=replace(survey.nodes, positions=positions))
