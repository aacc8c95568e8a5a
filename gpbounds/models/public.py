"""The model as users see it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from gpbounds.arrays import Array
from gpbounds.distributions.public import Distribution, Noise, Sensor, view_of
from gpbounds.models import model
from gpbounds.views import View


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(View):
    """x_0 ~ prior, x_k ~ transition given x_(k-1), and y_k ~ measurement given x_k, from k = 1.

    The measurement may be a list of `Sensor`s.
    `groups` names sets of states whose errors are reported together, such as a position.
    `units` gives plots the unit of a state or a group. Each y_k is there with the
    `detection_probability`, and else NaN. `track` is one fixed path, with a row for each step
    from 0, for the bounds that are taken along one. `dt` is the seconds of a step, for plots.
    """

    states: Sequence[str]
    prior: Noise
    transition: Distribution
    measurement: Distribution | Sequence[Sensor | Distribution]
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    detection_probability: float = 1.0
    track: Array | None = field(default=None, repr=False)
    dt: float | None = None
    _inner: Any = field(default=None, repr=False)  # In a copy, that of the original at first.

    def __post_init__(self) -> None:
        setting = self._inner.setting if self._inner else model.Setting()
        checked = model.Model(**{name: getattr(self, name) for name in _FIELDS}, setting=setting)
        vars(self).update(vars(public_model(checked)))


_FIELDS = [part.name for part in fields(Model) if part.name != "_inner"]


def public_model(checked: model.Model) -> Model:
    view = object.__new__(Model)
    parts = {
        name: view_of(getattr(checked, name)) for name in ("prior", "transition", "measurement")
    }
    vars(view).update({name: getattr(checked, name) for name in _FIELDS} | parts, _inner=checked)
    return view
