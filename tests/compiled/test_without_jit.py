"""NUMBA_DISABLE_JIT=1 holds for the user's own functions, and changes none of our numbers."""

import json
import os
import subprocess
import sys

import pytest

PROGRAM = """
import importlib, json, pkgutil, warnings
import numba
import numpy as np
import gpbounds as gb

for module in pkgutil.walk_packages(gb.__path__, "gpbounds."):
    if module.name != "gpbounds.__main__":
        importlib.import_module(module.name)
from gpbounds.compiled.elementary import log32

def walk(q=1.0, noise=gb.Gaussian(cov=1)):
    step, sensor = gb.Additive(1, gb.Gaussian(cov=q)), gb.Additive(1, noise)
    return gb.Model(states=["x"], prior=gb.Gaussian(cov=1), transition=step, measurement=sensor)

y = gb.simulate(walk(), runs=1, steps=50).y[0]
mixed = walk(noise=gb.GaussianMixture([0.5, 0.5], [-1, 1], [0.1, 0.1]))
warnings.simplefilter("ignore", gb.GpboundsWarning)
numbers = [
    *gb.run(mixed, estimators=["kf", "gsf"], bounds="pcrb", runs=16, steps=3).metrics.value,
    *gb.check(walk(), y).metrics.value,
    *gb.fit(walk, y, {"q": 2.0}).parameters.values(),
    log32(np.float32(3)),
]
own = lambda x: x
print(json.dumps({"numbers": list(map(float, numbers)), "plain": numba.njit(own) is own}))
"""


def output(**variables):
    command = [sys.executable, "-c", PROGRAM]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.slow
def test_all_modules_import_and_run_check_and_fit_give_the_same_numbers(tmp_path):
    # With an empty cache, so that the kernels are compiled under that setting.
    disabled = output(NUMBA_DISABLE_JIT="1", NUMBA_CACHE_DIR=str(tmp_path))
    usual = output(NUMBA_DISABLE_JIT="0", NUMBA_CACHE_DIR=str(tmp_path))
    assert disabled["numbers"] == pytest.approx(usual["numbers"], rel=1e-12, nan_ok=True)
    assert (disabled["plain"], usual["plain"]) == (True, False)
