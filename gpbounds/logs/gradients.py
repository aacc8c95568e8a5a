"""Maximising a smooth likelihood, by L-BFGS-B and then Newton's method, on differences."""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.logs.differences import FIRST_STEP, Differences, Neighbourhood
from gpbounds.logs.likelihood import Likelihood
from gpbounds.logs.peak import Peak, whitener

WIDE, NARROW = 0.02, 3e-4  # standard errors, for central and for forward differences
WIDEST = 0.1  # for a parameter with a limit, in e-folds
LONGEST = 2  # likewise, a first step
MOST_ROUNDS = 40
NEAR = 0.1  # standard errors, from which one of Newton's steps is enough
CLOSE = 5e-4  # e-folds, within which the information does not change
STEADY = 5e-4  # likewise in standard errors, for one reading
ACROSS = 0.3  # the least scaled curvature, for a step that keeps to the steep directions


def _damped_whitener(information: Array, least: Array, gradient: Array, limited: Array) -> Array:
    """Return one in which Newton's step is short for each parameter with a limit. One that has
    next to no effect would otherwise be flung far by those that it correlates with."""
    for _ in range(40):
        basis = whitener(information, least)
        far = limited & (np.abs(basis @ (gradient @ basis)) > 2 * LONGEST)
        if not far.any():
            break
        least = np.where(far, 4 * np.maximum(least, np.abs(np.diag(information))), least)
    return basis


def _run_lbfgs(
    likelihood: Likelihood, start: Array, slopes: Differences, basis: Array, width: float
) -> tuple[Array, bool]:
    """Search in coordinates in which the first step is Newton's. Return the point that it
    reached, and whether it came to rest."""
    from scipy.optimize import minimize  # slow to import, and `check` does without it

    distance = max(float(np.linalg.norm(slopes.gradient @ basis)), 1e-3)
    basis = basis * distance
    steps = slopes.near.exact(slopes.steps * (NARROW / WIDE if width == WIDE else 0.1))

    def cost(white: Array) -> tuple[float, Array]:
        if not white.any():
            return 0, -slopes.gradient @ basis / distance**2
        refusal = 1 + white @ white, 2 * white  # which sends the line search back
        move = basis @ white
        if (np.abs(move) > 3 * LONGEST)[likelihood.parameters.limited].any():
            return refusal
        values = likelihood(np.vstack([start + move, start + move + np.diag(steps)]))
        if np.isinf(values).any():
            return refusal
        gradient = (values[1:] - values[0]) / steps
        return (slopes.value - values[0]) / distance**2, -gradient @ basis / distance**2

    options = {"gtol": NEAR / 3 / distance, "ftol": 0, "maxfun": 8 + 2 * len(steps), "maxls": 8}
    result = minimize(cost, np.zeros(len(steps)), jac=True, method="L-BFGS-B", options=options)
    return start + basis @ result.x, result.status != 1


def _climb(
    likelihood: Likelihood, at: Array, steps: Array, width: float
) -> tuple[Peak, Differences]:
    """Its last steps are Newton's, on the information that also gives the standard errors."""
    limited = likelihood.parameters.limited
    # A likelihood nears a parabola as the root of its readings, so the information holds this far.
    steady = max(STEADY * sum(log.y.size for log in likelihood.logs) ** 0.5, width / 10)
    resting, value, newton_steps = False, -np.inf, 0
    for rounds_left in range(MOST_ROUNDS, -1, -1):
        near = Neighbourhood.of(likelihood, at, WIDEST if width == WIDE else 5 * WIDEST)
        slopes = Differences.measure(near, steps, width, slack=8 if width == WIDE else 1.5)
        steps, gradient = slopes.steps, slopes.gradient
        stuck = (slopes.value < value + 1e-4 and not newton_steps) or not rounds_left
        value = slopes.value
        information = (
            slopes.measure_information() if resting or stuck else slopes.guess_information()
        )
        least = (1e-3 * width / steps) ** 2
        least = np.where(limited, np.maximum(np.abs(gradient) / LONGEST, least), least)
        basis = _damped_whitener(information, least, gradient, limited)
        distance = np.linalg.norm(gradient @ basis)
        if not (stuck or (resting and distance < max(NEAR, width))):
            reached, resting = _run_lbfgs(likelihood, at, slopes, basis, width)
            if np.array_equal(reached, at):
                newton_steps = 0  # so that it counts as stuck
            at = reached
            continue
        # On a bent ridge only a step across it gains, and off its crest it seems to have a peak.
        across = whitener(information, least, ACROSS)
        moves = np.array([basis @ (gradient @ basis), across @ (gradient @ across)])
        values = likelihood(at + moves)
        move = moves[values.argmax()]
        if values.max() >= value:
            at, value = at + move, values.max()
        newton_steps += 1
        resting = True
        on_ridge = np.linalg.cond(basis / np.linalg.norm(basis, axis=1)[:, None]) > ACROSS**-2
        errors = np.abs(np.diag(information)).clip(1e-300) ** -0.5
        is_steady = (np.abs(move) < steady * errors) | (limited & (errors > WIDEST))
        is_close = ~limited | (np.abs(move) <= (CLOSE / 100 if on_ridge else CLOSE))
        if (stuck and distance >= NEAR) or newton_steps > 2 or (is_steady & is_close).all():
            break
    return Peak(at, float(value), information, bool(distance < 5 * NEAR), steps), slopes


def maximise(likelihood: Likelihood, at: Array) -> tuple[Peak, float]:
    """Return the peak, and the width of the differences that suit it, in standard errors.

    Numbers that are large beside their noise leave rounding in the likelihood. The differences
    are then widened until that is a small part of them.
    """
    width, steps = WIDE, np.full(len(at), FIRST_STEP)
    for _ in range(4):
        peak, slopes = _climb(likelihood, at, steps, width)
        needed = 20 * slopes.measure_rounding() ** 0.5
        widths = np.sqrt(np.abs(slopes.rises.sum(0)))  # which the steps really have
        narrowest = widths[widths > width / 10].min(initial=width)
        if needed < 1.5 * narrowest or width == 1:
            break
        at, steps, width = peak.at, peak.steps, min(1.0, max(needed, 2 * width))
    return peak, width
