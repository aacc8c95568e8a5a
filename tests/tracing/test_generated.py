"""A random Python function's trace, and its call on many points, give what the plain call does.

The trace is taken as it comes, before the comparison that would discard a wrong one.
GPBOUNDS_TEST_FUNCTIONS sets the number of functions in the long tests.
"""

import os
import warnings
from collections import Counter

import numpy as np
import pytest

import gpbounds as gb
from gpbounds.codegen.in_numpy import evaluated
from gpbounds.codegen.scan import at_steps
from gpbounds.functions.compiling import difference
from gpbounds.functions.function import Function
from gpbounds.models.compiling import prepared
from gpbounds.tracing.trace import trace
from gpbounds.views import inner
from tests.tracing.programs import namespace_of, source_for_many, source_of

STEPS = 7
SHARED = "TABLE", "STACK", "MATRIX", "ZERO", "SCRATCH", "MEMO", "LOG", "GPS", "SPARSE", "ROWS"


def shared_state(names):
    return repr([getattr(names[name], "__dict__", names[name]) for name in SHARED])


def plain(function, point, k):
    try:
        with warnings.catch_warnings(action="ignore"):
            return np.array(function(point.copy(), k), float)
    except (ArithmeticError, ValueError):  # as math.sqrt(-1) and int(NaN) raise
        return np.full(2, np.nan)


def outcome(seed, native):
    names = namespace_of(source := source_of(seed), STEPS)
    before, function = shared_state(names), names["function"]
    found = trace(function, (3,), 2, range(1, STEPS + 1))
    assert shared_state(names) == before, source
    if not found.program:
        return "as written"
    points = np.random.default_rng(seed).normal(size=(STEPS, 3, 24)) * np.repeat([1, 3, 10], 8)
    x, k = np.hstack(list(points)), np.arange(1, STEPS + 1).repeat(24)
    wanted = np.array([plain(function, *pair) for pair in zip(x.T, k.tolist(), strict=True)]).T
    with np.errstate(all="ignore"):
        if native:
            values = np.hstack(list(at_steps(found.program, points, np.arange(1, STEPS + 1))))
        else:
            values = np.array(evaluated(found.program, x, k))
        place = difference(Function(function, (2,)), found.program, x, k, values, wanted)
    assert place is None, f"seed {seed}: {place}\n{source}"
    return "compiled" if np.isfinite(wanted).all(0).any() else "never finite"


def check(seeds, native_every):
    counts = Counter(outcome(seed, seed % native_every == 0) for seed in seeds)
    print(dict(counts))
    assert counts["compiled"] > 0.6 * len(seeds) > counts["as written"] > 0


def test_generated_functions():
    check(range(60), native_every=10)


@pytest.mark.slow
def test_many_generated_functions():
    check(range(60, 60 + int(os.environ.get("GPBOUNDS_TEST_FUNCTIONS", "1090"))), native_every=4)


def way_of_calling(source, seed, compiled):
    function, unit = namespace_of(source, STEPS)["function"], gb.Gaussian(cov=np.ones(3))
    model = gb.Model(
        states=list("abc"),
        prior=unit,
        transition=gb.Additive(np.zeros((3, 3)), unit),
        measurement=gb.Additive(function, gb.Gaussian(cov=[1, 1])),
    )
    checked = prepared(inner(model), STEPS, compiled).measurement.checked
    x = np.random.default_rng(seed).normal(size=(3, 24)) * np.repeat([1, 3, 10], 8)
    for k in range(1, STEPS + 1):
        wanted = np.array([plain(function, point, k) for point in x.T]).T
        margin = 1e-9 * np.abs(wanted).max(0)
        agree = np.isclose(checked.values(x, k), wanted, rtol=1e-6, atol=margin)
        assert agree.all(), f"seed {seed}, step {k}\n{source}"
    if checked.form.program:
        return "compiled"
    return "one by one" if checked.calling.loops else "many at once"


def check_calling(seeds):
    counts = Counter(way_of_calling(source_for_many(s), s, compiled=s % 10 == 0) for s in seeds)
    print(dict(counts))
    assert min(counts["one by one"], counts["many at once"]) > 0.15 * len(seeds)


def test_generated_functions_on_many_points():
    check_calling(range(1, 20))


@pytest.mark.slow
def test_many_generated_functions_on_many_points():
    check_calling(range(20, 20 + int(os.environ.get("GPBOUNDS_TEST_FUNCTIONS", "300"))))
