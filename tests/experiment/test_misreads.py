"""Estimates and measurements from elsewhere are read rightly, or get a true message."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpbounds as gb
from tests.examples import example
from tests.problems import direct, scalar
from tests.support import estimates_in, whole_run

MEAN = np.arange(12).reshape(2, 3, 2) / 8
ROWS = np.c_[np.indices((2, 3)).reshape(2, -1).T + np.array([0, 1]), MEAN.reshape(6, 2)]
TABLE = pd.DataFrame(ROWS, columns=["run", "k", "a", "b"])


def read(path, states="ab"):
    return estimates_in(path, path.read_bytes(), list(states), 2, 3).mean


@pytest.mark.parametrize("mark", ["# ", "#", "% ", "// "])
@pytest.mark.parametrize(("between", "in_header"), [",,", "  ", "\t\t", ";;", ", "])
def test_a_header_in_a_comment_still_gives_the_order(tmp_path, mark, between, in_header):
    header, path = "made by hand\n" + in_header.join(["run", "k", "b", "a"]), tmp_path / "a"
    np.savetxt(path, ROWS[:, [0, 1, 3, 2]], delimiter=between, header=header, comments=mark)
    np.testing.assert_array_equal(read(path), MEAN)


@pytest.mark.parametrize("between", ", ")
def test_a_comment_with_other_names_is_not_passed_over(tmp_path, between):
    header = between.join(["trial", "time", "b", "a"])
    np.savetxt(tmp_path / "a", ROWS, delimiter=between, header=header)
    with pytest.raises(gb.InputError, match='no column "run"'):
        read(tmp_path / "a")


@pytest.mark.parametrize("names", ["run,k,a,k", "run,k,a,state_k", "run,step,a,k", "run,k,a,k.1"])
def test_a_state_named_k_is_not_read_from_the_step(tmp_path, names):
    np.savetxt(tmp_path / "a", ROWS, delimiter=",", header=names, comments="")
    np.testing.assert_array_equal(read(tmp_path / "a", "ak"), MEAN)


@pytest.mark.parametrize(
    ("text", "states", "message"),
    [
        ("", "ab", "is empty"),
        ("run,k,a,b\n", "ab", "no rows"),
        (TABLE.drop(columns="b").to_csv(index=False), "ak", 'needs a column "state_k"'),
        (TABLE.assign(A=1).to_csv(index=False).replace("A", "a"), "ab", '2 columns "a"'),
        (TABLE.to_csv(index=False).replace("0.375", "0,375"), "ab", "line 3: the row"),
        (TABLE.to_csv(index=False, sep=" ").replace("0.25 ", ""), "ab", "line 3: the row"),
    ],
)
def test_what_cannot_be_read_gets_its_true_cause(tmp_path, text, states, message):
    (tmp_path / "a").write_text(text)
    with pytest.raises(gb.InputError, match=message):
        read(tmp_path / "a", states)


def test_a_workbook_and_an_indexed_parquet_are_read(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"note": ["by hand"]}).to_excel(book, sheet_name="about")
        TABLE.to_excel(book, sheet_name="estimates")
    TABLE.set_index(["run", "k"]).to_parquet(tmp_path / "a.parquet")
    for name in "a.xlsx", "a.parquet":
        np.testing.assert_array_equal(read(tmp_path / name), MEAN)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *((nan, np.nan) for nan in ("-nan(ind)", "-nan", "1.#QNAN", "-1.#IND00", "")),
        *[("-inf", -np.inf), ("Infinity", np.inf), ("1e-300", 1e-300)],
    ],
)
def test_what_c_prints_for_a_diverged_filter_is_read(tmp_path, cell, value):
    (tmp_path / "a").write_text(TABLE.to_csv(index=False).replace("0.375", cell))
    np.testing.assert_array_equal(read(tmp_path / "a"), np.where(MEAN == 0.375, value, MEAN))


def scored(path, model, **arrays):
    np.savez(path, **arrays)
    options = {"file": {"path": str(path)}, "kf": {}}
    metrics = gb.run(model, estimators=options, runs=100, steps=8).metrics
    return [whole_run(metrics, name, "rmse")[0] for name in options]


@pytest.mark.parametrize("first_heard", [1, 3])
def test_a_row_too_many_is_step_0_only_if_it_is_the_start(tmp_path, first_heard):
    model = scalar([gb.Sensor(direct(0.1), due=lambda k: k >= first_heard)])
    mean = gb.estimate(model, gb.simulate(model, runs=100, steps=8).y, "kf").mean
    theirs, own = scored(tmp_path / "a.npz", model, mean=np.insert(mean, 0, 0, axis=1))
    assert theirs == own
    with pytest.warns(gb.GpboundsWarning, match="its last is left out"):
        theirs, own = scored(tmp_path / "a.npz", model, mean=np.insert(mean, 8, 0, axis=1))
    assert theirs == own
    guess = np.random.default_rng(0).normal(size=(100, 1, 1))
    with pytest.raises(gb.InputError, match="unclear whether the first is step 0"):
        scored(tmp_path / "a.npz", model, mean=np.hstack([guess, mean]))


def test_a_covariance_of_zeros_is_a_warning(tmp_path):
    model = scalar(direct(1))
    found = gb.estimate(model, gb.simulate(model, runs=100, steps=8).y, "kf")
    with pytest.warns(gb.GpboundsWarning, match="variance of x is zero"):
        scored(tmp_path / "a.npz", model, mean=found.mean, cov=0 * found.cov)


MODEL = """
import gpbounds as gb

