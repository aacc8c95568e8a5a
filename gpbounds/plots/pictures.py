"""The pictures of each command's result."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from gpbounds.arrays import Array
from gpbounds.plots.curves import draw_curves
from gpbounds.plots.floor import Floor
from gpbounds.plots.log import draw_log
from gpbounds.plots.site import draw_map, draw_placement, draw_radio, draw_replay
from gpbounds.plots.sweep import draw_sweep


def pictures(
    metrics: pd.DataFrame,
    record: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    floor_plan: Array | None,
) -> Iterator[tuple[str, Figure]]:
    """Each with the stem of its file, "plot" first."""
    command, title, void = record["command"], record["title"], record.get("void_bounds", ())
    if command == "run":
        yield "plot", draw_curves(metrics, record["panels"], title, void)
        return
    if command == "sweep":
        yield "plot", draw_sweep(metrics, record["swept"], record["panels"], title, void)
        return
    if command in ("check", "fit"):
        yield "plot", draw_log(metrics, record, tables)
        return
    extent, planned = record.get("floor_extent"), record.get("planned", False)
    floor = Floor(tables["nodes"], tables["walks"], record["timed"], floor_plan, extent, planned)
    if command == "replay":
        yield (
            "plot",
            draw_replay(floor, tables["estimates"], metrics, record.get("forecast"), title),
        )
    elif command == "place":
        yield "plot", draw_placement(floor, tables["bounds"], title)
    else:
        yield "plot", draw_map(floor, tables["map"], record["accuracy"], title)
        for page, figure in enumerate(draw_radio(floor, tables["radio"]), 1):
            yield "radio" if page == 1 else f"radio_{page}", figure
