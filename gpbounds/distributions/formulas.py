"""Transitions and measurements as expressions, from which loops are generated.

Each function raises NoFormula for a kind that it does not know, or a function that is not compiled.
"""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import chain
from typing import NamedTuple

import numpy as np

from gpbounds.codegen.terms import (
    NoFormula,
    Operand,
    Term,
    dot,
    is_nan,
    less,
    number,
    numbers,
    where,
    wrapped,
)
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.conditional_gaussian import ConditionalGaussian
from gpbounds.distributions.driven import Driven
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.mixture import GaussianMixture
from gpbounds.distributions.protocols import Capable
from gpbounds.distributions.sensors import Sensors
from gpbounds.distributions.student_t import StudentT

Vector = Sequence[Operand]
Rows = list[list[Operand]]
MOST_READINGS, MOST_CLUSTERS = 32, 8
MOST_CORRELATED, WORST_CONDITION = 6, 1e3  # for a factorisation in single precision


class Tangent(NamedTuple):
    mean: Vector
    slope: Rows
    root: Rows  # of the noise


def product(left: Rows, right: Rows) -> Rows:
    return [[dot(row, column) for column in zip(*right, strict=True)] for row in left]


def _deviations(part: ConditionalGaussian, x: Vector) -> Vector:
    if len(part.cov_function.shape) > 1:
        raise NoFormula
    return [Term("sqrt", where(less(0.0, v), v, math.nan)) for v in part.cov_function.terms(x)]


def _side_by_side(blocks: Sequence[Rows]) -> Rows:
    """The block diagonal matrix."""
    ends = np.cumsum([len(block[0]) for block in blocks]).tolist()
    return [
        [0.0] * (end - len(row)) + row + [0.0] * (ends[-1] - end)
        for block, end in zip(blocks, ends, strict=True)
        for row in block
    ]


def slope(part: Capable, x: Vector) -> Rows:
    """Of an additive part's function."""
    if not isinstance(part, Additive):
        raise NoFormula
    if not part.slopes:
        return part.checked.slope_terms(x)
    flat = part.slopes.terms(x)
    return [flat[first : first + len(x)] for first in range(0, len(flat), len(x))]


def tangent(part: Capable, x: Vector) -> Tangent:
    """As `moments` and `sensitivity` give it."""
    if isinstance(part, Additive):
        mean = [a + b for a, b in zip(part.checked.terms(x), numbers(part.noise.mean), strict=True)]
        return Tangent(mean, slope(part, x), numbers(part.noise.root))
    if isinstance(part, Driven):
        both = [*x, *map(number, part.noise.mean)]
        rows = part.checked.slope_terms(both)
        root = product([row[len(x) :] for row in rows], numbers(part.noise.root))
        return Tangent(part.checked.terms(both), [row[: len(x)] for row in rows], root)
    if isinstance(part, ConditionalGaussian):
        root = _side_by_side([[[deviation]] for deviation in _deviations(part, x)])
        return Tangent(part.mean_function.terms(x), part.mean_function.slope_terms(x), root)
    if not isinstance(part, Sensors):
        raise NoFormula
    means, slopes, roots = zip(*(tangent(each, x) for each in part.parts), strict=True)
    return Tangent([*chain(*means)], [*chain(*slopes)], _side_by_side(roots))


def _gaussian_noise(part: Capable) -> Gaussian:
    if not (isinstance(part, Additive | Driven) and isinstance(part.noise, Gaussian)):
        raise NoFormula
    return part.noise


def normals_used(part: Capable) -> int:
    """The standard normals that a draw takes."""
    diagonal = isinstance(part, ConditionalGaussian)
    return part.size if diagonal else _gaussian_noise(part).root.shape[1]