def build():
    sense = gb.Additive(lambda x, k: x + x**3, gb.Gaussian(cov=1.0))
    move = gb.Additive(0.9, gb.Gaussian(cov=0.1))
    return gb.Model(states=["k"], prior=gb.Gaussian(cov=1), transition=move, measurement=sense)
"""


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["csv", "parquet", "npz", "mat"])
def test_a_model_that_was_edited_after_simulate_is_refused(cli, kind):
    Path("m.py").write_text(MODEL)
    simulating = f"simulate model=python model.file=m.py runs=60 steps=5 format={kind} out=a"
    assert cli(simulating)[0] == 0
    space = {}
    exec(MODEL, space)
    np.savez("e.npz", mean=gb.simulate(space["build"](), runs=60, steps=5).x)
    scoring = "estimator=file estimator.file.path=e.npz bound=none"
    assert cli(f"run --config a {scoring} runs=50 out=b")[0] == 0
    assert whole_run(gb.load("b").metrics, "file", "rmse")[0] == 0
    Path("m.py").write_text(MODEL + "# A comment changes no run.\n")
    assert cli(simulating)[0] == cli(f"run --config a/config.yaml {scoring}")[0] == 0
    stored = {path: path.read_bytes() for path in Path("a").iterdir()}
    Path("m.py").write_text(MODEL.replace("cov=1.0", "cov=1.01"))
    for line in f"run --config a {scoring}", "run --config b", f"run --config a {scoring} -m":
        code, _, error = cli(line)
        assert code
        assert "has changed since gpbounds simulate" in error
    assert "holds other runs" in cli(simulating.replace(f"={kind}", "=csv"))[2]
    assert stored == {path: path.read_bytes() for path in Path("a").iterdir()}


def test_simulate_obeys_compile(cli, monkeypatch):
    Path("m.py").write_text(MODEL)
    monkeypatch.delattr("gpbounds.models.compiling.disagreement")
    assert cli("simulate model=python model.file=m.py runs=3 compile=false out=a")[0] == 0


@pytest.mark.parametrize(
    ("file", "line"),
    [
        ("late_a/gains.py", "from late_a.gains import GAIN"),
        ("late_b/gains.py", "from late_b import gains; GAIN = gains.GAIN"),
        ("late_c.py", "import importlib; GAIN = importlib.import_module('late' + '_c').GAIN"),
    ],
)
def test_a_module_that_a_filter_imports_late_is_hashed(cli, file, line):
    Path(file).parent.mkdir(exist_ok=True)
    Path(file).write_text("GAIN = 0.5")
    Path("f.py").write_text(f"def estimate(model, y):\n    {line}\n    return GAIN * y\n")
    command = "run model=growth steps=2 estimator=python estimator.python.file=f.py out=a"
    assert cli(f"{command} runs=64")[0] == 0
    Path(file).write_text("GAIN = 0.25")
    assert "differs in the input file" in cli(f"{command} runs=128")[2]


def test_masked_readings_are_gaps():
    model, y = scalar(direct(1)), np.array([1, -999, 2, -999, 3])
    wanted = gb.estimate(model, np.where(y < 0, np.nan, y), "kf").mean
    masked = np.ma.masked_less(y, 0)
    for given in masked, list(masked), [masked], pd.Series(masked).astype("Int64"):
        np.testing.assert_array_equal(gb.estimate(model, given, "kf").mean.reshape(-1, 1), wanted)


def _precise_walker():
    return gb.Model(
        states=["p", "v"],
        prior=gb.Gaussian(cov=[100, 1]),
        transition=gb.Additive([[1, 1], [0, 1]], gb.Gaussian(cov=[1e-6, 1e-6])),
        measurement=gb.Additive([[1, 0]], gb.Gaussian(cov=1e-2)),
    )


def test_a_filter_that_lost_the_track_of_a_log_says_so():
    runs = gb.simulate(model := _precise_walker(), runs=1, steps=200)
    gb.estimate(model, runs.y[0], "kf")
    with pytest.warns(gb.GpboundsWarning) as seen:
        found = gb.estimate(model, runs.y[0])
    assert abs(found.mean[-1, 0] - runs.x[0, -1, 0]) > 100 * found.cov[-1, 0, 0] ** 0.5
    assert "pf has lost the track" in str(seen[0].message)


@pytest.mark.parametrize("compiled", [True, False])
def test_one_sensor_of_several_can_show_a_lost_track_but_one_reading_cannot(compiled):
    sensors = [gb.Sensor(gb.Additive(1, gb.Gaussian(cov=cov))) for cov in (1e-4, 1e-4, 1)]
    model = scalar(sensors)
    y = gb.simulate(model, runs=1, steps=50).y[0].copy()
    y[20, 2] += 50
    gb.estimate(model, y, "ekf", compile=compiled)
    y[30:, 2] += 50
    with pytest.warns(gb.GpboundsWarning, match="lost the track, from about step 21"):
        gb.estimate(model, y, "ekf", compile=compiled)


@pytest.mark.parametrize(
    "noise", [gb.StudentT(1), gb.GaussianMixture([0.985, 0.015], [0, 0], [1, 1e6])]
)
def test_declared_outliers_are_no_lost_track(noise):
    model = scalar(gb.Additive(1, noise))
    runs = gb.simulate(model, runs=40, steps=60)
    assert (gb.estimate(model, runs.y).mean - runs.x[:, 1:]).std() < 1


@pytest.mark.parametrize("names", [["qw", "qx", "qy", "qz"], list("abcd")])
def test_a_quaternion_among_the_states_is_a_warning(names):
    turn = gb.Driven(
        lambda x, w, k: (x + w) / np.sqrt(((x + w) ** 2).sum(0)), gb.Gaussian(cov=[1e-4] * 4)
    )
    model = gb.Model(
        states=names,
        prior=gb.Gaussian([1, 0, 0, 0], cov=[1e-3] * 4),
        transition=turn,
        measurement=gb.Additive(np.eye(4), gb.Gaussian(cov=[1e-2] * 4)),
    )
    with pytest.warns(gb.GpboundsWarning, match="quaternion.*Add rotations="):
        gb.run(model, estimators="ekf", bounds=None, runs=8, steps=3)
    with pytest.warns(gb.GpboundsWarning, match="quaternion"):
        gb.estimate(model, [[1, 0, 0, 0]], "ekf")


def test_four_joints_named_q_are_no_quaternion():
    model = replace(example("radar")(), states=["q1", "q2", "q3", "q4"], groups={}, units={})
    assert len(gb.run(model, estimators="ekf", runs=8, steps=3).metrics)
