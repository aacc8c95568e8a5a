"""Stone Soup's Gaussian models as a `Model`.

Linear ones become matrices. The usual radars are stated anew in NumPy, so that they compile, and
are compared with Stone Soup's own function. Any other model is called as it is. One whose noise is
not the Gaussian that it states is refused.
"""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from datetime import timedelta
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.public import Additive, Clutter, Gaussian, GaussianMixture, Sensor
from gpbounds.errors import InputError, check_positive
from gpbounds.functions.calling import StateFunction
from gpbounds.models.public import Model
from gpbounds.spaces.angles import wrap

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
# Its types of angle that go round the circle.
ROUND = {"Bearing", "Longitude", "Azimuth", "EclipticLongitude"}
GAUSSIAN_STATES = {"GaussianState", "SqrtGaussianState", "InformationState", "ASDGaussianState"}
# Its classes whose draws and densities we have read, and know to be those of a Gaussian.
GAUSSIAN_NOISES = {
    "GaussianModel",
    "_AngleNonLinearGaussianMeasurement",
    "CombinedReversibleGaussianMeasurementModel",
}
POINTS, DRAWS = 64, 512  # at which functions are compared, and a user's own noise is


def _kinds(thing: object) -> list[str]:
    return [kind.__name__ for kind in type(thing).__mro__]


def _angles(vector: Any) -> list[int]:
    return [i for i, entry in enumerate(np.ravel(vector)) if ROUND & set(_kinds(entry))]


def _author(model: Any, method: str) -> type | None:
    """The class that gives it the method. That of a method set on the instance is its own type."""
    if method in vars(model):
        return type(vars(model)[method])
    return next((kind for kind in type(model).__mro__ if method in vars(kind)), None)


def _is_stone_soups(kind: type) -> bool:
    return kind.__module__.startswith("stonesoup.")


def _with_members(model: Any) -> list[Any]:
    """Itself, and the models that it combines."""
    members = getattr(model, "model_list", ())
    return [model, *(each for member in members for each in _with_members(member))]


def _has_stock_function(model: Any) -> bool:
    """A user's own may differ from the stock one only where no pilot point lies."""
    authors = [_author(m, name) for m in _with_members(model) for name in ("function", "_function")]
    return all(author is None or _is_stone_soups(author) for author in authors)


def _is_compared(model: Any) -> bool:
    """Whether its function is a stock one that we know to add its noise and do no more."""
    author = _author(model, "function")
    known = "LinearModel", "LinearGaussian", "_AngleNonLinearGaussianMeasurement", "ConstantTurn"
    return _has_stock_function(model) and author is not None and author.__name__ in known


def _adds_its_noise(model: Any, x: Array, keys: Mapping[str, Any]) -> bool:
    """Whether `function(noise=True)` adds what `rvs` gives and does no more, or draws nothing."""
    from stonesoup.types.array import StateVector
    from stonesoup.types.state import State

    model, rng = copy(model), np.random.default_rng(0)
    deviations = np.sqrt(np.diag(np.asarray(model.covar(**keys), float)))
    drawn = deviations[:, None] * rng.normal(size=(len(deviations), x.shape[1]))
    typed = _calling(model, **keys)(x[:, 0])
    exact, noisy = np.empty((2, *drawn.shape))
    for i, point in enumerate(x.T):
        model.rvs = lambda *_, i=i, **__: StateVector(drawn[:, i].copy())
        exact[:, i] = noisy[:, i] = np.ravel(_calling(model, **keys)(point))
        with suppress(NotImplementedError):
            noisy[:, i] = np.ravel(model.function(State(point.copy()), noise=True, **keys))
    gaps = wrap(noisy - exact - drawn, _angles(typed))
    for i, entry in enumerate(np.ravel(typed)):
        if "Elevation" in _kinds(entry):  # It is reflected at the poles.
            gaps[i, np.abs(exact[i] + drawn[i]) > np.pi / 2] = 0
    margin = 1e-9 * np.abs(drawn) + 1e-12 * (1 + np.abs(exact))
    return np.array_equal(noisy, exact) or not (np.abs(gaps) > margin).any()


