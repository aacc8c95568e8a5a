from itertools import combinations

import numpy as np
from matplotlib.figure import Figure

from gpbounds.plots.labels import Labels


def test_crowded_names_do_not_cover_one_another():
    points, figure = np.random.default_rng(0).normal(0.5, 0.08, (25, 2)), Figure()
    labels = Labels([f"b827eb4521b{i}" for i in range(25)], points)
    figure.subplots().add_artist(labels)
    figure.draw_without_rendering()
    assert len(labels.boxes) > 15
    assert not any(a.overlaps(b) for a, b in combinations(labels.boxes, 2))
