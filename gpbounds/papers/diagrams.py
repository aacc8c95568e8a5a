"""The figures that are drawings, not results."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch, Rectangle

from gpbounds.papers.paper import sheet

RADIUS, LEARNT, SEEN = 0.36, "#CCEEFF", "#DDDDDD"
STEPS = ("k-1", "k", "k+1")


def _node(axes: Axes, at: tuple[float, float], text: str, fill: str = "white") -> None:
    axes.add_patch(Circle(at, RADIUS, fc=fill, ec="k", lw=1, zorder=3))
    axes.text(*at, f"${text}$", ha="center", va="center", size=9, zorder=4)


def _arrow(axes: Axes, start: tuple[float, float], end: tuple[float, float]) -> None:
    a, b = np.array(start), np.array(end)
    margin = RADIUS * (b - a) / np.linalg.norm(b - a)
    ends = tuple(a + margin), tuple(b - margin)
    axes.add_patch(
        FancyArrowPatch(*ends, arrowstyle="-|>", mutation_scale=10, color="k", shrinkA=0, shrinkB=0)
    )


def _chain(axes: Axes, f: bool, g: bool, tied: bool) -> None:
    """With `f` or `g` learnt by a GP, whose values at all steps are `tied` until it is trained."""
    for i, k in enumerate(STEPS):
        x = 2.0 * i
        _node(axes, (x, 0), f"x_{{{k}}}")
        _node(axes, (x, -2.2 if g else -1.1), f"y_{{{k}}}", SEEN)
        _arrow(axes, (x, 0), (x, -1.1))
        if g:
            _node(axes, (x, -1.1), f"g_{{{k}}}", LEARNT)
            _arrow(axes, (x, -1.1), (x, -2.2))
        if f:
            _node(axes, (x - 1, 1), f"f_{{{k}}}", LEARNT)
            _arrow(axes, (x - 1, 1), (x, 0))
        if i:
            _arrow(axes, (x - 2, 0), (x - 1, 1) if f else (x, 0))
    if tied:
        for y in 1, -1.1:
            axes.plot([-1.8, 4.9], [y, y], c="#0077BB", lw=3, zorder=1)
    for x in -1.1, 4.8:
        axes.text(x, 0, r"$\cdots$", ha="center", va="center")
    axes.set(xlim=(-1.9, 5.1), ylim=(-2.7, 1.5), aspect="equal")
    axes.axis("off")


def generic_model() -> Figure:
    figure = sheet(size=(5.6, 3.4))
    _chain(figure.axes[0], f=True, g=True, tied=True)
    return figure


def trained_models() -> Figure:
    figure = sheet(2, 2, (8.6, 5.6))
    figure.axes[-1].remove()
    titles = "(a) both by GPs: case 3", "(b) GP measurement: case 1", "(c) GP transition: case 2"
    for axes, title, f, g in zip(figure.axes, titles, (1, 0, 1), (1, 1, 0), strict=True):
        _chain(axes, bool(f), bool(g), tied=False)
        axes.set_title(title, size=11)
    return figure


def sliding_window() -> Figure:
    figure = sheet(1, 2, (10, 3.6))
    k = np.arange(1, 10)
    field, times = figure.axes
    reach = 50
    track = np.column_stack([22.0 * k, 60 + 25 * np.sin(k / 2)])
    sensors = np.array([[45, 110], [95, 45], [150, 75], [195, 20]])
    colours = "#0077BB", "#EE7733", "#009988", "#AA4499"
    for i, (sensor, shade) in enumerate(zip(sensors, colours, strict=True), 1):
        field.add_patch(Circle(sensor, reach, fc=shade, alpha=0.15, lw=0))
        field.plot(*sensor, "^", c=shade, ms=9)
        field.annotate(
            f"sensor {i}", sensor, (0, 8 if i % 2 else -14), textcoords="offset points", ha="center"
        )
        heard = k[np.hypot(*(track - sensor).T) <= reach]
        for steps, fill in (heard[heard < 5], "white"), (heard[heard >= 5], shade):
            times.plot(steps, np.full(len(steps), i), "o", c=shade, mfc=fill, ms=9)
    field.plot(*track.T, "k.-", lw=1)
    for step in 1, 5, 9:
        field.annotate(f"$k={step}$", track[step - 1], (-12, 7), textcoords="offset points", size=9)
    field.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    times.add_patch(Rectangle((4.5, 0.5), 5, 4, fc="#EEEEEE", ec="k", ls="--", zorder=0))
    times.text(7, 4.6, "window at $k=9$: the training points", ha="center")
    times.set(xlabel="step $k$", xticks=k, ylim=(0.3, 5), xlim=(0.5, 9.7))
    times.set_yticks(range(1, 5), [f"sensor {i}" for i in range(1, 5)])
    return figure
