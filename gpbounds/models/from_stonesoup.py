"""Stone Soup's Gaussian models as a `Model`.

Linear ones become matrices. The usual radars are stated anew in NumPy, so that they compile, and
are compared with Stone Soup's own function. Any other model is called as it is.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.public import Additive, Clutter, Gaussian, Sensor
from gpbounds.errors import InputError, check_positive
from gpbounds.functions.angles import wrap
from gpbounds.functions.calling import StateFunction
from gpbounds.models.public import Model

log = logging.getLogger(__name__)

# The components of each radar's reading, by the name of its class.
RADARS = {
    "CartesianToBearingRange": "bearing range",
    "CartesianToElevationBearingRange": "elevation bearing range",
    "CartesianToElevationBearing": "elevation bearing",
    "Cartesian2DToBearing": "bearing",
    "CartesianToBearingRangeRate": "bearing range rate",
    "CartesianToBearingRangeRate2D": "bearing range rate",
    "CartesianToElevationBearingRangeRate": "elevation bearing range rate",
}
ROUND = {"Bearing", "Longitude", "Azimuth"}  # Its types of angle that go round the circle.
POINTS = 64


def _kinds(thing: object) -> list[str]:
    return [kind.__name__ for kind in type(thing).__mro__]


def _angles(vector: Any) -> list[int]:
    return [i for i, entry in enumerate(np.ravel(vector)) if ROUND & set(_kinds(entry))]


def _calling(model: Any, **keys: Any) -> Callable[[Array], Any]:
    from stonesoup.types.array import StateVectors
    from stonesoup.types.state import State

    def call(x: Array) -> Any:
        columns = StateVectors(np.array(x, float).reshape(len(x), -1))
        return model.function(State(columns), noise=False, **keys)

    return call


def _as_it_is(model: Any, **keys: Any) -> StateFunction:
    call = _calling(model, **keys)

    def function(x: Array, k: int) -> Array:
        return np.asarray(call(x), float).reshape(-1, *np.shape(x)[1:])

    function.__name__ = type(model).__name__
    return function


def _radar(model: Any) -> StateFunction | None:
    if not (kind := next((name for name in _kinds(model) if name in RADARS), None)):
        return None
    names, places = (
        RADARS[kind].split(),
        list(model.mapping)[: 2 if kind.endswith("ToBearingRange") else 3],
    )
    origin = np.asarray(model.translation_offset, float).ravel().tolist()
    turn = np.asarray(model.rotation_matrix, float).tolist()
    speeds = list(getattr(model, "velocity_mapping", ()))
    own = np.asarray(getattr(model, "velocity", ()), float).ravel().tolist()

    def radar(x: Array, k: int) -> list[Any]:
        offsets = [x[place] - origin[i] for i, place in enumerate(places)]
        a, b, c = (sum(f * offset for f, offset in zip(row, offsets, strict=False)) for row in turn)
        flat = np.hypot(a, b)
        parts = {"bearing": np.arctan2(b, a), "elevation": np.arctan2(c, flat)}
        parts["range"] = flat if names == ["bearing", "range"] else np.hypot(flat, c)
        if "rate" in names:
            closing = sum(offsets[i] * (x[place] - own[i]) for i, place in enumerate(speeds))
            parts["rate"] = closing / np.hypot(flat, c)
        return [parts[name] for name in names]

    return radar


def _agrees(function: StateFunction, other: StateFunction, x: Array, angles: list[int]) -> bool:
    try:
        ours, theirs = (np.array(f(x, 1), float) for f in (function, other))
    except (IndexError, ValueError):
        return False
    if ours.shape != theirs.shape:
        return False
    return bool((np.abs(wrap(ours - theirs, angles)) <= 1e-9 * (1 + np.abs(theirs))).all())


def _additive(name: str, model: Any, x: Array, angles: list[int] | None, **keys: Any) -> Additive:
    """x are pilot points (states, points). Without `angles`, the types of its values tell them."""
    if "GaussianModel" not in _kinds(model):
        raise InputError(
            f"The {name} must be one of Stone Soup's Gaussian models, and it is a "
            f"{type(model).__name__}."
        )
    if (size := getattr(model, "ndim_state", len(x))) != len(x):
        raise InputError(f"The {name} is for {size} states, and the prior has {len(x)}.")
    theirs, noise = _as_it_is(model, **keys), Gaussian(cov=np.asarray(model.covar(**keys), float))
    angles = _angles(_calling(model, **keys)(x[:, 0])) if angles is None else angles
    if "LinearModel" in _kinds(model):
        matrix = np.asarray(model.matrix(**keys), float)
        if _agrees(lambda x, k: matrix @ x, theirs, x, angles):
            return Additive(matrix, noise, angles=angles)
    elif (ours := _radar(model)) and _agrees(ours, theirs, x, angles):
        return Additive(ours, noise, angles=angles)
    log.warning("%s is called through Stone Soup, which is slower.", type(model).__name__)
    return Additive(theirs, noise, angles=angles)


def from_stonesoup(
    transition_model: Any,
    measurement_model: Any,
    prior: Any,
    dt: float = 1.0,
    *,
    states: Sequence[str] | None = None,
    groups: Mapping[str, Sequence[str]] | None = None,
    units: Mapping[str, str] | None = None,
    detection_probability: float | StateFunction = 1.0,
    clutter: Clutter | None = None,
) -> Model:
    """Make a `Model` of Stone Soup's Gaussian models and a `GaussianState`.

    A step takes `dt` seconds, and the prior is for one step before the first measurement. A list of
    measurement models gives a sensor for each, all with the same `detection_probability` and
    `clutter`. The states are called x0, x1, ... unless `states` names them. Those that a radar
    measures form the group "position", unless `groups` is given.

    >>> from stonesoup.models.measurement.linear import LinearGaussian
    >>> from stonesoup.models.transition.linear import ConstantVelocity
    >>> from stonesoup.types.state import GaussianState
    >>> sensor, prior = LinearGaussian(2, [0], [[4]]), GaussianState([0, 1], np.eye(2))
    >>> model = gb.from_stonesoup(ConstantVelocity(0.1), sensor, prior, dt=0.5)
    >>> model.transition.mean([0, 1], 1)
    array([0.5, 1. ])
    """
    if not (hasattr(prior, "state_vector") and hasattr(prior, "covar")):
        raise InputError(f"The prior must be a GaussianState, and it is a {type(prior).__name__}.")
    check_positive("dt", dt := dt.total_seconds() if isinstance(dt, timedelta) else dt)
    start = Gaussian(np.asarray(prior.mean, float).ravel(), cov=np.asarray(prior.covar, float))
    rng, size = np.random.default_rng(0), len(start.mean)
    # From near the prior's mean to far beyond its spread, so that each quadrant is met.
    reach = np.sqrt(np.diag(start.cov)) + np.geomspace(1e-3, 3, POINTS)[:, None] * (
        1 + abs(start.mean)
    )
    x = (start.mean + reach * rng.normal(size=(POINTS, size))).T
    step = {"time_interval": timedelta(seconds=dt)}
    transition = _additive("transition_model", transition_model, x, _angles(prior.mean), **step)
    models = (
        measurement_model if isinstance(measurement_model, list | tuple) else [measurement_model]
    )
    parts = [_additive("measurement_model", model, x, None) for model in models]
    names = [f"x{i}" for i in range(size)] if states is None else states
    radars = [model for model in models if RADARS.keys() & set(_kinds(model))]
    if groups is None and radars and len(names) == size and "position" not in names:
        groups = {"position": [names[i] for i in radars[0].mapping]}
    plain = len(parts) == 1 and detection_probability == 1 and clutter is None
    return Model(
        states=names,
        groups=groups or {},
        units=units or {},
        prior=start,
        transition=transition,
        measurement=parts[0]
        if plain
        else [Sensor(p, None, detection_probability, clutter) for p in parts],
        dt=dt,
    )
