from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpbounds as gb
from gpbounds.estimators.pf import ParticleFilter
from gpbounds.experiment.runner import RunOptions, run_experiment
from gpbounds.experiment.sums import Sums, by_group, value_and_error
from tests.support import (
    curve,
    experiment_of,
    kalman_covariances,
    linear_model,
    metrics_of,
    root_trace,
    run,
)

SMALL = "model.radio.training_size=150"


@pytest.mark.slow
def test_threads_change_no_digit_even_through_a_fresh_fit(tmp_path, monkeypatch):
    tables = []
    for threads in 1, 2:
        monkeypatch.setenv("GPBOUNDS_CACHE", str(tmp_path / str(threads)))
        experiment = experiment_of(f"model=case1 bound=[pcrb,parametric] runs=200 steps=8 {SMALL}")
        tables.append(run_experiment(experiment, RunOptions(threads)).metrics)
    pd.testing.assert_frame_equal(*tables, check_exact=True)


def test_the_size_of_a_block_changes_only_rounding_and_the_seed_changes_more(monkeypatch):
    line = f"model=case1 runs=70 steps=5 {SMALL}"
    usual = metrics_of(line)
    assert not np.allclose(usual.value, metrics_of(f"{line} seed=1").value)
    monkeypatch.setattr("gpbounds.experiment.plan.BATCH", 9)
    pd.testing.assert_frame_equal(usual, metrics_of(line), rtol=1e-7)


@given(st.integers(2, 200), st.integers(1, 70))
def test_sums_give_the_mean_and_the_error_of_the_group_means(runs, size):
    values, sums = np.random.default_rng(runs).normal(size=runs), Sums()
    for first in range(0, runs, size):
        sums.add(range(runs)[first : first + size], by_group({"v": values[first : first + size]}))
    value, error = value_and_error(sums.means()["v"])
    assert value == pytest.approx(values.mean())
    groups = min(runs, 32)
    without = [np.delete(values, np.s_[g::32]).mean() for g in range(groups)]
    assert error == pytest.approx(np.sqrt((groups - 1) * np.var(without)))
    if runs <= 32:
        assert error == pytest.approx(values.std(ddof=1) / np.sqrt(runs))


def test_errors_and_nees_of_a_near_optimal_filter_are_those_of_the_kalman_filter():
    parts = [[1, 1], [0, 1]], [[0.5, 0.2], [0.2, 0.5]], [[1, 0]], [[4]], np.eye(2)
    metrics = run(linear_model(*parts), 2000, 6, {"pf": ParticleFilter(2000)})
    expected = [("rmse", "all", root_trace(kalman_covariances(*parts, 6))), ("bias", "x1", 0)]
    for metric, component, exact in [*expected, ("nees", "all", 2), ("nees", "x0", 1)]:
        value, se = curve(metrics, "pf", metric, component)
        assert (np.abs(value - exact) < 4 * se).all()


def test_one_run_gives_values_but_no_standard_errors():
    metrics = metrics_of("model=case0 runs=1 steps=3")
    assert np.isfinite(metrics.value).all()
    assert metrics.se.isna().all()


@pytest.mark.slow
def test_standard_errors_match_the_spread_over_seeds():
    bounds = "[pcrb,marginal,joint_conditional,marginal_conditional]"
    experiment = experiment_of(
        f"model=growth_bimodal estimator=[pf,ukf] bound={bounds} runs=64 steps=6"
    )
    tables = [
        run_experiment(replace(experiment, seed=seed), RunOptions(1)).metrics for seed in range(100)
    ]
    rows = pd.concat(tables).query("component == 'x' and k != 0 and k != 1 and metric != 'nees'")
    groups = rows.groupby(["source", "metric", "k"], dropna=False)
    ratios = groups.se.agg(lambda se: np.sqrt(np.mean(se**2))) / groups.value.std()
    # A standard deviation from 100 seeds is itself uncertain by 1 / sqrt(2 * 99).
    assert (np.abs(np.log(ratios)) < 4 / np.sqrt(2 * 99)).all(), ratios


@pytest.mark.parametrize(
    ("units", "unit"),
    [({"a": "m", "b": "m"}, "m"), ({"a": "m", "b": "s"}, ""), ({"a": "m", "both": "ft"}, "ft")],
)
def test_a_group_takes_the_unit_that_its_states_share(units, unit):
    noise = gb.Gaussian(cov=[1, 1])
    parts = dict.fromkeys(["transition", "measurement"], gb.Additive(np.eye(2), noise))
    model = gb.Model(
        states=["a", "b"], groups={"both": ["a", "b"]}, units=units, prior=noise, **parts
    )
    assert gb.run(model, estimators=[], steps=2).record["panels"] == {"both": unit}
