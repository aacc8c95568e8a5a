import json
from pathlib import Path

import pandas as pd
import pytest

import gpbounds as gb
from gpbounds.cli.launching import Launcher
from gpbounds.experiment.threads import available_cores

QUICK = "run model=growth runs=40 steps=3"
FRAGILE = """
import os
from gpbounds.models.growth import growth

def build(r=1):
    if r == 2:
        os.kill(os.getpid(), 9)
    return growth(1, 5, 8, 0.05, 1, r, 1)
"""


@pytest.mark.slow
def test_a_sweep_has_its_points_their_table_and_a_plot_and_can_grow(cli):
    assert cli(f"{QUICK} -m estimator.pf.particles=50,60 seed=1,2 out=s")[0] == 0
    table = pd.read_csv("s/sweep.csv", dtype={"k": "Int64"})
    pd.testing.assert_frame_equal(table, gb.load("s").metrics)
    assert list(table)[:3] == ["estimator.pf.particles", "seed", "k"]
    assert cli(f"{QUICK} estimator.pf.particles=60 seed=1 out=alone")[0] == 0
    point = table[(table["estimator.pf.particles"] == 60) & (table.seed == 1)]
    pd.testing.assert_frame_equal(
        point.iloc[:, 2:].reset_index(drop=True), gb.load("alone").metrics
    )
    # The same tracks at both points, so the same bound.
    assert (table[table.source == "pcrb"].groupby(["seed", "k"]).value.nunique() == 1).all()
    picture = Path("s/plot.png").read_bytes()
    Path("s/plot.png").unlink()
    assert cli("plot s")[0] == 0
    assert Path("s/plot.png").read_bytes() == picture
    assert "not of this sweep" in cli(f"{QUICK} -m seed=3,4 out=s")[2]
    assert (
        "differs in steps"
        in cli(f"{QUICK} -m estimator.pf.particles=50,60 seed=1,2 steps=4 out=s")[2]
    )
    assert "results of a sweep" in cli(f"{QUICK} out=s")[2]
    assert cli(f"{QUICK} -m estimator.pf.particles=50,60 seed=0,1,2 out=s")[0] == 0
    assert len(list(Path("s").glob("*/metrics.csv"))) == 6


def test_a_failed_point_is_named_and_spoils_no_other(cli):
    code, _, error = cli(f"{QUICK} -m estimator=ekf,kf,nothing,ukf out=s")
    assert code == 2
    assert [line.split()[3] for line in error.splitlines()[-2:]] == [
        "estimator=nothing",
        "estimator=kf",
    ]
    assert set(gb.load("s").metrics.estimator) == {"ekf", "ukf"}


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
@pytest.mark.slow
def test_a_launcher_gives_the_same_table_and_outlives_a_killed_point(cli, monkeypatch, launcher):
    monkeypatch.setattr("submitit.Job._results_timeout_s", 0.5)  # its wait for a dead job
    Path("fragile.py").write_text(FRAGILE)
    line = "run -m model=python model.file=fragile.py runs=40 steps=3"
    assert cli(f"{line} +model.args.r=1,3 out=plain")[0] == 0
    code, _, error = cli(
        [*line.split(), "+model.args.r=1,2,3", f"hydra/launcher={launcher}", "out=a b"]
    )
    assert code == 1
    assert "the point model.args.r=2 failed" in error
    assert Path("a b/sweep.csv").read_text() == Path("plain/sweep.csv").read_text()
    record = json.loads(Path("a b/model.args.r=3/run.json").read_text())
    assert 1 <= record["threads"] <= available_cores()


@pytest.mark.slow
def test_reused_workers_follow_a_change_of_folder(cli, monkeypatch, tmp_path):
    for folder in tmp_path / "first", tmp_path / "second":
        folder.mkdir()
        monkeypatch.chdir(folder)
        assert cli(f"{QUICK} -m model.r=1,3 hydra/launcher=joblib out=a")[0] == 0
        assert (folder / "a/model.r=3/metrics.csv").exists()


@pytest.mark.parametrize(
    ("module", "words", "extra"),
    [
        ("cli.launching", "-m hydra/launcher=joblib", "joblib"),
        ("cli.launching", "-m hydra/launcher=submitit_slurm", "submitit"),
        ("experiment.executors", "executor=dask", "dask"),
    ],
)
def test_a_missing_extra_names_its_install_command(cli, monkeypatch, module, words, extra):
    monkeypatch.setattr(f"gpbounds.{module}.find_spec", lambda name: None)
    code, _, error = cli(f"{QUICK} {words}")
    assert code == 2
    assert f'pip install "gpbounds[{extra}]"' in error


@pytest.mark.parametrize(
    ("keys", "threads", "expected"),
    [({}, None, (3, 2)), ({}, 4, (2, 4)), ({"hydra.launcher.n_jobs": "1"}, None, (1, 8))],
)
def test_points_share_the_cores(monkeypatch, keys, threads, expected):
    monkeypatch.setattr("gpbounds.cli.launching.available_cores", lambda: 8)
    assert Launcher.of({"hydra/launcher": "joblib", **keys})._shares(3, threads) == expected
