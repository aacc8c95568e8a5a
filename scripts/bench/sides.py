"""Running one side of a comparison in its own environment."""

import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

from gpbounds.experiment.threads import available_cores

HERE = Path(__file__).parent
ROOT, CORES = HERE.parent.parent, available_cores()
PEERS = {
    "particles": ["particles==0.4", "numpy<2", "scikit-learn"],
    "cuthbert": ["cuthbert==0.1.1"],
    "stonesoup": ["stonesoup"],
    "filterpy": ["filterpy==1.4.5"],
    "jax": ["jax==0.10.2"],
}
RELEASE = "28800c1"
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Timing(NamedTuple):
    seconds: float
    warming: float  # seconds of a first pass, with compiling and setting up
    mib: float
    rmse: float
    importing: float = 0  # the part of `warming` before the first call


@cache
def _python(peer: str) -> Path:
    home = ROOT / ".peers" / peer
    if not (home / "installed").exists():
        print(f"Installing {peer} in {home}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        install = [home / "bin/python", "-m", "pip", "install", "--quiet", *PEERS[peer]]
        subprocess.run(install, check=True)
        (home / "installed").touch()
    return home / "bin/python"


def timing(command: list[object], **environment: str) -> Timing:
    words = list(map(str, command))
    env = os.environ | environment
    done = subprocess.run(words, stdout=subprocess.PIPE, check=True, env=env, cwd=ROOT)
    return Timing(**json.loads(done.stdout.splitlines()[-1]))


def ours(*words: object, **environment: str) -> Timing:
    return timing([sys.executable, HERE / "with_gpbounds.py", *words], **environment)


@cache
def release_folder(release: str = RELEASE) -> Path:
    """The release's files, which run with the libraries of this environment."""
    home = ROOT / ".peers" / release
    if not home.exists():
        archive = subprocess.check_output(["git", "archive", release], cwd=ROOT)
        home.mkdir(parents=True)
        subprocess.run(["tar", "-x", "-C", home], input=archive, check=True)
    return home


def released(*words: object) -> Timing:
    home = release_folder()
    script = home / "scripts/bench/with_gpbounds.py"
    return timing([sys.executable, script, *words], PYTHONPATH=str(home))


def in_jax(task: str, runs: int, log: object = "") -> Timing:
    return timing([_python("jax"), HERE / "with_jax.py", task, runs, CORES], ROBOT_LOG=str(log))


def theirs(peer: str, task: str, file: Path, each: int) -> Timing:
    return timing([_python(peer), HERE / f"with_{peer}.py", task, file, each, CORES], **ONE_THREAD)
