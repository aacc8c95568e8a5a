"""Picking the filter through which a model is checked or fitted."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.catalogue import chosen
from gpbounds.compiled.stream import Stream
from gpbounds.errors import InputError, warn
from gpbounds.estimators.conventions import other_ways
from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.estimators.file import FileEstimates
from gpbounds.estimators.mismatched import Mismatched
from gpbounds.estimators.python import UserFilter
from gpbounds.experiment.recorded import RecordedFilter, observed, particles_of
from gpbounds.filtering.extended import KalmanPass
from gpbounds.filtering.robust import Robust
from gpbounds.functions import faults
from gpbounds.models.model import Model
from gpbounds.models.needs import has_gaussian_noise, is_linear_gaussian, unmet

TRIAL_STEPS = 1000
# What a slower filter must add to the log likelihood: in all, and for each reading. Particles do
# better by chance up to one time in seven, so they must do so in each of three tries.
MARGINS = {"pf": (2, 0.0), "ukf": (2, 0.05), "guided_pf": (10, 0.05)}
WIDE_ROTATION, ITERATIONS = 0.2, 5  # radians, past which the plain EKF misjudges its own error
FAR_LIKELIER = 3  # for each reading, in the log likelihood


class Judge(NamedTuple):
    """The filter whose innovations are tested."""

    name: str
    estimator: Any
    reason: str = ""  # why it was picked, unless the user named it


def named_judge(filters: Mapping[str, Any]) -> Judge | None:
    """Return the first filter that is built in, and believes the model itself."""
    for name, estimator in filters.items():
        if not isinstance(estimator, UserFilter | FileEstimates | Mismatched):
            return Judge(name, estimator)
    return None


def candidates(model: Model) -> dict[str, Any]:
    """Return the filters that may suit the model, from the cheapest."""
    if is_linear_gaussian(model):
        preferred = ["kf"]
    elif Robust.of(model):
        preferred = ["ekf", "imm", "ukf"]
    elif has_gaussian_noise(model):
        preferred = ["ekf", "imm", "ukf", "pf"]
    else:
        preferred = ["pf", "guided_pf"]
    for names in preferred, ["ekf"]:
        made = {name: chosen("estimator", name, {}) for name in names}
        usable = {name: own for name, own in made.items() if not unmet(own.needs, model)}
        if usable:
            return usable
    raise InputError("No built-in filter runs on this model: its measurement has no density.")


def try_filter(model: Model, estimator: Any, y: Array, steps: int, seed: int) -> float:
    """Return the log likelihood of y, which is the start of a log of so many `steps`."""
    with suppress(InputError), faults.handled_by(None), np.errstate(all="ignore"):
        recorded = RecordedFilter.of(estimator, model, steps)
        logs = recorded.log_likelihoods(observed(model, y), Stream.of(seed, "trial"))
        return float(np.nan_to_num(logs.sum(), nan=-np.inf))
    return -np.inf


def trial_of(y: Array) -> Array:
    return y[: int(np.isfinite(y).any((1, 2)).argmax()) + TRIAL_STEPS]


def needs_iterations(model: Model, estimator: Any, y: Array) -> bool:
    """Whether it is the plain EKF, and a rotation is wide at the start or in most of a trial."""
    if not (
        model.rotations and isinstance(estimator, ExtendedKalman) and estimator.iterations == 1
    ):
        return False
    with suppress(InputError), faults.handled_by(None), np.errstate(all="ignore"):
        cov = KalmanPass.extended(model, len(y))(observed(model, trial_of(y))).cov[..., 0]
        squares = [np.einsum("kaa->k", cov[:, rows, rows]) for _, rows in model.space.turns]
        return any(max(own[0], np.median(own)) > WIDE_ROTATION**2 for own in squares)
    return False


def warn_of_misread_rotations(model: Model, estimator: Any, y: Array, names: Sequence[str]) -> None:
    """Of each measured rotation that is far likelier in another order, or inverted."""
    trial = trial_of(y)
    as_given = try_filter(model, estimator, trial, len(y), seed=0)
    for places, _ in model.reading_space.turns:
        stored, logs = sorted(places), {}
        for way, q in other_ways(trial[:, stored].swapaxes(0, 1), places):
            other = trial.copy()
            other[:, stored] = q.swapaxes(0, 1)
            logs[way] = try_filter(model, estimator, other, len(y), seed=0)
        way, count = max(logs, key=logs.__getitem__), np.isfinite(trial[:, stored[0]]).sum()
        if logs[way] > as_given + FAR_LIKELIER * (count + 10):
            warn(f"The quaternions in {', '.join(names[i] for i in stored)} fit far better {way}.")


def choose_judge(model: Model, y: Array, seed: int) -> Judge:
    """Return the cheapest filter that predicts y (steps, size, 1) about as well as any other."""
    filters = candidates(model)
    cheapest, *others = filters
    if cheapest == "kf":
        return Judge(cheapest, filters[cheapest], "the model is linear and Gaussian")
    if is_iterated := needs_iterations(model, filters[cheapest], y):
        filters[cheapest] = ExtendedKalman(iterations=ITERATIONS)
    trial = trial_of(y)
    name = cheapest
    best = try_filter(model, filters[name], trial, len(y), seed) if others else 0
    for other in others:
        in_all, for_each = MARGINS[other]
        needed = best + max(in_all, for_each * np.isfinite(trial).sum())
        worst = np.inf
        for attempt in range(3 if particles_of(filters[other]) else 1):
            value = try_filter(model, filters[other], trial, len(y), (seed + attempt) % 2**63)
            worst = min(worst, value)
            if not worst > needed:
                break
        if worst > needed:
            name, best = other, worst
    if name != cheapest:
        reason = f"it predicts the log better than {cheapest}"
    elif is_iterated:
        reason = f"it suits so uncertain a rotation with estimator.ekf.iterations={ITERATIONS}"
    elif name == "pf":
        reason = "no Kalman filter suits the model"
    else:
        reason = "no slower filter predicts the log better"
    return Judge(name, filters[name], reason)
