"""Damaged files, kills, odd disks and odd terminals."""

import errno
import fcntl
import io
import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import gpbounds as gb
from gpbounds.cli.destination import locked
from gpbounds.cli.main import main
from gpbounds.storage import cached
from tests.survey.logs import write_survey

QUICK = "run model=linear runs=4 steps=2"


@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[::-1]])
def test_a_damaged_kernel_is_compiled_again(tmp_path, monkeypatch, damage):
    from gpbounds.compiled.jit import kernel

    def double(x):
        return 2 * x

    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(tmp_path))
    assert kernel(double)(1) == 2
    files = list(tmp_path.rglob("*.nb[ci]"))
    for path in files:
        path.write_bytes(damage(path.read_bytes()))
    first, second = kernel(double), kernel(double)
    assert files
    assert first(2) == second(2) == 4
    assert (len(first.stats.cache_hits), len(second.stats.cache_hits)) == (0, 1)


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def _no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)


@pytest.mark.usefixtures("_no_flock")
def test_without_flock_a_folder_is_still_kept_for_one_process(cli):
    with locked("a", ""):
        assert "in use by another" in cli(f"{QUICK} out=a")[2]
    assert cli(f"{QUICK} out=a")[0] == 0
    assert cached("test", os.getcwd(), lambda: {"x": np.ones(1)})["x"] == 1


@pytest.mark.slow
@pytest.mark.usefixtures("_no_flock")
def test_without_flock_a_dead_holder_does_not_block(cli):
    Path("a").mkdir()
    with locked("a", ""):
        (holder,) = Path("a").glob(".lock*")
        host, _, born = json.loads(holder.read_text())
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        holder.write_text(json.dumps([host, ended.pid, born]))
    assert cli(f"{QUICK} out=a")[0] == 0
    holder.write_text(json.dumps(["another host", 1, 0]))
    assert "in use by another" in cli(f"{QUICK} out=a")[2]
    os.utime(holder, (0, 0))
    assert cli(f"{QUICK} out=a")[0] == 0


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_the_summary_survives_any_encoding(cli, monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    assert main([*QUICK.split(), "out=结果é"]) == 0
    text = stream.buffer.getvalue().decode(encoding)
    assert (" +/- " if encoding == "ascii" else " ± ") in text
    assert "Results: \\u7ed3\\u679c" in text


@pytest.mark.slow
def test_names_that_no_font_has_get_one_warning_at_most(cli):
    for path in map(Path, write_survey(Path("in")).values()):
        path.write_text(path.read_text("utf-8").replace("büro", "会议室东侧"), "utf-8")
    code, _, error = cli("map model=case0 survey.train=in survey.beacons=in/nodes.csv cell=2 out=a")
    assert code == 0
    assert error.count("warning") <= 1
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        gb.load("a").plot().savefig("again.png")
    assert all(warning.category is gb.GpboundsWarning for warning in seen)


@pytest.mark.slow
@pytest.mark.parametrize("line", [QUICK, f"{QUICK} -m seed=1,2"])
def test_a_record_that_lacks_a_key_or_has_a_wrong_one_works_or_is_named(cli, monkeypatch, line):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda self, path, **_: path.touch())
    assert cli(f"{line} out=a")[0] == 0
    record, refused = json.loads(Path("a/run.json").read_text()), set()
    monkeypatch.setattr("gpbounds.results.pictures.draw_curves", lambda *_: Figure())
    monkeypatch.setattr("gpbounds.results.pictures.draw_sweep", lambda *_: Figure())
    for key in record:
        for changed in {k: v for k, v in record.items() if k != key}, record | {key: None}:
            for command in "plot a", f"{line} out=a":
                Path("a/run.json").write_text(json.dumps(changed))
                code, _, error = cli(command)
                assert code == 0 or (code == 2 and key in error and "run.json" in error)
                refused |= {key} if code else set()
    assert {"command", "tables", "panels"} <= refused


class Killed(BaseException):
    pass


@pytest.mark.slow
@pytest.mark.parametrize("line", [QUICK, f"{QUICK} -m seed=1,2"])
@pytest.mark.parametrize("before", [False, True], ids=["new", "extended"])
def test_a_kill_between_the_last_renames_leaves_a_folder_that_goes_on(
    cli, monkeypatch, line, before
):
    def replace(scratch, target):
        if target == Path("a/run.json"):
            raise Killed
        os.replace(scratch, target)

    if before:
        assert cli(f"{line} runs=2 out=a")[0] == 0
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace)
        with pytest.raises(Killed):
            cli(f"{line} out=a")
    with pytest.raises(gb.InputError, match="repeat its command"):
        gb.load("a")
    assert cli(f"{line} out=a")[0] == cli(f"{line} out=b")[0] == 0
    assert gb.load("a").metrics.equals(gb.load("b").metrics)


def test_so_does_one_that_the_release_left(cli):
    assert cli(f"{QUICK} out=a")[0] == 0
    Path("a/run.json").rename(f"a/.{'0' * 32}.json")
    Path("a/config.yaml").rename(f"a/.{'1' * 32}.yaml")
    assert cli(f"{QUICK} out=a")[0] == 0
