"""Sweeps on a real Slurm: `make test-slurm`."""

import os
import signal
import subprocess
import time
from pathlib import Path

import pytest

import gpbounds as gb
from tests.stalling import LINE, MODEL, stalled

pytestmark = pytest.mark.slurm
SLURM = "-m seed=1,2 hydra/launcher=submitit_slurm hydra.launcher.cpus_per_task=1"


def queued():
    answer = subprocess.run(["squeue", "-hro", "%i"], capture_output=True, text=True, check=True)
    return answer.stdout.split()


def wait_until(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.5)


@pytest.fixture
def plain(cli):
    Path("stalling.py").write_text(MODEL)
    assert cli(f"{LINE} -m seed=1,2 out=plain")[0] == 0
    return Path("plain/sweep.csv").read_text()


def test_a_sweep_gives_the_same_table_without_a_word_of_sacct(cli, plain, caplog):
    code, _, error = cli(f"{LINE} {SLURM} hydra.launcher.submitit_folder=logs/%j out=a")
    assert (code, Path("a/sweep.csv").read_text()) == (0, plain)
    assert "sacct" not in error + caplog.text
    assert len(list(Path("logs").glob("*_*/*.err"))) == 2


def test_ctrl_c_cancels_the_jobs_and_the_sweep_goes_on(cli, plain):
    with stalled(f"{SLURM} out=a") as (process, _):
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 130
        assert "Cancelled the Slurm job" in Path("log").read_text()
        wait_until(lambda: not queued(), 60)
    assert cli(f"{LINE} {SLURM} out=a")[0] == 0
    assert Path("a/sweep.csv").read_text() == plain


def test_a_job_that_is_cancelled_fails_alone(cli):
    with stalled(f"{SLURM} out=a") as (process, _):
        subprocess.run(["scancel", min(queued())], check=True)
        wait_until(lambda: len(queued()) == 1, 60)
        Path("stall").unlink()
        assert process.wait(120) == 1
    log = Path("log").read_text()
    assert "the point seed=1 failed" in log
    assert "Traceback" not in log
    assert "sacct" not in log
    assert set(gb.load("a").metrics.seed) == {2}


def test_a_job_that_is_cancelled_before_it_starts_is_not_submitted_again(cli):
    with stalled(f"{SLURM} hydra.launcher.array_parallelism=1 out=a") as (process, _):
        subprocess.run(["scancel", max(queued())], check=True)
        Path("stall").unlink()
        assert process.wait(120) == 1
    assert set(gb.load("a").metrics.seed) == {1}


def test_a_job_that_runs_out_of_time_is_queued_again_and_goes_on(cli, plain):
    words = f"{SLURM} hydra.launcher.timeout_min=1 hydra.launcher.signal_delay_s=30 out=a"
    with stalled(words) as (process, _):

        def requeued():
            return any("requeued" in p.read_text().lower() for p in Path("a").rglob("*_log.out"))

        wait_until(requeued, 180)
        Path("stall").unlink()
        assert process.wait(400) == 0, Path("log").read_text()
    assert Path("a/sweep.csv").read_text() == plain
