"""A model that is linear is known to be, however it is written."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpbounds as gb
from gpbounds.experiment import blocks
from tests.examples import EXAMPLES, example
from tests.support import curve, whole_run

STEPS = 25
DT, PUSH = 1 + 0.3 * np.sin(np.arange(STEPS + 1)), np.cos(np.arange(STEPS + 1))
F = np.array([[[1, dt], [0, 1]] for dt in DT])
KICKS = gb.Gaussian(cov=[0.02, 0.01])


def by_hand(x, k):
    position, speed = x
    return (2 * position + 2 * DT[k] * speed) / 2, speed - (PUSH[k] if k % 2 else 0)


TRANSITIONS = [
    gb.Additive(lambda x, k: F[k] @ x, KICKS),
    gb.Additive(by_hand, KICKS),
    gb.Driven(lambda x, w, k: F[k] @ x + w, KICKS),
    gb.ConditionalGaussian(by_hand, lambda x, k: (0.02, 0.01)),
]


def moving(transition, sense=lambda x, k: x[0] + k):
    sensor = gb.Sensor(gb.Additive(sense, gb.Gaussian(cov=4)), due=lambda k: k % 3 == 0)
    return gb.Model(
        states=["p", "v"],
        prior=gb.Gaussian(cov=[4, 1]),
        transition=transition,
        measurement=[sensor],
    )


def riccati():
    P = np.diag([4.0, 1])
    yield P
    for k in range(1, STEPS + 1):
        P = F[k] @ P @ F[k].T + KICKS.cov
        yield (P := P - np.outer(P[0], P[0]) / (P[0, 0] + 4) * (k % 3 == 0))


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("transition", TRANSITIONS)
def test_pcrb_and_best_are_exact_and_need_no_runs(transition, compiled, monkeypatch):
    monkeypatch.delattr(blocks, "simulate")
    settings = {"estimators": None, "bounds": ["pcrb", "best"], "steps": STEPS, "compile": compiled}
    metrics = gb.run(moving(transition), **settings).metrics
    for row in ("pcrb", "lower_bound"), ("best", "lower_bound"), ("best", "upper_bound"):
        value, se = curve(metrics, *row, "p")
        np.testing.assert_allclose(value, [P[0, 0] ** 0.5 for P in riccati()], 1e-8)
        assert not se.any()


@pytest.mark.parametrize("transition", TRANSITIONS)
def test_kf_runs_and_has_no_headroom(transition):
    filters = {"kf": {}, "same": {"use": "kf", "model": moving(transition)}}
    metrics = gb.run(moving(transition), estimators=filters, bounds="best", steps=STEPS).metrics
    for name in filters:
        assert abs(whole_run(metrics, name, "headroom")[0]) < 1e-9
    (error, se), (least, _) = whole_run(metrics, "kf", "rmse"), whole_run(metrics, "best")
    assert abs(error - least) < 4 * se


@pytest.mark.parametrize(
    "sense",
    [
        lambda x, k: x[0] * (x[1] if k == 24 else 1),
        lambda x, k: x[0] if x[0] < 1e3 else 1e3,
        lambda x, k: abs(x[0] + 1e3),
        lambda x, k: x[0] / (1e3 + x[1]),
    ],
)
def test_what_is_nearly_linear_is_not_taken_for_it(sense):
    with pytest.raises(gb.InputError, match="that are linear"):
        gb.run(moving(TRANSITIONS[0], sense), estimators="kf", steps=STEPS)


def test_a_constant_matrix_in_a_function_serves_the_mixture_filters():
    noise = gb.GaussianMixture([0.8, 0.2], [0, 1], [1, 9])
    parts = {
        "states": ["x"],
        "prior": gb.Gaussian(cov=1),
        "transition": gb.Additive(0.9, gb.Gaussian(cov=1)),
    }
    y = np.array([0.5, 4, -1])
    found = gb.estimate(
        gb.Model(**parts, measurement=gb.Additive(lambda x, k: 2 * x + 3, noise)), y + 3, "gsf"
    )
    wanted = gb.estimate(gb.Model(**parts, measurement=gb.Additive(2, noise)), y, "gsf")
    np.testing.assert_allclose(found.mean, wanted.mean)


@pytest.mark.slow
def test_runs_that_were_saved_before_a_model_was_known_to_be_linear_go_on(cli, monkeypatch):
    source = "from tests.models.test_linearity import *\nbuild = lambda: moving(TRANSITIONS[0])"
    Path("m.py").write_text(source)
    line = "run model=python model.file=m.py steps=6 estimator=ekf bound=[pcrb,best] out=a"
    with monkeypatch.context() as before:
        before.setattr("gpbounds.codegen.terms.Structure.degree", 2)
        assert cli(f"{line} runs=128")[0] == 0
    for runs in 2048, 3072:
        assert "Going on" in cli(f"{line} runs={runs}")[2]
        assert gb.load("a").record["runs"] == runs
    assert abs(whole_run(gb.load("a").metrics, "ekf", "headroom")[0]) < 0.01


@pytest.mark.slow
def test_an_ordinary_run_does_not_wait_for_numba(tmp_path):
    words = f"run model=python model.file={EXAMPLES}/cart.py estimator=[ekf,pf] bound=[pcrb,best]"
    command = [sys.executable, "-m", "gpbounds", *words.split(), "runs=4", "steps=3"]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"NUMBA_CACHE_DIR": "numba"}, check=True)
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:best. the range for")  # of the states that the heading moves
def test_best_on_the_inertial_example_needs_no_particles_and_holds_the_filters_own_variance():
    model, settings = example("inertial")(), {"runs": 64, "steps": 1500}
    result = gb.run(model, estimators=None, bounds="best", **settings)
    (low, _), (high, se) = (
        curve(result.metrics, "best", end, "pu") for end in ("lower_bound", "upper_bound")
    )
    assert not result.record["best"]["particles"]
    # The height is all but linear, so there the filter's own deviation is the least possible.
    least = (
        gb.estimate(model, gb.simulate(model, runs=1, steps=1500).y[0], "ekf").cov[-1, 2, 2] ** 0.5
    )
    assert abs(low[-1] - least) < 0.01 * least + 4 * se[-1] * (low[-1] < least)
    assert abs(high[-1] - least) < 0.01 * least + 4 * se[-1]
