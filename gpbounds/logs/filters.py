"""Picking the filter through which a model is checked or fitted."""

from contextlib import suppress
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.catalogue import chosen
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.protocols import HasMoments, can, with_parts
from gpbounds.errors import InputError
from gpbounds.experiment.recorded import observed
from gpbounds.functions import faults
from gpbounds.models.model import Model, silence_informs
from gpbounds.models.needs import is_linear_gaussian, unmet

TRIAL_STEPS = 1000
# What a slower filter must add to the log likelihood: in all, and for each reading. Particles do
# better by chance up to one time in seven, so they must do so in each of three tries.
MARGINS = {"pf": (2, 0.0), "ukf": (2, 0.05), "guided_pf": (10, 0.05)}


def has_gaussian_noise(model: Model) -> bool:
    """Whether all that is random in it, but for the prior and the modes, is Gaussian."""
    parts = *with_parts(model.transition), *with_parts(model.measurement)
    return not silence_informs(model) and all(
        can(part, HasMoments) and isinstance(getattr(part, "noise", None), Gaussian | None)
        for part in parts
        if not hasattr(part, "parts")
    )


def candidates(model: Model) -> dict[str, Any]:
    """The filters that may suit it, from the cheapest."""
    names = ["ekf", "imm", "ukf", "pf"] if has_gaussian_noise(model) else ["pf", "guided_pf"]
    for some in ["kf"] if is_linear_gaussian(model) else names, ["ekf"]:
        made = {name: chosen("estimator", name, {}) for name in some}
        if found := {name: own for name, own in made.items() if not unmet(own.needs, model)}:
            return found
    raise InputError("No built-in filter runs on this model: its measurement has no density.")


def _log_likelihood(model: Model, estimator: Any, y: Array, steps: int, seed: int) -> float:
    with suppress(InputError), faults.handled_by(None), np.errstate(all="ignore"):
        found = estimator.prepare(model, steps)(observed(model, y), Stream.of(seed, "trial"))
        return float(np.nan_to_num(found.log_likelihood.sum(), nan=-np.inf))
    return -np.inf


def suited(model: Model, y: Array, seed: int) -> tuple[str, Any, str]:
    """The name, the filter and the reason: the cheapest that predicts y (steps, size, 1) about as
    well as any other."""
    found, first = candidates(model), int(np.isfinite(y).any((1, 2)).argmax())
    name, *others = found
    if name == "kf":
        return name, found[name], "the model is linear and Gaussian"
    some, cheapest = y[: first + TRIAL_STEPS], name
    best = _log_likelihood(model, found[name], some, len(y), seed) if others else 0
    for other in others:
        whole, each = MARGINS[other]
        needed, values = best + max(whole, each * np.isfinite(some).sum()), list[float]()
        tries = 3 if hasattr(found[other], "particles") else 1
        while len(values) < tries and min(values, default=np.inf) > needed:
            own = (seed + len(values)) % 2**63
            values.append(_log_likelihood(model, found[other], some, len(y), own))
        if min(values) > needed:
            name, best = other, min(values)
    if name != cheapest:
        return name, found[name], f"it predicts the log better than {cheapest}"
    if name == "pf":
        return name, found[name], "no Kalman filter suits the model"
    return name, found[name], "no slower filter predicts the log better"
