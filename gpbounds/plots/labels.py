"""Names beside points, placed when they are drawn so that none covers another."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.patheffects import withStroke
from matplotlib.text import Text
from matplotlib.transforms import Bbox, IdentityTransform

from gpbounds.arrays import Array

SIDES = [(1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)]
GAPS, MARKER = (4, 9, 15), 3.5  # in points
LETTER, MOST_COVERED = 28, 0.12  # square points, and a share of the panel


class Labels(Artist):
    """A name for which there is no room is left out. `boxes` are where the others were drawn."""

    zorder = 5

    def __init__(self, names: Sequence[str], points: Array) -> None:
        super().__init__()
        self.names = names
        self.points = points
        self.boxes: list[Bbox] = []
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        axes: Any = self.axes
        unit = renderer.points_to_pixels(1)
        self.boxes = []
        pixels = axes.transData.transform(self.points)
        markers = [Bbox([at - MARKER * unit, at + MARKER * unit]) for at in pixels]
        # In a corridor's thin panel, even names that find room would hide the walks.
        if sum(map(len, self.names)) * LETTER * unit**2 > MOST_COVERED * axes.bbox.size.prod():
            return
        for name, at in zip(self.names, pixels, strict=True):
            text = Text(
                at[0],
                at[1],
                name,
                size=6.5,
                ha="center",
                va="center",
                transform=IdentityTransform(),
            )
            text.set(
                figure=axes.figure, path_effects=[withStroke(linewidth=1.8, foreground="white")]
            )
            half = np.array(text.get_window_extent(renderer).size) / 2
            for centre in (at + np.array(s) * (half + gap * unit) for gap in GAPS for s in SIDES):
                box = Bbox([centre - half, centre + half])
                inside = axes.bbox.padded(4 * unit).count_contains(box.corners()) == 4
                if inside and not box.count_overlaps([*self.boxes, *markers]):
                    self.boxes.append(box)
                    text.set_position(tuple(centre))
                    text.draw(renderer)
                    break
