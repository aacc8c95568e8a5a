"""A fit that is stopped keeps its best values, and goes on from them."""

import json
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpbounds as gb
from gpbounds.cli.logs import examine
from gpbounds.logs.likelihood import Likelihood

MODEL = """
import gpbounds as gb

def build(q=1000.0, r=0.01):
    step, sensor = (gb.Additive(1, gb.Gaussian(cov=v)) for v in (q, r))
    return gb.Model(states=["x"], prior=gb.Gaussian(cov=1), transition=step, measurement=sensor)
"""
KEYS = "model.file=m.py log.file=log.csv free=[q,r] limits.r=[0,50]"


def readings():
    rng = np.random.default_rng(0)
    return rng.normal(size=150).cumsum() + rng.normal(0, 2, 150)


@contextmanager
def stopped_after(tries, action=lambda: None, error=KeyboardInterrupt):
    usual = Likelihood.terms

    def terms(self, *given):
        if self.passes >= tries:
            action()
            raise error
        return usual(self, *given)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Likelihood, "terms", terms)
        with pytest.raises(error) as stop:
            yield stop


@pytest.fixture
def files(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gpbounds.cli.logs.write_pictures", lambda *_: None)
    Path("m.py").write_text(MODEL)
    pd.DataFrame({"z": readings()}).to_csv("log.csv", index=False)


def test_the_same_command_goes_on_and_ends_where_an_unbroken_fit_does(cli, files):
    def copy_as_a_kill_leaves_it():
        shutil.copytree(next(Path("runs").iterdir()), "killed")

    with stopped_after(45, copy_as_a_kill_leaves_it) as stop:
        examine("fit", KEYS.split())
    (folder,) = Path("runs").iterdir()
    saved = json.loads((folder / "checkpoint.json").read_text())["values"]
    values, advice = stop.value.__notes__
    assert f"q={saved['q']:.8g}, r={saved['r']:.8g}" in values
    assert advice.endswith(f"repeat the command with out={folder}")
    assert saved["q"] < 100
    with pytest.raises(gb.InputError, match="a fit that has not finished"):
        gb.load(folder)

    assert cli(f"fit {KEYS} out=whole")[0] == 0
    whole = gb.load("whole").tables["parameters"]
    for out in folder, Path("killed"):
        assert "Going on from the best values" in cli(f"fit {KEYS} out={out}")[2]
        table = gb.load(out).tables["parameters"]
        assert (abs(table.value - whole.value) < 0.01 * whole.se).all()
        np.testing.assert_allclose(table[["se", "low", "high"]], whole[["se", "low", "high"]], 0.01)
        assert table.start.tolist() == [1000, 0.01]
        assert not (out / "checkpoint.json").exists()
    assert gb.load(folder).record["tries"] < gb.load("whole").record["tries"]


@pytest.mark.parametrize(("file", "more"), [("m.py", "# changed\n"), ("log.csv", "1.5\n")])
def test_the_values_of_another_model_or_log_are_not_taken_up(capsys, files, file, more):
    command = f"{KEYS} out=f".split()
    with stopped_after(20):
        examine("fit", command)
    Path(file).write_text(Path(file).read_text() + more)
    with stopped_after(0) as stop:
        examine("fit", command)
    said = capsys.readouterr().err
    assert f"not used, as {file} changed" in said
    assert "Going on" not in said
    assert not hasattr(stop.value, "__notes__")


def test_another_job_or_a_damaged_checkpoint_is_refused(cli, files):
    with stopped_after(5):
        examine("fit", f"{KEYS} out=f".split())
    assert "differs in limits.r" in cli(f"fit {KEYS} limits.r=[0,9] out=f")[2]
    assert "a fit that has not finished" in cli("check model.file=m.py log.file=log.csv out=f")[2]
    Path("f/checkpoint.json").write_text("{")
    assert "is damaged" in cli(f"fit {KEYS} out=f")[2]


def test_a_fit_that_is_refused_midway_leaves_no_folder(files):
    with stopped_after(5, error=gb.InputError):
        examine("fit", f"{KEYS} out=f".split())
    assert not Path("f").exists()


def test_in_python_the_interrupt_has_the_best_values():
    def build(mean):
        sensor = gb.Additive(0, gb.Gaussian([mean], cov=1))
        step = gb.Additive(1, gb.Gaussian(cov=1))
        return gb.Model(states=["x"], prior=step.noise, transition=step, measurement=sensor)

    with stopped_after(12) as stop:
        gb.fit(build, readings(), {"mean": 0.0})
    (note,) = stop.value.__notes__
    assert float(note.split("mean=")[1].split()[0]) == pytest.approx(readings().mean(), abs=0.01)
