"""A function is compiled to what it computes, or else called as it is written."""

import dataclasses
import logging
import math
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import interp1d

import gpbounds as gb
from gpbounds.models.compiling import prepared
from gpbounds.tracing import symbols
from gpbounds.tracing.trace import trace
from gpbounds.views import inner
from tests.problems import scalar
from tests.support import curve

STEPS = 150
LATE = 137
GAINS = pd.Series({LATE: 8.0})
CURVE = interp1d([3, 4, 1e9], [3, 5, 6])
NOTHING, SCRATCH = np.zeros(1), np.zeros(1)


@dataclasses.dataclass
class Mode:
    name: str


FINE = Mode("fine")
PLAN = [Mode("fine" if k == LATE else "coarse") for k in range(STEPS + 1)]


def sensing(function):
    unit = gb.Gaussian(cov=1)
    return scalar(gb.Additive(function, unit), transition=gb.Additive(0, unit))


def function_of(function, compiled=True):
    return prepared(inner(sensing(function)), STEPS, compiled).measurement.checked


def asks_the_type(x, k):
    return x[0] * (8 if isinstance(k, int) and k == LATE else 0.5)


def swallows_errors(k):
    try:
        return {LATE: 8}[k]
    except BaseException:
        return 0.5


@pytest.mark.parametrize(
    "function",
    [
        lambda x, k: GAINS.get(k, 0.5) * x[0],
        lambda x, k: (8 if PLAN[k] == FINE else 0.5) * x[0],
        lambda x, k: (8 if PLAN[k] is PLAN[LATE] else 0.5) * x[0],
        lambda x, k: (8 if isinstance(FINE, Mode) and k == LATE else 0.5) * x[0],
        lambda x, k: swallows_errors(k) * x[0],
        asks_the_type,
    ],
)
def test_a_look_up_by_the_step_is_compiled_and_gives_the_exact_bound(function):
    assert function_of(function).form.program
    metrics = gb.run(sensing(function), estimators=[], runs=2, steps=STEPS).metrics
    gains = np.where(np.arange(1, STEPS + 1) == LATE, 8, 0.5)
    np.testing.assert_allclose(curve(metrics, "pcrb")[0][1:], (1 + gains**2) ** -0.5)


def push(force, x):
    if x[0] > 3:
        force += 100 * (x[0] - 3)


def changed_by_a_helper(x, k):
    push(force := NOTHING.copy(), x)
    return x[0] + force[0]


def through_a_view(x, k):
    both = np.zeros((2, 1))
    row = both[1]
    if x[0] < -4:
        both[1, 0] = x[0]
    return x[0] + row[0]


def raises_rarely(x, k):
    if x[0] > 50:
        raise RuntimeError("off the map")
    return x[0]


def suppresses(x, k):
    with suppress(ValueError):
        return math.sqrt(x[0] + 4)
    return 7.0


def writes_outside(x, k):
    SCRATCH[0] = x[0]
    return 2 * SCRATCH[0]


RARE = {
    changed_by_a_helper: None,
    through_a_view: None,
    (lambda x, k: np.nan_to_num(np.sqrt(x[0] + 3.5))): None,
    (lambda x, k: 10 * np.max(x, axis=0, initial=-3)): "calls max with initial=",
    (lambda x, k: np.sum(x, axis=0, where=x < 4)): "calls sum with where=",
    (lambda x, k: float(CURVE(x[0])) if x[0] > 3.5 else x[0]): "calls interp1d",
    (lambda x, k: x[0] if x is NOTHING else 2 * x[0]): "identity",
    raises_rarely: "can raise an exception",
    suppresses: "`with` block of suppress",
    writes_outside: "writes to an object outside itself",
}


@pytest.mark.parametrize(("function", "reason"), RARE.items())
def test_rare_branches_and_keywords_are_kept(function, reason, caplog):
    with caplog.at_level(logging.INFO, "gpbounds"):
        checked = function_of(function)
    assert (checked.form.program is None) == bool(reason)
    assert not reason or (reason in caplog.text and "test_doubt.py, line" in caplog.text)
    x = np.linspace(-9, 9, 37)
    with np.errstate(invalid="ignore"):
        wanted = [np.ravel(function(np.array([point]), 1))[0] for point in x]
    np.testing.assert_allclose(checked.values(x[None], 1)[0], wanted)


@dataclasses.dataclass
class Gain:
    value: float


def test_an_object_that_is_made_from_the_step_is_not_left_with_the_last_ones_value():
    def function(x, k):
        gain = Gain(math.sin(k))
        return np.median(x) if gain.value > 0.9 else x[0]

    assert trace(function, (1,), 1, range(1, 8)).program is None


def test_the_users_objects_hold_nothing_of_the_tracer():
    cache, log = {}, []

    def cached(x, k):
        if k not in cache:
            cache[k] = np.array([math.cos(k)])
        return cache[k] @ x

    def logging_calls(x, k):
        log.append(x * 1)
        return x[0]

    for function in cached, logging_calls:
        gb.run(sensing(function), estimators="ekf", runs=2, steps=STEPS)
    assert len(cache) == STEPS
    assert {(type(a), a.dtype) for a in (*cache.values(), *log)} == {(np.ndarray, np.dtype(float))}


@pytest.mark.parametrize(
    "function",
    [
        lambda x, k: np.cbrt(x[0]) if k == LATE else x[0],
        lambda x, k: np.cbrt(x[0]) if x[0] > 40 else x[0],
        lambda x, k: np.cbrt(x[0]) if 6 < x[0] < 6.001 else x[0],
        lambda x, k: np.where(x[0] < -1e3, np.cbrt(x[0]), x[0]),
        lambda x, k: np.cbrt(x[0]) if k == LATE and x[0] > 9 else x[0],
        lambda x, k: np.cbrt(x[0] + 2) if x[0] == 0 else x[0],
    ],
)
def test_a_fault_of_the_tracer_is_caught_at_any_step_and_on_any_branch(function, monkeypatch):
    assert function_of(function).form.program
    monkeypatch.setitem(symbols.RULES, "cbrt", symbols.RULES["tanh"])
    assert function_of(function).form.program is None


def test_a_function_that_changes_during_the_run_stops_it():
    gain = [1.0]

    def meddling(model, y):
        gain[0] = 2.0
        return y

    with pytest.raises(gb.InputError, match=r"its compiled form gives.*compile=false"):
        gb.run(sensing(lambda x, k: gain[0] * x[0]), estimators=meddling, runs=200, threads=1)


def test_a_sensor_is_traced_only_where_it_is_due():
    anchors = {k: float(k) for k in range(120, STEPS + 1, 10)}
    reading = gb.Additive(
        lambda x, k: np.hypot(x[0], anchors.get(k) or 1 / (k < 2)), gb.Gaussian(cov=1)
    )
    model = prepared(inner(scalar([gb.Sensor(reading, due=lambda k: k in anchors)])), STEPS, True)
    (function,) = model.measurement.parts[0].functions
    assert function.form.program
    assert function.values(np.array([[50.0]]), 120) == pytest.approx(130)
