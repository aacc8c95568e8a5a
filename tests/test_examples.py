import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpbounds as gb
from tests.examples import EXAMPLES
from tests.support import whole_run

# The other program is run in tests/experiment/test_runs.py, and the robust EKF by the tutorial.
OTHERS = {EXAMPLES / "other_program.py", EXAMPLES / "robust_ekf.py"}
OTHERS |= {EXAMPLES / name for name in ("nile.py", "robot.py", "boat.py")}  # These need a log.
OTHERS |= {EXAMPLES / name for name in ("attitude.py", "camera.py", "car.py")}  # So do these.
OTHERS |= {EXAMPLES / "barometer.py"}  # So does this; tests/cli/test_streams.py runs it.
OTHERS |= {EXAMPLES / "tunnel.py"}  # Its tutorial runs it.
OTHERS |= {EXAMPLES / "clutter.py"}  # It takes minutes; test_clutter.py runs one of its points.
SCRIPTS = sorted(set(EXAMPLES.glob("*.py")) - OTHERS)


@pytest.mark.slow
@pytest.mark.parametrize("path", SCRIPTS, ids=lambda path: path.stem)
def test_each_example_runs_and_its_best_filter_is_near_the_bound(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    metrics = runpy.run_path(str(path), run_name="__main__")["result"].metrics
    part = "position" if "position" in set(metrics.component) else "all"
    bound, _ = whole_run(
        metrics, "best" if "best" in set(metrics.source) else "pcrb", component=part
    )
    filters = set(metrics.source[metrics.metric == "rmse"])
    best, se = min(whole_run(metrics, name, "rmse", part) for name in filters)
    assert bound - 4 * se < best < 2 * bound
    assert (tmp_path / f"{path.stem}.png").stat().st_size > 10_000


def test_filterpy_and_our_ekf_see_the_same_runs_and_agree(cli):
    files = [f"model.file={EXAMPLES}/radar.py", f"estimator.python.file={EXAMPLES}/filterpy_ekf.py"]
    assert cli(["run", "model=python", "estimator=[ekf,python]", "runs=6", "out=a", *files])[0] == 0
    rmse = pd.read_csv("a/metrics.csv").query("metric == 'rmse'").groupby("source").value
    np.testing.assert_allclose(rmse.get_group("python"), rmse.get_group("ekf"), 1e-8)


def test_the_command_line_passes_arguments_and_gives_the_numbers_of_python(cli):
    words = ["run", "model=python", f"model.file={EXAMPLES}/radar.py", "+model.args.q=0.1"]
    assert cli([*words, "estimator=ekf", "runs=20", "out=a"])[0] == 0
    model = runpy.run_path(str(EXAMPLES / "radar.py"))["build"](q=0.1)
    expected = gb.run(model, estimators="ekf", runs=20).metrics
    assert cli("run --config a out=b")[0] == 0
    for folder in "ab":
        np.testing.assert_array_equal(
            pd.read_parquet(f"{folder}/metrics.parquet").value, expected.value
        )


def test_a_folder_of_yaml_adds_a_model_whose_run_can_be_repeated(cli):
    words = ["run", "--config-dir", str(EXAMPLES / "conf"), "model=agile_radar", "runs=20"]
    assert cli([*words, "out=a"])[0] == cli("run --config a out=b")[0] == 0
    first, again = (pd.read_csv(f"{folder}/metrics.csv") for folder in "ab")
    assert set(first.source) == {"ekf", "ukf", "pcrb"}
    assert first.k.max() == 50
    pd.testing.assert_frame_equal(first, again)


def test_the_examples_are_copied_and_an_edited_one_is_kept(cli):
    assert cli("examples")[0] == 0
    assert Path("examples/conf/model/agile_radar.yaml").is_file()
    assert Path("examples/cart.py").read_bytes() == (EXAMPLES / "cart.py").read_bytes()
    Path("examples/cart.py").write_text("mine")
    assert "cart.py" in cli("examples")[1]
    assert Path("examples/cart.py").read_text() == "mine"
