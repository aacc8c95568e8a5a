"""A state-space model: a prior, a transition and a measurement."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from gpbounds.arrays import Array, Matrix
from gpbounds.errors import InputError
from gpbounds.models.additive import Additive
from gpbounds.models.conditional import Conditional
from gpbounds.models.noise import Gaussian

MOST_STATES = 100


@dataclass(frozen=True, eq=False)
class Setting:
    """What a built-in model knows about itself beyond its equations."""

    description: str = ""
    walk: Array | None = None  # (steps + 1, states): the fixed track of the parametric bound
    area: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # what the data cover
    inputs: Mapping[str, str] = field(default_factory=dict)  # the SHA-256 of each file read


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """x_0 ~ prior, x_k ~ transition given x_(k-1), and y_k ~ measurement given x_k, from k = 1.

    `groups` names sets of states whose errors are reported together, such as a position.
    `units` gives plots the unit of a state or a group.
    """

    states: Sequence[str]
    prior: Gaussian
    transition: Conditional
    measurement: Conditional
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    _setting: Setting = field(default=Setting(), repr=False)

    def __post_init__(self) -> None:
        if isinstance(self.states, str) or not 0 < len(self.states) <= MOST_STATES:
            raise InputError(f"states must be a list of 1 to {MOST_STATES} names: {self.states!r}.")
        names = [*self.states, *self.groups, "all"]
        for name in names:
            # So that no spreadsheet takes a name in metrics.csv for a formula.
            if not isinstance(name, str) or not name[:1].isalpha():
                raise InputError(
                    f"The name of a state or group must start with a letter: {name!r}."
                )
            if names.count(name) > 1:
                raise InputError(
                    f'"{name}" is taken. States, groups and "all" need distinct names.'
                )
        for group, members in self.groups.items():
            if not members or not set(members) <= set(self.states):
                raise InputError(f'Group "{group}" must list some of {list(self.states)}.')
        if not isinstance(self.prior, Gaussian):
            raise InputError(f"The prior must be a Gaussian, not a {type(self.prior).__name__}.")
        for name in "transition", "measurement":
            if not hasattr(getattr(self, name), "_sample"):
                raise InputError(f"The {name} must be a distribution, such as Additive(f, noise).")
        for part, size in ("prior", len(self.prior.mean)), ("transition", self.transition.size):
            if size != len(self.states):
                raise InputError(f"The {part} has {size} components for {len(self.states)} states.")
        self._share_scale()

    def _share_scale(self) -> None:
        """Tell numerical derivatives how finely each state is resolved: by its smaller noise."""
        variances = [np.diag(self.prior.cov)]
        if isinstance(self.transition, Additive):
            variances.append(np.diag(self.transition.noise.cov))
        least = np.min(variances, axis=0, where=np.array(variances) > 0, initial=np.inf)
        # But not far below the larger, where differences would drown in rounding.
        scale = np.sqrt(np.where(least < np.inf, least.clip(1e-6 * np.max(variances, axis=0)), 1))
        for name in "transition", "measurement":
            if isinstance(part := getattr(self, name), Additive):
                object.__setattr__(self, name, replace(part, _scale=scale))


class Named(Protocol):
    """What results need of a model."""

    @property
    def states(self) -> Sequence[str]: ...

    @property
    def groups(self) -> Mapping[str, Sequence[str]]: ...

    @property
    def units(self) -> Mapping[str, str]: ...


def components(model: Named) -> dict[str, list[int]]:
    """The states behind each component of the results."""
    index = {name: i for i, name in enumerate(model.states)}
    groups = {name: sorted({index[s] for s in members}) for name, members in model.groups.items()}
    return {name: [i] for name, i in index.items()} | groups | {"all": list(index.values())}


def membership(model: Named) -> Matrix:
    """The (components, states) matrix that sums variances into components."""
    states = np.arange(len(model.states))
    return np.array([np.isin(states, members) for members in components(model).values()], float)


def likelihood_obstacle(model: Model) -> str | None:
    """What stands in the way of weighing by the measurement, as the end of "It needs ..."."""
    if model.measurement._frame.full:
        return None
    return "a measurement density, and there is none since the measurement noise R is singular"


def density_obstacle(model: Model) -> str | None:
    if model.transition._frame.full:
        return likelihood_obstacle(model)
    return "a transition density, and there is none since the process noise Q is singular"