def _check_noise(name: str, model: Any, x: Array, keys: Mapping[str, Any]) -> None:
    """Refuse it unless its noise is known to be the Gaussian of its `covar`."""
    kind = type(model).__name__
    if "GaussianModel" not in _kinds(model):
        raise InputError(
            f"The {name} must be one of Stone Soup's Gaussian models, and it is a {kind}."
        )
    authors = {method: _author(model, method) for method in ("rvs", "pdf", "logpdf")}
    own = [
        method
        for method, author in authors.items()
        if not (author and _is_stone_soups(author) and author.__name__ in GAUSSIAN_NOISES)
    ]
    members, first = getattr(model, "model_list", ()), 0
    if not (own or members or _is_compared(model) or _adds_its_noise(model, x, keys)):
        own = ["function(noise=True)"]
    if members:  # They draw the noise, whatever it says itself.
        own += [
            m for m in ("function", "covar") if not _is_stone_soups(_author(model, m) or object)
        ]
    if own:
        raise InputError(
            f"The {name} has a {kind} with its own {' and '.join(own)}, so its noise may not be "
            "the Gaussian that its covar states. Give the model a gb.Custom(sample, log_density) "
            "in its place, or a gb.Additive(function, noise)."
        )
    for member in members:
        if "TransitionModel" in _kinds(model):  # Each moves some of the states.
            _check_noise(name, member, x[first : first + member.ndim_state], keys)
            first += member.ndim_state
        else:
            _check_noise(name, member, x, keys)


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
    names = RADARS[kind].split()
    dimensions = 2 if kind.endswith("ToBearingRange") else 3
    places = list(model.mapping)[:dimensions]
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


def _measured_angles(model: Any, x: Array, state_angles: list[int]) -> list[int]:
    """Its readings that are of an angle's type, or that turn when an angle of the state does."""
    function = _as_it_is(model)
    angles = set(_angles(_calling(model)(x[:, 0])))
    for i in state_angles:
        turned = x.copy()
        turned[i] += math.tau
        turns = np.abs(function(turned, 1) - function(x, 1)) / math.tau
        angles.update(np.flatnonzero((np.abs(turns - 1) < 1e-6).all(1)).tolist())
    return sorted(angles)


def _check_model(name: str, model: Any, x: Array, **keys: Any) -> None:
    """x are pilot points (states, points)."""
    size = getattr(model, "ndim_state", len(x))
    if size != len(x):
        raise InputError(f"The {name} is for {size} states, and the prior has {len(x)}.")
    _check_noise(name, model, np.tile(x, DRAWS // POINTS), keys)


def _additive(model: Any, x: Array, angles: list[int], **keys: Any) -> Additive:
    theirs = _as_it_is(model, **keys)
    noise = Gaussian(cov=np.asarray(model.covar(**keys), float))
    if _has_stock_function(model) and "LinearModel" in _kinds(model):
        matrix = np.asarray(model.matrix(**keys), float)
        if _agrees(lambda x, k: matrix @ x, theirs, x, angles):
            return Additive(matrix, noise, angles=angles)
    elif _has_stock_function(model):
        ours = _radar(model)
        if ours and _agrees(ours, theirs, x, angles):
            return Additive(ours, noise, angles=angles)
    log.warning("%s is called through Stone Soup, which is slower.", type(model).__name__)
    return Additive(theirs, noise, angles=angles)


def _gaussian(state: Any) -> Gaussian:
    if not GAUSSIAN_STATES & set(_kinds(state)):
        raise InputError(
            f"The prior must be a GaussianState or a GaussianMixture, and it is a "
            f"{type(state).__name__}. If one Gaussian is near enough, give "
            "GaussianState(prior.mean, prior.covar)."
        )
    return Gaussian(np.asarray(state.mean, float).ravel(), cov=np.asarray(state.covar, float))


def _prior(prior: Any) -> tuple[Gaussian | GaussianMixture, list[int]]:
    """As one of ours, with the states that are angles."""
    if "StateMutableSequence" in _kinds(prior):  # a track
        return _prior(prior.state)
    if "GaussianMixture" not in _kinds(prior):
        return _gaussian(prior), _angles(prior.mean)
    states = list(prior.components)
    if not states:
        raise InputError("The prior is a GaussianMixture without components.")
    parts, weights = list(map(_gaussian, states)), np.array([float(s.weight) for s in states])
    means, angles = np.array([part.mean for part in parts]).T, _angles(states[0].mean)
    heaviest = means[:, [weights.argmax()]]
    means = heaviest + wrap(means - heaviest, angles)
    return GaussianMixture(weights / weights.sum(), means.T, [p.cov for p in parts]), angles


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
    """Make a `Model` of Stone Soup's Gaussian models and a Gaussian or mixture prior.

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
    start, state_angles = _prior(prior)
    if isinstance(dt, timedelta):
        dt = dt.total_seconds()
    check_positive("dt", dt)
    rng, size = np.random.default_rng(0), len(start.mean)
    # From near the prior's mean to far beyond its spread, so that each quadrant is met.
    reach = np.sqrt(np.diag(start.cov)) + np.geomspace(1e-3, 3, POINTS)[:, None] * (
        1 + abs(start.mean)
    )
    x = (start.mean + reach * rng.normal(size=(POINTS, size))).T
    step = {"time_interval": timedelta(seconds=dt)}
    _check_model("transition_model", transition_model, x, **step)
    transition = _additive(transition_model, x, state_angles, **step)
    several = isinstance(measurement_model, list | tuple)
    models = measurement_model if several else [measurement_model]
    parts = []
    for model in models:
        _check_model("measurement_model", model, x)
        parts.append(_additive(model, x, _measured_angles(model, x, state_angles)))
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
