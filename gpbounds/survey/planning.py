"""A site that nobody has surveyed: nodes, a stated range noise, and places all over its area."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gpbounds.arrays import as_vector
from gpbounds.errors import InputError
from gpbounds.survey.keys import SurveyFiles
from gpbounds.survey.records import Nodes, Survey, Walk

PLACES = 1500
DEVICE_HEIGHT = 1.0  # metres


def planned(
    files: SurveyFiles, nodes: Nodes | None, hashes: Mapping[str, str], crs: str | None
) -> Survey:
    """Its one walk holds the places, with their distances in the plane for readings."""
    if files.train or files.test or files.use not in (None, "range"):
        raise InputError(
            "survey.range_std plans a site with ranges and no survey. With survey.train the noise "
            "is fitted, so leave one of them out."
        )
    if nodes is None:
        raise InputError("survey.range_std needs survey.beacons, the planned nodes.")
    limits = np.column_stack([nodes.positions.min(1), nodes.positions.max(1)])
    if files.area is not None:
        limits = as_vector("survey.area", files.area, 4).reshape(2, 2)
    sides = limits[:, 1] - limits[:, 0]
    if not sides.min() > 0.01 * sides.max():
        raise InputError("The site has no area. Give survey.area=[left,right,bottom,top].")
    counts = np.ceil(sides * np.sqrt(PLACES / sides.prod())).astype(int)
    axes = [np.linspace(a, b, count + 1) for (a, b), count in zip(limits, counts, strict=True)]
    places = np.stack(np.meshgrid(*axes)).reshape(2, -1)
    distances = np.linalg.norm(places[:, None] - nodes.positions[:, :, None], axis=0)
    none = np.full(places.shape[1], np.nan)
    walk = Walk(none, places, np.full(len(none), DEVICE_HEIGHT), distances)
    nodes, name = replace(nodes, ranges=len(nodes.ids)), f"plan of {files.beacons}"
    return Survey(name, nodes, np.nan, (walk,), (), hashes, crs=crs, range_std=files.range_std)
