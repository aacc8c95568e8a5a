"""Climbing a smooth likelihood, by L-BFGS-B on differences.

The differences of one gradient are taken together, since a Kalman filter runs them side by side.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from gpbounds.arrays import Array
from gpbounds.logs.likelihood import Likelihood, totals

WIDE, NARROW = 0.02, 3e-4  # standard errors, for central and for forward differences
WIDEST = 0.1  # for a parameter with a limit, in e-folds
LONGEST = 2  # likewise, a first step
ROUNDS, NEAR = 40, 0.1  # standard errors, from which one of Newton's steps is enough
CLOSE = 5e-4  # e-folds, within which the information does not change
FLAT = 1e-3  # the least curvature that a step relies on, beside 1 for each parameter alone
ACROSS = 0.3  # likewise, for a step that keeps to the steep directions


class Peak(NamedTuple):
    at: Array
    value: float
    information: Array  # minus the Hessian
    converged: bool
    noise: float = 0.0  # the standard deviation of one value of the likelihood
    error: Array | None = None  # what that noise adds to the standard errors


class _Axes(NamedTuple):
    """Central differences along each parameter."""

    at: Array
    steps: Array
    value: float
    rises: Array  # (2, parameters): ahead and behind, less the value
    scores: Array  # (steps of the logs, parameters)

    @classmethod
    def of(cls, likelihood: Likelihood, at: Array, steps: Array, limited: Array) -> "_Axes":
        """The steps are changed until they suit the curvature."""
        for _ in range(6):
            terms = likelihood.terms(np.vstack([at, at + np.diag(steps), at - np.diag(steps)]))
            values, (ahead, behind) = totals(terms), np.split(terms[:, 1:], 2, axis=1)
            rises = values[1:].reshape(2, -1) - values[0]
            scores = np.nan_to_num((ahead - behind) / (2 * steps), posinf=0, neginf=0)
            found = cls(at, steps, values[0], np.where(np.isfinite(rises), rises, 0), scores)
            wish = (WIDE / np.sqrt(np.abs(found.curvatures) + 1e-300)).clip(
                steps / 1e3, 1e3 * steps
            )
            wish = np.where(np.isfinite(rises).all(0), wish, steps / 30)
            wish = np.where(limited, wish.clip(1e-5, WIDEST), wish.clip(max=1e6))
            if (np.abs(np.log(wish / steps)) < np.log(8)).all():
                break
            steps = wish
        return found

    @property
    def gradient(self) -> Array:
        return (self.rises[0] - self.rises[1]) / (2 * self.steps)

    @property
    def curvatures(self) -> Array:
        return -self.rises.sum(0) / self.steps**2

    def guess(self) -> Array:
        """At the information: each parameter's own curvature, with the scores' correlations."""
        outer = self.scores.T @ self.scores
        sizes = np.sqrt(np.diag(outer)) + 1e-150
        own = np.sqrt(np.abs(self.curvatures))
        return outer / sizes / sizes[:, None] * own * own[:, None]

    def information(self, likelihood: Likelihood) -> Array:
        found, moves = np.diag(self.curvatures), np.diag(self.steps)
        pairs = list(combinations(range(len(moves)), 2))
        points = np.array([self.at + s * (moves[i] + moves[j]) for i, j in pairs for s in (1, -1)])
        both = (likelihood(points) - self.value).reshape(-1, 2).sum(1) if pairs else ()
        for (i, j), rise in zip(pairs, both, strict=True):
            cross = (self.rises[:, [i, j]].sum() - rise) / (2 * self.steps[i] * self.steps[j])
            found[i, j] = found[j, i] = cross if np.isfinite(cross) else 0
        return found


def whitener(information: Array, least: Array | float, flat: float = FLAT) -> Array:
    """W with W W' about its inverse, however singular it is. `least` is for its diagonal."""
    sizes = np.sqrt(np.maximum(np.abs(np.diag(information)), least))
    scaled = information / sizes / sizes[:, None]
    np.fill_diagonal(scaled, 1)
    values, vectors = np.linalg.eigh(scaled)
    return vectors / np.sqrt(np.abs(values).clip(flat)) / sizes[:, None]


def _damped(information: Array, least: Array, gradient: Array, limited: Array) -> Array:
    """A whitener in which Newton's step is short for each parameter with a limit. One that has
    next to no effect would otherwise be flung far by those that it correlates with."""
    for _ in range(40):
        basis = whitener(information, least)
        if not (far := limited & (np.abs(basis @ (gradient @ basis)) > 2 * LONGEST)).any():
            break
        least = np.where(far, 4 * np.maximum(least, np.abs(np.diag(information))), least)
    return basis


def _climb(likelihood: Likelihood, axes: _Axes, basis: Array) -> tuple[Array, bool]:
    """In coordinates in which the first step is Newton's. Returns whether it came to rest."""
    distance = max(float(np.linalg.norm(axes.gradient @ basis)), 1e-3)
    basis, steps = basis * distance, axes.steps * (NARROW / WIDE)

    def cost(white: Array) -> tuple[float, Array]:
        if not white.any():
            return 0, -axes.gradient @ basis / distance**2
        at, far = axes.at + basis @ white, np.abs(basis @ white) > 3 * LONGEST
        points = np.vstack([at, at + np.diag(steps)])
        if far[likelihood.parameters.limited].any() or np.isinf(values := likelihood(points)).any():
            return 1 + white @ white, 2 * white  # which sends the line search back
        gradient = (values[1:] - values[0]) / steps
        return (axes.value - values[0]) / distance**2, -gradient @ basis / distance**2

    options = {"gtol": NEAR / 3 / distance, "ftol": 0, "maxfun": 8 + 2 * len(steps), "maxls": 8}
    found = minimize(cost, np.zeros(len(steps)), jac=True, method="L-BFGS-B", options=options)
    return axes.at + basis @ found.x, found.status != 1


def climbed(likelihood: Likelihood, at: Array) -> Peak:
    """Its last steps are Newton's, on the information that also gives the standard errors."""
    limited = likelihood.parameters.limited
    steps, resting, before, polished = np.full(len(at), 1e-3), False, -np.inf, 0
    for left in range(ROUNDS, -1, -1):
        axes = _Axes.of(likelihood, at, steps, limited)
        steps, stuck = axes.steps, (axes.value < before + 1e-4 and not polished) or not left
        least = np.maximum(limited * np.abs(axes.gradient) / LONGEST, (1e-3 * WIDE / steps) ** 2)
        information = axes.information(likelihood) if resting or stuck else axes.guess()
        basis = _damped(information, least, axes.gradient, limited)
        distance, before = np.linalg.norm(white := axes.gradient @ basis), axes.value
        if not (stuck or (resting and distance < NEAR)):
            at, resting = _climb(likelihood, axes, basis)
            continue
        # On a bent ridge only a step across it gains, and off its crest it seems to have a peak.
        across = whitener(information, least, ACROSS)
        moves = np.array([basis @ white, across @ (axes.gradient @ across)])
        move, value = moves[(values := likelihood(at + moves)).argmax()], values.max()
        at, polished, resting = at + move * (value >= before), polished + 1, True
        ridge = np.linalg.cond(basis / np.linalg.norm(basis, axis=1)[:, None]) > ACROSS**-2
        settled = not (np.abs(move) > CLOSE / (1 + 100 * ridge))[limited].any()
        if (stuck and distance >= NEAR) or polished > 2 or settled:
            break
    return Peak(at, float(max(value, before)), information, bool(distance < 5 * NEAR))
