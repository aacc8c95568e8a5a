"""A filter's errors in each run."""

from functools import lru_cache

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.scan import scan
from gpbounds.codegen.terms import Operand, Program, dot, inputs, less, where, wrapped
from gpbounds.compiled.roots import normalised_squares
from gpbounds.distributions.formulas import Rows
from gpbounds.estimators.protocol import Estimates
from gpbounds.experiment.sums import by_group
from gpbounds.functions.angles import wrap
from gpbounds.models.model import Model, Named, components
from gpbounds.models.simulation import pilot

RUNAWAY = 100
MOST_IN_LOOP = 9  # states


def _nees(errors: Array, cov: Array, members: list[int]) -> Array:
    return normalised_squares(
        np.ascontiguousarray(errors), np.ascontiguousarray(cov), np.array(members)
    )


def errors_of(model: Named, estimates: Estimates, truth: Array) -> Array:
    errors = np.subtract(estimates.mean, truth, order="C")
    if isinstance(model, Model):
        wrap(errors.swapaxes(0, 1), model.transition.angles)
    return errors


def lost_track(model: Named, estimates: Estimates, truth: Array) -> Array:
    """For each run, whether the truth is far outside the covariance in a tenth of the steps."""
    errors = errors_of(model, estimates, truth)[1:]
    squares = _nees(errors, estimates.cov[1:], list(range(errors.shape[1])))
    return (squares > 25 + 3 * errors.shape[1]).mean(0) > 0.1


def _ran_away(model: Named, errors: Array, truth: Array) -> Array:
    """Whether a run ends far worse than with no measurements at all."""
    last = np.abs(errors[-1])
    far = last > RUNAWAY * np.ptp(truth[:: 1 + len(truth) // 4], axis=0)  # a quick first look
    far[far] = last[far] > RUNAWAY * np.ptp(truth[:, far], axis=0)
    if not (isinstance(model, Model) and far.any()):  # Most blocks are spared the pilot.
        return np.zeros(far.shape[1], bool)
    spread = _spread(model, len(truth) - 1)
    return (far & (last > RUNAWAY * spread) & (spread > 1e-9 * np.abs(truth[-1]))).any(0)


@lru_cache(maxsize=1)
def _spread(model: Model, steps: int) -> Array:
    return np.max([x.std(1) for _, *both in pilot(model, steps, 32) for x in both], axis=0)


def error_terms(model: Named, estimates: Estimates, truth: Array) -> dict[str, Array]:
    """A run whose estimate is not finite adds zeros, and is marked `broken` from that step on."""
    errors = errors_of(model, estimates, truth)
    broken = np.logical_or.accumulate(~(np.abs(errors) < 1e150).all(1), axis=0)
    errors[..., broken[-1]] = 0
    terms = {"error": errors, "square": errors**2, "broken": broken}
    if estimates.has_cov:
        nees = [_nees(errors, estimates.cov, members) for members in components(model).values()]
        terms["nees"] = np.stack(nees, axis=1)
        terms["nees"][..., broken[-1]] = 0
    return terms | {"runaway": _ran_away(model, errors, truth)}


def _normalised_square(errors: list[Operand], cov: Rows) -> Operand:
    """As `normalised_squares`."""
    left, rest, total = list(errors), [list(row) for row in cov], list[Operand]()
    for a in range(len(left)):
        inverse = where(less(cov[a][a] * 1e-14, rest[a][a]), 1 / rest[a][a], 0.0)
        total.append(left[a] * inverse)
        for b in range(a + 1, len(left)):
            share = -rest[b][a] * inverse
            left[b] = dot([share], [left[a]], left[b])
            for c in range(a + 1, b + 1):
                rest[b][c] = dot([share], [rest[c][a]], rest[b][c])
    return dot(total, left)


@lru_cache(maxsize=16)
def _scoring(states: int, angles: tuple[int, ...], groups: tuple[tuple[int, ...], ...]) -> Program:
    mean, truth, cov = inputs(states), inputs(states), [inputs(states) for _ in range(states)]
    errors = [a - b for a, b in zip(mean, truth, strict=True)]
    errors = [wrapped(error) if i in angles else error for i, error in enumerate(errors)]
    nees = [
        _normalised_square([errors[a] for a in group], [[cov[a][b] for b in group] for a in group])
        for group in groups
    ]
    given = [*mean, *truth, *(entry for row in cov for entry in row)]
    return Program.of(given, [*errors, *(error * error for error in errors), *nees])


def error_sums(model: Named, estimates: Estimates, truth: Array) -> dict[str, Array]:
    """`error_terms` by group. One loop does it all, unless a run is broken."""
    steps, states, runs = truth.shape
    if isinstance(model, Model) and estimates.has_cov and states <= MOST_IN_LOOP:
        groups = tuple(map(tuple, components(model).values()))
        program = _scoring(states, tuple(model.transition.angles), groups)
        sums = scan(program, [estimates.mean, truth, estimates.cov.reshape(steps, -1, runs)])[0]
        if np.abs(sums).max() < 1e290:
            last = errors_of(model, Estimates(estimates.mean[-1:], estimates.cov), truth[-1:])
            error, square, nees = np.split(sums, [states, 2 * states], axis=1)
            found = {"error": error, "square": square, "broken": 0 * sums[:, 0], "nees": nees}
            return found | by_group({"runaway": _ran_away(model, last, truth)})
    return by_group(error_terms(model, estimates, truth))
