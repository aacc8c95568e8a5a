"""Runs that go out to other programs, estimates that come back, and filters under other names."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat, savemat

import gpbounds as gb
from tests.examples import EXAMPLES, example
from tests.problems import direct, scalar
from tests.support import estimates_in, whole_run

RADAR = f"model=python model.file={EXAMPLES}/radar.py"


def table_of(mean, states=("px", "vx", "py", "vy")):
    run, k = np.indices(mean.shape[:2]).reshape(2, -1)
    columns = dict(zip(states, mean.reshape(len(run), -1).T, strict=True))
    return pd.DataFrame({"run": run, "k": k + 1, **columns})


def scored(path, seed=0, runs=60, steps=6):
    options = {"file": {"path": str(path)}}
    return gb.run(example("radar")(), estimators=options, runs=runs, steps=steps, seed=seed)


@pytest.fixture(scope="module")
def estimates():
    model = example("radar")()
    return gb.estimate(model, gb.simulate(model, runs=60, steps=6).y, "ekf")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ekf", "pf"])
@pytest.mark.parametrize("kind", ["csv", "parquet", "npz", "mat"])
def test_estimates_from_a_file_score_exactly_as_the_filter_does(tmp_path, name, kind):
    model, path = example("radar")(), tmp_path / f"estimates.{kind}"
    found = gb.estimate(model, gb.simulate(model, runs=60, steps=6, seed=4).y, name, seed=4)
    if kind in ("npz", "mat"):
        np.savez(path, **vars(found)) if kind == "npz" else savemat(path, vars(found))
    else:
        getattr(table_of(found.mean), f"to_{kind}")(path, index=False)
    own = gb.run(model, estimators=name, runs=60, steps=6, seed=4).metrics
    theirs = scored(path, seed=4).metrics
    own = own[own.metric.isin(theirs.metric)]
    assert ("nees" in set(theirs.metric)) == (kind in ("npz", "mat"))
    np.testing.assert_array_equal(theirs.value, own.value)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t[t.run != 7], "lacks 6 row.*run 7 at step 1"),
        (lambda t: t.drop(columns="vy"), 'no column "vy"'),
        (lambda t: pd.concat([t, t[:1]]), "each pair once"),
        (lambda t: t.assign(k=t.k + 1), "past steps=6"),
        (lambda t: t.assign(k=t.k - 1), "lacks 60 row"),
        (lambda t: t.assign(run=(t.run + 1) % 60), "of other runs"),
        (lambda t: t.assign(px="far"), '"px" is "far"'),
    ],
)
def test_a_wrong_table_is_refused(tmp_path, estimates, spoil, message):
    spoil(table_of(estimates.mean)).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(gb.InputError, match=message):
        scored(tmp_path / "a.csv")


def test_arrays_of_another_shape_or_seed_are_refused(tmp_path, estimates):
    np.savez(tmp_path / "a.npz", mean=estimates.mean)
    np.savez(tmp_path / "b.npz", mean=estimates.mean.T)
    with pytest.raises(gb.InputError, match="of other runs"):
        scored(tmp_path / "a.npz", seed=1)
    with pytest.raises(gb.InputError, match=r"must have \(60, 6, 4\)"):
        scored(tmp_path / "b.npz")


@pytest.mark.slow
@given(
    seed=st.integers(0, 99),
    marks=st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    ending=st.sampled_from(["\n", "\r\n"]),
    header=st.booleans(),
    first_run=st.integers(0, 1),
)
def test_a_table_is_read_however_it_was_saved(seed, marks, encoding, ending, header, first_run):
    rng = np.random.default_rng(seed)
    mean = rng.normal(size=(3, 4, 2)) * 10.0 ** rng.integers(-9, 9)
    table = table_of(mean, ["a", "b"]).sample(frac=1, random_state=seed)
    table["run"] += first_run
    text = table.to_csv(
        index=False, sep=marks[0], decimal=marks[1], lineterminator=ending, header=header
    )
    found = estimates_in(Path("a.csv"), text.encode(encoding), ["a", "b"], 3, 4)
    np.testing.assert_array_equal(found.mean, mean)


@pytest.mark.parametrize("kind", ["csv", "parquet", "npz", "mat"])
def test_the_command_writes_the_runs_of_python(cli, kind):
    assert cli(f"simulate {RADAR} runs=5 steps=3 seed=2 format={kind} out=a")[0] == 0
    runs = gb.simulate(example("radar")(), runs=5, steps=3, seed=2)
    if kind in ("npz", "mat"):
        found = (np.load if kind == "npz" else loadmat)(f"a/runs.{kind}")
    else:
        options = {"dtype": str} if kind == "csv" else {}
        read, stems = getattr(pd, f"read_{kind}"), {"x": "truth", "y": "measurements"}
        found = {
            key: read(f"a/{stem}.{kind}", **options).values[:, 2:].astype(float)
            for key, stem in stems.items()
        }
    for key, expected in vars(runs).items():
        np.testing.assert_array_equal(found[key].reshape(expected.shape), expected)
    assert "holds other runs" in cli(f"simulate {RADAR} runs=6 out=a")[2]


@pytest.mark.slow
def test_the_example_of_another_program_is_scored_with_its_headroom(cli):
    assert cli(f"simulate {RADAR} runs=60 steps=10 out=tracks")[0] == 0
    program = [sys.executable, EXAMPLES / "other_program.py", "tracks/measurements.csv", "my é.csv"]
    subprocess.run(program, check=True)
    line = "run --config tracks estimator=[file,ekf] estimator.file.path=my é.csv bound=best out=a"
    assert cli(line)[0] == 0
    result = gb.load("a")
    room = [whole_run(result.metrics, name, "headroom", "position")[0] for name in ("ekf", "file")]
    assert room[0] < 0.02 < room[1] < 0.5
    assert any(path.endswith("my é.csv") for path in result.record["inputs"])


def test_estimate_skips_gaps_and_keeps_the_shape_of_one_run():
    found = gb.estimate(scalar(direct(1)), [np.nan, 2], "kf")
    before = 0.95**2 * (0.95**2 + 0.1) + 0.1
    np.testing.assert_allclose(found.mean, [[0], [2 * before / (before + 1)]])
    assert found.cov.shape == (2, 1, 1)
    with pytest.raises(gb.InputError, match=r"y must be \(steps, 2\)"):
        gb.estimate(example("radar")(), np.zeros((2, 5)))
    with pytest.raises(gb.InputError, match="step 1, where it is not due"):
        gb.estimate(example("vehicle")(), np.zeros((10, 2)))


def test_a_filter_that_believes_too_small_a_noise_has_the_error_of_its_gain():
    believed = scalar(direct(0.1))
    filters = {"kf": {}, "naive": {"use": "kf", "model": believed}}
    metrics = gb.run(scalar(direct(2)), estimators=filters, runs=4000, steps=1).metrics
    before = 0.95**2 + 0.1
    gain = before / (before + 0.1)
    error, se = whole_run(metrics, "naive", "rmse")
    assert abs(error - np.sqrt((1 - gain) ** 2 * before + 2 * gain**2)) < 4 * se


@pytest.mark.slow
def test_aliases_and_beliefs_on_the_command_line_are_those_of_python_and_are_stored(cli):
    keys = (
        "estimator=[ekf,few] +estimator.few.use=pf +estimator.few.particles=1e2 "
        "+estimator.naive.use=ekf +estimator.naive.model.args.q=1 "
        f"+estimator.other.use=ukf +estimator.other.model.file={EXAMPLES}/radar.py"
    )
    assert cli(f"run {RADAR} +model.args.q=0.1 {keys} runs=9 steps=4 out=a")[0] == 0
    assert cli("run --config a out=b")[0] == 0
    build = example("radar")
    filters = {
        "ekf": {},
        "few": {"use": "pf", "particles": 100},
        "naive": {"use": "ekf", "model": build(q=1)},
        "other": {"use": "ukf", "model": build()},
    }
    expected = gb.run(build(q=0.1), estimators=filters, runs=9, steps=4).metrics
    for folder in "ab":
        pd.testing.assert_frame_equal(gb.load(folder).metrics, expected)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("estimator.few.particles=9", "add estimator.few.use="),
        ("estimator.ekf.use=pf", "name of a built-in"),
        ("estimator.few.use=pf estimator.few.particle=9", 'Did you mean "particles"'),
        ("estimator.ukf.model.q=1", "is not chosen"),
        ("estimator.pf.model.nothing=1", "Unknown key of estimator.pf.model"),
        ("estimator.pf.model._target_=os.getcwd", "cannot be set"),
        (f"estimator.pf.model.file={EXAMPLES}/radar.py", "a state with the same name"),
        ("estimator=file", "Give estimator.file.path"),
    ],
)
def test_mistakes_in_those_keys_are_named(cli, keys, message):
    code, _, error = cli(f"run model=growth estimator=pf {keys}")
    assert code == 2
    assert message in error


@pytest.mark.parametrize("runs", [40, pytest.param(500, marks=pytest.mark.slow)])
def test_the_guided_filter_is_within_five_percent_of_the_ekf_on_the_radar(runs):
    metrics = gb.run(example("radar")(), estimators=["guided_pf", "ekf"], runs=runs).metrics
    for component in "position", "velocity":
        guided, ekf = (whole_run(metrics, n, "rmse", component)[0] for n in ("guided_pf", "ekf"))
        assert guided < 1.05 * ekf
