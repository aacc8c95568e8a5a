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
    with pytest.raises(gb.InputError, match="returns 1 component"):
        gb.run(replace(model, measurement=gb.Additive(lambda x, k: x, gb.Gaussian(cov=[1, 1]))))


def test_the_documented_example_runs_without_hydra_and_the_page_has_every_export():
    page = (Path(__file__).parent.parent / "docs/python.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    check = "\nimport sys; assert 'hydra' not in sys.modules"
    subprocess.run([sys.executable, "-c", code + check], check=True, capture_output=True)
    assert all(f"`gb.{name}" in page and hasattr(gb, name) for name in gb.__all__)
