"""Noticing a target that is not where its sensor's clutter is."""

import numpy as np

from gpbounds.compiled.stream import Stream
from gpbounds.distributions.scans import Scans, is_outside
from gpbounds.errors import warn
from gpbounds.models.model import Model
from gpbounds.models.simulation import pilot

RUNS, OFTEN = 64, 0.2


def warn_if_outside_the_clutter(model: Model, steps: int) -> None:
    if not isinstance(scans := model.measurement, Scans):
        return
    rng, visits = Stream.of(0, "clutter's box"), list(pilot(model, steps, RUNS))
    if model.recorded and model.track is not None:
        on_trip = np.broadcast_to(model.track[:, :, None, None], (*model.track.shape, RUNS, 1))
        visits = [(k, on_trip[k - 1], on_trip[k]) for k, _, _ in visits]
    for number, (sensor, part) in enumerate(zip(scans.sensors, scans.parts, strict=True)):
        due = [(k, x) for k, _, x in visits if sensor.is_due(k)]
        if not (sensor.clutter and sensor.clutter.rate and due):
            continue
        readings = np.hstack([part.sample(x, k, rng) for k, x in due])
        if is_outside(sensor.clutter, part, readings).mean() > OFTEN:
            warn(
                f"The target is often outside the box of the clutter of sensor {number}. See that "
                "low and high have the units and the order of its readings. pda and imm assume the "
                "clutter's density everywhere, so outside the box they do worse than they could."
            )
