"""Noticing that a model has been changed in Python since it was checked against its log."""

import hashlib
from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np

from gpbounds.compiled.stream import Stream
from gpbounds.errors import InputError
from gpbounds.models.model import Model, possible_readings
from gpbounds.models.simulation import simulate

MOST_STEPS = 500


def fingerprint(model: Model) -> bytes:
    """Return a digest of a simulated run, up to a step by which each sensor has given a reading."""
    firsts = possible_readings(model, model.setting.steps or 1).argmax(0)
    steps = min(int(firsts.max()) + 3, model.setting.steps or 1, MOST_STEPS)
    plain = copy(model)
    object.__setattr__(plain, "recorded", False)
    digest = hashlib.sha256()
    with suppress(InputError):
        tracks = simulate(plain, steps, 1, Stream.of(0, "fingerprint"), whole=False)
        digest.update(np.concatenate([tracks.x, tracks.observations.y], axis=None).tobytes())
    return digest.digest()


def with_changes_noted(model: Model) -> Model:
    """Return the model with a verdict that says so, if it is no longer the one that was checked."""
    check, known = model.setting.check, model.setting.fingerprint
    if check is None or known is None or known == fingerprint(model):
        return model
    return replace(model, setting=replace(model.setting, check={**check, "changed": ["the model"]}))
