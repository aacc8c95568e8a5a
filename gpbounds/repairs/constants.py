"""Proposing offsets, scales and delays, from one pass with all of them at zero.

That pass gives the gradient and the information of each fold. So what each would add to the
held-out score follows without fitting it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.models.extension.groups import INPUT, MOTION, NOISE, READING, Group
from gpbounds.repairs.candidates import Candidate, Draft, Free
from gpbounds.repairs.clues import MOST_ALONE, Clues
from gpbounds.repairs.scores import READINGS, TRUTH
from gpbounds.repairs.trials import DAMPING, Fitter, Slopes, Trial, solved

LARGEST_SCALE, LONGEST_DELAY = 0.5, 5  # the second in intervals between readings
# Of a term's effect on the readings. If less shows in the innovations and the truth, once all its
# rivals have been fitted, then a state has taken it up.
VISIBLE = 0.02
TWINS = 0.999  # a correlation


class Probe(NamedTuple):
    group: Group
    candidate: Candidate  # with a number for each component, if they are few
    direct: Array | None  # for each number: its information, were the state known


def _shape(group: Group) -> tuple[int, ...]:
    return (len(group.rows),) if 1 < len(group.rows) <= MOST_ALONE else ()


def _direct(clues: Clues, group: Group, effects: Array | float) -> Array:
    squares = np.nansum((effects / clues.deviations[:, group.rows]) ** 2, axis=0)
    return squares if _shape(group) else squares.sum(keepdims=True)


def _probes(clues: Clues) -> Iterator[Probe]:
    places = clues.places

    def probe(kind: str, group: Group, number: Free, direct: Array | None = None) -> Probe:
        return Probe(group, Candidate(places.term(kind, group), [number]), direct)

    def scale(group: Group, unit: float) -> Free:
        most = LARGEST_SCALE / unit
        return Free("value", unit, low=-most, high=most, shape=_shape(group))

    def delay(interval: float) -> Free:
        unit = places.timing.usual / 10
        most = LONGEST_DELAY * interval / unit
        return Free("seconds", unit, low=-most, high=most)

    for group in places.readings:
        unit, values = clues.usual_deviation(group), clues.readings[:, group.rows]
        offset = Free("value", unit, shape=_shape(group))
        yield probe("offset", group, offset, _direct(clues, group, unit))
        yield probe("delay", group, delay(clues.interval(group)))
        if clues.is_plain(group) and (size := np.sqrt(np.nanmean(values**2))) > 0:
            share = min(0.1, unit / size)
            yield probe("scale", group, scale(group, share), _direct(clues, group, share * values))
    for group in places.together:
        yield probe("delay", group, delay(clues.interval()))
    for group in places.inputs:
        unit = 0.01 * float(np.nanstd(places.input(group), 0).mean())
        yield probe("offset", group, Free("value", unit, shape=_shape(group)))
        yield probe("scale", group, scale(group, 0.01))
        yield probe("delay", group, delay(clues.interval()))
    for group in places.noises:
        unit = 0.1 * float(places.noise_deviations[list(group.rows)].max())
        if unit and len(group.rows) <= MOST_ALONE and group.name != MOTION:
            yield probe("offset", group, Free("value", unit, shape=_shape(group)))


def _held_out_gain(gradients: Array, information: Array, least: Array) -> float:
    """Return that of a parabola with these parts in each fold."""
    gain = 0.0
    for gradient, own in zip(gradients, information, strict=True):
        move = solved(information.sum(0) - own, gradients.sum(0) - gradient, least)
        gain += gradient @ move - move @ own @ move / 2
    return gain


@dataclass(frozen=True, eq=False)
class Constants:
    trial: Trial
    probes: Sequence[Probe]
    draft: Draft  # with all probes
    slopes: Slopes
    coverage: float  # the share of the steps that have a truth

    @classmethod
    def of(cls, fitter: Fitter, trial: Trial, clues: Clues) -> "Constants":
        taken = {term.place for term in trial.draft.terms}
        probes = [own for own in _probes(clues) if own.candidate.place not in taken]
        for kinds in ("offset", "scale", "delay"), ("offset", "scale"):  # if it is too long
            probes = [own for own in probes if own.candidate.kind in kinds]
            draft = trial.draft.with_terms(*(own.candidate for own in probes))
            slopes = fitter.slopes(draft, np.pad(trial.at, (0, len(draft.is_log) - len(trial.at))))
            if np.isfinite(slopes.values).all():
                break
        truths = np.concatenate([own.true_rows.any(1) for own in fitter.evidence])
        return cls(trial, probes, draft, slopes, float(truths.mean()))

    def _columns(self, probe: Probe) -> Array:
        own = self.draft.slices[self.draft.terms.index(probe.candidate)]
        return np.arange(own.start, own.stop)

    @cached_property
    def _seen(self) -> Array:
        """The information, as if the truth covered all steps."""
        information = self.slopes.information.sum(1)
        return information[READINGS] + information[TRUTH] / max(self.coverage, 1e-9)

    def _is_visible(self, probe: Probe, direction: Array) -> bool:
        """`direction` is a change of the probe's numbers. Its rivals are what else is constant."""
        if probe.direct is None:
            return True
        kind, columns = probe.candidate.kind, self._columns(probe)
        rivals = [
            column
            for term, own in zip(self.draft.terms, self.draft.slices, strict=True)
            for column in range(own.start, own.stop)
            if term.kind == kind
            or (term.kind in ("offset", "scale") and term.fixed["of"] != READING)
            if column not in columns[direction != 0]
        ]
        cross = self._seen[rivals][:, columns] @ direction
        left = direction @ self._seen[np.ix_(columns, columns)] @ direction
        left -= cross @ solved(self._seen[rivals][:, rivals], cross, np.zeros(len(rivals)))
        return bool(left > VISIBLE * (probe.direct @ direction**2))

    def _gain(self, columns: Array, directions: Array) -> float:
        """Return what fitting some `directions` (columns, count) adds to the held-out score."""
        size, count = len(self.trial.at), directions.shape[1]
        basis = np.zeros((len(self.slopes.at), size + count))
        basis[:size, :size], basis[columns, size:] = np.eye(size), directions
        gradients, information = self.slopes.weighed(self.trial.weights)
        prior = self.draft.precision / len(gradients)
        gradients, information = gradients - prior @ self.slopes.at, information + prior
        least = np.pad(DAMPING * self.trial.draft.is_log, (0, count))
        return _held_out_gain(gradients @ basis, basis.T @ information @ basis, least)

    def twins(self) -> dict[Group, str]:
        """Return the process noises that stand for the error of an input, each with that input."""
        offsets = {p.group: self._columns(p) for p in self.probes if p.candidate.kind == "offset"}
        sizes = np.sqrt(self._seen.diagonal()) + 1e-150
        correlations = np.abs(self._seen / sizes / sizes[:, None])
        return {
            noise: other.name
            for noise, other in product(offsets, offsets)
            if (noise.of, other.of) == (NOISE, INPUT)
            and (correlations[np.ix_(offsets[noise], offsets[other])].max(1) > TWINS).all()
        }

    def equivalent_noise(self, group: Group) -> float | None:
        """Return the standard error of the offset of an input or a noise, from the readings."""
        for probe in self.probes:
            if probe.group == group and probe.candidate.kind == "offset":
                columns, (number,) = self._columns(probe), probe.candidate.numbers
                information = self.slopes.information[READINGS].sum(0)[columns, columns].max()
                return float(number.unit / np.sqrt(information)) if information > 0 else None
        return None

    def candidates(self, twins: Mapping[Group, str]) -> Iterator[Candidate]:
        plain = self._gain(np.zeros(0, int), np.zeros((0, 0)))
        for probe in self.probes:
            if probe.group in twins:
                continue
            columns, (number,) = self._columns(probe), probe.candidate.numbers
            each, shared = np.eye(len(columns)), np.ones((len(columns), 1))
            if self._is_visible(probe, shared[:, 0]):
                promise = self._gain(columns, shared) - plain
                yield replace(probe.candidate, numbers=[number._replace(shape=())], promise=promise)
            visible = [self._is_visible(probe, direction) for direction in each]
            if len(columns) > 1 and any(visible):
                units = (number.unit * np.array(visible)).tolist()
                promise = self._gain(columns, each[:, visible]) - plain
                yield replace(
                    probe.candidate, numbers=[number._replace(unit=units)], promise=promise
                )
