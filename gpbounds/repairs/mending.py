"""From a plain fit to a repaired model: the search, the tuning to a truth, and the last guard."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.logs.grades import graded_components
from gpbounds.logs.log import Log
from gpbounds.logs.with_terms import with_clock
from gpbounds.models.components import covariance_rows
from gpbounds.models.extension.clock import Timing
from gpbounds.models.model import Model
from gpbounds.models.outage import Outage
from gpbounds.repairs.candidates import Candidate, Draft, Term
from gpbounds.repairs.claims import Claim, claims_after_gaps, claims_on_truth
from gpbounds.repairs.clues import Places
from gpbounds.repairs.evidence import evidence_of, gap_length, with_gaps
from gpbounds.repairs.passes import Runner
from gpbounds.repairs.scores import READINGS
from gpbounds.repairs.search import STRICTER, Search, first_trial
from gpbounds.repairs.stretches import unusable_readings
from gpbounds.repairs.trials import TOLERANCE, Fitter, Trial
from gpbounds.repairs.tuning import fitted_to_truth, with_right_rms

ONLY_READINGS = np.array([1.0, 0.0])
MOST_WEIGHT = 10  # of a true number beside a reading. Up to that, the two count the same in all.
UNTRUE = 1.15  # a factor between the real error and the claimed one
WORSE = 1.02  # times the real errors of the plain fit, on average over the components
FAR_WORSE = 1.15  # likewise for any one of them
SHORTEST_GAP = 2


class Figures(NamedTuple):
    """Those of one model, on held-out blocks."""

    truth: dict[str, Claim]
    ahead: dict[str, Claim]  # of each group of readings, after a gap


class Choice(NamedTuple):
    trial: Trial
    is_tuned: bool


class Mended(NamedTuple):
    terms: list[Term]  # those that were found
    at: Array | None  # the coordinates of the parameters, unless they are those of the plain fit
    log_likelihood: float | None
    before: Figures
    after: Figures
    gap: float  # in seconds or steps
    tried: int
    is_finished: bool
    is_tuned: bool = False
    given_up: int = 0  # terms that were left out again, as the real error was larger with them


@dataclass(frozen=True, eq=False)
class Mending:
    runner: Runner
    logs: Sequence[Log]
    ready: Callable[[Sequence[Term], Log], Model]  # the plain fit's model with some terms, checked
    draft: Draft  # without terms
    plain: Array  # the coordinates of the plain fit
    is_believable: bool
    outage: Outage | None
    tell: Callable[[str], None]
    keep: Callable[[Mapping[str, Any]], None]

    def _fitter(self, runner: Runner) -> Fitter:
        evidence = evidence_of(self.logs, [self.ready(runner.given, log) for log in self.logs])
        length = gap_length(evidence, self.outage, Timing.of(self._model).usual)
        gapped = [with_gaps(own, length) for own in evidence] if length >= SHORTEST_GAP else []
        readings = sum(int(own.counted.sum()) for own in evidence)
        return Fitter(runner, evidence, gapped, TOLERANCE[0] + TOLERANCE[1] * readings)

    @cached_property
    def _model(self) -> Model:
        """Without any term. It only tells of names and noises."""
        arguments = self.runner.parameters.arguments(self.draft.parameters_at(self.plain))
        return with_clock(self.runner.build(arguments, self.logs[0]), self.logs[0])

    def _claims(self, trial: Trial) -> dict[str, Claim]:
        rows = covariance_rows(self._model)
        claims = claims_on_truth(trial.held_out, rows)
        return {name: claims[name] for name in graded_components(self._model, list(claims))}

    def _figures(self, fitter: Fitter, trial: Trial, repaired: Draft) -> Figures:
        """The plain fit is spared the same outliers as the `repaired` model."""
        ahead, places = fitter.ahead(trial), Places(self._model, fitter.evidence)
        groups = {own.name: own.rows for own in places.readings}
        tails = {term.fixed["where"] for term in repaired.terms if term.kind == "outliers"}
        tailed = groups if any(own.name in tails for own in places.together) else tails
        gaps = claims_after_gaps(ahead, groups, tailed) if ahead else {}
        return Figures(self._claims(trial), gaps)

    def _plain_trial(self) -> tuple[Fitter, Trial]:
        """The compiled filter breaks down at a kink, where the slow one may not."""
        for is_compiled in dict.fromkeys([self.runner.is_compiled, False]):
            fitter = self._fitter(replace(self.runner, is_compiled=is_compiled))
            slopes = fitter.slopes(self.draft, self.plain)
            if np.isfinite(slopes.values[READINGS]):
                return fitter, fitter.validated(self.draft, slopes, ONLY_READINGS)
        raise InputError(
            "repair searches with the extended Kalman filter, and that breaks down on this log "
            "under the fitted model. Try gpbounds check with estimator=ekf to see where."
        )

    def _tuned(self, fitter: Fitter, trial: Trial) -> list[Trial]:
        """Return it with its noises tuned to the truth, in each way that helps, the best first."""
        claims = self._claims(trial)
        if not any(claim.is_untrue(UNTRUE) for claim in claims.values()):
            return []
        self.tell("The claims are still untrue, so the noises are tuned to the truth")
        fitted, rows = fitted_to_truth(fitter, trial), covariance_rows(self._model)
        if not fitted:
            return []
        tuned = fitted, with_right_rms(fitter, fitted, {name: rows[name] for name in claims})
        untruths = {own: _untruth(self._claims(own)) for own in tuned if own}
        return sorted(
            (own for own in untruths if untruths[own] < _untruth(claims)), key=untruths.__getitem__
        )

    def _is_no_worse(self, trial: Trial, plain: Trial) -> bool:
        own, other = self._claims(trial), self._claims(plain)
        ratios = np.array([own[name].real / other[name].real for name in own if name in other])
        if len(own) < len(other):
            return False
        return not len(ratios) or (
            np.log(ratios).mean() < np.log(WORSE) and ratios.max() < FAR_WORSE
        )

    def _search(self, fitter: Fitter, saved: Mapping[str, Any] | None) -> Search | None:
        draft, starts = self.draft, np.array([self.plain, 0 * self.plain])
        if saved:
            draft = draft.with_terms(*map(Candidate.restored, saved["terms"]))
            starts = np.array(saved["coordinates"], float).reshape(1, len(draft.is_log))
            fitter.runner.effort.spent = float(saved["effort"])
        first = first_trial(
            fitter,
            draft,
            starts,
            np.array([1, np.clip(fitter.readings_for_each_truth, 1, MOST_WEIGHT)]),
        )
        if not first:
            return None

        def keep(trial: Trial) -> None:
            terms = [term.stored() for term in trial.draft.terms]
            errors = [*fitter.runner.given, *trial.draft.written(trial.at)]
            spent = fitter.runner.effort.spent
            self.keep(
                {
                    "errors": errors,
                    "terms": terms,
                    "coordinates": trial.at.tolist(),
                    "effort": spent,
                }
            )

        strictness = STRICTER if self.is_believable else 1
        places = Places(self._model, fitter.evidence)
        return Search(fitter, places, first, strictness, self.tell, keep)

    def _choices(self, search: Search, plain: Trial, is_changed: bool) -> Iterator[Choice]:
        """Yield the models to hand back, from the last that was found to the first.

        Unless it `is_changed` by the terms that the search starts from, a model without terms
        differs from the plain fit only by a tuning.
        """
        for trial in search.current, *reversed(search.history):
            is_plain = not (is_changed or trial.draft.terms)
            start = plain if is_plain and trial is search.current else trial
            yield from (Choice(own, is_tuned=True) for own in self._tuned(search.fitter, start))
            if not is_plain:
                yield Choice(trial, is_tuned=False)

    def __call__(self, saved: Mapping[str, Any] | None) -> Mended:
        """`saved` is what `keep` was last given, by a repair that was stopped."""
        first, plain = self._plain_trial()
        before, gap = self._figures(first, plain, self.draft), self._gap(first)
        unchanged = Mended([], None, None, before, before, gap, 0, is_finished=True)
        fitter, unusable = first, list(unusable_readings(Places(self._model, first.evidence)))
        for term in unusable:
            self.tell(f"Added: {term['kind']} of {term['where']}")
        if unusable:
            fitter = self._fitter(replace(first.runner, given=[*first.runner.given, *unusable]))
        search = self._search(fitter, saved)
        if not search:
            return unchanged
        is_finished = search.run()
        unchanged = unchanged._replace(tried=search.tried, is_finished=is_finished)
        found = search.current.draft.terms
        if self.is_believable and not (unusable or found):
            return unchanged
        for trial, is_tuned in self._choices(search, plain, bool(unusable)):
            if self._is_no_worse(trial, plain):
                return unchanged._replace(
                    terms=[*unusable, *trial.draft.written(trial.at)],
                    at=trial.draft.parameters_at(trial.at),
                    log_likelihood=float(trial.slopes.values[READINGS]),
                    before=self._figures(first, plain, trial.draft),
                    after=self._figures(fitter, trial, trial.draft),
                    gap=self._gap(fitter),
                    is_tuned=is_tuned,
                    given_up=len(set(found) - set(trial.draft.terms)),
                )
        return unchanged._replace(given_up=len(found))

    def _gap(self, fitter: Fitter) -> float:
        """Return the usual duration of a gap."""
        own, step = fitter.evidence[0], Timing.of(self._model).usual
        interval = step * len(own.y) / int(own.counted.any(1).sum())
        return interval * gap_length(fitter.evidence, self.outage, step)


def _untruth(claims: Mapping[str, Claim]) -> float:
    return max((abs(np.log(claim.ratio)) for claim in claims.values()), default=np.inf)
