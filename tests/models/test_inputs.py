"""A model with named inputs gives the numbers of its twin, which indexes its arrays by k."""

import copy
import math
from dataclasses import replace
from functools import partial, wraps

import cloudpickle
import numpy as np
import pandas as pd
import pytest

import gpbounds as gb
from gpbounds.models.checks import functions_of
from gpbounds.models.compiling import prepared, prepared_like
from gpbounds.models.model import with_silences
from gpbounds.views import inner

STEPS = 6
RNG = np.random.default_rng(0)
DT, PUSH = RNG.uniform(0.1, 0.3, STEPS), RNG.normal(size=(STEPS, 2))
GAIN, ON = RNG.normal(size=(STEPS, 2, 2)), np.arange(STEPS) % 3 > 0
ALL = {"dt": DT, "push": PUSH, "gain": GAIN, "on": ON}
PAIR = gb.Gaussian(cov=[0.2, 0.1])
PLAIN = gb.Additive(np.eye(2), PAIR)

pytestmark = pytest.mark.filterwarnings("ignore:.*(particles|NEES|claims)")


def plane(inputs=(), **parts):
    inputs = inputs if isinstance(inputs, dict) else {name: ALL[name] for name in inputs}
    usual = {"prior": PAIR, "transition": PLAIN, "measurement": PLAIN}
    return gb.Model(states=["east", "north"], inputs=inputs, **usual | parts)


def move(x, w, k, dt, push):
    return x[0] + dt * (push[0] + w[0] + np.sin(x[1])), x[1] + dt * push[1] + w[1]


def one_point(x, k, gain):
    return math.hypot(*(gain @ x)), x[1]


def driven(inputs=("dt", "push")):
    return plane(inputs, transition=gb.Driven(move, PAIR))


def twins(kind):
    """The model with named inputs, and its twin."""
    if kind == "driven":
        by_step = gb.Driven(lambda x, w, k: move(x, w, k, DT[k - 1], PUSH[k - 1]), PAIR)
        return driven(), plane(transition=by_step)
    if kind == "one point":
        by_step = gb.Additive(lambda x, k: one_point(x, k, GAIN[k - 1]), PAIR)
        return plane(["gain"], measurement=gb.Additive(one_point, PAIR)), plane(measurement=by_step)
    if kind == "jacobian":
        named = gb.Additive(lambda x, k, gain: gain @ x, PAIR, lambda x, k, gain: gain)
        by_step = gb.Additive(lambda x, k: GAIN[k - 1] @ x, PAIR, lambda x, k: GAIN[k - 1])
        return plane(["gain"], measurement=named), plane(measurement=by_step)
    if kind == "switching":
        named = gb.ConditionalGaussian(lambda x, k, dt: dt * x, lambda x, k, dt: [dt, 2 * dt])
        by_step = gb.ConditionalGaussian(
            lambda x, k: DT[k - 1] * x, lambda x, k: [DT[k - 1], 2 * DT[k - 1]]
        )
        first, second = (gb.Switching([m, PLAIN], np.full((2, 2), 0.5)) for m in (named, by_step))
        return plane(["dt"], transition=first), plane(transition=second)
    counts = gb.Custom(
        lambda x, k, rng, dt: rng.normal(dt * x[0]),
        lambda y, x, k, dt: -((y[0] - dt * x[0]) ** 2) / 2,
    )
    counts_by_step = gb.Custom(
        lambda x, k, rng: rng.normal(DT[k - 1] * x[0]),
        lambda y, x, k: -((y[0] - DT[k - 1] * x[0]) ** 2) / 2,
    )
    sensor = gb.Sensor(counts, lambda k, on: on, lambda x, k, dt: 1 - dt / (1 + x[0] ** 2))
    sensor_by_step = gb.Sensor(
        counts_by_step, lambda k: ON[k - 1], lambda x, k: 1 - DT[k - 1] / (1 + x[0] ** 2)
    )
    return plane(["dt", "on"], measurement=[sensor]), plane(measurement=[sensor_by_step])


@pytest.mark.parametrize("compile", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["driven", "one point", "jacobian", "switching", "sensor"])
def test_each_kind_of_function_gives_the_numbers_of_its_twin(kind, compile):
    filters = {"pf": {"particles": 50}} | ({} if kind in ("switching", "sensor") else {"ekf": {}})
    run = partial(gb.run, estimators=filters, bounds=[], runs=4, compile=compile)
    named, twin = twins(kind)
    # The twin must be told the number of steps.
    found, expected = run(named).metrics, run(twin, steps=STEPS).metrics
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.parametrize("kind", ["driven", "one point"])
def test_it_compiles_to_the_program_of_its_twin(kind):
    named, twin = (functions_of(prepared(inner(m), STEPS, True))[0].form for m in twins(kind))
    assert named.program.structure == twin.program.structure
    np.testing.assert_array_equal(named.program.table, twin.program.table)


class Scaling:
    def __call__(self, x, k, push, dt):
        return dt * x + push

    def method(self, x, k, dt, push):
        return dt * x + push


