"""Compiled values and slopes of random expressions, beside NumPy's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpbounds.codegen.derivatives import jacobian
from gpbounds.codegen.scan import at_points
from gpbounds.codegen.terms import Program, inputs
from gpbounds.tracing.trace import trace

SMOOTH = "sin cos tan exp expm1 log log1p log2 log10 sqrt tanh sinh cosh arctan arcsin arccos"
SMOOTH = [*SMOOTH.split(), "arcsinh", "arctanh", "square", "negative", "reciprocal"]
ROUGH = ["absolute", "floor", "ceil", "rint", "trunc", "sign", "cbrt"]
ARITHMETIC = ["add", "subtract", "multiply", "divide", "power"]
PAIRS = "hypot arctan2 maximum minimum fmax fmin copysign remainder fmod floor_divide logaddexp"
PAIRS = [*PAIRS.split(), "heaviside"]
SPECIAL = [0.0, -0.0, 1, -1, 0.5, -2, 3, 1e-310, 1e-200, 1e200, 800, -800, np.inf, -np.inf, np.nan]


def expressions(unary, binary):
    def grown(part):
        one, two = st.sampled_from(unary), st.sampled_from(binary)
        return st.tuples(one, part) | st.tuples(two, part, part)

    leaves = st.sampled_from(["x0", "x1", "x0", "x1", 0.0, 0.3, -1.7, 2.0])
    return grown(st.recursive(leaves, grown, max_leaves=5))


def evaluated(tree, x, jitter=lambda value: value):
    if not isinstance(tree, tuple):
        return x[int(tree[1])] if isinstance(tree, str) else tree
    return jitter(getattr(np, tree[0])(*(evaluated(part, x, jitter) for part in tree[1:])))


def program_of(tree):
    return trace(lambda x, k: evaluated(tree, x) + 0 * np.isnan(x[0]), (2, 1), 1, [1]).program


def rounding_of(function, rng):
    """How far a result moves if each operation is a few units off in its last place."""

    def jitter(value):
        return value * (1 + 2e-15 * rng.choice([-1, 1], np.shape(value)))

    return np.max([np.abs(function(jitter) - function(lambda v: v)) for _ in range(12)], axis=0)


@pytest.mark.parametrize("real", [np.float64, np.float32])
def test_each_function_agrees_with_numpy_at_special_and_usual_values(real):
    usual = np.random.default_rng(0).normal(size=(2, 600)) * np.geomspace(1e-3, 1e3, 600)
    with np.errstate(all="ignore"):
        x = np.hstack([np.reshape(np.meshgrid(SPECIAL, SPECIAL), (2, -1)), usual]).astype(real)
        trees = [(name, "x0") for name in SMOOTH + ROUGH]
        trees += [(name, "x0", "x1") for name in ARITHMETIC + PAIRS]
        program = trace(
            lambda x, k: [evaluated(t, x) for t in trees], (2, 1), len(trees), [1]
        ).program
        for tree, found in zip(trees, at_points(program, x, 1)[0], strict=True):
            eps, wanted = np.finfo(real).eps, evaluated(tree, x)
            floor = eps if tree[0] in ("sin", "cos", "tan", "logaddexp") else np.finfo(real).tiny
            np.testing.assert_allclose(found, wanted, 30 * eps, floor, err_msg=tree[0])


@pytest.mark.slow
@settings(max_examples=80)
@given(expressions(SMOOTH + ROUGH, ARITHMETIC + PAIRS))
def test_values_of_random_expressions_agree_with_numpy(tree):
    rng = np.random.default_rng(1)
    x = np.hstack([np.reshape(np.meshgrid(SPECIAL, SPECIAL), (2, -1)), rng.normal(0, 2, (2, 100))])
    with np.errstate(all="ignore"):
        wanted = np.broadcast_to(evaluated(tree, x), x[0].shape)
        margin = rounding_of(lambda jitter: evaluated(tree, x, jitter) + np.zeros_like(x[0]), rng)
        found = at_points(program_of(tree), x, 1)[0][0]
        same = (found == wanted) | (np.isnan(found) & np.isnan(wanted))
        margin[margin > 1e-3 * np.abs(wanted)] = np.inf  # Rounding has swamped it, as in sin(1e99).
        # A margin that is NaN beside a number marks the very edge of a function's domain.
        near = np.isfinite(wanted) & ~(np.abs(found - wanted) > 10 * margin + 1e-15)
        near &= np.isfinite(found) | np.isnan(margin)
    assert (same | near).all(), x[:, ~(same | near)]


@pytest.mark.slow
@settings(max_examples=60)
@given(expressions(SMOOTH, ARITHMETIC))
def test_slopes_of_random_expressions_agree_with_the_complex_step(tree):
    x, given = np.random.default_rng(2).uniform(0.1, 0.9, (2, 50)), inputs(2)
    slopes = Program.of(given, jacobian(program_of(tree)(given), given)[0])
    with np.errstate(all="ignore"):
        steps = [evaluated(tree, x + 1e-30j * unit[:, None]) + 0 * x[0] for unit in np.eye(2)]
        inner = []
        evaluated(tree, x, lambda value: inner.append(value + 0 * x[0]) or value)
    regular = (np.abs(np.log(np.abs(inner) + 1e-300)) < 8).all(0) & ("0.0" not in repr(tree))
    found, wanted = at_points(slopes, x, 1)[0][:, regular], np.imag(steps)[:, regular] * 1e30
    np.testing.assert_allclose(found, wanted, 1e-7, 1e-7)


def test_slopes_at_kinks_poles_and_nan():
    def function(x, k):
        return abs(x[0]), np.sqrt(x[0]), np.maximum(x[0], 0) ** 2, np.arctan2(x[0], 2.0), x[0] % 3

    given = inputs(1)
    rows = jacobian(trace(function, (1, 1), 5, [1]).program(given), given)
    found = at_points(Program.of(given, [r[0] for r in rows]), np.array([[-4, 0, 4, np.nan]]), 1)[0]
    wanted = [
        [-1, 0, 1, np.nan],
        [np.nan, np.inf, 0.25, np.nan],
        [0, 0, 8, np.nan],
        [0.1, 0.5, 0.1, np.nan],
        [1, 1, 1, 1],
    ]
    np.testing.assert_allclose(found, wanted)
