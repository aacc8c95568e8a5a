"""The readings that measure a state directly, as a satellite fix measures the position."""

from contextlib import suppress

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.protocols import HasMoments, can
from gpbounds.errors import InputError
from gpbounds.experiment.runs import origin_of
from gpbounds.functions import faults
from gpbounds.logs.tracks import Track
from gpbounds.models.model import Model
from gpbounds.plots.drawn_states import drawn_states
from gpbounds.spaces.angles import wrap

TRIED_STEPS = 8
OFFSETS = 0, 1, 1, 3, 3  # of the tried states from the estimate, in its standard deviations


def _states_seen(model: Model, track: Track, row: int, component: int) -> set[int]:
    """Return the states that the component's mean equals, all about the estimate of that step."""
    centre, spread = track.mean[row] - origin_of(model), np.sqrt(track.variances[row].clip(0))
    space = model.space
    white = np.random.default_rng(row).normal(size=(len(spread), len(OFFSETS)))
    x = space.add(centre[:, None], spread[:, None] * white * OFFSETS)
    with suppress(InputError), faults.handled_by(None):
        expected = model.measurement.moments(x[:, :, None], row + 1).mean[component, :, 0]
        gaps = space.by_row(expected - x)
        if component in model.reading_space.angles:
            wrap(gaps, range(len(gaps)))
        allowed = 1e-6 * spread + 1e-14 * space.magnitudes(centre)
        return {space.places[i] for i in np.flatnonzero(np.abs(gaps).max(1) <= allowed)}
    return set()


def find_fixes(model: Model, y: Array, track: Track) -> dict[int, int]:
    """Return the components of y (steps, size) that measure a drawn state, each with that state."""
    if not can(model.measurement, HasMoments):
        return {}
    drawn = drawn_states(model.states, model.groups, model.units, model.rotations)
    fixes = {}
    for component, readings in enumerate(y.T):
        rows = np.flatnonzero(np.isfinite(readings))
        if not len(rows):
            continue
        states = {model.states.index(state) for state in drawn}
        for row in np.unique(rows[np.linspace(0, len(rows) - 1, TRIED_STEPS).astype(int)]).tolist():
            if states:
                states &= _states_seen(model, track, row, component)
        if states:
            fixes[component] = min(states)
    return fixes
