"""Compiling a model changes no answer, meets no stale code, and says where it stops."""

import logging
import math

import numpy as np
import pytest

import gpbounds as gb
from gpbounds.codegen import native
from gpbounds.models.compiling import prepared
from gpbounds.views import inner
from tests.support import curve, metrics_of

GAIN = 0.5
RADAR = "model=python model.file=examples/radar.py"


def model_with(move, sense=lambda x, k: x[0], q=1.0):
    return gb.Model(
        states=("x",),
        prior=gb.Gaussian(mean=[0.0], cov=1.0),
        transition=gb.Additive(move, gb.Gaussian(cov=q)),
        measurement=gb.Additive(sense, gb.Gaussian(cov=1.0)),
    )


def first_bound(model):
    metrics = gb.run(model, estimators=[], bounds=["pcrb"], runs=8, steps=1).metrics
    return curve(metrics, "pcrb")[0][1] ** 2


def kalman(gain, q=1.0):
    return pytest.approx(1 / (1 / (gain**2 + q) + 1))


def by_global(x, k):
    return GAIN * x[0]


def test_a_changed_global_closure_array_or_function_gives_the_new_answer(monkeypatch):
    model = model_with(by_global)
    assert first_bound(model) == kalman(0.5)
    monkeypatch.setitem(globals(), "GAIN", 2.0)
    assert first_bound(model) == kalman(2)
    gains = np.array([0.3])
    model = model_with(lambda x, k: gains[0] * x[0])
    assert first_bound(model) == kalman(0.3)
    gains[0] = 0
    assert first_bound(model) == kalman(0)
    monkeypatch.setattr(by_global, "__code__", (lambda x, k: x[0] / GAIN).__code__)
    assert first_bound(model_with(by_global)) == kalman(0.5)


def test_a_sweep_over_a_parameter_compiles_once(monkeypatch):
    def study(gain):
        model = model_with(lambda x, k: gain * np.sin(x[0]) + np.cos(gain * k), q=gain)
        gb.run(model, estimators=["pf", "ekf"], bounds=["pcrb"], runs=8, steps=3)

    study(0.5)
    monkeypatch.setattr(native, "_machine_code", lambda text: pytest.fail("compiled again"))
    study(0.7)
    study(1.0)


def test_damaged_machine_code_is_compiled_again(tmp_path, monkeypatch):
    monkeypatch.setenv("GPBOUNDS_CACHE", str(tmp_path))
    text = "define i64 @loop() { ret i64 7 }"
    good = native._machine_code(text)
    (file,) = (tmp_path / "code").iterdir()
    file.write_bytes(file.read_bytes()[:-9] + bytes(9))
    assert native._machine_code(text) == good


def test_a_function_that_cannot_be_traced_runs_with_a_note_that_names_its_line(caplog):
    def looked_up(x, k):
        return np.interp(x[0], [-100, 100], [-50, 50], period=400)

    with caplog.at_level(logging.INFO, "gpbounds"):
        assert first_bound(model_with(looked_up)) == kalman(0.5)
    assert "looked_up is not compiled" in caplog.text
    assert f"line {looked_up.__code__.co_firstlineno + 1}" in caplog.text
    assert "ns for each point" in caplog.text


def test_one_point_code_with_branches_is_compiled_and_gives_the_same_tracks(caplog):
    def one_point(x, k):
        return math.sin(x[0]) if x[0] > 0 else 0.5 * x[0] + (k % 2)

    def many(x, k):
        return np.where(np.asarray(x[0], float) > 0, np.sin(x[0]), 0.5 * x[0] + (k % 2))

    with caplog.at_level(logging.INFO, "gpbounds"):
        found = gb.simulate(model_with(one_point), runs=50, steps=6)
    assert not caplog.text
    np.testing.assert_allclose(found.x, gb.simulate(model_with(many), runs=50, steps=6).x, 0, 1e-12)


@pytest.mark.parametrize("keys", [RADAR, "model=growth", "model=pendulum"])
def test_compiling_changes_no_result(keys):
    line = f"{keys} estimator=[ekf,pf] bound=pcrb runs=64 steps=8"
    on, off = metrics_of(line), metrics_of(line, "compile=false")
    exact = on.source != "pf"
    np.testing.assert_allclose(on.value[exact], off.value[exact], 1e-5)
    whole = ~exact & on.k.isna() & (on.metric == "rmse")  # Rounding may change who is resampled.
    assert (abs(on.value - off.value)[whole] < on.se[whole]).all()


def test_compiled_results_depend_on_neither_threads_nor_runs():
    line = f"{RADAR} estimator=[ekf,pf] estimator.pf.particles=50 bound=pcrb runs=6000 steps=3"
    assert metrics_of(line, "threads=1").equals(metrics_of(line, "threads=2"))
    model = model_with(lambda x, k: np.sin(x[0]))
    few, many = (gb.simulate(model, runs=runs, steps=4) for runs in (3, 1001))
    assert np.array_equal(few.y, many.y[:3])


KNOTS = np.linspace(0, 1, 11)


@pytest.mark.parametrize(
    ("sense", "start", "slopes"),
    [
        (lambda x, k: np.interp(x[0], KNOTS, KNOTS**2), [0.6, 0], [1.2, 0]),
        (lambda x, k: np.clip(x[0], 0, 1) + abs(x[1]), [1, 0], [0.5, 0]),
        (lambda x, k: max(x[0], x[1]), [3, 3], [0.5, 0.5]),
        (lambda x, k: x[0] + np.hypot(x[0], x[1]), [0, 0], [1, 0]),
        (lambda x, k: x[0] - 0.1 * x[0] * np.hypot(x[0], x[1]), [0, 0], [1, 0]),
    ],
)
def test_a_prior_mean_on_a_kink_keeps_the_compiled_jacobian(sense, start, slopes):
    noise = gb.Gaussian(cov=[1e-4, 1e-4])
    model = gb.Model(
        states=["a", "b"],
        prior=gb.Gaussian(start, cov=[0.01, 0.01]),
        transition=gb.Additive(np.eye(2), noise),
        measurement=gb.Additive(sense, gb.Gaussian(cov=1)),
    )
    jacobians = prepared(inner(model), 50, True).measurement.checked.form.jacobians
    on_the_kink = jacobians.at(np.array(start, float)[:, None], 1)[0]
    np.testing.assert_allclose(on_the_kink.ravel(), slopes, atol=1e-9)


def test_a_special_case_that_hides_the_slope_gets_differences():
    model = model_with(lambda x, k: 0.0 if x[0] == 0 else (1 - np.cos(x[0])) / x[0])
    motion = prepared(inner(model), 3, True).transition.checked
    assert motion.jacobian(np.zeros((1, 1)), 1)[0] == pytest.approx(0.5, 1e-6)