def drawn(part: Capable, x: Vector, white: Vector) -> Vector:
    """As `sample` gives it, from the same standard normals."""
    if isinstance(part, ConditionalGaussian):
        each = zip(_deviations(part, x), white, part.mean_function.terms(x), strict=True)
        return [dot([deviation], [z], mean) for deviation, z, mean in each]
    noise = _gaussian_noise(part)
    w = [
        dot(row, white, m) for row, m in zip(numbers(noise.root), numbers(noise.mean), strict=True)
    ]
    if isinstance(part, Driven):
        return part.checked.terms([*x, *w])
    assert isinstance(part, Additive)
    return [a + b for a, b in zip(part.checked.terms(x), w, strict=True)]


def _of_gaussian(noise: Gaussian, y: Vector, misses: Vector) -> Operand:
    """By the Cholesky factor of what was heard, which depends on y alone and so is found once."""
    scale = np.sqrt(np.diag(noise.cov))
    correlation = noise.cov / scale / scale[:, None]
    if not noise.precisions and (
        noise.size > MOST_CORRELATED or np.linalg.cond(correlation) > WORST_CONDITION
    ):
        raise NoFormula
    entries, lower, white = numbers(correlation), list[list[Operand]](), list[Operand]()
    constant: Operand = 0.0
    for i, (miss, mean) in enumerate(zip(misses, numbers(noise.mean), strict=True)):
        silent, row = is_nan(y[i]), list[Operand]()
        for j, earlier in enumerate(lower):
            shared = where(Term("logical_or", silent, is_nan(y[j])), 0.0, entries[i][j])
            row.append((shared - dot(row, earlier[:j])) * earlier[j])
        inverse = 1 / Term("sqrt", 1 - dot(row, row))
        lower.append([*row, inverse])
        own = (miss - mean) * (inverse * number(1 / scale[i]))
        white.append(where(silent, 0.0, own - dot([v * inverse for v in row], white)))
        height = Term("log", inverse) - number(math.log(scale[i]))
        constant = constant + where(silent, 0.0, height)
    return dot([dot(white, white)], [-0.5], constant)


def _of_noise(noise: object, y: Vector, misses: Vector) -> Operand:
    if isinstance(noise, Gaussian):
        return _of_gaussian(noise, y, misses)
    if isinstance(noise, GaussianMixture) and len(noise.clusters) <= MOST_CLUSTERS:
        each = [_of_gaussian(part, y, misses) + number(math.log(w)) for w, part in noise.clusters]
        top = reduce(lambda a, b: where(less(a, b), b, a), each)
        return top + Term("log", sum(Term("exp", term - top) for term in each))
    if not (isinstance(noise, StudentT) and noise.dof <= 100):  # or 1 + a square loses its digits
        raise NoFormula
    total: Operand = 0.0
    for reading, miss, mean, scale in zip(y, misses, noise.mean, noise.scale, strict=True):
        z = (miss - number(mean)) * number(1 / (scale * math.sqrt(noise.dof)))
        total = total + where(is_nan(reading), 0.0, Term("log", z * z + 1))
    return total * number(-(noise.dof + 1) / 2)


def log_density(part: Capable, y: Vector, x: Vector) -> Operand:
    """Up to a term in y alone. NaN in y is skipped."""
    if part.size > MOST_READINGS:
        raise NoFormula
    if isinstance(part, Sensors) and not part.functions:
        return sum(
            log_density(p, y[rows], x) for p, rows in zip(part.parts, part.rows, strict=True)
        )
    if isinstance(part, ConditionalGaussian) and not part.angles:
        total: Operand = 0.0
        for reading, mean, deviation in zip(
            y, part.mean_function.terms(x), _deviations(part, x), strict=True
        ):
            z = (reading - mean) / deviation
            total = total - where(is_nan(reading), 0.0, z * z * 0.5 + Term("log", deviation))
        return total
    if not isinstance(part, Additive) or part.wide_angles or not hasattr(part.noise, "mean"):
        raise NoFormula
    misses = [a - b for a, b in zip(y, part.checked.terms(x), strict=True)]
    for i in part.angles:
        bias = numbers(part.noise.mean)[i]
        misses[i] = wrapped(misses[i] - bias) + bias
    return _of_noise(part.noise, y, misses)
