"""Telling without the truth that a filter has lost the track: the readings contradict it."""

import numpy as np
from scipy.special import bdtrc

from gpbounds.arrays import Array
from gpbounds.codegen.scan import at_steps
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.scans import Scans
from gpbounds.errors import InputError
from gpbounds.filtering.extended import Compiled
from gpbounds.functions import faults
from gpbounds.models.model import Model, is_always_detected
from gpbounds.models.needs import has_gaussian_noise

RUNS, STEPS, DRAWS = 32, 60, 64  # the most runs and steps that are looked at, and draws for each
# A reading is far off if it lies beyond the draws by their whole span, which is about seven
# standard deviations of a Gaussian. Under no law does that happen more often than this.
BY_CHANCE = 0.02
FALSE_ALARM = 1e-3
NEAR = 4  # standard deviations of a reading's noise


def _far_off(model: Model, y: Array, mean: Array, cov: Array, k: int) -> Array:
    """For y (size, runs), mean (runs, states) and its cov: 1 or 0, or NaN where it is unknown."""
    rng = Stream.of(k, "lost track")
    known = np.isfinite(cov.sum((1, 2)) + mean.sum(1))
    variances, axes = np.linalg.eigh(np.where(known[:, None, None], cov, 0))
    white = rng.normal(model.space.dim, len(mean), DRAWS, float)
    errors = np.einsum("rab,rb,brp->arp", axes, np.sqrt(variances.clip(0)), white, order="C")
    centre = np.where(known[:, None], mean, model.prior.mean).T[..., None]
    x = np.ascontiguousarray(model.space.add(centre, errors))
    misses = model.reading_space.subtract(model.measurement.sample(x, k, rng), y[..., None])
    low, high = np.fmin.reduce(misses, 2), np.fmax.reduce(misses, 2)
    enough = known & (np.isfinite(misses).sum(2) >= DRAWS / 3)
    rounding = 1e-6 * model.reading_space.magnitudes(y)
    return np.where(enough, np.maximum(low, -high) > high - low + rounding, np.nan)


def _are_near(model: Model, form: Compiled, y: Array, mean: Array, steps: Array) -> Array:
    """Whether each reading lies close to that of the estimate, so that it is not far off.

    y is (steps, size, runs) and mean (steps, states, runs), of these `steps` alone.
    """
    values, pattern = at_steps(form.seeing, np.ascontiguousarray(mean), steps), form.shape.sensing
    misses = model.reading_space.subtract(y, values[:, : y.shape[1]], axis=1)
    ends = zip(pattern.ends[1::2], pattern.ends[2::2], strict=True)
    noise = np.stack([np.linalg.norm(values[:, start:end], axis=1) for start, end in ends], 1)
    return np.abs(misses) < NEAR * noise


def _is_lost(far: Array) -> Array:
    """For each reading and run, from `_far_off` at each step."""
    counts, tried = np.nansum(far, 0), np.isfinite(far).sum(0)
    return bdtrc(counts - 1, tried, BY_CHANCE) * counts.size < FALSE_ALARM


def lost_runs(
    model: Model, y: Array, mean: Array, cov: Array, form: Compiled | None
) -> tuple[int, int, int]:
    """How many runs were lost, of how many that were looked at, and the first step that shows it.

    y is (steps, size, runs); mean is (runs, steps, states), and cov goes with it. The model's
    compiled `form` spares the draws at most steps.
    """
    if isinstance(model.measurement, Scans):  # False readings lie far off anyway.
        return 0, len(mean), 0
    y, mean, cov = y[..., :RUNS], mean[:RUNS], cov[:RUNS]
    heard = np.flatnonzero(~np.isnan(y).all((1, 2)))
    heard = heard[np.unique(np.linspace(0, len(heard) - 1, min(STEPS, len(heard)), dtype=int))]
    # Each reading counts as far off until it is shown not to be.
    far = np.where(np.isnan(model.reading_space.by_row(y[heard], axis=1)), np.nan, 1)
    with np.errstate(all="ignore"), faults.handled_by(None):
        if form and len(heard) and has_gaussian_noise(model) and is_always_detected(model):
            far[_are_near(model, form, y[heard], np.moveaxis(mean[:, heard], 0, 2), heard + 1)] = 0
        if not _is_lost(far).any():
            return 0, len(mean), 0
        for row, i in zip(far, heard.tolist(), strict=True):
            if not (row == 1).any():
                continue
            try:
                row[:] = _far_off(model, y[i], mean[:, i], cov[:, i], i + 1)
            except InputError:  # A function raised at a point that only this check looks at.
                row[:] = np.nan
    lost = _is_lost(far)
    first = heard[(far[:, lost] == 1).any(1).argmax()] + 1 if lost.any() else 0
    return int(lost.any(0).sum()), len(mean), int(first)
