"""Other systems, other limits, and several threads."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import llvmlite.binding as llvm
import numpy as np
import pytest
import yaml
from threadpoolctl import threadpool_info

import gpbounds as gb
from gpbounds import storage
from gpbounds.cli import slurm
from gpbounds.codegen import native
from gpbounds.compiled.jit import kernel
from gpbounds.experiment import cgroups
from gpbounds.experiment.memory import available_bytes
from gpbounds.experiment.threads import available_cores
from tests.problems import scalar

QUICK = "run model=growth steps=3 estimator=ekf"
HYPOT = "declare float @hypotf(float, float)\ndeclare <4 x float> @llvm.sqrt.v4f32(<4 x float>)"


def test_a_function_that_windows_exports_under_another_name_is_found(monkeypatch):
    added = {}
    monkeypatch.setattr(llvm, "address_of_symbol", {"_hypotf": 64}.get)
    monkeypatch.setattr(llvm, "add_symbol", added.__setitem__)
    native._resolve_symbols(HYPOT)
    assert added == {"hypotf": 64}


def test_a_function_that_the_c_library_lacks_is_an_error_and_no_crash(monkeypatch):
    monkeypatch.setattr(llvm, "address_of_symbol", lambda name: None)
    model = scalar(gb.Additive(lambda x, k: np.hypot(np.tanh(x), 1.25) / 7, gb.Gaussian(cov=1)))
    with pytest.raises(gb.InputError, match=r"has no .*compile=false"):
        gb.run(model, runs=2, steps=2)


def test_machine_code_is_cached_for_each_system_apart(monkeypatch, tmp_path):
    monkeypatch.setenv("GPBOUNDS_CACHE", str(tmp_path))
    monkeypatch.setattr(native, "_compiled", lambda text: llvm.get_process_triple().encode())
    for triple in "x86_64-pc-windows-msvc", "x86_64-unknown-linux-gnu":
        monkeypatch.setattr(llvm, "get_process_triple", lambda triple=triple: triple)
        assert native._machine_code("the same") == triple.encode()


@pytest.mark.parametrize("held", ["metrics.csv", "plot.png", "checkpoint.npz", "scanned"])
def test_a_file_that_another_program_holds_open_does_not_end_the_run(cli, monkeypatch, held):
    assert cli(f"{QUICK} runs=1024 out=a")[0] == 0
    tried, replace = set(), Path.replace

    def as_on_windows(scratch, target):
        fresh = scratch not in tried
        tried.add(scratch)
        if target.name == held or (held == "scanned" and fresh):
            raise PermissionError(13, "Access is denied")
        return replace(scratch, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr(storage, "RETRIES", (0, 0))
    code, _, error = cli(f"{QUICK} runs=2048 out=a")
    assert (code, gb.load("a").record["runs"]) == (0, 2048)
    assert ("is open in another program" in error) == (held != "scanned")
    assert len(list(Path("a").glob("metrics*.csv"))) == 1 + (held == "metrics.csv")


def test_submitit_is_refused_on_windows(cli, monkeypatch):
    monkeypatch.setattr("gpbounds.cli.launching.sys", type("sys", (), {"platform": "win32"}))
    code, _, error = cli(f"{QUICK} -m seed=1,2 hydra/launcher=submitit_local")
    assert code == 2
    assert "Windows" in error


def test_ctrl_c_is_not_lost_in_a_callback_of_the_compiler(monkeypatch):
    class Finalised:
        def __del__(self):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            time.sleep(0.2)

    compiled = kernel(lambda x: x + 1)
    compiled._cache.load_overload = lambda *_: Finalised() and None
    with pytest.raises(KeyboardInterrupt):
        compiled(1.0)


def blas_threads():
    return [library["num_threads"] for library in threadpool_info()]


@pytest.mark.slow
def test_runs_in_several_threads_leave_warnings_and_blas_as_they_were():
    """In a process of its own, since this one has limited BLAS already."""
    code = "from tests.test_machines import overlapping_runs; overlapping_runs()"
    env, root = os.environ | {"OPENBLAS_NUM_THREADS": "2"}, Path(__file__).parent.parent
    subprocess.run([sys.executable, "-c", code], env=env, cwd=root, check=True)


def overlapping_runs():
    model = scalar(gb.Additive(lambda x, k: np.sin(x), gb.Gaussian(cov=1)))
    first_in, second_in, first_out, armed = (threading.Event() for _ in range(4))

    def estimate(model, y):
        first_in.set()
        assert second_in.wait(30)
        return y

    def waiting(x, k):
        if armed.is_set():
            second_in.set()
            assert first_out.wait(30)
            during.extend(blas_threads())
        return np.sort(x, axis=0)

    def first():
        gb.run(model, estimators=[estimate], runs=1, steps=2)
        first_out.set()

    def second():
        assert first_in.wait(30)
        other = scalar(gb.Additive(waiting, gb.Gaussian(cov=1)))
        armed.set()
        gb.run(other, estimators="ekf", steps=2, precision=0.1)

    gb.run(model, runs=1, steps=2)  # Imports may add filters and libraries.
    before, during = (list(warnings.filters), blas_threads()), []
    with ThreadPoolExecutor(2) as pool:
        for future in [pool.submit(first), pool.submit(second)]:
            future.result()
    assert set(during) == {1}
    assert before == (warnings.filters, blas_threads())
    armed.clear()
    during.clear()
    gb.run(model, estimators=[lambda _, y: during.extend(blas_threads()) or y], runs=1, steps=2)
    assert set(during) == {1}


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/slurm/job_7/step_0",
            {
                "slurm/job_7/memory.max": "1000000",
                "slurm/job_7/step_0/memory.max": "max",
                "slurm/job_7/step_0/cpu.max": "50000 100000",
                "slurm/cpu.max": "max 100000",
            },
        ),
        (
            "5:memory:/docker/a\n3:cpu,cpuacct:/docker/a",
            {
                "memory/docker/a/memory.limit_in_bytes": "1000000",
                "cpu,cpuacct/docker/a/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/docker/a/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/cpu.cfs_quota_us": "100000",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
            },
        ),
    ],
)
def test_the_limits_of_a_job_or_a_container_are_found(monkeypatch, tmp_path, membership, files):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cgroups, "MOUNT", tmp_path)
    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "membership")
    assert (available_bytes(), available_cores()) == (1_000_000, 1)


@pytest.mark.skipif(sys.platform == "win32", reason="Slurm runs on Unix")
def test_a_job_in_a_hidden_partition_is_not_taken_for_lost(monkeypatch):
    def squeue(command, env=None, **_):
        shown = "--all" in command and env and "SQUEUE_PARTITION" not in env
        return subprocess.CompletedProcess(command, 0, "7 RUNNING\n" if shown else "")

    monkeypatch.setenv("SQUEUE_PARTITION", "other")
    monkeypatch.setattr(subprocess, "run", squeue)
    (queue := slurm.Queue()).register_job("7")
    assert queue.get_state("7") == "RUNNING"


@pytest.mark.parametrize("name", ["my-filter", "my filter"])
def test_a_stored_config_announces_any_filters_file_and_does_not_choose_the_folder(cli, name):
    assert cli(f"{QUICK} runs=2 out=a")[0] == 0
    Path("f.py").write_text("def estimate(model, y):\n    return y\n")
    config = yaml.safe_load(Path("a/config.yaml").read_text())
    config |= {"estimator": {name: {"use": "python", "file": "f.py"}}, "out": "elsewhere"}
    Path("c.yaml").write_text(yaml.safe_dump(config))
    code, _, error = cli("run --config c.yaml")
    assert code == 0
    assert f"runs the code of {Path('f.py').absolute()}" in error
    assert not Path("elsewhere").exists()


def edits(node, rng):
    """The same JSON with one entry, at any depth, replaced or left out."""
    keys = list(node) if isinstance(node, dict) else range(len(node))
    key, copy = keys[rng.integers(len(keys))], node.copy()
    if isinstance(node[key], dict | list) and node[key] and rng.random() < 0.8:
        copy[key] = edits(node[key], rng)
    elif rng.random() < 0.2:
        del copy[key]
    else:
        copy[key] = [None, "text", -1, 0.5, [], [[1]], {}, {"a": {}}][rng.integers(8)]
    return copy


@pytest.mark.slow
@pytest.mark.parametrize("file", ["run.json", "checkpoint.npz"])
def test_an_edited_record_or_checkpoint_gives_no_traceback(cli, monkeypatch, file):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda self, path, **_: path.touch())
    line, rng = f"{QUICK} bound=best runs=128 out=a", np.random.default_rng(0)
    assert cli(line)[0] == 0
    record, arrays = json.loads(Path("a/run.json").read_text()), dict(np.load("a/checkpoint.npz"))
    header, codes = json.loads(str(arrays["header"])), set()
    read_back = {key: record[key] for key in ("panels", "void_bounds", "title", "inputs", "tables")}
    for _ in range(25):
        if file == "run.json":
            Path("a/run.json").write_text(json.dumps(record | edits(read_back, rng)))
            codes |= {cli("plot a")[0]}
        else:
            np.savez("a/checkpoint.npz", **arrays | {"header": json.dumps(edits(header, rng))})
        codes |= {cli(line)[0]}
    assert codes == {0, 2}
