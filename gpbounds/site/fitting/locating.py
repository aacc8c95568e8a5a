"""Estimating where the nodes are from their readings."""

from dataclasses import replace

import numpy as np

from gpbounds.arrays import Array
from gpbounds.site.fitting.trends import DECAY, DECAY_SPREAD, HEIGHT, INDEPENDENT, Heard
from gpbounds.survey.records import Nodes, Survey, snapped

MOST_READINGS, SIDE = 1500, 33
OFFSET_COST = 0.05  # a metre of offset must take this share off the spread
LARGE = 50_000  # nodes times square metres
NEAR = 10.0  # metres beyond where it was heard, in which a node of a large site is looked for


def is_large(survey: Survey) -> bool:
    """Whether each node is heard on only a part of a wide floor."""
    area = np.ptp(survey.positions, axis=1).prod()
    return bool(len(survey.nodes.ids) * area > LARGE and np.isnan(survey.readings).mean() > 0.5)


def _misfit(squares: Array, rss: Array) -> Array:
    """The misfit of the log-distance model, for a node at each of some places.

    The prior on its decay keeps a distant, steep fit from explaining everything.
    """
    logs = np.log10(squares + HEIGHT**2) / 2
    logs = logs - logs.mean(1, keepdims=True)
    rss = rss - rss.mean()
    stiffness = rss.var() / DECAY_SPREAD**2 / min(INDEPENDENT, len(rss)) + 1e-12
    decay = (logs @ rss / len(rss) + stiffness * DECAY) / ((logs**2).mean(1) + stiffness)
    return ((rss - decay[:, None] * logs) ** 2).mean(1) + stiffness * (decay - DECAY) ** 2


def _range_misfit(squares: Array, ranges: Array) -> Array:
    """The log of the errors' spread, less the worst, which came by blocked paths. A small cost
    of the offset keeps a distant place from explaining everything."""
    errors = ranges - np.sqrt(squares + HEIGHT**2)
    offsets = np.median(errors, 1, keepdims=True)
    best = np.sort(np.abs(errors - offsets))[:, : 1 + 3 * len(ranges) // 4]
    return np.log(best.mean(1) + 1e-3) + OFFSET_COST * np.abs(offsets[:, 0])


def _locate(positions: Array, values: Array, ranging: bool, walked: Array | None) -> Array:
    around = positions if walked is None else walked
    best = (around.min(1) + around.max(1)) / 2
    reach = 0.75 * np.ptp(around, axis=1).max()
    if len(values) <= 2:
        return best
    if ranging:
        reach += max(0, np.quantile(values, 0.1))
    elif walked is None:
        reach += NEAR
    offsets = np.stack(np.meshgrid(*[np.linspace(-1, 1, SIDE)] * 2)).reshape(2, -1)
    zooms = 4.0 ** -np.arange(4) if ranging else (1, 1 / 12)
    misfit = _range_misfit if ranging else _misfit
    for zoom in zooms:
        places = best[:, None] + zoom * reach * offsets
        squares = ((places[:, :, None] - positions[:, None]) ** 2).sum(0)
        best = places[:, misfit(squares, values).argmin()]
    return best


def located(nodes: Nodes, heard: Heard, large: bool, most: int = MOST_READINGS) -> Nodes:
    """The nodes at their estimated positions. A node with both kinds of reading goes by ranges."""
    if not nodes.estimated:
        return nodes
    first = heard.positions[:, :1]
    owners = nodes.owners
    ranging = nodes.ranging
    local = snapped(heard.positions - first)
    places = np.zeros((2, len(owners)))
    for row, own in heard.by_row():
        own = own[:: 1 + len(own) // (min(most, 300) if ranging[row] else most)]
        given = local[:, own], heard.values[own], bool(ranging[row])
        places[:, owners[row]] = _locate(*given, None if large else local)
    return replace(nodes, positions=first + snapped(places[:, owners]))


def with_located_nodes(survey: Survey) -> Survey:
    if not survey.nodes.estimated:
        return survey
    return replace(survey, nodes=located(survey.nodes, Heard.of(survey), is_large(survey)))
