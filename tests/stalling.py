"""A run in a process of its own that waits in its first block, for tests that stop it."""

import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

LINE = "run model=python model.file=stalling.py runs=300 steps=2 compile=false"
MODEL = """
import os, time
import gpbounds as gb

HOME = os.path.dirname(__file__)

def move(x, k):
    while x.shape[-1] > 100_000 and os.path.exists(f"{HOME}/stall"):
        open(f"{HOME}/{os.getpid()}.worker", "w").close()
        time.sleep(0.05)
    return 0.9 * x

def build():
    unit = gb.Gaussian(cov=1)
    parts = {"transition": gb.Additive(move, unit), "measurement": gb.Additive(1, unit)}
    return gb.Model(states=["x"], prior=unit, **parts)
"""


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def stalled(words):
    """The process and its workers, once one of them waits. Its output goes to the file "log"."""
    Path("stalling.py").write_text(MODEL)
    Path("stall").touch()
    command, workers = [sys.executable, "-m", "gpbounds", *LINE.split(), *words.split()], []
    with open("log", "w") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
    try:
        while not any(Path().glob("*.worker")):
            assert process.poll() is None, Path("log").read_text()
            time.sleep(0.05)
        workers = [psutil.Process(int(path.stem)) for path in Path().glob("*.worker")]
        yield process, workers
    finally:
        Path("stall").unlink(missing_ok=True)
        process.kill()
        process.wait()
        for worker in filter(is_alive, workers):
            worker.kill()
