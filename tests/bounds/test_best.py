import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpbounds as gb
from gpbounds.bounds import best, best_pilot
from gpbounds.bounds.best_pilot import RecipeSearch
from tests.examples import EXAMPLES, compass, falling_body, radar, scalar
from tests.reference import GROWTH
from tests.support import (
    curve,
    disguised,
    kalman_covariances,
    linear_model,
    metrics_of,
    root_trace,
    whole_run,
)

LINEAR = [[1, 1], [0, 1]], [[0.02, 0.03], [0.03, 0.06]], [[1, 0]], [[1]], np.eye(2)
SMALL = "run model=growth steps=6 estimator=[pf,ekf] bound=[pcrb,best]"


def assert_encloses(metrics, exact, margin=0.0):
    (lower, low_se), (upper, high_se) = (
        curve(metrics, "best", end) for end in ("lower_bound", "upper_bound")
    )
    last = slice(len(lower) - len(exact), None)
    assert (lower[last] <= np.multiply(exact, 1 + margin + 1e-9) + 4 * low_se[last]).all()
    assert (upper[last] >= np.multiply(exact, 1 - margin - 1e-9) - 4 * high_se[last]).all()


def test_on_a_linear_model_both_ends_are_the_kalman_error_and_its_headroom_is_zero():
    metrics = metrics_of("model=linear bound=best runs=50")
    for end in "lower_bound", "upper_bound":
        found, se = curve(metrics, "best", end)
        np.testing.assert_allclose(found, root_trace(kalman_covariances(*LINEAR, 30)), 1e-10)
        assert not se.any()
    assert np.abs(curve(metrics, "kf", "headroom")[0]).max() < 1e-12


@pytest.mark.slow
def test_it_holds_the_kalman_error_of_a_linear_model_in_disguise():
    result = gb.run(disguised(linear_model(*LINEAR)), estimators=None, bounds="best", runs=256)
    assert_encloses(result.metrics, root_trace(kalman_covariances(*LINEAR, 30)))
    assert max(result.record["best"]["width"].values()) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("name", GROWTH)
def test_it_holds_the_optimum_of_the_growth_models_at_each_step(name):
    metrics = metrics_of(f"model={name} estimator=none bound=best runs=2000")
    assert_encloses(metrics, GROWTH[name]["optimal_rmse"], margin=0.01)
    assert whole_run(metrics, "best", "upper_bound")[0] < 1.05 * whole_run(metrics, "best")[0]


@pytest.mark.slow
def test_a_quantiser_keeps_the_cramer_rao_bounds_out():
    result = gb.run(scalar(lambda x, k: np.round(x)), estimators=None, bounds="best")
    assert result.record["best"]["lower"] == {"x": {"hidden_truth": [[1, 30]]}}
    for end in "lower_bound", "upper_bound":
        value, se = whole_run(result.metrics, "best", end)
        assert abs(value - 0.2349) < 0.01 * 0.2349 + 4 * se


@pytest.mark.slow
@pytest.mark.parametrize(
    "sense",
    [lambda x, k: np.tanh(1e4 * x), lambda x, k: 5 * np.sign(x) if k == 7 else x],
    ids=["steep", "one step with a jump"],
)
def test_a_cramer_rao_bound_that_comes_out_too_high_stays_out(sense):
    metrics = gb.run(scalar(sense, 0.5), estimators=None, bounds="best", runs=300).metrics
    lower, upper = (curve(metrics, "best", end)[0] for end in ("lower_bound", "upper_bound"))
    assert (abs(lower / upper - 1) < 0.03).all()


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-24, 1e20])
def test_units_change_neither_the_range_nor_the_headroom(unit):
    def in_units(u):
        model = gb.Model(
            states=["a", "b"],
            prior=gb.Gaussian(cov=[1, u * u]),
            transition=gb.Additive(0.9 * np.eye(2), gb.Gaussian(cov=[1, u * u])),
            measurement=gb.Additive(lambda x, k: x[0] + np.tanh(2 * x[1] / u), gb.Gaussian(cov=1)),
        )
        return gb.run(model, estimators="ekf", bounds="best", runs=200, steps=5).metrics

    plain, scaled = in_units(1), in_units(unit)
    for source, metric, factor in ("best", "upper_bound", unit), ("ekf", "headroom", 1):
        (value, se), (other, _) = (whole_run(m, source, metric, "b") for m in (plain, scaled))
        assert abs(other / factor - value) < 4 * se


