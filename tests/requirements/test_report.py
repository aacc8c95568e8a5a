"""What the summary, the picture and a sweep's table are about."""

import re
from pathlib import Path

import numpy as np
import pytest

import gpbounds as gb
from tests.examples import EXAMPLES
from tests.requirements.cases import figure, walk, walk_variances

TUNNEL = ["model=python", f"model.file={EXAMPLES / 'tunnel.py'}", "steps=70", "runs=200"]


@pytest.fixture(scope="module")
def result():
    return gb.run(
        walk(dt=0.5), estimators="kf", bounds="best", steps=5, percentiles=95, accuracy=2.2
    )


@pytest.mark.parametrize(
    ("step", "k", "when"), [(2, 2, "step 2"), ("last", 5, "last step"), ("worst", 1, "worst step")]
)
def test_the_headline_is_of_the_component_and_step_that_are_asked_for(result, step, k, when):
    least = (2 * walk_variances(5)[k]) ** 0.5
    assert f"Best possible error: {least:.3f} (RMSE of all, {when})" in result.summary("all", step)


@pytest.mark.parametrize(
    ("accuracy", "hidden", "words"),
    [
        (2.2, False, "It can be met"),
        (1.9, False, "No filter could"),
        (1.99, True, "It is too close"),
    ],
)
def test_the_verdict_on_a_requirement(accuracy, hidden, words):
    keys = {"steps": 1, "runs": 200, "percentiles": 95, "accuracy": accuracy}
    found = gb.run(walk(hidden=hidden), estimators=None, bounds="best", **keys)
    assert words in found.summary(component="all")


def test_the_picture_has_the_metric_that_is_asked_for_against_seconds(result):
    (axes,) = result.plot(component="y", metric="p95_error").axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("time (s)", "95th percentile of y")
    times, values = axes.lines[0].get_data()
    np.testing.assert_array_equal(times, np.arange(6) / 2)
    assert values[3] == figure(result, "kf", "p95_error", "y", 3)[0]


def test_the_picture_of_a_requirement_has_its_percentile_and_its_distance(result):
    (axes,) = result.plot().axes
    (line,) = (line for line in axes.lines if line.get_label() == "requirement")
    assert axes.get_ylabel().startswith("95th percentile")
    assert line.get_ydata()[0] == 2.2 < axes.get_ylim()[1]
    assert "requirement" not in result.plot(metric="rmse").axes[0].get_legend_handles_labels()[1]


@pytest.mark.slow
def test_a_sweep_and_a_search_are_about_a_stored_requirement_and_filter(cli):
    keys = "estimator=kf bound=best percentiles=[50,95] accuracy=1.2 report.step=last out=a"
    assert cli(["run", *TUNNEL, *keys.split()])[0] == 0
    assert "95th percentile of" in cli("run -m --config a +model.args.slip=0.1,0.2")[1]
    out = cli("solve --config a vary.model.args.slip=[0.01,1] target=1.2")[1]
    assert "Figure: 95th percentile of position (m), last step\nSought: 1.2, for kf" in out


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"component": "z"}, "component"),
        ({"step": 6}, "from 0 to 5"),
        ({"step": "first"}, "whole, last or worst"),
        ({"metric": "p99_error"}, r"percentiles=\[99\]"),
        ({"source": "pf"}, "source"),
    ],
)
def test_a_mistake_is_named(result, keys, words):
    for show in result.summary, result.plot:
        with pytest.raises(gb.InputError, match=words):
            show(**keys)


@pytest.mark.slow
def test_python_and_a_notebook_show_what_the_command_prints(cli):
    keys = "estimator=kf bound=best budget=true report.metric=median_error report.step=65 out=a"
    code, out, error = cli(["run", *TUNNEL, *keys.split()])
    assert code == 0, error
    assert out == f"{gb.load('a')}\n\nResults: a\n"
    assert re.search(r"Best possible median error: [\d.]+ m \(position, step 65\)", out)
    assert Path("a/budget.png").stat().st_size > 10_000
    found = gb.run(walk(units={"x": "<b>"}), estimators="kf", runs=8, steps=1)
    assert "x (&lt;b&gt;)" in found._repr_html_()


def test_a_users_own_budget_file_is_not_overwritten(cli):
    Path("a").mkdir()
    Path("a/budget.csv").write_text("mine")
    assert "already holds a budget.csv" in cli(["run", *TUNNEL, "budget=true", "out=a"])[2]


def test_a_sweep_ends_with_a_table_of_the_figure_that_is_asked_for(cli):
    keys = "+model.args.slip=0.1,0.3 estimator=kf bound=best report.step=70 report.component=speed"
    code, out, error = cli(["run", "-m", *TUNNEL, *keys.split(), "out=a"])
    assert code == 0, error
    title, header, *rows = str(gb.load("a")).splitlines()
    assert str(gb.load("a")) in out
    assert title == "RMSE of speed (m/s), step 70"
    assert header.split() == ["model.args.slip", "best", "possible", "kf"]
    for row, slip in zip(rows, ("0.1", "0.3"), strict=True):
        least = figure(gb.load(f"a/model.args.slip={slip}"), "best", "lower_bound", "speed", 70)[0]
        assert row.split()[:2] == [slip, f"{least:#.4g}"]


def test_a_long_run_in_python_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr("gpbounds.experiment.progress.QUIET_SECONDS", 0)
    for progress in True, False:
        gb.run(walk(), estimators="kf", runs=3000, steps=1, progress=progress)
        assert ("of 3,000 runs" in capsys.readouterr().err) == progress


@pytest.mark.parametrize(
    "record",
    sorted(Path(__file__).parents[1].glob("release/**/run.json")),
    ids=lambda p: "-".join(p.parts[-4:-1]),
)
def test_each_result_of_a_release_has_a_summary(record):
    found = gb.load(record.parent)
    assert re.search(r"\d\.\d", str(found))
