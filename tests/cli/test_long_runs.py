import errno
import json
import logging
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster

import gpbounds as gb
from gpbounds.cli.destination import locked
from gpbounds.experiment.checkpoint import saved_job

LINE = "run model=python model.file=own/model.py estimator=[pf,ekf] steps=4 runs=1300 compile=false"
# A file named "stall" holds up the blocks after the third. One named "die" kills a process at its
# third, which one of two workers must reach, however they share the five whole blocks.
MODEL = """
import os, time
import gpbounds as gb
from sensor import sense

STALL, DIE, blocks = os.path.abspath("stall"), os.path.abspath("die"), []

def move(x, k):
    if k == 1 and x.shape[-1] > 100_000:
        blocks.append(k)
        while len(blocks) > 3 and os.path.exists(STALL):
            time.sleep(0.05)
        if len(blocks) > 2 and os.path.exists(DIE):
            os.remove(DIE)
            os.kill(os.getpid(), 9)
    return 0.9 * x

def build():
    unit = gb.Gaussian(cov=1)
    parts = gb.Additive(move, unit), gb.Additive(sense, unit)
    return gb.Model(states=["x"], prior=unit, transition=parts[0], measurement=parts[1])
"""


@pytest.fixture
def unbroken(cli, monkeypatch):
    """The metrics on one thread."""
    Path("own").mkdir()
    Path("own/model.py").write_text(MODEL)
    Path("own/sensor.py").write_text("def sense(x, k):\n    return x + x**3 / 9\n")
    monkeypatch.delitem(sys.modules, "sensor", raising=False)
    monkeypatch.setattr(sys, "path", [p for p in sys.path if not p.endswith("own")])
    monkeypatch.setattr("gpbounds.functions.user_code._IMPORTED", {})
    assert cli(f"{LINE} threads=1 out=whole")[0] == 0
    return Path("whole/metrics.csv").read_text()


def metrics(folder):
    return Path(folder, "metrics.csv").read_text()


@pytest.mark.slow
def test_threads_an_extension_and_the_stored_config_give_the_same_numbers(cli, unbroken):
    assert cli(f"{LINE} threads=2 runs=300 out=a")[0] == 0
    code, _, error = cli(f"{LINE} threads=2 out=a")
    assert (code, metrics("a")) == (0, unbroken)
    assert "from the 256 runs that are saved" in error
    assert cli("run --config a out=b")[0] == 0
    assert metrics("b") == unbroken


@pytest.mark.slow
def test_a_local_dask_cluster_gives_the_same_numbers(cli, unbroken):
    assert cli(f"{LINE} executor=dask executor.workers=1 out=a")[0] == 0
    assert metrics("a") == unbroken


@pytest.mark.slow
def test_a_cluster_without_the_users_files_that_loses_a_worker_does_too(cli, unbroken):
    sys.path[:] = [p for p in sys.path if not p.endswith("own")]  # Workers inherit it.
    quiet = {"dashboard_address": None, "silence_logs": logging.CRITICAL}
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **quiet) as cluster:
        sys.modules[next(n for n in reversed(sys.modules) if n.startswith("_file_"))].blocks.clear()
        Path("die").touch()
        code, _, _ = cli([*LINE.split(), f"executor.address={cluster.scheduler_address}", "out=a"])
    assert not Path("die").exists()
    assert (code, metrics("a")) == (0, unbroken)


@pytest.mark.slow
def test_a_killed_run_keeps_others_out_while_it_lives_and_then_goes_on(cli, unbroken):
    Path("stall").touch()
    command = [sys.executable, "-m", "gpbounds", *LINE.split(), "threads=1", "out=a"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            while process.poll() is None and not Path("a/checkpoint.npz").exists():
                time.sleep(0.05)
            assert "in use by another" in cli(f"{LINE} out=a")[2]
        finally:
            process.kill()
    Path("stall").unlink()
    assert 0 < saved_job(Path("a"))["runs"] < 1300
    assert "has not finished" in cli("plot a")[2]
    assert "differs in steps, seed" in cli(f"{LINE} out=a seed=1 steps=5")[2]
    assert cli(f"{LINE} out=a")[0] == 0
    assert metrics("a") == unbroken


@pytest.mark.slow
def test_a_full_disk_leaves_the_old_result_whole_and_the_new_runs_saved(cli, unbroken, monkeypatch):
    def full(table, path, **_):
        Path(path).write_bytes(b"PAR1")
        raise OSError(errno.ENOSPC, "No space left on device")

    assert cli(f"{LINE} runs=300 out=a")[0] == 0
    before = {path: path.read_bytes() for path in Path("a").iterdir() if path.suffix != ".npz"}
    with monkeypatch.context() as patch:
        patch.setattr(pd.DataFrame, "to_parquet", full)
        code, _, error = cli(f"{LINE} out=a")
    assert code == 1
    assert "repeat the command with out=a" in error
    assert before == {
        path: path.read_bytes() for path in Path("a").iterdir() if path.suffix != ".npz"
    }
    assert "1,280 runs that are saved" in cli(f"{LINE} out=a")[2]
    assert metrics("a") == unbroken


@pytest.mark.slow
def test_a_run_to_a_precision_stops_there_however_it_got_there(cli):
    line = "run model=linear estimator=kf steps=3 precision=0.01"
    assert "was not reached within runs=1100" in cli(f"{line} runs=1100 out=a")[2]
    for words in "out=a", "out=a", "out=b threads=1":
        assert cli(f"{line} runs=1000000 {words}")[0] == 0
    result = gb.load("a")
    errors = result.metrics[result.metrics.metric == "rmse"]
    assert (errors.se / errors.value).max() <= 0.01
    assert 5000 < result.record["runs"] < 15_000  # An RMSE has the relative error 1 / sqrt(2 runs).
    assert metrics("a") == metrics("b")


def test_load_takes_what_is_there_and_refuses_a_later_format(cli):
    assert cli("run model=linear runs=600 steps=3 out=a")[0] == 0
    table = gb.load("a").metrics
    Path("a/metrics.parquet").unlink()
    np.testing.assert_allclose(gb.load("a").metrics.value, table.value, rtol=1e-12)
    Path("a/checkpoint.npz").write_bytes(b"PK")
    assert "Delete it" in cli("run model=linear runs=600 steps=3 out=a")[2]
    record = json.loads(Path("a/run.json").read_text())
    Path("a/run.json").write_text(json.dumps(record | {"format_version": 99}))
    with pytest.raises(gb.InputError, match="Upgrade"):
        gb.load("a")


def test_a_folder_made_for_nothing_is_removed_and_one_that_was_there_stays(tmp_path):
    for folder in tmp_path / "new" / "deeper", tmp_path:
        with locked(folder, ""):
            pass
    assert [path.name for path in tmp_path.glob("[!.]*")] == []
    assert tmp_path.exists()
