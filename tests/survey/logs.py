"""A small made-up survey, and writing it to files."""

import io

import numpy as np
import openpyxl

NODES = {"007": (0, 0), "büro": (8, 0), "1e3": (8, 6), "NA": (0, 6)}
HEADER = ["time", "beacon", "rss", "x", "y"]


def packets(seed=0, bursts=60, start=1_700_000_000.0, origin=(0, 0)):
    rng, rows = np.random.default_rng(seed), []
    for k in range(bursts):
        x, y = (
            np.round(4 + 3 * np.cos(k / 8) + rng.normal(0, 0.05), 3),
            np.round(3 + 2 * np.sin(k / 8), 3),
        )
        for i, (name, (a, b)) in enumerate(NODES.items()):
            rss = round(-60 - 16 * np.log10(np.hypot(x - a, y - b)) + rng.normal(0, 3))
            if i == 0 or rng.uniform() > 0.15:
                rows.append([start + k / 2 + i / 500, name, rss, x + origin[0], y + origin[1]])
    return rows


def wide(rows, header="{}", unheard=""):
    """A row for each burst, at the time of its first packet."""
    table = [["time", "x", "y", "battery", *map(header.format, NODES)]]
    for time, name, rss, x, y in rows:
        if name == "007":
            table.append([time, x, y, 87, *[unheard] * len(NODES)])
        table[-1][4 + list(NODES).index(name)] = rss
    return table


def workbook(sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def as_text(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def node_rows(origin=(0, 0)):
    return [["id", "x", "y"], *([n, x + origin[0], y + origin[1]] for n, (x, y) in NODES.items())]


def write_survey(folder, rows=None, origin=(0, 0), name="walk.csv"):
    folder.mkdir(parents=True, exist_ok=True)
    rows = packets(origin=origin) if rows is None else rows
    (folder / name).write_text(as_text([HEADER, *rows]), encoding="utf-8")
    (folder / "nodes.csv").write_text(as_text(node_rows(origin)), encoding="utf-8")
    return {"train": str(folder / name), "beacons": str(folder / "nodes.csv")}
