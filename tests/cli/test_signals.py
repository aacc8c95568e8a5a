"""Stopping gpbounds leaves no process behind and no traceback, and the command then goes on."""

import os
import signal
import time
from pathlib import Path

import pytest

import gpbounds as gb
from tests.stalling import LINE, is_alive, stalled


@pytest.mark.parametrize(
    ("words", "number", "to_group"),
    [
        ("-m seed=1,2 hydra/launcher=joblib", signal.SIGTERM, False),
        ("-m seed=1,2 hydra/launcher=joblib", signal.SIGKILL, False),
        ("-m seed=1,2 hydra/launcher=joblib", signal.SIGINT, True),
        ("-m seed=1,2 hydra/launcher=submitit_local", signal.SIGINT, True),
        ("-m seed=1,2 hydra/launcher=submitit_local", signal.SIGTERM, False),
        ("executor=dask executor.workers=2", signal.SIGINT, True),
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
    assert cli(f"{LINE} {'-m seed=1,2' * ('-m' in words)} out=a")[0] == 0
    assert len(gb.load("a").metrics)
