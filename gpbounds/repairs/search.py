"""Adding terms one by one while they predict held-out blocks better, and dropping those that no
longer do."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError
from gpbounds.models.extension.groups import NOISE, Group
from gpbounds.repairs import curves, effort, noises, stretches
from gpbounds.repairs.candidates import Candidate, Draft
from gpbounds.repairs.clues import Clues, Places
from gpbounds.repairs.constants import Constants
from gpbounds.repairs.effort import OutOfEffort
from gpbounds.repairs.scores import READINGS, TRUTH, score
from gpbounds.repairs.trials import DAMPING, Fitter, HeldOut, Trial

LEAST_GAIN, WORTHWHILE = 4, 0.005  # in the held-out score: in all, and for each number in it
SURE = 2  # times what chance gives
WORSE_AHEAD = 0.1  # in the score of each number after a gap: a tenth of its error
HARM = 0.04  # of the mean squared error against the truth
PROMISING = 0.25  # of the least gain
NEAR = 0.75  # of the best term's gain, for a simpler one to be taken first
NEARER = 0.9  # likewise, if the best is surely better
STRICTER = 1.5  # for a model that the logs do not contradict
MOST_SWEEPS, MOST_TERMS = 6, 20
MOST_OF_A_KIND = {"drift": 5, "outliers": 4, "stretch": 6, "growing": 3}  # in a sweep. Else 2.
COSTLY, SLOW = 2.5, 0.08  # times a pass as it is now, and its seconds
QUICK, FEW = 0.005, 3  # seconds of a pass, and numbers of a term
PLAINLY_NEEDED = 30  # times the least gain, by a term's own standard errors
MASKED = 30  # likewise. A term that gains so much and fails may need another to come first.
UNKNOWN = 2  # e-folds: a parameter with a larger standard error may have run to its limit


def chance_of(gains: Array) -> float:
    """Return how far chance moves the sum of the blocks' gains, judging by those that are losses.

    The gains themselves may lie in a few blocks, as those of outliers do.
    """
    return float(np.sqrt(2 * (gains.clip(max=0) ** 2).sum()))


def _is_sound(draft: Draft, at: Array) -> bool:
    """Whether the last term is what its kind says. One at its limit stands for something else."""
    own = draft.slices[-1]
    is_at_limit = (at[own] == draft.limits[:, own]).any(0) & ~draft.is_log[own]
    return not (is_at_limit.any() or noises.is_no_tail(draft.written(at)[-1]))


def _has_larger_errors(trial: Trial, other: Trial) -> bool:
    """Against the truth, on average over the states."""
    own, before = (each.held_out.squares[TRUTH][0] for each in (trial, other))
    known = before.sum(0) > 0
    if not known.any():
        return False
    rises = np.nan_to_num((own - before)[:, known] / before.sum(0)[known], nan=np.inf).mean(1)
    return bool(rises.sum() > max(HARM, chance_of(rises)))


def _predicts_worse(own: HeldOut | None, other: HeldOut | None) -> bool:
    """At the ends of gaps, if the log has room for any."""
    if not (own and other):
        return False
    if not np.isfinite(own.blocks).all():
        return bool(np.isfinite(other.blocks).all())
    losses = np.nan_to_num(other.blocks - own.blocks, neginf=0).sum(0)
    tolerated = WORSE_AHEAD * sum(counts.sum() for counts in own.counts)
    return bool(losses.sum() > max(tolerated, SURE * losses.std() * len(losses) ** 0.5))


@dataclass(eq=False)
class Search:
    fitter: Fitter
    places: Places
    current: Trial
    strictness: float
    tell: Callable[[str], None]
    keep: Callable[[Trial], None]  # is told of each new model
    history: list[Trial] = field(default_factory=list)  # the earlier ones
    tried: int = 0
    _twins: dict[Group, str] = field(default_factory=dict)
    _refused: set[tuple[object, ...]] = field(default_factory=set)
    _masked: set[tuple[object, ...]] = field(default_factory=set)

    @property
    def _least_gain(self) -> float:
        evidence, weights = self.fitter.evidence, self.current.weights
        counts = np.sum([(own.counted.sum(), own.true_rows.sum()) for own in evidence], axis=0)
        return self.strictness * LEAST_GAIN + WORTHWHILE * float(weights @ counts)

    def _gains(self, trial: Trial, other: Trial) -> Array:
        """Return those of each block, (2, blocks)."""
        gains = trial.held_out.blocks - other.held_out.blocks
        return trial.weights[:, None] * np.nan_to_num(gains, nan=-1e100)

    def _net_gain(self, trial: Trial, other: Trial) -> float:
        added = [term for term in trial.draft.terms if term not in other.draft.terms]
        dropped = [term for term in other.draft.terms if term not in trial.draft.terms]
        penalty = sum(term.penalty for term in added) - sum(term.penalty for term in dropped)
        return float(self._gains(trial, other).sum()) - penalty

    def _is_better(self, trial: Trial, other: Trial) -> bool:
        """Whether it surely predicts better: the readings, or those with the truth. The errors
        against a truth last, so chance moves their score far more. They must not get larger."""
        gains = self._gains(trial, other)
        penalty = float(gains.sum()) - self._net_gain(trial, other)
        if _has_larger_errors(trial, other):
            return False
        return self._net_gain(trial, other) > self._least_gain and any(
            own.sum() - penalty > max(self._least_gain, self.strictness * SURE * chance_of(own))
            for own in (gains[READINGS], gains.sum(0))
        )

    def _is_worse_ahead(self, trial: Trial) -> bool:
        """A fold's fit may lack the few events that set a tail, so the fit to all must agree."""
        fitter = self.fitter
        return all(
            _predicts_worse(ahead(trial), ahead(self.current))
            for ahead in (fitter.ahead, fitter.ahead_of_whole_fit)
        )

    def _starts(self, term: Candidate) -> Array:
        """A parameter that has run to its limit may be needed again, from where it started."""
        at, own = self.current.at, len(self.current.draft.own)
        information = self.current.slopes.weighed(self.current.weights)[1].sum(0).diagonal()
        is_lost = (information < UNKNOWN**-2) & (np.arange(len(at)) < own)
        firsts = [at, np.where(is_lost, 0, at)] if is_lost.any() else [at]
        lasts = term.starts or [[0.0] * term.size]
        return np.array([[*first, *last] for first in firsts for last in lasts])

    @property
    def _is_long(self) -> bool:
        """Whether trials are so slow that they must be saved."""
        return self._pass_seconds() > QUICK

    def _unfrozen(self, draft: Draft) -> tuple[Array, Array]:
        """Return the coordinates that a trial fits, and the folds' moves of the others.

        On a long log, earlier terms with many numbers stay as they are.
        """
        current, is_free = self.current, np.ones(len(draft.is_log), bool)
        moves = np.zeros((len(current.folds), len(is_free)))
        if self._is_long:
            for term, own in zip(current.draft.terms, current.draft.slices, strict=True):
                if term.size > FEW and not term.numbers[0].is_log:
                    is_free[own], moves[:, own] = False, current.folds[:, own] - current.at[own]
        return is_free, moves

    def _try(self, term: Candidate, known: Array | None = None) -> Trial | None:
        """`known` are coordinates that the term has had in another model."""
        fitter, current = self.fitter, self.current
        fitter.runner.effort.check(10 * self._pass_seconds(term))
        self.tried += 1
        draft, weights = current.draft.with_terms(term), current.weights
        starts = self._starts(term) if known is None else np.append(current.at, known)[None]
        starts = starts.clip(*draft.limits)
        at = starts[fitter.values(draft, starts, weights).argmax() if len(starts) > 1 else 0]
        if term.numbers[0].is_log:  # The noises must first make room for it, or it fades away.
            is_earlier = draft.is_log & (np.arange(len(at)) < len(current.at))
            room = fitter.climb(draft, at, weights, is_earlier, most_moves=2)
            at = room.at if room else at
        needed = fitter.value(current.draft, current.slopes, weights) + self._least_gain
        is_free, others = self._unfrozen(draft)
        patience = 2 if term.numbers[0].is_log else 0
        peak = fitter.climb(
            draft, at, weights, is_free, needed=needed + term.penalty, patience=patience
        )
        is_sound = peak and _is_sound(draft, peak.at)
        trial = fitter.validated(draft, peak, weights, others) if peak and is_sound else None
        is_better = bool(trial and self._is_better(trial, current))
        if trial and self._net_gain(trial, current) > MASKED * self._least_gain:
            self._masked.add(term.place)
        else:
            self._masked.discard(term.place)
        gain = f"{self._net_gain(trial, current):+,.1f}" if trial else "none"
        self.tell(f"{term.title}: gain {gain}{'' if is_better or not trial else ', not enough'}")
        return trial if is_better else None

    def _pass_seconds(self, term: Candidate | None = None) -> float:
        terms = [*self.current.draft.terms, *([term] if term else [])]
        states = self.places.evidence[0].known.space.dim + sum(map(self._added_states, terms))
        steps = sum(len(own.y) for own in self.fitter.evidence)
        readings = sum(own.counted.sum() for own in self.fitter.evidence) / steps
        has_kicks = any((own.kind, own.fixed["of"]) == ("outliers", NOISE) for own in terms)
        return effort.pass_seconds(states, readings, 0, steps) * effort.trials(has_kicks, readings)

    def _added_states(self, term: Candidate) -> int:
        groups = *self.places.readings, *self.places.inputs, *self.places.noises
        place = term.fixed["of"], term.fixed["where"]
        return sum(len(own.rows) for own in groups if term.kind == "drift" and own[:2] == place)

    def _hidden_gain(self) -> float:
        """Return what true claims would add to the score of the truth."""
        (real, claimed), counts = (
            self.current.held_out.squares[TRUTH].sum(1),
            self.current.held_out.counts[TRUTH].sum(0),
        )
        ratios = (real / claimed)[counts > 0].clip(1.2**2) / 1.2**2
        return float(counts[counts > 0] @ (ratios - 1 - np.log(ratios)) / 2)

    def _proposals(self) -> Iterator[Candidate]:
        fitter, current = self.fitter, self.current
        runner, draft = fitter.runner, current.draft
        runner.effort.check(10 * self._pass_seconds())
        scores = score(runner, draft, current.at[None], fitter.evidence, with_residuals=True)
        clues = Clues(self.places, scores.residuals)
        constants = Constants.of(fitter, current, clues)
        states = len(fitter.evidence[0].known.states) + sum(map(self._added_states, draft.terms))
        twins = self._twins = self._twins | constants.twins()  # Some terms hide them later.
        yield from constants.candidates(twins)
        yield from noises.outliers(clues)
        yield from noises.growing(clues, twins, self._hidden_gain())
        yield from noises.drifts(clues, constants, twins, states, self._hidden_gain())
        if len(fitter.evidence) == 1:  # The times of a stretch are those of one log.
            yield from stretches.odd_inputs(self.places)
            yield from stretches.loud_stretches(clues)
        if clues.has_truth:
            sample = curves.sample_at_truth(clues, lambda log: runner.model(draft, current.at, log))
            yield from curves.curves(clues, sample)

    def _is_possible(self, term: Candidate) -> bool:
        if term.place in {own.place for own in self.current.draft.terms}:
            return False
        draft = self.current.draft.with_terms(term)
        at = np.pad(self.current.at, (0, term.size)).clip(*draft.limits)
        with suppress(InputError):
            return bool(self.fitter.runner.model(draft, at, self.fitter.evidence[0].log))
        return False

    def _promising(self) -> list[Candidate]:
        """Return the best few of each kind. One that has failed is not tried again."""
        listed = [
            term
            for term in self._proposals()
            if term.promise > PROMISING * self._least_gain
            and (term.place, term.size) not in self._refused
        ]
        chosen: list[Candidate] = []
        for kind, own in groupby(
            sorted(listed, key=lambda t: (t.kind, -t.promise)), lambda t: t.kind
        ):
            possible = filter(self._is_possible, own)
            chosen += [
                t for _, t in zip(range(MOST_OF_A_KIND.get(kind, 2)), possible, strict=False)
            ]
        return sorted(chosen, key=lambda term: -term.promise)

    def _is_costly(self, term: Candidate) -> bool:
        return self._pass_seconds(term) > max(SLOW, COSTLY * self._pass_seconds())

    def _is_near(self, trial: Trial, best: Trial) -> bool:
        own, most = (self._net_gain(each, self.current) for each in (trial, best))
        return own > (NEARER if self._is_better(best, trial) else NEAR) * most

    def _ranked(self, trials: Sequence[Trial]) -> list[Trial]:
        """The best comes first, unless a simpler one is about as good."""
        ranked = sorted(trials, key=lambda trial: -self._net_gain(trial, self.current))
        best = ranked[0]
        rivals = [trial for trial in ranked if trial is best or self._is_near(trial, best)]
        first = min(rivals, key=lambda trial: trial.draft.terms[-1].simplicity)
        return [first, *(trial for trial in ranked if trial is not first)]

    def _accept(self, trial: Trial, news: str) -> None:
        self.history.append(self.current)
        self.current = trial
        self.tell(news)
        self.keep(trial)

    def _adopt(self, trials: Sequence[Trial]) -> None:
        """Take each in turn that is still better, once those before it are in the model."""
        start = self.current
        for earlier in self._ranked(trials) if trials else ():
            term, trial = earlier.draft.terms[-1], None
            if self.current is start:
                trial = earlier
            elif len(self.current.draft.terms) < MOST_TERMS and self._is_possible(term):
                trial = self._try(term, earlier.at[len(start.at) :])
            if trial and self._is_worse_ahead(trial):
                self.tell(f"{term.title}: it predicts worse across a gap")
                self._refused.add((term.place, term.size))
            elif trial:
                self._accept(trial, f"Added: {term.title}")

    def _round(self, terms: Sequence[Candidate]) -> None:
        trials = []
        try:
            for term in terms:
                if trial := self._try(term):
                    trials.append(trial)
                elif term.place in self._masked:
                    continue
                elif self.history or term.promise == np.inf or self._is_long:
                    self._refused.add((term.place, term.size))
        except OutOfEffort:
            self._adopt(self._ranked(trials)[:1] if trials else [])
            raise
        self._adopt(trials)

    def _is_plainly_needed(self, term: Candidate) -> bool:
        """By the distance of its numbers from none at all, in their standard errors."""
        draft, at = self.current.draft, self.current.at
        information = self.current.slopes.weighed(self.current.weights)[1].sum(0) + draft.precision
        own = draft.slices[draft.terms.index(term)]
        cov = np.linalg.pinv(information + np.diag(DAMPING * draft.is_log), hermitian=True)[
            own, own
        ]
        if term.numbers[0].is_log:
            square = 1 / (4 * cov[0, 0])
        else:
            square = at[own] @ np.linalg.pinv(cov, hermitian=True) @ at[own]
        return bool(square / 2 > PLAINLY_NEEDED * self._least_gain + term.penalty)

    def _prune(self, terms: Sequence[Candidate]) -> None:
        for term in terms:
            if not self._is_plainly_needed(term):
                self.fitter.runner.effort.check(5 * self._pass_seconds())
                draft, at = self.current.draft.without(term, self.current.at)
                trial = self.fitter.fitted(draft, at, self.current.weights)
                if trial and not self._is_better(self.current, trial):
                    self._refused.add((term.place, term.size))
                    self._accept(trial, f"Dropped again: {term.title}")

    def run(self) -> bool:
        """Return whether it came to an end within its effort. Costly terms wait for the others."""
        try:
            for sweep in range(MOST_SWEEPS):
                start, terms = self.current, self._promising()
                costly = [term for term in terms if self._is_costly(term)]
                self._round([term for term in terms if term not in costly])
                if self.current is start or sweep:
                    for term in costly:
                        self._round([term])
                if self.current is start:
                    break
                self._prune(self.current.draft.terms[:-1])
        except OutOfEffort:
            return False
        return True


def first_trial(fitter: Fitter, draft: Draft, starts: Array, weights: Array) -> Trial | None:
    at = starts[fitter.values(draft, starts, weights).argmax()]
    slopes = fitter.climb(draft, at, weights, most_moves=30)
    return fitter.validated(draft, slopes, weights) if slopes else None
