import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpbounds as gb
from tests.support import experiment_of, metrics_of


def test_run_gives_the_numbers_of_the_command_line():
    model = experiment_of("model=growth").model
    found = gb.run(
        model, estimators={"pf": {"particles": 200}}, bounds="pcrb", runs=40, steps=5, seed=3
    )
    expected = metrics_of("model=growth estimator.pf.particles=200 runs=40 steps=5 seed=3")
    pd.testing.assert_frame_equal(found.metrics, expected, check_exact=True)


@pytest.mark.parametrize("line", ["model=growth", "model=pendulum model.q=[0,1e-4]", "model=case0"])
def test_numerical_jacobians_give_the_analytic_results(line):
    model = experiment_of(line).model
    parts = {name: getattr(model, name) for name in ("transition", "measurement")}
    plain = {
        name: gb.Additive(lambda x, k, f=p.function: f(x, k), p.noise) for name, p in parts.items()
    }
    found, expected = (
        gb.run(m, estimators="ekf", runs=50, steps=10).metrics
        for m in (replace(model, **plain), model)
    )
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(("origin", "unit"), [(5e6, 1), (0, 1e-3)])
def test_they_hold_far_from_the_origin_and_in_small_units(origin, unit):
    def bound(origin, unit):
        model = gb.Model(
            states=["p", "v"],
            prior=gb.Gaussian([origin + 50 * unit, unit], cov=np.array([100, 1]) * unit**2),
            transition=gb.Additive(
                lambda x, k: (x[0] + 0.3 * x[1], x[1]), gb.Gaussian(cov=[0, 0.1 * unit**2])
            ),
            measurement=gb.Additive(
                lambda x, k: np.hypot(x[0] - origin, 30 * unit), gb.Gaussian(cov=unit**2)
            ),
        )
        return gb.run(model, estimators=[], runs=50, steps=10).metrics.value / unit

    np.testing.assert_allclose(bound(origin, unit), bound(0, 1), 1e-6)


def test_mistakes_are_named():
    model = experiment_of("model=growth").model
    for arguments, cause in [
        ({"estimators": ["ekff"]}, 'Did you mean "ekf"'),
        ({"estimators": {"pf": {"particle": 5}}}, 'Did you mean "particles"'),
        ({"estimators": ["kf"]}, "Choose from: ekf"),
    ]:
        with pytest.raises(gb.InputError, match=cause):
            gb.run(model, **arguments)
    with pytest.raises(gb.InputError, match="must return 2 component"):
        gb.run(replace(model, measurement=gb.Additive(lambda x, k: x, gb.Gaussian(cov=[1, 1]))))


@pytest.mark.slow
def test_the_documented_example_runs_without_hydra():
    page = (Path(__file__).parent.parent / "docs/python.md").read_text(encoding="utf-8")
    code, *_ = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    check = "\nimport sys; assert 'hydra' not in sys.modules"
    subprocess.run([sys.executable, "-c", code + check], check=True, capture_output=True)


def test_rounding_does_not_pass_for_curvature_where_no_noise_drives():
    def bound(**jacobian):
        model = gb.Model(
            states=["p", "v"],
            prior=gb.Gaussian([5e6, 1], cov=[1, 1]),
            transition=gb.Additive(
                lambda x, k: (x[0] + (1 + np.sin(k) / 10) * x[1], x[1]),
                gb.Gaussian(cov=[0, 0.01]),
                **jacobian,
            ),
            measurement=gb.Additive(lambda x, k: x[0], gb.Gaussian(cov=1)),
        )
        return gb.run(model, estimators=[], runs=50, steps=20).metrics.value

    np.testing.assert_allclose(
        bound(), bound(jacobian=lambda x, k: [[1, 1 + np.sin(k) / 10], [0, 1]]), 1e-6
    )


def plane(measure, jacobian=None, variance=1):
    F = np.array([[1, 1], [0, 1]])
    return gb.Model(
        states=["p", "v"],
        prior=gb.Gaussian([5, 1], cov=[1, 1]),
        transition=gb.Additive(lambda x, k: F @ x, gb.Gaussian(cov=[0.1, 0.1])),
        measurement=gb.Additive(measure, gb.Gaussian(cov=variance), jacobian),
    )


def test_a_matrix_product_works_as_a_function():
    metrics = gb.run(plane(lambda x, k: x[0]), estimators=None, runs=5, steps=4).metrics
    expected = metrics_of("model=linear model.Q=[0.1,0.1] estimator=none steps=4")
    np.testing.assert_allclose(metrics.value, expected.value)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (plane(lambda x, k: x[:, 0]), "a value for each column"),
        (plane(lambda x, k: x[0], lambda x, k: [[10, 0]]), "row 0, column 0"),
        (plane(lambda x, k: x[0], lambda x, k: [[1]]), r"1 row\(s\) of 2"),
    ],
)
def test_a_faulty_function_is_refused(model, cause):
    with pytest.raises(gb.InputError, match=cause):
        gb.run(model)


@pytest.mark.filterwarnings("ignore:.* jumps by")
def test_a_filter_below_the_bound_gets_a_warning():
    with pytest.warns(gb.GpboundsWarning, match="pf is well below the bound pcrb"):
        gb.run(plane(lambda x, k: 10 * np.sign(x[0] - 6), lambda x, k: [[0, 0]]), runs=400, steps=1)


@pytest.mark.parametrize(
    ("estimator", "refused", "advice"),
    [
        ({"use": "ukf", "kappa": -9}, "ukf", "with its default options. Choose from: ekf"),
        ({"use": "ekf", "model": plane(lambda x, k: x[0])}, "ekf", "the model that it believes"),
        ({"use": "kf"}, "kf", "Choose from: ekf"),
    ],
)
def test_a_refusal_does_not_offer_what_it_refused(estimator, refused, advice):
    with pytest.raises(gb.InputError, match=advice) as error:
        gb.run(experiment_of("model=growth").model, estimators={"mine": estimator})
    assert refused not in re.findall(r"\w+", str(error.value).partition("needs")[2])
