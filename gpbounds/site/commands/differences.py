"""How test readings with true positions differ from the survey's: in level, scatter, height or
ground, or by nodes that have moved."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from gpbounds.arrays import Array
from gpbounds.gp.repeats import spacing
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


def _rests(heard: Heard, trends: Trends) -> Array:
    return (heard.values - trends.at(heard.rows, heard.positions)) / trends.spreads[heard.rows]


def _scatter(heard: Heard, trends: Trends) -> float:
    return spread_of((rests := _rests(heard, trends)) - np.median(rests))


def _moved(heard: Heard, trends: Trends) -> dict[int, float]:
    """The rows that scatter far more than the others, and much less from another place."""
    from scipy.optimize import least_squares  # slow to import

    level, found = np.median(rests := _rests(heard, trends)), {}
    rows = {row: own for row, own in heard.by_row() if len(own) >= FEWEST}
    sizes = {row: spread_of(rests[own] - level) for row, own in rows.items()}
    usual = max(1, np.quantile([*sizes.values()] or [1], 0.25))
    for row in (row for row in rows if sizes[row] > MOVED_SPREADS * usual):
        own = heard.only(rows[row]).thinned(MOST // 4)

        def misses(shift: Array, own: Heard = own) -> Array:
            return _rests(own._replace(positions=own.positions - shift[:, None]), trends) - level

        reach = np.ptp(own.positions, axis=1).max() / 3
        starts = reach * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
        shift = min(
            (least_squares(misses, s, loss="soft_l1") for s in starts), key=lambda r: r.cost
        ).x
        if np.hypot(*shift) > MOVED_METRES and spread_of(misses(shift)) < min(
            1.3 * usual, sizes[row] / MOVED_SPREADS
        ):
            found[row] = float(np.hypot(*shift))
    return found


def _height(survey: Survey, heard: Heard, trends: Trends) -> Iterator[str]:
    own, test = (
        np.concatenate([w.heights for w in walks]) for walks in (survey.train, survey.test)
    )
    if np.isfinite(own).any() and np.isfinite(test).any():
        usual, (low, high) = np.nanmedian(own), np.nanquantile(test, [0.05, 0.95])
        known = max(HEIGHT, 2 * np.nanquantile(np.abs(own - usual), 0.9))
        if max(abs(low - usual), abs(high - usual)) > known:
            span = " to ".join(dict.fromkeys(f"{z:.1f}" for z in (low, high)))
            yield f"height: the device is at {span} m, and is taken to be at {usual:.1f} m."
    elif len((ranges := heard.only(trends.nodes.ranging[heard.rows]).thinned(MOST)).rows) >= FEWEST:
        sizes = [_scatter(ranges, trends._replace(heights=trends.heights + c)) for c in CHANGES]
        change = abs(CHANGES[np.argmin(sizes)])
        if change > HEIGHT and WIDER * min(sizes) < _scatter(ranges, trends):
            yield f"height: the ranges fit a device about {change:.1f} m higher or lower."


def _ground(survey: Survey, tested: Heard) -> Iterator[str]:
    places = np.unique(survey.positions, axis=1)
    reach = max(2 * spacing(places), np.ptp(places, axis=1).max() / 8)
    gaps = KDTree(places.T).query(tested.thinned(MOST).positions.T)[0]
    if len(gaps) and (share := (gaps > reach).mean()) > ELSEWHERE:
        yield f"ground: {share:.0%} of them are from over {rounded(reach, 2)} m outside the survey."


def differences(survey: Survey, trends: Trends) -> list[str]:
    """Both are compared with each node's trend, which is too simple to flatter the survey."""
    trained, tested = Heard.of(survey), Heard.of(replace(survey, train=survey.test))
    tested = tested.only(np.isfinite(tested.positions).all(0) & trends.known[tested.rows])
    moved, lines = _moved(tested, trends) if len(tested.rows) else {}, []
    if moved:
        listed = [
            f"{survey.nodes.ids[row]} by about {metres:.1f} m" for row, metres in moved.items()
        ]
        lines.append(f"nodes that seem to have moved: {some(listed, 4)}.")
    tested = tested.only(~np.isin(tested.rows, list(moved)))
    lines += [*_ground(survey, tested), *_height(survey, tested, trends)]
    for ranging, name, unit in (False, "signal strengths", "dB"), (True, "ranges", "m"):
        own, test = (h.only(survey.nodes.ranging[h.rows] == ranging) for h in (trained, tested))
        if len(test.rows) < FEWEST:
            continue
        level = np.median(_rests(test, trends)) - np.median(_rests(own, trends))
        size = level * np.median(trends.spreads[test.rows])
        if abs(level) > LEVEL_SPREADS if ranging else abs(size) > LEVEL_DB:
            way = [["weaker", "stronger"], ["shorter", "longer"]][ranging][int(size > 0)]
            lines.append(f"level: the {name} are {abs(size):.2g} {unit} {way}.")
        if not 1 / WIDER < (ratio := _scatter(test, trends) / _scatter(own, trends)) < WIDER:
            lines.append(f"scatter: the {name} scatter {ratio:.2g} times as much.")
    return lines
