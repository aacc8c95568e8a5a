"""The model as users see it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from gpbounds.arrays import Array
from gpbounds.distributions.public import Distribution, Noise, Sensor, view_of
from gpbounds.models import model
from gpbounds.models.inputs import warn_of_bindings
from gpbounds.views import View


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(View):
    """A state-space model: a prior, a transition and a measurement.

    The state at step 0 is drawn from `prior`, which is any noise with a finite variance. From step
    1 on, `transition` gives each state from the one before, and `measurement` gives the readings.
    The measurement may be a list of `Sensor`s.

    `states` are up to 100 names that start with a letter. `groups` names sets of states whose
    errors are reported together, such as a position. `units` maps a state or a group to its unit,
    and `dt` is the duration of a step in seconds; both are used only for labels.

    `rotations` names each unit quaternion among the states, and lists its four adjacent states with
    the scalar part first, as in `{"attitude": ["qw", "qx", "qy", "qz"]}`. In every covariance it
    has three rows, for a small turn about the body's axes. Its error is the angle in radians.

    `inputs` maps names to arrays with a row for each step, of which row 0 is step 1. Any function
    of the model with a parameter of such a name, after its usual ones, is given that step's row, as
    in `move(x, w, k, dt, rate)`. The model keeps read-only copies, so for other inputs use
    `dataclasses.replace`. An input "dt" also gives the times of the steps in plots.

    With a `detection_probability` below 1, each step's whole measurement is missed at random, and
    is then NaN. `track` is one fixed path, with a row for each step from 0. It is the trip of
    `tracks="recorded"`, and some bounds are computed along it. All arguments are also attributes.

    >>> move = gb.Additive([[1, 1], [0, 1]], gb.Gaussian(cov=[0, 0.1]))
    >>> model = gb.Model(
    ...     states=["position", "speed"],
    ...     units={"position": "m", "speed": "m/s"},
    ...     prior=gb.Gaussian([0, 1], cov=[4, 1]),
    ...     transition=move,
    ...     measurement=gb.Additive(lambda x, k: np.hypot(x[0], 10), gb.Gaussian(cov=0.25)),
    ... )
    >>> model.measurement.mean([0, 1], 1)
    array([10.])
    """

    states: Sequence[str]
    prior: Noise
    transition: Distribution
    measurement: Distribution | Sequence[Sensor | Distribution]
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    rotations: Mapping[str, Sequence[str]] = field(default_factory=dict)
    detection_probability: float = 1.0
    track: Array | None = field(default=None, repr=False)
    dt: float | None = None
    inputs: Mapping[str, Any] = field(default_factory=dict, repr=False)
    _inner: Any = field(default=None, repr=False)  # In a copy, that of the original at first.

    def __post_init__(self) -> None:
        # A copy may have other parts, and so is not the model that was checked against a log.
        setting = replace(self._inner.setting, fingerprint=b"") if self._inner else model.Setting()
        checked = model.Model(**{name: getattr(self, name) for name in _FIELDS}, setting=setting)
        heard = self._inner.heard if self._inner else None
        if heard is not None and heard.shape[1] == checked.measurement.size:
            object.__setattr__(checked, "heard", heard)
        warn_of_bindings(checked)
        vars(self).update(vars(public_model(checked)))


_FIELDS = [part.name for part in fields(Model) if part.name != "_inner"]


def public_model(checked: model.Model) -> Model:
    view = object.__new__(Model)
    parts = {
        name: view_of(getattr(checked, name)) for name in ("prior", "transition", "measurement")
    }
    vars(view).update({name: getattr(checked, name) for name in _FIELDS} | parts, _inner=checked)
    return view
