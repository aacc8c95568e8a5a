"""The times of a model's steps."""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.models.model import Model


def step_seconds(model: Model, steps: int) -> Array | None:
    """The seconds of steps 0 to `steps`, from its log, its input "dt" or else `Model.dt`.

    The input counts only if it has one duration, finite and not negative, for each of the steps.
    """
    logged = model.setting.seconds
    if logged is not None and len(logged) >= steps and np.isfinite(logged[:steps]).all():
        return np.append(logged[0], logged[:steps])  # A log does not say when its prior holds.
    if "dt" in model.inputs:
        durations = model.inputs["dt"][:steps]
        is_scalar = len(durations) == durations.size == steps
        if is_scalar and np.isfinite(durations).all() and (durations >= 0).all():
            return np.append(0.0, np.cumsum(durations, dtype=float))
    return None if model.dt is None else model.dt * np.arange(steps + 1)
