"""A floor seen from above: its plan, nodes and walks."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from gpbounds.arrays import Array
from gpbounds.plots.style import literal

MOST_LABELS = 30
MARKS = {"kept": ("^", "white"), "dropped": ("X", "#BBBBBB"), "added": ("P", "#EE3377")}


@dataclass(frozen=True, eq=False)
class Floor:
    nodes: pd.DataFrame
    walks: pd.DataFrame
    timed: bool
    plan: Array | None = None
    extent: Sequence[float] | None = None

    @property
    def shape(self) -> float:
        """Depth over width, kept to what a page can show."""
        both = pd.concat([self.nodes, self.walks])
        width, depth = (both[a].max() - both[a].min() + 1e-9 for a in "xy")
        return min(max(depth / width, 0.4), 1.5)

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
        for number, (_, walk) in enumerate(self.walks.groupby("walk")):
            label = None if number else "training walks"
            axes.plot(
                walk.x, walk.y, "-" if self.timed else ".", c=colour, lw=0.7, ms=2, label=label
            )

    def draw_nodes(self, axes: Axes, nodes: pd.DataFrame | None = None) -> None:
        nodes = self.nodes if nodes is None else nodes
        status = nodes.status if "status" in nodes else pd.Series("kept", nodes.index)
        for kind, group in nodes.groupby(status, sort=False):
            marker, colour = MARKS[kind]
            label = "node" if kind == "kept" else f"{kind} node"
            label += ", position estimated" if group.estimated.any() else ""
            axes.plot(
                group.x, group.y, marker, mfc=colour, mec="k", ms=8, label=label, clip_on=False
            )
        middle = (nodes.x.min() + nodes.x.max()) / 2
        for node in nodes.itertuples() if len(nodes) <= MOST_LABELS else ():
            axes.annotate(
                literal(node.id[:20]),
                (node.x, node.y),
                (6 if node.x < middle else -6, 4),
                textcoords="offset points",
                ha="left" if node.x < middle else "right",
                fontsize=6.5,
                path_effects=[withStroke(linewidth=1.8, foreground="white")],
            )
