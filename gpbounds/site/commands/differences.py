"""How test readings with true positions differ from the survey's: in level, scatter, height or
ground, or by nodes that have moved."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from gpbounds.arrays import Array
from gpbounds.gp.repeats import spacing
from gpbounds.site.filters.maps import standardised
from gpbounds.site.fitting.trends import Heard, Trends, spread_of
from gpbounds.survey.records import Survey
from gpbounds.tables.notes import some
from gpbounds.text import rounded

FEWEST, MOST = 30, 2000  # readings
LEVEL_DB, LEVEL_SPREADS = 4.0, 1.0
WIDER = 1.5  # a factor on the scatter that is worth telling
HEIGHT = 0.4  # metres
CHANGES = np.linspace(-3, 3, 25)  # of a height, in metres
MOVED_SPREADS, MOVED_METRES = 1.6, 0.5
ELSEWHERE = 0.4  # of the readings


def _scatter(heard: Heard, trends: Trends) -> float:
    rests = standardised(heard, trends)
    return spread_of(rests - np.median(rests))


def _moved_nodes(heard: Heard, trends: Trends) -> dict[int, float]:
    """The rows that scatter far more than the others, and much less from another place."""
    from scipy.optimize import least_squares  # slow to import

    rests = standardised(heard, trends)
    level = np.median(rests)
    distances = {}
    rows = {row: own for row, own in heard.by_row() if len(own) >= FEWEST}
    sizes = {row: spread_of(rests[own] - level) for row, own in rows.items()}
    usual = max(1, np.quantile([*sizes.values()] or [1], 0.25))
    suspects = [row for row in rows if sizes[row] > MOVED_SPREADS * usual]
    for row in suspects:
        own = heard.only(rows[row]).thinned(MOST // 4)

        def misses(shift: Array, own: Heard = own) -> Array:
            return (
                standardised(own._replace(positions=own.positions - shift[:, None]), trends) - level
            )

        reach = np.ptp(own.positions, axis=1).max() / 3
        starts = reach * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
        fits = [least_squares(misses, start, loss="soft_l1") for start in starts]
        shift = min(fits, key=lambda fit: fit.cost).x
        enough = min(1.3 * usual, sizes[row] / MOVED_SPREADS)
        if np.hypot(*shift) > MOVED_METRES and spread_of(misses(shift)) < enough:
            distances[row] = float(np.hypot(*shift))
    return distances


def _height_lines(survey: Survey, heard: Heard, trends: Trends) -> Iterator[str]:
    own, test = (
        np.concatenate([w.heights for w in walks]) for walks in (survey.train, survey.test)
    )
    if np.isfinite(own).any() and np.isfinite(test).any():
        usual = np.nanmedian(own)
        low, high = np.nanquantile(test, [0.05, 0.95])
        known = max(HEIGHT, 2 * np.nanquantile(np.abs(own - usual), 0.9))
        if max(abs(low - usual), abs(high - usual)) > known:
            span = " to ".join(dict.fromkeys(f"{z:.1f}" for z in (low, high)))
            yield f"height: the device is at {span} m, and is taken to be at {usual:.1f} m."
        return
    ranges = heard.only(trends.nodes.ranging[heard.rows]).thinned(MOST)
    if len(ranges.rows) >= FEWEST:
        sizes = [_scatter(ranges, trends._replace(heights=trends.heights + c)) for c in CHANGES]
        change = abs(CHANGES[np.argmin(sizes)])
        if change > HEIGHT and WIDER * min(sizes) < _scatter(ranges, trends):
            yield f"height: the ranges fit a device about {change:.1f} m higher or lower."


def _ground_lines(survey: Survey, tested: Heard) -> Iterator[str]:
    places = np.unique(survey.positions, axis=1)
    reach = max(2 * spacing(places), np.ptp(places, axis=1).max() / 8)
    gaps = KDTree(places.T).query(tested.thinned(MOST).positions.T)[0]
    share = (gaps > reach).mean() if len(gaps) else 0
    if share > ELSEWHERE:
        yield f"ground: {share:.0%} of them are from over {rounded(reach, 2)} m outside the survey."


def differences(survey: Survey, trends: Trends) -> list[str]:
    """Describe how the test readings differ from the training ones, a line for each way.

    Both are compared with each node's trend, which is too simple to flatter the survey.
    """
    trained = Heard.of(survey)
    tested = Heard.of(replace(survey, train=survey.test))
    tested = tested.only(np.isfinite(tested.positions).all(0) & trends.known[tested.rows])
    moved = _moved_nodes(tested, trends) if len(tested.rows) else {}
    lines = []
    if moved:
        listed = [
            f"{survey.nodes.ids[row]} by about {metres:.1f} m" for row, metres in moved.items()
        ]
        lines.append(f"nodes that seem to have moved: {some(listed, 4)}.")
    tested = tested.only(~np.isin(tested.rows, list(moved)))
    lines += [*_ground_lines(survey, tested), *_height_lines(survey, tested, trends)]
    for ranging, name, unit in (False, "signal strengths", "dB"), (True, "ranges", "m"):
        own, test = (h.only(survey.nodes.ranging[h.rows] == ranging) for h in (trained, tested))
        if len(test.rows) < FEWEST:
            continue
        level = np.median(standardised(test, trends)) - np.median(standardised(own, trends))
        size = level * np.median(trends.spreads[test.rows])
        if ranging:
            differs = abs(level) > LEVEL_SPREADS
            way = "longer" if size > 0 else "shorter"
        else:
            differs = abs(size) > LEVEL_DB
            way = "stronger" if size > 0 else "weaker"
        if differs:
            lines.append(f"level: the {name} are {abs(size):.2g} {unit} {way}.")
        ratio = _scatter(test, trends) / _scatter(own, trends)
        if not 1 / WIDER < ratio < WIDER:
            lines.append(f"scatter: the {name} scatter {ratio:.2g} times as much.")
    return lines