@pytest.mark.slow
def test_a_state_that_is_known_has_a_range_of_zero():
    model = gb.Model(
        states=["x", "clock"],
        prior=gb.Gaussian([0, 0.1], cov=[1, 0]),
        transition=gb.Additive(lambda x, k: (x[0] / 2, 1.1 * x[1]), gb.Gaussian(cov=[1, 0])),
        measurement=gb.Additive(lambda x, k: x[0] ** 2 + x[1], gb.Gaussian(cov=1)),
    )
    result = gb.run(model, estimators="ukf", bounds="best", runs=64, steps=5)
    assert result.record["best"]["width"]["clock"] == 0
    assert whole_run(result.metrics, "ukf", "headroom", "clock")[0] == 0


@pytest.mark.slow
def test_the_lower_end_of_an_angle_stays_below_that_of_guessing():
    """Along a line, the error of an unmeasured heading would grow without limit."""
    result = gb.run(compass(noise=400), estimators=None, bounds="best", runs=64, steps=10)
    z = np.linspace(-9, 9, 20_001)
    errors = np.angle(np.exp(1j * np.outer(np.sqrt(4 + 0.3 * np.arange(11)), z)))
    exact = np.sqrt(np.average(errors**2, 1, np.exp(-(z**2) / 2)))
    assert_encloses(result.metrics, exact, margin=1e-4)


@pytest.mark.slow
def test_headroom_is_the_share_that_the_best_filter_takes_off_with_less_noise():
    metrics = metrics_of("model=growth estimator=[ukf,grid] bound=best runs=1000 steps=10")
    (error, se), (optimum, _) = (whole_run(metrics, name, "rmse") for name in ("ukf", "grid"))
    assert abs(whole_run(metrics, "ukf", "headroom")[0] - (1 - optimum / error)) < 4 * se / error
    room, room_se = whole_run(metrics, "grid", "headroom")
    assert 0 <= room < 0.005
    assert room_se < whole_run(metrics, "grid", "rmse")[1] / optimum / 20


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:best. a few runs carry")
def test_the_range_does_not_depend_on_the_estimators_and_the_told_filter_has_no_headroom():
    line = "model=gm bound=best runs=40 steps=5 bound.best.tolerance=0.5"
    alone, beside = (metrics_of(line, f"estimator={e}") for e in ("none", "[kf,matched]"))
    ends = [m[m.source == "best"].value.to_numpy() for m in (alone, beside)]
    np.testing.assert_array_equal(*ends)
    assert set(beside[beside.metric == "headroom"].source) == {"kf"}


def test_a_filter_that_diverges_in_some_runs_gets_the_headroom_of_the_others():
    def flaky(model, y):
        return y / 2 if y[0, 0] < 1 else np.full_like(y, np.nan)

    with pytest.warns(gb.GpboundsWarning, match="diverged"):
        result = gb.run(scalar([[1]], 1), estimators=[flaky], bounds="best", runs=500, steps=4)
    (error, se), (lower, _) = (
        whole_run(result.metrics, *row) for row in (("flaky", "rmse"), ("best",))
    )
    room = whole_run(result.metrics, "flaky", "headroom")[0]
    assert abs(room - (1 - lower / error)) < 4 * se / error


@pytest.mark.slow
def test_without_a_measurement_density_it_takes_pcrb_and_a_kalman_filter():
    model = radar()
    exact_range = gb.Additive(model.measurement.function, gb.Gaussian(cov=[0, 1e-4]), angles=[1])
    with pytest.warns(gb.GpboundsWarning, match="noise that is not singular"):
        result = gb.run(replace(model, measurement=exact_range), estimators="ekf", bounds="best")
    assert result.record["best"]["particles"] == 0
    upper = whole_run(result.metrics, "best", "upper_bound")[0]
    assert upper <= 1.02 * whole_run(result.metrics, "ekf", "rmse")[0]


@pytest.mark.slow
def test_at_the_cap_it_says_what_width_it_reached_and_what_would_narrow_it():
    options = {"best": {"tolerance": 1e-4, "effort": 0.001}}
    with pytest.warns(gb.GpboundsWarning, match=r"is \d+\.\d% wide.*higher bound.best.effort"):
        result = gb.run(scalar(lambda x, k: x * x, 1), estimators=None, bounds=options, runs=200)
    assert result.record["best"]["capped"]


def test_a_bound_that_is_clearly_above_the_filter_is_left_out_with_a_warning(monkeypatch):
    monkeypatch.setattr(best, "jumps", lambda *_: ())  # as if the jumps were too rare to be found
    monkeypatch.setattr(best_pilot, "_is_beaten", lambda *_: False)
    options = {"best": {"effort": 0.01}}
    with pytest.warns(gb.GpboundsWarning, match="the ends cross"):
        result = gb.run(scalar(lambda x, k: np.round(x)), estimators=None, bounds=options, runs=64)
    value, se = whole_run(result.metrics, "best")
    assert abs(value - 0.2349) < 0.01 * 0.2349 + 4 * se
    assert result.record["best"]["crossed"]


