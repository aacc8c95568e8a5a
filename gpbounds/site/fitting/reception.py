"""The chance that a node is heard at a place."""

import numpy as np
from scipy.special import expit

from gpbounds.arrays import Array
from gpbounds.site.fitting.locating import is_large
from gpbounds.site.model import Site

MOST_PAIRS = 2_000_000  # of a node and a burst


def _strengths(site: Site, positions: Array, levels: Array | None) -> Array:
    """Signal strengths in dB. Where no map tells them, as for ranges, those of free space."""
    nodes = site.survey.nodes
    large = is_large(site.survey)
    squares = ((positions[:, None] - nodes.positions[:, :, None]) ** 2).sum(0)
    if large or nodes.ranging.all():
        return -10 * np.log10(squares + 1)
    levels = site.readings_at(site.states_at(positions))[0][:, 0] if levels is None else levels
    return np.where(nodes.ranging[:, None], -10 * np.log10(squares + 1), levels)


def reception(site: Site, positions: Array, levels: Array | None = None) -> Array:
    """The chance (nodes, points) to hear each node. `levels` are the mean readings, if at hand.

    It is logistic in the signal's strength, with one slope for all nodes and an offset for each.
    """
    every = 1 + site.survey.readings.size // MOST_PAIRS
    heard = np.isfinite(site.survey.readings[:, ::every])
    seen = _strengths(site, site.survey.positions[:, ::every], None)
    centre = (seen * heard).sum(1, keepdims=True) / heard.sum(1, keepdims=True).clip(1)
    z = seen - centre
    offsets = np.zeros_like(centre)
    slope = 0.0
    for _ in range(50):  # Newton steps, kept short for a node that is heard exactly within a range
        p = expit(offsets + slope * z)
        shifts = ((heard - p).sum(1) / ((p * (1 - p)).sum(1) + 1e-9)).clip(-1, 1)
        offsets += shifts[:, None]
        p = expit(offsets + slope * z)
        step = (((heard - p) * z).sum() - slope) / ((p * (1 - p) * z**2).sum() + 1)
        slope = max(0.0, slope + float(np.clip(step, -0.2, 0.2)))
        if abs(step) < 1e-5 and np.abs(shifts).max() < 1e-3:
            break
    return expit(offsets + slope * (_strengths(site, positions, levels) - centre))
