"""Whether estimates from another program belong to the simulated runs, and to which steps."""

from pathlib import Path

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.scans import layout_of
from gpbounds.errors import InputError, warn
from gpbounds.models.model import Model
from gpbounds.models.simulation import Tracks
from gpbounds.results.exchange import departure, run_files, stored_runs
from gpbounds.spaces.space import Space

SURE_RUNS, FEWEST_RUNS = 50, 5
SHUFFLES, LOOKED_AT = 200, 30  # and steps
# Departures from the stored runs. Between these, another machine's rounding may be the cause.
SAME_RUNS, OTHER_RUNS = 1e-9, 1e-5


def _states(model: Model, tracks: Tracks) -> Array:
    """The true states as users see them: (runs, steps + 1, states), about their own origin."""
    x = np.moveaxis(tracks.x, -1, 0)
    return x if model.setting.origin is None else x + model.setting.origin


def _without_signs(space: Space, values: Array) -> Array:
    """For (runs, steps, size). A quaternion's sign says nothing, so its numbers lose theirs."""
    values = values.copy()
    for places, _ in space.turns:
        values[..., places] = np.abs(values[..., places])
    return values


def _features(values: Array) -> Array:
    """From (runs, steps, size): ranks over the runs, and their sizes, each of unit variance."""
    from scipy.stats import rankdata  # Its import takes longer than many a run.

    # A missing value gets the middle rank, which is zero.
    known = np.isfinite(values)
    counts = known.sum(0)
    ranks = (rankdata(np.where(known, values, np.inf), axis=0) - (counts + 1) / 2) * known
    sizes = (np.abs(ranks) - np.abs(ranks).sum(0) / counts.clip(1)) * known
    both = np.concatenate([ranks, sizes], axis=2)
    counts = np.tile(counts.clip(1), 2)
    return both / np.sqrt((both**2).sum(0) / counts).clip(1e-9)


def _follows(estimates: Array, seen: Array) -> bool:
    """Whether the estimates go with these runs better than with any shuffle of them."""
    every = 1 + estimates.shape[1] // 30
    own, other = _features(estimates[:, ::every, :10]), _features(seen[:, ::every, :30])
    rng = np.random.default_rng(0)
    other = other.reshape(len(other), other.shape[1], -1)

    def likeness(order: Array) -> float:
        return float((np.tensordot(own[order], other, ([0, 1], [0, 1])) ** 2).sum())

    shuffled = max(likeness(rng.permutation(len(own))) for _ in range(SHUFFLES))
    margin = 1.2 if len(own) >= SURE_RUNS else 0.999
    return not own.any() or likeness(np.arange(len(own))) > shuffled * margin


def check_stored_runs(folder: Path, model: Model, tracks: Tracks) -> None:
    x = _states(model, tracks)
    y = np.moveaxis(tracks.observations.y, -1, 0)
    if not run_files(folder):
        warn(f'"{folder}" holds no simulated runs, so the model cannot be checked against them.')
    for path, name, stored in stored_runs(folder, layout_of(model.measurement)):
        apart = departure(stored, x if name == "x" else y)
        if apart > OTHER_RUNS:
            raise InputError(
                f'These runs are not those in "{path}": the model, its files or a setting has '
                "changed since gpbounds simulate. Restore it, or simulate and filter again."
            )
        if apart > SAME_RUNS:
            warn(
                f'These runs differ from those in "{path}" by {apart:.1g} of their spread. If the '
                "model has changed since gpbounds simulate, the scores are wrong."
            )
            return


def _starts_at_step_0(mean: Array, x: Array, tracks: Tracks) -> bool:
    """Whether the first of steps + 1 rows is the start, and not the estimate of step 1."""
    first = mean[: len(x), 0]
    if np.allclose(first, x[:, 0], 1e-6, 0) or np.isnan(first).all():
        return True
    # Estimates begin to differ between the runs with the first measurement, or by their own noise.
    heard = (~np.isnan(tracks.observations.y)).any((1, 2)).argmax() + 1
    if len(mean) == 1:
        return bool(np.allclose(first, tracks.observations.start.T, 1e-6, 0)) and heard == 1
    differing = (mean != mean[:1]).any((0, 2))
    return not differing.any() or differing.argmax() not in (0, heard - 1)


def _starts_at_step_1(mean: Array, x: Array, model: Model, tracks: Tracks) -> bool:
    """Whether its first rows know the measurement noise from step 1 on, as no earlier ones can."""
    y = tracks.observations.y[:LOOKED_AT]
    rng = Stream.of(0, "other noise")
    again = [
        model.measurement.sample(tracks.x[k, :, :, None], k, rng) for k in range(1, len(y) + 1)
    ]
    noise = np.moveaxis(
        model.reading_space.unwrapped.subtract(y, np.array(again)[..., 0], axis=1), -1, 0
    )
    errors = model.space.unwrapped.subtract(mean[: len(x), : len(y)], x[:, 1 : len(y) + 1], axis=2)
    return len(x) >= SURE_RUNS and _follows(errors, noise)


def rows_of_steps(path: Path, mean: Array, model: Model, tracks: Tracks) -> slice:
    """Return the rows of the means (runs, steps + 1, states) that are of the steps from 1."""
    x = _states(model, tracks)
    steps = len(tracks.x) - 1
    if _starts_at_step_0(mean, x, tracks):
        return slice(1, None)
    shape = f'"{path}" has {steps + 1} rows for each run, and steps={steps}.'
    if not _starts_at_step_1(mean, x, model, tracks):
        raise InputError(
            f"{shape} It is unclear whether the first is step 0. Keep only the rows of the steps "
            "from 1, or give the steps= that it was made for."
        )
    warn(f"{shape} Its first row goes with the measurement of step 1, so its last is left out.")
    return slice(steps)


def check_follows(path: Path, mean: Array, model: Model, tracks: Tracks) -> None:
    x, y = (np.moveaxis(values, 2, 0) for values in (tracks.x[1:], tracks.observations.y))
    seen = np.dstack([_without_signs(model.space, x), _without_signs(model.reading_space, y)])
    own = _without_signs(model.space, mean[: len(seen)])
    if len(seen) >= FEWEST_RUNS and not _follows(own, seen):
        message = (
            f'The estimates in "{path}" do not follow these runs, so they seem to be of other '
            "runs. Use the model, seed and steps that gpbounds simulate had, and keep each "
            "run's number."
        )
        if len(seen) >= SURE_RUNS:
            raise InputError(message)
        warn(message)
