"""Adding error terms to a model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy.linalg import block_diag

from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.mixture import GaussianMixture
from gpbounds.distributions.switching import Switching
from gpbounds.distributions.turned import (
    GaussianMixtureOfRotations,
    GaussianOfRotations,
    TurnedPrior,
)
from gpbounds.errors import InputError
from gpbounds.functions.inputs import Inputs
from gpbounds.models import public
from gpbounds.models.extension import effects
from gpbounds.models.extension.clock import Timing
from gpbounds.models.extension.curves import curve
from gpbounds.models.extension.effects import Effect, Workshop, is_silence
from gpbounds.models.extension.groups import INPUT, NOISE, READING, all_groups
from gpbounds.models.extension.inputs import Correction, correction_of
from gpbounds.models.extension.motion import Drifts, MotionWriter
from gpbounds.models.extension.readings import SensorWriter
from gpbounds.models.extension.terms import ErrorTerm, checked_terms
from gpbounds.models.model import MOST_STATES, Model
from gpbounds.models.unused import Unused
from gpbounds.views import inner

Errors = Sequence[Mapping[str, Any]]
EFFECTS = {
    "offset": effects.offset,
    "scale": effects.scale,
    "drift": effects.drift,
    "growing": effects.growing,
    "curve": curve,
    "stretch": effects.stretch,
}


def _unique(name: str, taken: Sequence[str]) -> str:
    other, count = name, 1
    while other in taken:
        count += 1
        other = f"{name}{count}"
    return other


def _drifts(terms: Sequence[ErrorTerm], shop: Workshop) -> Drifts:
    """Also note in the `shop` where each term's states are."""
    model, states, names, deviations, seconds = shop.model, list[str](), list[str](), [], []
    for term in terms:
        if term.kind != "drift":
            continue
        shop.drifts[id(term)] = len(model.states) + len(states)
        stem = term.group.name if term.group.name[:1].isalpha() else f"y {term.group.name}"
        count, name = len(term.group.rows), _unique(f"{stem} drift", names)
        for i in range(count):
            state = name.replace(" ", "_") + (f"_{i}" if count > 1 else "")
            states.append(_unique(state, [*model.states, *model.groups, *states]))
        names += [name] * count
        deviations += term.for_each("std", least=0).tolist()
        seconds += [term.positive("seconds")] * count
    if len(model.states) + len(states) > MOST_STATES:
        raise InputError(
            f"The drifts add {len(states)} states to the model's {len(model.states)}, past the "
            f'limit of {MOST_STATES}. Give a drift only some "components".'
        )
    return Drifts(states, names, np.array(deviations, float), np.array(seconds, float))


def _prior(model: Model, drifts: Drifts) -> Any:
    """Each drift starts as it goes on: about zero, with its own variance."""
    prior = model.prior.given if isinstance(model.prior, TurnedPrior) else model.prior
    if not drifts.states:
        return prior
    zeros, added = 0 * drifts.deviations, np.diag(drifts.deviations**2)
    if isinstance(prior, Gaussian | GaussianOfRotations):
        kind = GaussianOfRotations if model.rotations else Gaussian
        return kind(np.append(model.prior.mean, zeros), cov=block_diag(prior.cov, added))
    if isinstance(prior, GaussianMixture | GaussianMixtureOfRotations):
        mixture = GaussianMixtureOfRotations if model.rotations else GaussianMixture
        means = [np.append(mean, zeros) for mean in getattr(model.prior, "means", prior.means)]
        return mixture(prior.weights, means, [block_diag(cov, added) for cov in prior.covs])
    raise InputError(
        f"A drift needs a Gaussian or a GaussianMixture as the prior, not a {type(prior).__name__}."
    )


def _effects(terms: Sequence[ErrorTerm], shop: Workshop) -> list[Effect]:
    acting = [term for term in terms if term.kind in EFFECTS and not is_silence(term)]
    return [EFFECTS[term.kind](term, shop) for term in acting]


def _corrections(
    terms: Sequence[ErrorTerm], shop: Workshop
) -> tuple[list[Correction], dict[str, Any]]:
    """Return those of the inputs, and the extended model's inputs."""
    corrections, inputs = [], dict(shop.model.inputs)
    for name in dict.fromkeys(term.group.name for term in terms):
        own = [term for term in terms if term.group.name == name]
        delays = [term for term in own if term.kind == "delay"]
        correction, arrays = correction_of(name, _effects(own, shop), delays, shop)
        corrections.append(correction)
        inputs |= arrays
    return corrections, inputs


