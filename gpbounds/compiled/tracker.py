"""One run of a GP tracker in a sensor network (Liu et al. 2023, sections IV and VI).

A training point is a row: its sensor, its inputs (step, and the last estimate's x and y), then x
and y. Positions are taken from the area's centre, which is the GPs' zero mean.
"""

from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.association import associate
from gpbounds.compiled.clutter import posterior, scan_edges
from gpbounds.compiled.experts import aggregate, expert_predictions, learn
from gpbounds.compiled.jit import kernel

NO_UPDATE, EXACT, PAPER = 0, 1, 2
FUSED = -1  # the expert that is no sensor: it has the prior, and the results of the exact update
# What each step reports for each axis.
MEAN, VARIANCE, DEVIATION, PULL, EXPERTS = range(5)


class Settings(NamedTuple):
    window: int
    central: bool
    weighted: bool
    corrected: bool
    iterations: int
    stiffness: float
    cluster_radius: float
    update: int
    noise: float
    target_rate: float
    clutter_density: float
    odds: float


class Window(NamedTuple):
    inputs: Array
    targets: Array  # (2, points)
    edges: Array
    owners: Array  # each expert's sensor


@kernel
def gather(rows: Array, dimensions: int, central: bool) -> Window:
    """Sort training points into one expert for each sensor, or one for all."""
    count = len(rows)
    inputs = np.empty((count, dimensions))
    targets = np.empty((2, count))
    owners = np.zeros(count, np.int64)
    for i in range(count):
        if central:
            place = i
        else:
            place = 0
            for j in range(count):
                if rows[j, 0] < rows[i, 0] or (rows[j, 0] == rows[i, 0] and j < i):
                    place += 1
            owners[place] = rows[i, 0]
        targets[0, place], targets[1, place] = rows[i, 4], rows[i, 5]
        for d in range(dimensions):
            inputs[place, d] = rows[i, 1 + d]
    edges = scan_edges(owners)
    return Window(inputs, targets, edges, owners[edges[:-1]])


@kernel
def _consult(window: Window, logs: Array, at: Array, settings: Settings, report: Array) -> Array:
    """Write the committee's report, and return each expert's prediction of a return."""
    judges = np.empty((len(window.owners), 2, 2))
    for axis in range(2):
        predictions = expert_predictions(
            window.inputs, window.targets[axis], window.edges, logs[axis], at
        )
        parts = aggregate(predictions, np.exp(logs[axis, 0]), settings.weighted, settings.corrected)
        report[MEAN, axis], report[VARIANCE, axis], report[DEVIATION, axis], report[PULL, axis] = (
            parts
        )
        report[EXPERTS, axis] = len(judges)
        for e in range(len(judges)):
            judges[e, 0, axis] = predictions[0, e]
            judges[e, 1, axis] = predictions[1, e] + np.exp(logs[axis, 1])
    return judges


@kernel
def _panel(sensor: int, active: Array, owners: Array) -> Array:
    """Who weighs a sensor's returns: its own expert, or else the active sensors', or else all."""
    ranks = np.zeros(len(owners), np.int64)
    for e in range(len(owners)):
        for other in active:
            if owners[e] == other:
                ranks[e] = 2 if other == sensor else 1
    return np.flatnonzero(ranks == ranks.max())


@kernel
def printed_update(report: Array, points: Array, settings: Settings) -> None:
    """Equations (46), (50) and (51) as printed, in place."""
    count = points.shape[1]
    rate = settings.target_rate
    merged = (rate * settings.noise) ** 2 / count
    for axis in range(2):
        mean, variance = report[MEAN, axis], report[VARIANCE, axis]
        total = rate * (points[axis].sum() - count * settings.clutter_density)
        divisor = merged + count * variance * rate**2
        report[MEAN, axis] = (mean * merged + variance * total) / divisor
        report[VARIANCE, axis] = merged * variance / divisor


@kernel
def _exact_update(report: Array, points: Array, sensors: Array, settings: Settings) -> Array:
    """Equation (49), in place. Returns the posterior's prediction of a return, as the one judge."""
    # The rules' own variances are far too small: they count the prior many times.
    prior = np.stack((report[MEAN], report[DEVIATION] ** 2))
    moments = posterior(prior, points, sensors, settings.noise, settings.odds)
    for axis in range(2):
        report[MEAN, axis], report[VARIANCE, axis] = moments[0, axis], moments[1, axis]
        moments[1, axis] += settings.noise**2
    return moments.reshape(1, 2, 2)


@kernel
def _write(row: Array, sensor: int, at: Array, x: float, y: float) -> None:
    row[0] = sensor
    row[1], row[2], row[3] = at[0], at[1], at[2]
    row[4], row[5] = x, y


@kernel
def track(
    seeds: Array, edges: Array, sensors: Array, points: Array, anchor: Array, settings: Settings
) -> Array:
    """The (steps, 5, 2) reports. `seeds` are the training points that stand for the prior.

    The window holds the last steps that had any return, so the experts coast through a gap.
    """
    steps = len(edges) - 1
    dimensions = len(anchor) - 2
    count = len(seeds)
    rows = np.empty((count + steps + edges[-1] - edges[0], 6))
    reports = np.empty((steps, 5, 2))
    for i in range(count):
        _write(rows[i], FUSED, seeds[i, :3], seeds[i, 3], seeds[i, 4])
    logs = np.stack((anchor, anchor))
    starts = np.zeros(steps + 1, np.int64)
    heard = 0
    at = np.array([0, seeds[-1, 3], seeds[-1, 4]])
    spare = np.empty((5, 2))
    window = gather(rows[:count], dimensions, settings.central)
    for k in range(steps):
        report = reports[k]
        at[0] = k + 1
        judges = _consult(window, logs, at, settings, report)
        active, seen = sensors[edges[k] : edges[k + 1]], points[:, edges[k] : edges[k + 1]]
        if len(active):
            heard += 1
            starts[heard] = count
            scans = scan_edges(active)
            if settings.update == EXACT:
                judges = _exact_update(report, seen, active, settings)
                _write(rows[count], FUSED, at, report[MEAN, 0], report[MEAN, 1])
                count += 1
            elif settings.update == PAPER:
                printed_update(report, seen, settings)
            for s in range(len(scans) - 1):
                sensor = active[scans[s]]
                panel = judges
                if len(judges) > 1:
                    panel = judges[_panel(sensor, active, window.owners)]
                x, y = associate(seen[:, scans[s] : scans[s + 1]], panel, settings.cluster_radius)
                _write(rows[count], sensor, at, x, y)
                count += 1
            oldest = starts[max(0, heard + 1 - settings.window)]
            window = gather(rows[oldest:count], dimensions, settings.central)
            for axis in range(2):
                data = window.inputs, window.targets[axis], window.edges
                learn(*data, logs[axis], anchor, settings.stiffness, settings.iterations)
            _consult(window, logs, at, settings, spare if settings.update else report)
        at[1], at[2] = report[MEAN, 0], report[MEAN, 1]
    return reports