def passed_on(function):
    @wraps(function)
    def wrapper(*arguments):
        return function(*arguments)

    return wrapper


@pytest.mark.parametrize(
    "function",
    [
        lambda x, k, push, dt: dt * x + push,
        lambda x, k, dt, push, /: dt * x + push,
        lambda x, k, *, dt, push: dt * x + push,
        lambda x, k, one=1, push=None, dt=7: one * dt * x + push,
        lambda *both, push, dt: dt * both[0] + push,
        partial(lambda one, x, k, dt, zero, push: one * dt * x + push + zero, 1, zero=0),
        Scaling(),
        Scaling().method,
        passed_on(Scaling().method),
    ],
)
def test_any_callable_gets_its_rows_and_stays_the_attribute(function):
    model = plane(["dt", "push"], transition=gb.Additive(function, PAIR))
    np.testing.assert_array_equal(model.transition.mean([1, 2], 3), DT[2] * np.r_[1, 2] + PUSH[2])
    assert model.transition.function is function
    for k in 0, STEPS + 1:
        with pytest.raises(gb.InputError, match=f"steps 1 to {STEPS}, and k is {k}"):
            model.transition.mean([1, 2], k)


def test_a_decorator_may_supply_an_argument_of_its_own():
    def scale(x, k, factor):
        return factor * x

    for wrapper in lambda x, k: scale(x, k, 2), lambda *given: scale(*given, 2):
        model = plane(transition=gb.Additive(wraps(scale)(wrapper), PAIR))
        np.testing.assert_array_equal(model.transition.mean([1, 2], 1), [2, 4])


def test_other_inputs_are_bound_anew_in_every_part():
    for kind in "driven", "switching", "sensor":
        model = twins(kind)[0]
        backwards = replace(model, inputs={name: a[::-1] for name, a in model.inputs.items()})
        again = replace(backwards, inputs=dict(model.inputs))
        first, second, third = (
            gb.simulate(m, runs=3, compile=False).y for m in (model, backwards, again)
        )
        np.testing.assert_array_equal(first, third)
        assert not np.array_equal(first, second, equal_nan=True)
    model = driven()
    model.transition.move = lambda x, w, k, dt: dt * x + w
    np.testing.assert_array_equal(model.transition.mean([1, 1], 2), [DT[1]] * 2)


def test_no_write_reaches_the_inputs_of_a_model_or_of_its_copies():
    def writing(x, k, push):
        push *= 2
        return x + push  # So it is called for one point at a time.

    push = PUSH.copy()
    model = plane({"push": push}, transition=gb.Additive(writing, PAIR))
    push[:] = 0
    for each in model, copy.deepcopy(model), cloudpickle.loads(cloudpickle.dumps(model)):
        np.testing.assert_array_equal(
            each.transition.mean(np.zeros((2, 3)), 1).T, [2 * PUSH[0]] * 3
        )
        with pytest.raises(ValueError, match="read-only"):
            each.inputs["push"][0] = 1
    assert functions_of(prepared(inner(model), STEPS, True))[0].form.program
    assert replace(model, inputs=dict(model.inputs)).inputs["push"] is model.inputs["push"]


def test_the_shortcut_of_a_fit_keeps_a_trace_only_for_the_same_inputs():
    known, latest = prepared(inner(driven()), STEPS, True), {}
    first, same, other = (
        functions_of(prepared_like(inner(driven({"dt": dt, "push": PUSH})), known, STEPS, latest))[
            0
        ]
        for dt in (DT, DT.copy(), 2 * DT)
    )
    assert same.form.trace is first.form.trace
    moved = other.values(np.zeros((4, 1)), 2)[:, 0]
    np.testing.assert_allclose(moved, 2 * DT[1] * PUSH[1])


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [
        ({"dt": DT, "pushes": PUSH}, r'move .* "push" is no input.* mean "pushes".*Known: dt, pu'),
        ({}, r'"dt" is no input.* add Model\(inputs='),
        ({"dt": DT, "push": PUSH, "w": PUSH}, 'move has the input "w" in the place of w'),
        ({"dt": DT, "push": PUSH.T}, r'lengths differ: "dt" is \(6,\), "push" is \(2, 6\)'),
        ({"dt": DT.astype(str), "push": PUSH}, '"dt" must be numbers, and it has text'),
        ({"dt": pd.Series(list("abcdef")), "push": PUSH}, "it has text"),
        ({"dt": np.arange(6).astype("m8[ms]"), "push": PUSH}, "it has durations"),
        ({"dt": 0.1, "push": PUSH}, "a row for each step"),
        ({"d t": DT}, "one that a parameter can have"),
    ],
)
def test_mistakes_in_the_inputs_are_named(inputs, cause):
    with pytest.raises(gb.InputError, match=cause):
        driven(inputs)


def test_an_input_that_nothing_takes_is_warned_of():
    with pytest.warns(gb.GpboundsWarning, match='No function has a parameter "gain"'):
        driven(["dt", "push", "gain"])


