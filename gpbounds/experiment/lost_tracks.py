"""The distance past which a track in clutter counts as lost, where the user sets none."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np

from gpbounds.compiled.stream import Stream
from gpbounds.distributions.scans import Scans
from gpbounds.errors import InputError, quietly
from gpbounds.estimators.pf import ParticleFilter
from gpbounds.functions import faults
from gpbounds.models.compiling import prepared
from gpbounds.models.components import components
from gpbounds.models.model import Model
from gpbounds.models.simulation import simulate
from gpbounds.spaces.variances import variances_of

TIMES, RUNS = 10, 16


def usual_distance(model: object, steps: int, component: str) -> float | None:
    """Ten times the error at the last step that a filter expects without the clutter."""
    if not (isinstance(model, Model) and isinstance(model.measurement, Scans)):
        return None
    clean = [replace(sensor, clutter=None) for sensor in model.measurement.sensors]
    with suppress(InputError), quietly(), faults.handled_by(None):
        model = prepared(replace(model, measurement=cast(Any, clean)), steps, model.compiled)
        data = simulate(model, steps, RUNS, Stream.of(0, "lost")).observations
        estimates = ParticleFilter().prepare(model, steps)(data, Stream.of(0, "lost filter"))
        variances = variances_of(model.space, estimates.mean[-1], estimates.cov[-1])
        spread = np.sqrt(np.nanmedian(variances[components(model)[component]].sum(0)))
        return float(f"{TIMES * spread:.1g}") if spread > 0 else None
    return None
