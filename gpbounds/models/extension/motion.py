"""The transition of an extended model: with its drifts, its true inputs and its changed noise.

It stays of the kind that most bounds serve, as far as the terms allow: additive with a constant
noise, or else with one that varies, or else driven.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from gpbounds.arrays import Array
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.conditional_gaussian import ConditionalGaussian
from gpbounds.distributions.covariance import NO_VARIANCE, lower_root
from gpbounds.distributions.driven import Driven
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.names import names_of
from gpbounds.distributions.outliers import WithOutliers
from gpbounds.distributions.varying import Varying
from gpbounds.functions.user_code import name_of
from gpbounds.models.extension.calls import Point, Rows, adding, calling, with_inputs
from gpbounds.models.extension.effects import (
    FACTOR,
    SHIFT,
    VARIANCE,
    Effect,
    Step,
    Workshop,
    tails,
    totals,
)
from gpbounds.models.extension.groups import groups_of_noises
from gpbounds.models.extension.inputs import Correction, correcting, needed_inputs
from gpbounds.models.extension.parts import (
    changed,
    check_extensible,
    check_gaussian,
    inputs_of,
    mean_function,
    noise_mean,
    spread_of,
)
from gpbounds.models.extension.terms import ErrorTerm
from gpbounds.spaces.space import space_of
from gpbounds.tracing.tunable import current


class Drifts(NamedTuple):
    """The added states. Each is a first-order Gauss-Markov process."""

    states: list[str]
    names: list[str]  # of their noises
    deviations: Array
    seconds: Array


def _inverse_root(left: Any, whole: Any) -> Any:
    is_random = left > NO_VARIANCE * whole
    return np.where(is_random, 1 / np.sqrt(np.where(is_random, left, 1.0)), 0.0)


def noiseless_move(part: Any) -> Callable[[Point, int, Rows], Point]:
    """Return the function that moves the model's own states, with the mean of their noise."""
    check_extensible(part, "transition")
    move = calling(mean_function(part))
    if isinstance(part, Driven):
        usual = part.noise.mean.tolist()
        return lambda x, k, inputs: move(x, [value + 0 * x[0] for value in usual], k, inputs)
    add, mean = adding(space_of(part)), noise_mean(part)
    return lambda x, k, inputs: add(move(x, k, inputs), mean)