def test_an_input_that_overrules_a_partial_is_warned_of():
    with pytest.warns(gb.GpboundsWarning, match='A partial of move sets "dt"'):
        plane(["dt", "push"], transition=gb.Driven(partial(move, dt=1), PAIR))


def test_the_rows_must_go_with_the_steps():
    model = driven()
    with pytest.raises(gb.InputError, match=r"\(dt, push\) have 6 row.* steps is 30"):
        gb.run(model, steps=30)
    with pytest.raises(gb.InputError, match=r"have 6 row.* the readings have 7"):
        gb.estimate(model, np.zeros((7, 2)), "ekf")
    with pytest.raises(gb.InputError, match=r"one more than the readings have. Row 0 is step 1"):
        gb.check(model, np.zeros((5, 2)))
    with pytest.warns(gb.GpboundsWarning, match="one more than there are steps"):
        assert gb.simulate(model, runs=1, steps=5, compile=False).y.shape[1] == 5


def with_gap(rows, row, value=np.nan):
    rows = rows.astype(float)
    rows[row] = value
    return rows


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        ("driven", "push", np.nan),
        ("driven", "dt", np.inf),
        ("one point", "gain", np.nan),
        ("switching", "dt", np.nan),
        ("sensor", "dt", np.nan),
        ("sensor", "on", np.nan),
    ],
)
def test_a_gap_that_matters_is_refused_with_its_input_and_step(kind, name, value):
    model = twins(kind)[0]
    y = gb.simulate(model, runs=1, compile=False).y[0]
    model = replace(model, inputs=model.inputs | {name: with_gap(ALL[name], 4, value)})
    cause = rf'At step 5 \(row 4\) the input "{name}" has {"NaN" if value != value else "infinity"}'
    with pytest.raises(gb.InputError, match=cause):
        gb.run(model, bounds=[])
    with pytest.raises(gb.InputError, match=cause):
        gb.estimate(model, y)


@pytest.mark.parametrize("compile", [False, True])
def test_a_gap_that_is_not_read_changes_nothing(compile):
    def build(rows):
        step = gb.Additive(lambda x, k, on, dt: dt * x if on else x, PAIR)
        sensor = gb.Additive(lambda x, k, push: (push[0] * x[0], push[1] * x[1]), PAIR)
        scheduled = gb.Sensor(gb.Additive(lambda x, k, dt: dt * x, PAIR), lambda k, on: on)
        return plane(rows | {"on": ON}, transition=step, measurement=[sensor, scheduled])

    whole = build({"dt": DT, "push": PUSH})
    gaps = build({"dt": with_gap(DT, ~ON), "push": with_gap(PUSH, (1, 0))})
    y = with_gap(gb.simulate(whole, runs=1, compile=False).y[0], (1, 0))
    found, expected = (gb.estimate(m, y, "ekf", compile=compile) for m in (gaps, whole))
    np.testing.assert_allclose(found.mean, expected.mean, rtol=1e-12)
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, rel=1e-12)


def test_a_gap_that_only_far_states_read_is_not_taken_for_silence():
    away = gb.Additive(lambda x, k: x + 10, PAIR)
    far = gb.Additive(lambda x, k, dt: dt * x if x[0] > 20 else x, PAIR)
    model = plane({"dt": with_gap(DT, 4)}, transition=away, measurement=[far])
    with pytest.raises(gb.InputError, match=r'at step 5 .* the input "dt" has NaN'):
        gb.simulate(model, runs=2, compile=False)


def test_runs_with_the_silences_of_a_log_need_no_input_where_it_is_silent():
    sensor = gb.Additive(lambda x, k, push: (push[0] * x[0], push[1] * x[1]), PAIR)
    y = with_gap(np.ones((STEPS, 2)), (1, 0))
    found, expected = (
        gb.run(
            with_silences(inner(plane({"push": push}, measurement=sensor)), y),
            estimators=["ekf", "guided_pf"],
            runs=4,
            compile=False,
        ).metrics
        for push in (with_gap(PUSH, (1, 0)), PUSH)
    )
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6)


MODEL_FILE = """
import numpy as np
import gpbounds as gb

def build():
    step = gb.Additive(lambda x, k, dt: dt * x, gb.Gaussian(cov=1))
    inputs = {"dt": np.loadtxt("dt.txt")}
    parts = {"prior": step.noise, "transition": step, "measurement": step}
    return gb.Model(states=["x"], inputs=inputs, **parts)
"""


def test_saved_runs_are_not_mixed_with_those_of_other_inputs(cli, tmp_path):
    (tmp_path / "model.py").write_text(MODEL_FILE)
    line = (
        "run model=python model.file=model.py estimator=ekf bound=none steps=6 compile=false out=a"
    )
    np.savetxt("dt.txt", DT)
    assert cli(f"{line} runs=2")[0] == 0
    np.savetxt("dt.txt", DT[::-1])
    assert "differs in the model's named inputs" in cli(f"{line} runs=4")[2]
