"""What the residuals of the model so far offer to those who propose terms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.protocols import deviations
from gpbounds.logs.series import FEWEST
from gpbounds.logs.with_terms import marks_of
from gpbounds.models.extension.clock import Timing
from gpbounds.models.extension.groups import (
    MOTION,
    NOISE,
    READING,
    Group,
    every_reading,
    groups_of_inputs,
    groups_of_noises,
    groups_of_readings,
)
from gpbounds.models.model import Model
from gpbounds.models.names import reading_names
from gpbounds.repairs.candidates import Term, term_on
from gpbounds.repairs.evidence import Evidence
from gpbounds.repairs.scores import Residuals

MOST_ALONE = 6  # unnamed readings, or components of an input
TIMED = "delay", "drift"


def _gathered(groups: Sequence[Group], model: Model, labels: Sequence[str]) -> list[Group]:
    """Many unnamed readings count as one group where they have the same noise."""
    names, space = reading_names(model), model.reading_space
    alone = [own.rows[0] for own in groups if len(own.rows) == 1 and not names[own.rows[0]]]
    if len(alone) <= MOST_ALONE:
        return list(groups)
    parts = getattr(model.measurement, "parts", [model.measurement])
    noise = np.concatenate([deviations(part, model.prior.mean[:, None, None], 1) for part in parts])
    alike: dict[tuple[float, bool], list[int]] = {}
    for row in alone:
        alike.setdefault((float(f"{noise[row]:.9g}"), row in space.curved_rows), []).append(row)
    gathered = [own for own in groups if own.rows[0] not in alone]
    for rows in alike.values():
        name = labels[rows[0]] + (f" to {labels[rows[-1]]}" if len(rows) > 1 else "")
        gathered.append(Group(READING, name, tuple(rows)))
    return gathered


@dataclass(frozen=True, eq=False)
class Places:
    """Where terms may go. `model` has none."""

    model: Model
    evidence: Sequence[Evidence]

    @cached_property
    def timing(self) -> Timing:
        return Timing.of(self.model)

    @cached_property
    def readings(self) -> list[Group]:
        labels = self.evidence[0].log.innovation_names(self.model)
        counts = sum(own.counted.sum(0) for own in self.evidence)
        groups = _gathered(groups_of_readings(self.model, labels), self.model, labels)
        return [own for own in groups if np.take(counts, own.rows).sum() >= FEWEST]

    @cached_property
    def together(self) -> list[Group]:
        """All readings as one group, if they are several. One device may give them all."""
        return [every_reading(self.model)] if len(self.readings) > 1 else []

    @cached_property
    def inputs(self) -> list[Group]:
        """Those that the transition takes, and that vary."""
        bindings = [own.binding for own in getattr(self.model.transition, "functions", [])]
        taken = {name for binding in bindings if binding for name in binding.names}
        groups = [own for own in groups_of_inputs(self.model) if own.name in taken]
        return [
            g for g in groups if len(g.rows) <= MOST_ALONE and np.nanstd(self.input(g), 0).any()
        ]

    @cached_property
    def noises(self) -> list[Group]:
        """A few unnamed ones are taken together too, and many only so."""
        groups = groups_of_noises(self.model)
        if len(groups) < 2 or getattr(self.model.transition, "names", None):
            return groups
        whole = Group(NOISE, MOTION, tuple(range(len(self.noise_deviations))))
        return [*groups, whole] if len(groups) <= MOST_ALONE else [whole]

    @cached_property
    def noise_deviations(self) -> Array:
        part = self.model.transition
        if hasattr(part, "noise"):
            return np.sqrt(part.noise.cov.diagonal())
        steps = np.linspace(1, len(self.evidence[0].y), 5).astype(int).tolist()
        x = self.model.prior.mean[:, None, None]
        return np.median([deviations(part, x, k) for k in steps], axis=0)

    def input(self, group: Group) -> Array:
        """Return its rows (steps of all logs, components)."""
        each = (own.known.inputs[group.name][: len(own.y)] for own in self.evidence)
        rows = np.concatenate([own.reshape(len(own), -1) for own in each])
        return np.where(np.isfinite(rows), rows, np.nan)

    def _of_this_log(self) -> Term:
        """Return the keys that say whose times a stretch has."""
        log, keys = self.evidence[0].log, {}
        if self.timing.is_logged and self.timing.source != "log":
            own = replace(self.model, setting=replace(self.model.setting, seconds=None))
            origin = round(float(self.timing.times(1)[0] - Timing.of(own).times(1)[0]), 9)
            keys = {"origin": origin} if origin else {}
        return keys | ({"log": marks_of(log)} if log.inputs else {})

    def term(self, kind: str, group: Group, **others: Any) -> Term:
        is_named = group.of != READING or group in (*groups_of_readings(self.model), *self.together)
        if (kind in TIMED or "times" in others) and self.timing.source == "log":
            others["clock"] = "log"
        if "times" in others:
            others |= self._of_this_log()
        return term_on(kind, group, is_named, **others)

    def is_known_as(self, group: Group) -> bool:
        """Whether another term can be "over" this group of readings without a log."""
        return group in groups_of_readings(self.model)


@dataclass(frozen=True, eq=False)
class Clues:
    """The arrays have the steps of all logs, one log after another."""

    places: Places
    residuals: Sequence[Residuals]

    @cached_property
    def normalised(self) -> Array:
        return np.concatenate([own.normalised for own in self.residuals])

    @cached_property
    def readings(self) -> Array:
        """(steps, rows), with angles about zero."""
        space = self.places.model.reading_space
        y = np.concatenate([own.y[..., 0] for own in self.places.evidence])
        return space.by_row(space.wrapped(y, axis=1), 1)

    @cached_property
    def blocks(self) -> Array:
        return np.concatenate([own.blocks for own in self.places.evidence])

    @cached_property
    def deviations(self) -> Array:
        return np.concatenate([own.deviations for own in self.residuals])

    @property
    def has_truth(self) -> bool:
        return any(own.true_rows.any() for own in self.places.evidence)

    @property
    def duration(self) -> float:
        """That of the longest log."""
        return self.places.timing.usual * max(len(own.y) for own in self.places.evidence)

    def usual_deviation(self, group: Group) -> float:
        return float(np.nanmedian(self.deviations[:, group.rows]))

    def interval(self, group: Group | None = None) -> float:
        """Return the usual time from one reading to the next, of a group or of any."""
        heard = np.isfinite(self.normalised[:, group.rows if group else slice(None)]).any(1)
        return self.places.timing.usual * float(np.median(np.diff(np.flatnonzero(heard))))

    def is_plain(self, group: Group) -> bool:
        """Whether its readings have a size: none is a rotation, or an angle that wraps round."""
        space = self.places.model.reading_space
        angles = [row for row in group.rows if row in space.angle_rows]
        wraps = np.abs(np.nan_to_num(self.readings[:, angles])).max(initial=0) > 0.97 * np.pi
        return not (wraps or set(group.rows) & set(space.turn_rows))
