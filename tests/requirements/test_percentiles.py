"""A filter's percentiles and shares."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi

import gpbounds as gb
from gpbounds.experiment.percentiles import Counts
from tests.requirements.cases import figure, walk, walk_variances


def test_they_are_those_of_the_filters_errors():
    found = gb.run(
        walk(), estimators="kf", bounds=None, runs=2100, steps=4, percentiles=[50, 99], accuracy=1.5
    )
    runs = gb.simulate(walk(), runs=2100, steps=4)
    errors = np.linalg.norm(gb.estimate(walk(), runs.y, "kf").mean - runs.x[:, 1:], axis=2)
    for k, own in (None, errors), (3, errors[:, 2]):
        assert figure(found, "kf", "median_error", k=k)[0] == pytest.approx(np.median(own), 4e-3)
        assert figure(found, "kf", "p99_error", k=k)[0] == pytest.approx(
            np.percentile(own, 99), 0.01
        )
        assert figure(found, "kf", "share_within", k=k)[0] == pytest.approx((own <= 1.5).mean())
    value, se = figure(found, "kf", "p99_error", k=4)
    assert abs(value - chi.ppf(0.99, 2) * walk_variances(4)[4] ** 0.5) < 3 * se


def test_the_standard_errors_are_the_spread_between_studies_whose_steps_are_correlated():
    rng = np.random.default_rng(0)
    errors = np.abs(rng.normal(size=(200, 1, 640)) + 0.3 * rng.normal(size=(200, 6, 640)))
    values, ses = np.moveaxis([Counts.of(own, 0).percentile(0.9) for own in errors], 1, 0)
    np.testing.assert_allclose(ses.mean(0), values.std(0), rtol=4 / 400**0.5)


@given(
    st.lists(st.just(0.0) | st.floats(1e-100, 1e100), min_size=2, max_size=40),
    st.floats(0.01, 0.99),
)
def test_blocks_add_up_and_a_percentile_is_within_a_bin_of_an_error(values, level):
    errors, half = np.array([values, values]), len(values) // 2
    halves = Counts.of(errors[:, :half].copy(), 0).plus(Counts.of(errors[:, half:].copy(), half))
    np.testing.assert_array_equal(halves.percentile(level), Counts.of(errors, 0).percentile(level))
    low, high = np.quantile(values, [level - 1e-9, level + 1e-9], method="inverted_cdf")
    assert low / 1.032 <= halves.percentile(level)[0][-1] <= high * 1.032


def test_a_run_that_diverges_counts_as_a_miss():
    def fragile(model, y):
        return y * (np.nan if y[0, 0] > 2 else 1)

    with pytest.warns(gb.GpboundsWarning, match="diverged"):
        found = gb.run(
            walk(1), estimators=fragile, bounds=None, runs=400, steps=2, percentiles=95, accuracy=99
        )
    assert figure(found, "fragile", "p95_error")[0] == np.inf
    share = figure(found, "fragile", "share_within")[0]
    assert share == pytest.approx(1 - figure(found, "fragile", "diverged")[0])


def test_too_few_runs_get_the_number_that_is_needed():
    with pytest.warns(gb.GpboundsWarning, match=r"p99\.9_error, which needs at least runs=10000"):
        gb.run(walk(), estimators="kf", bounds=None, steps=2, percentiles=[95, 99.9])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"percentiles": [0.95]}, "from 1 to below 100"),
        ({"percentiles": "95"}, "from 1 to below 100"),
        ({"accuracy": -1}, "accuracy"),
        ({"percentiles": [95], "estimators": None}, "Choose an estimator, or add best"),
    ],
)
def test_a_mistake_is_named(keys, words):
    with pytest.raises(gb.InputError, match=words):
        gb.run(walk(), **keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        "model=growth estimator=ekf bound=best bound.best.effort=0.01 budget=true",
        "model=growth estimator=ekf bound=best budget=true executor=dask",
        "model=wsn estimator=dgp bound=none",
    ],
)
def test_going_on_from_a_checkpoint_changes_nothing(cli, keys):
    job = f"run {keys} steps=3 percentiles=[90] accuracy=1"
    assert cli(f"{job} runs=128 out=a")[0] == 0
    assert Path("a/checkpoint.npz").exists()
    assert "Going on from" in cli(f"{job} runs=256 out=a report.step=last")[2]
    assert cli(f"{job.replace(' executor=dask', '')} runs=256 out=b threads=1")[0] == 0
    first, second = gb.load("a"), gb.load("b")
    assert {"p90_error", "share_within"} <= set(first.metrics.metric)
    for table, other in zip(
        *([r.metrics, *r.tables.values()] for r in (first, second)), strict=True
    ):
        pd.testing.assert_frame_equal(table, other)
    assert "differs in percentiles" in cli(f"{job} runs=256 out=a report.metric=p95_error")[2]
