"""Stopping gpbounds leaves no process behind and no traceback, and the command then goes on."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import gpbounds as gb
from tests.stalling import LINE, is_alive, stalled


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "number", "to_group"),
    [
        ("-m seed=1,2 hydra/launcher=joblib", signal.SIGTERM, False),
        ("-m seed=1,2 hydra/launcher=joblib", signal.SIGKILL, False),
        ("-m seed=1,2 hydra/launcher=joblib", signal.SIGINT, True),
        ("-m seed=1,2 hydra/launcher=submitit_local", signal.SIGINT, True),
        ("-m seed=1,2 hydra/launcher=submitit_local", signal.SIGTERM, False),
        ("executor=dask executor.workers=1", signal.SIGTERM, False),
    ],
    ids=lambda value: getattr(value, "name", str(value).rpartition("=")[2]),
)
def test_a_signal_ends_all_processes_quietly(cli, words, number, to_group):
    with stalled(f"{words} out=a") as (process, workers):
        (os.killpg if to_group else os.kill)(process.pid, number)
        process.wait(60)
        deadline = time.monotonic() + 20
        while any(map(is_alive, workers)) and time.monotonic() < deadline:
            time.sleep(0.05)
        assert not any(map(is_alive, workers))
        if number != signal.SIGKILL:
            assert process.returncode == 128 + number
            assert "Interrupted." in Path("log").read_text()
            assert "Traceback" not in Path("log").read_text()
            assert "Warning" not in Path("log").read_text()
    line, deadline = f"{LINE} {'-m seed=1,2' * ('-m' in words)} out=a", time.monotonic() + 20
    # The worker of the other point is not among `workers`, and may be a moment later in ending.
    while "in use" in (again := cli(line))[2] and time.monotonic() < deadline:
        time.sleep(0.2)
    assert again[0] == 0, again[2]
    assert len(gb.load("a").metrics)


@pytest.mark.slow
def test_ctrl_c_is_quiet_while_dask_workers_compute(tmp_path):
    words = "-m gpbounds run model=growth runs=10000000 executor=dask executor.workers=2 out=a"
    options = {"cwd": tmp_path, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen([sys.executable, *words.split()], **options) as process:
        while process.poll() is None and not (tmp_path / "a/checkpoint.npz").exists():
            time.sleep(0.05)
        time.sleep(1)
        os.killpg(process.pid, signal.SIGINT)
        error = process.communicate()[1]
    assert process.returncode == 130
    assert "Traceback" not in error