@pytest.mark.slow
def test_threads_dask_and_going_on_change_no_number(cli, monkeypatch):
    line = f"{SMALL} bound=[best,hidden_truth,van_trees]"
    assert cli(f"{line} runs=300 out=a threads=1")[0] == 0
    assert cli(f"{line} runs=300 out=b executor=dask executor.workers=1")[0] == 0
    assert cli(f"{line} runs=140 out=c threads=2")[0] == 0
    monkeypatch.delattr(RecipeSearch, "recipe")  # The checkpoint has the pilot's choices.
    assert "Going on from the 128 runs" in cli(f"{line} runs=300 out=c")[2]
    for other in "bc":
        pd.testing.assert_frame_equal(
            gb.load("a").metrics, gb.load(other).metrics, check_exact=True
        )


@pytest.mark.slow
def test_the_summary_leads_with_the_range_and_says_whose_fault_each_gap_is(cli):
    _, summary, _ = cli(f"{SMALL} runs=400 out=a")
    assert summary.split("\n\n")[1].startswith("Best possible error: 1.")
    assert "pcrb is too low by at least 3" in summary
    assert "no filter can take more" in summary.split("  pf has a headroom of 0.")[1].split("\n")[0]
    assert "the best filter takes at least" in summary.split("ekf has a headroom")[1]
    record = json.loads(Path("a/run.json").read_text())["best"]
    assert (record["upper"], list(record["lower"]["x"])) == ("pf", ["hidden_truth"])
    assert "best possible error" in gb.load("a").plot().axes[0].get_legend_handles_labels()[1]


@pytest.mark.slow
def test_the_summary_points_to_best_only_where_a_filter_is_well_above_pcrb(cli):
    assert "bound=[pcrb,best]" in cli("run model=growth runs=200")[1]
    assert "best" not in cli("run model=linear runs=200")[1]


@pytest.mark.slow
@pytest.mark.parametrize("swept", ["model.r=1,2", "model=growth,growth_bimodal"])
def test_a_sweep_to_a_precision_draws_the_range(cli, swept):
    assert cli(f"{SMALL} -m {swept} estimator=none bound=best precision=0.1 out=a")[0] == 0
    result = gb.load("a")
    assert all(gb.load(Path("a", point)).record["runs"] < 2000 for point in result.record["points"])
    assert "best possible error" in result.plot().axes[0].get_legend_handles_labels()[1]


@pytest.mark.parametrize("option", ["tolerance=5", "tolerance=0", "effort=-1", "effort=1e9"])
def test_bad_options_are_refused(cli, option):
    code, _, error = cli(f"{SMALL} bound.best.{option}")
    assert code == 2
    assert option.partition("=")[0] in error


CASES = [
    *(f"model={name}" for name in ("case0", "case1", "case2", "case3", "gm", "pendulum")),
    *(f"model={name}" for name in ("growth", "growth_bimodal", "scalar_gp")),
    *(f"model=python model.file={EXAMPLES}/{name}.py" for name in ("radar", "terrain")),
    f"model=python model.file={EXAMPLES}/bearings_only.py steps=40",
    f"model=agile_radar config_dir={EXAMPLES}/conf",
]


def widest(cli, words):
    code, _, error = cli(["run", "estimator=none", "bound=best", "out=a", *words])
    assert code == 0
    assert "warning: best" not in error
    return max(gb.load("a").record["best"]["width"].values())


@pytest.mark.slow
@pytest.mark.parametrize("line", CASES, ids=lambda line: line.replace(str(EXAMPLES), ""))
def test_the_default_range_is_at_most_5_percent_wide(cli, line):
    assert widest(cli, line.split()) <= 0.05


@pytest.mark.slow
def test_a_tolerance_of_2_percent_is_met_on_case3(cli):
    assert widest(cli, ["model=case3", "bound.best.tolerance=0.02"]) <= 0.02


@pytest.mark.slow
def test_on_the_real_survey_the_range_is_at_most_5_percent_wide(cli, real_survey):
    assert widest(cli, ["model=case3", *real_survey]) <= 0.05


@pytest.mark.slow
def test_the_falling_bodys_height_is_enclosed_above_van_trees():
    metrics = gb.run(falling_body(), estimators=None, bounds="best", runs=256, steps=300).metrics
    lower, upper = (curve(metrics, "best", end, "h")[0] for end in ("lower_bound", "upper_bound"))
    assert (upper < 1.2 * lower).all()
    assert 4.77 < lower[300] < upper[300] < 5.4