class MotionWriter:
    def __init__(
        self,
        part: Any,
        terms: Sequence[ErrorTerm],
        effects: Sequence[Effect],
        corrections: Sequence[Correction],
        drifts: Drifts,
        shop: Workshop,
    ) -> None:
        """`terms` are those on the process noise, and `effects` what they do at a step."""
        check_extensible(part, "transition")
        self.part, self.terms, self.effects, self.drifts = part, terms, tuple(effects), drifts
        self.shop, self.states, self.rows = shop, len(shop.model.states), len(names_of(part))
        read = [*inputs_of(part), *(name for effect in effects for name in effect.inputs)]
        if drifts.states and shop.timing.source == "input":
            read.append("dt")
        self.inputs = needed_inputs(read, corrections)
        self.corrections = [own for own in corrections if own.name in self.inputs]
        self.title = name_of(mean_function(part).function)

    def transition(self) -> Any:
        part, has_tails = self.part, any(term.kind == "outliers" for term in self.terms)
        varies = any(effect.role != SHIFT for effect in self.effects)
        varies |= bool(self.drifts.states) and not self.shop.timing.is_even
        has_noisy_inputs = any(own.noisy_rows for own in self.corrections)
        if has_tails or varies or has_noisy_inputs or self.drifts.states:
            check_gaussian(part, "transition")
        varies |= isinstance(part, ConditionalGaussian)
        if isinstance(part, Driven) or has_noisy_inputs or (varies and has_tails):
            return self._driven()
        return self._varying() if varies else self._additive()

    def _names(self, added: Sequence[str]) -> list[str] | None:
        """An unnamed noise keeps the name that a budget gives it."""
        names = names_of(self.part)
        if not any(names) and not added:
            return None
        usual = {row: own.name for own in groups_of_noises(self.shop.model) for row in own.rows}
        return [*(name or usual.get(i, f"w{i}") for i, name in enumerate(names)), *added]

    def _fading(self) -> Callable[[int, Rows], tuple[Point, Point]]:
        """Return what gives the share of each drift that a step keeps, and the variance it adds."""
        if not self.drifts.states:
            return lambda k, inputs: ([], [])
        duration = self.shop.timing.duration()
        rates = self.shop.number(1 / self.drifts.seconds)
        variances = self.shop.number(self.drifts.deviations**2)
        # Drifts that share a term share a time, and one exponential serves them all.
        firsts = [self.drifts.names.index(name) for name in self.drifts.names]

        def fading(k: int, inputs: Rows) -> tuple[Point, Point]:
            own, step = current(rates), duration(k, inputs)
            lost = {i: -np.expm1(-own[i] * step) for i in sorted(set(firsts))}
            added = [
                lost[i] * (2 - lost[i]) * v for i, v in zip(firsts, current(variances), strict=True)
            ]
            return [1 - lost[i] for i in firsts], added

        return fading

    def _mean(self, with_noise_mean: bool) -> Callable[..., Any]:
        states, rows, effects = self.states, range(self.rows), self.effects
        move, add = calling(mean_function(self.part)), adding(space_of(self.part))
        correct, fading = correcting(self.corrections), self._fading()
        mean = noise_mean(self.part) if with_noise_mean else {}

        def moved(given: Any, k: int, recorded: Rows) -> Point:
            x = list(given)
            inputs = correct(x, k, recorded, [])
            shifts = totals(effects, SHIFT, Step(x, k, inputs, {}), rows)
            own = add(add(move(x[:states], k, inputs), mean), shifts)
            kept = fading(k, recorded)[0]
            return own + [share * value for share, value in zip(kept, x[states:], strict=True)]

        return with_inputs(moved, "x, k", self.inputs, self.title)

    def _with_tails(self, mean: Array, cov: Array) -> Gaussian | WithOutliers:
        noise, heavy = Gaussian(mean, cov=cov), tails(self.terms, cov)
        return WithOutliers(noise, heavy) if heavy else noise

    def _additive(self) -> Additive:
        noise, drifts = self.part.noise, self.drifts
        if isinstance(noise, Gaussian):
            lost = -np.expm1(-2 * self.shop.timing.usual / drifts.seconds)
            cov = block_diag(noise.cov, np.diag(drifts.deviations**2 * lost))
            noise = self._with_tails(np.append(noise.mean, 0 * lost), cov)
        names = self._names(drifts.names)
        return Additive(self._mean(False), noise, angles=self.part.angles, names=names)

    def _varying(self) -> Varying:
        states, rows, effects = self.states, range(self.rows), self.effects
        spread, is_diagonal = spread_of(self.part, self.shop)[::2]
        correct, fading = correcting(self.corrections), self._fading()

        def cov(given: Any, k: int, recorded: Rows) -> list[Any]:
            x = list(given)
            inputs = correct(x, k, recorded, [])
            step, own = Step(x, k, inputs, {}), spread(x[:states], k, inputs)
            factors = totals(effects, FACTOR, step, rows)
            own = changed(own, is_diagonal, totals(effects, VARIANCE, step, rows), [factors])
            added = fading(k, recorded)[1]
            if is_diagonal:
                return own + added
            zeros = [0.0] * (len(own) + len(added))
            later = [
                [*zeros[: len(own) + i], v, *zeros[len(own) + i + 1 :]] for i, v in enumerate(added)
            ]
            return [row + zeros[len(own) :] for row in own] + later

        return Varying(
            self._mean(True),
            with_inputs(cov, "x, k", self.inputs, f"{self.title}'s covariance"),
            size=states + len(self.drifts.states),
            is_diagonal=is_diagonal,
            angles=self.part.angles,
            names=self._names(self.drifts.names),
        )

    def _own_noise(self) -> tuple[Array, Array, Callable[[Point, Point, int, Rows], Point]]:
        """Return the mean and the covariance of the first rows of w, and what makes them into the
        model's own noise less that mean."""
        if not isinstance(self.part, ConditionalGaussian):
            mean = self.part.noise.mean
            usual = mean.tolist()
            return (
                mean,
                self.part.noise.cov,
                lambda x, w, k, inputs: [
                    entry - value if value else entry for entry, value in zip(w, usual, strict=True)
                ],
            )
        spread, _, is_diagonal = spread_of(self.part, self.shop)

        def scaled(x: Point, w: Point, k: int, inputs: Rows) -> Point:
            cov = spread(x, k, inputs)
            if is_diagonal:
                return [np.sqrt(v) * white for v, white in zip(cov, w, strict=True)]
            root = lower_root(cov, _inverse_root)
            return [sum(row[c] * w[c] for c in range(i + 1)) for i, row in enumerate(root)]

        return np.zeros(self.rows), np.eye(self.rows), scaled

    def _own_move(self) -> Callable[[Point, Point, int, Rows], Point]:
        move, add = calling(mean_function(self.part)), adding(space_of(self.part))
        if isinstance(self.part, Driven):
            return move
        return lambda x, w, k, inputs: add(move(x, k, inputs), dict(enumerate(w)))

    def _driven(self) -> Driven:
        """w has the model's own noise, and then standard normals: for more of that noise, for the
        inputs, and for the drifts."""
        states, rows, effects = self.states, range(self.rows), self.effects
        mean, cov, own_noise = self._own_noise()
        usual, move = mean.tolist(), self._own_move()
        correct, fading = correcting(self.corrections), self._fading()
        widened = sorted({row for own in effects if own.role == VARIANCE for row in own.rows})
        of_inputs = [own.name for own in self.corrections for _ in own.noisy_rows]
        first, second = self.rows + len(widened), self.rows + len(widened) + len(of_inputs)

        def moved(given: Any, noise: Any, k: int, recorded: Rows) -> Point:
            x, w = list(given), list(noise)
            calm = correct(x, k, recorded, [])
            step, own = Step(x, k, calm, {}), own_noise(x[:states], w[: rows.stop], k, calm)
            variances = totals(effects, VARIANCE, step, rows)
            for j, row in enumerate(widened):
                own[row] = own[row] + np.sqrt(variances[row]) * w[rows.stop + j]
            for row, factor in totals(effects, FACTOR, step, rows).items():
                own[row] = own[row] * factor
            for row, shift in totals(effects, SHIFT, step, rows).items():
                own[row] = own[row] + shift
            own = [
                entry + value if value else entry for entry, value in zip(own, usual, strict=True)
            ]
            inputs = correct(x, k, recorded, w[first:second]) if second > first else calm
            each = zip(*fading(k, recorded), x[states:], w[second:], strict=True)
            drifted = [kept * value + np.sqrt(added) * white for kept, added, value, white in each]
            return move(x[:states], own, k, inputs) + drifted

        listed = self._names(["noise"]) or []
        added = [*(listed[row] for row in widened), *of_inputs, *self.drifts.names]
        noise = self.part.noise if hasattr(self.part, "noise") else Gaussian(cov=cov)
        if isinstance(noise, Gaussian):
            whole = np.append(mean, np.zeros(len(added))), block_diag(cov, np.eye(len(added)))
            noise = self._with_tails(*whole)
        code = with_inputs(moved, "x, w, k", self.inputs, self.title)
        return Driven(code, noise, self.part.angles, self._names(added))
