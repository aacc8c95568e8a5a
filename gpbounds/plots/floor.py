"""A floor seen from above: its plan, nodes and walks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpbounds.arrays import Array
from gpbounds.plots.labels import Labels
from gpbounds.plots.style import heading, literal

MOST_LABELS = 30
MARGIN = 0.25  # of the walks' extent
MARKS = {"kept": ("^", "white"), "dropped": ("X", "#BBBBBB"), "added": ("P", "#EE3377")}


@dataclass(frozen=True, eq=False)
class Floor:
    nodes: pd.DataFrame
    walks: pd.DataFrame
    timed: bool
    plan: Array | None = None
    extent: Sequence[float] | None = None
    planned: bool = False  # The walks are only the places that a plan was judged at.

    @property
    def _ratio(self) -> float:
        both = pd.concat([self.near(self.nodes), self.walks])
        width, depth = (both[a].max() - both[a].min() + 1e-9 for a in "xy")
        return float(depth / width)

    @property
    def shape(self) -> float:
        """Depth over width, kept to what a page can show."""
        return min(max(self._ratio, 0.4), 1.5)

    @property
    def is_corridor(self) -> bool:
        """Whether its panels need the page's whole width."""
        return self._ratio < 0.2

    def page(self, panels: int, title: str) -> tuple[Figure, list[Axes]]:
        """A figure with so many panels of this floor's shape."""
        if self.is_corridor:
            figure = Figure((11, 1.2 + 2.1 * panels), layout="constrained")
            heading(figure, title)
            return figure, list(figure.subplots(panels, 1, squeeze=False)[:, 0])
        wide = 4.3 if panels > 2 else 5.2
        figure = Figure((1.5 + wide * panels, 1.9 + 0.92 * wide * self.shape), layout="constrained")
        heading(figure, title)
        return figure, list(figure.subplots(1, panels, squeeze=False)[0])

    def near(self, nodes: pd.DataFrame) -> pd.DataFrame:
        """Without the estimated nodes that would squeeze the walks into a corner."""
        walked, places = self.walks[["x", "y"]], nodes[["x", "y"]]
        outside = np.maximum(walked.min() - places, places - walked.max()).max(axis=1)
        return nodes[~nodes.estimated | (outside <= MARGIN * (walked.max() - walked.min()).max())]

    def crop(self, axes: Axes) -> None:
        """For cells that reach out to all the nodes."""
        near = self.near(self.nodes)
        if len(near) < len(self.nodes):
            both = pd.concat([near, self.walks])[["x", "y"]]
            room = 0.04 * (both.max() - both.min()).max()
            axes.set(**{f"{a}lim": (both[a].min() - room, both[a].max() + room) for a in "xy"})

    def ground(self, axes: Axes) -> None:
        if self.plan is not None and self.extent is not None:
            left, right, bottom, top = self.extent
            axes.imshow(self.plan, extent=(left, right, bottom, top), zorder=0)
        axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
        axes.ticklabel_format(useOffset=False, style="plain")
        axes.xaxis.set_major_locator(
            MaxNLocator(4 if self.walks.x.abs().max() > 1e4 else "auto", steps=[1, 2, 5, 10])
        )

    def draw_walks(self, axes: Axes, colour: str) -> None:
        if self.planned:
            return
        label = "training walks" if self.timed else "training places"
        for number, (_, walk) in enumerate(self.walks.groupby("walk")):
            axes.plot(
                walk.x,
                walk.y,
                "-" if self.timed else ".",
                c=colour,
                lw=0.7 if self.walks.walk.max() < 30 else 0.25,
                ms=2,
                label=label if number == 0 else None,
            )

    def draw_nodes(self, axes: Axes, nodes: pd.DataFrame | None = None) -> None:
        every = self.nodes if nodes is None else nodes
        nodes = self.near(every)
        if far := len(every) - len(nodes):
            axes.plot([], [], " ", label=f"{far} estimated node(s) lie outside the picture")
        status = nodes.status if "status" in nodes else pd.Series("kept", nodes.index)
        for kind, group in nodes.groupby(status, sort=False):
            marker, colour = MARKS[kind]
            label = "node" if kind == "kept" else f"{kind} node"
            if group.estimated.any():
                label += ", position estimated"
            size = 8 if len(nodes) <= MOST_LABELS or kind == "added" else 3.5
            style = {"mfc": colour, "mec": "k", "ms": size, "mew": size / 8, "clip_on": False}
            axes.plot(group.x, group.y, marker, label=label, **style)  # type: ignore[arg-type]
        named = nodes if len(nodes) <= MOST_LABELS else nodes[status == "added"][:MOST_LABELS]
        axes.add_artist(Labels([literal(name[:20]) for name in named.id], named[["x", "y"]].values))