def _unused(terms: Sequence[ErrorTerm], shop: Workshop) -> Unused | None:
    """The four numbers of a measured rotation go together, and any other reading is by itself."""
    space, before = shop.model.reading_space, shop.model.setting.unused or Unused({}, [], [])
    held, silent, limits = dict(before.held), list(before.silent), list(before.limits)
    for term in filter(is_silence, terms):
        turns = [space.turn_at(row) for row in term.group.rows]
        each = zip(term.group.rows, turns, strict=True)
        together = {tuple(turn.places) if turn else (space.places[row],) for row, turn in each}
        places = sorted(place for own in together for place in own)
        if term.kind == "held":
            held |= dict.fromkeys(sorted(together), term.every())
        elif "times" not in term.given and {"above", "below"} & term.given.keys():
            low = term.number("below") if "below" in term.given else -np.inf
            limits.append(
                (places, low, term.number("above", low) if "above" in term.given else np.inf)
            )
        else:
            silent.append((places, shop.timing.within(term)))
    return Unused(held, silent, limits) if held or silent or limits else None


def _transition(
    terms: Sequence[ErrorTerm], corrections: Sequence[Correction], drifts: Drifts, shop: Workshop
) -> Any:
    whole = shop.model.transition
    if not (terms or corrections or drifts.states):
        return whole
    acting = _effects(terms, shop)

    def of(part: Any) -> Any:
        return MotionWriter(part, terms, acting, corrections, drifts, shop).transition()

    if isinstance(whole, Switching):
        return Switching([of(part) for part in whole.parts], whole.chain, whole.initial)
    return of(whole)


def _check_clock(terms: Sequence[ErrorTerm], timing: Timing) -> None:
    for term in terms:
        if term.given.get("clock") == "log" and timing.source == "steps":
            raise InputError(
                f"{term.heading} is in the seconds of a log, and this model has no time. Give it "
                'dt=, or an input "dt", or run it on a log that has a clock.'
            )
        timing.check_reach(term)


def _account(terms: Sequence[ErrorTerm]) -> str:
    named = dict.fromkeys(f"{term.kind} ({term.group.name})" for term in terms)
    return f"with error terms: {', '.join(named)}"


def extended(
    model: Model, errors: Any, labels: Sequence[str] | None = None, *, is_tunable: bool = False
) -> Model:
    """Return the model with the error terms. A log's `labels` name readings that it does not.

    If it `is_tunable`, models that differ only in the terms' numbers have the same programs.
    """
    terms = checked_terms(errors, model, labels)
    if not terms:
        return model
    shop = Workshop(model, all_groups(model, labels), Timing.of(model), is_tunable)
    _check_clock(terms, shop.timing)
    on = {of: [t for t in terms if t.group.of == of] for of in (READING, NOISE, INPUT)}
    drifts = _drifts(terms, shop)
    corrections, inputs = _corrections(on[INPUT], shop)
    transition = _transition(on[NOISE], corrections, drifts, shop)
    sensors = SensorWriter(on[READING], _effects(on[READING], shop), corrections, shop)
    measurement, track = sensors.measurement(), model.track
    setting = replace(
        model.setting,
        account=[*model.setting.account, _account(terms)],
        tunables=np.array(shop.numbers),
        unused=_unused(terms, shop),
        added_states=(*model.setting.added_states, *drifts.states),
        logged_track=None,
        fingerprint=b"",
    )
    return replace(
        model,
        states=[*model.states, *drifts.states],
        prior=_prior(model, drifts),
        transition=transition,
        measurement=measurement,
        inputs=cast(Inputs, inputs) if len(inputs) > len(model.inputs) else model.inputs,
        track=None if track is None else np.pad(track, [(0, 0), (0, len(drifts.states))]),
        setting=setting,
    )


def extend(model: public.Model, errors: Errors) -> public.Model:
    """Return the model with error terms, such as an offset, a drift or outliers.

    Each term is a mapping with its `kind`, and with `where` it is: a group of readings or of
    process noises, or an input. The page on repairing a model lists the kinds and their keys. The
    result is an ordinary model. Its own states keep their names and come first, and each drift
    adds a state for each of its components.

    >>> step = gb.Additive(1, gb.Gaussian(cov=1))
    >>> sensor = gb.Additive(1, gb.Gaussian(cov=1), names=["level"])
    >>> walk = gb.Model(states=["x"], prior=gb.Gaussian(cov=1), transition=step, measurement=sensor)
    >>> errors = [{"kind": "drift", "where": "level", "std": 0.5, "seconds": 20}]
    >>> model = gb.extend(walk, [*errors, {"kind": "scale", "where": "level", "value": 0.1}])
    >>> model.states, model.measurement.mean([10, 0.5], 1)
    (['x', 'level_drift'], array([11.5]))
    """
    checked = inner(model)
    if not isinstance(checked, Model):
        raise InputError(f"extend takes a gpbounds.Model, not {type(model).__name__}.")
    return public.public_model(extended(checked, errors))
