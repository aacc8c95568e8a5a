import json
from pathlib import Path

import pandas as pd
import pytest

import gpbounds as gb

WALK = """
import gpbounds as gb

def build(r=1.0):
    part = lambda v: gb.Additive(lambda x, k: x, gb.Gaussian(cov=v))
    return gb.Model(states=["x"], prior=gb.Gaussian(cov=1), transition=part(1), measurement=part(r))
"""
QUICK = "estimator=none runs=2 steps=1 out=a"


def bound():
    return pd.read_csv("a/metrics.csv").value.iloc[-1]


@pytest.mark.parametrize(
    ("source", "words", "cause"),
    [
        (WALK, "+model.args.rr=2", 'Unknown argument of build "rr". Did you mean "r"'),
        (WALK, "model.r=2", "+model.args.r=VALUE"),
        (WALK, "+model.args.r=-1", "m.py: cov is a covariance"),
        (WALK, "estimator=python", "Give estimator.python.file=FILE"),
        (WALK, "estimator=python estimator.python.file=m.py", "must define estimate(model, y)"),
        (WALK, "model.file=gone.py", "cannot be read"),
        ("def build(:", "", "SyntaxError"),
        ("import sys\nsys.exit(3)", "", "SystemExit: 3 (m.py, line 2)"),
        (
            "def build():\n    return 1 / 0",
            "",
            "ZeroDivisionError: division by zero (m.py, line 2)",
        ),
        ("def build(q): pass", "", 'needs its argument "q"'),
        ("def build(): pass", "", "must return a gpbounds.Model"),
    ],
)
def test_a_mistake_in_a_model_file_is_named(cli, source, words, cause):
    Path("m.py").write_text(source)
    code, _, error = cli(f"run model=python model.file=m.py {words}")
    assert code == 2
    assert cause in error


def test_a_model_file_may_import_its_neighbours_and_an_edit_is_noticed(cli):
    Path("my code").mkdir()
    Path("my code/walk_parts.py").write_text(WALK)
    Path("my code/m.py").write_text("from walk_parts import build", encoding="utf-16")
    line = f"run model=python model.file=my code/m.py +model.args.r=2 {QUICK}"
    assert cli(line)[0] == 0
    assert bound() == pytest.approx(1)
    inputs = json.loads(Path("a/run.json").read_text())["inputs"]
    assert [Path(path).name for path in inputs] == ["m.py", "walk_parts.py"]
    Path("my code/walk_parts.py").write_text(WALK + "# changed")
    assert "in the input file walk_parts.py." in cli(line)[2]


@pytest.mark.parametrize(
    "text",
    [
        "_target_: own_walk.build\nr: 5",
        "\ufeff# @package _global_\r\nmodel:\r\n  _target_: own_walk.build\r\n  r: 5\r\n",
        "defaults: [linear]\nmodel: {F: [[1]], Q: [1], H: [[1]], R: [2]}",
    ],
)
def test_a_users_yaml_adds_a_model(cli, text):
    Path("mine/model").mkdir(parents=True)
    Path("mine/own_walk.py").write_text(WALK)
    Path("mine/model/walk.yaml").write_bytes(text.encode())
    change = "model.r=2" if "r: 5" in text else ""
    assert cli(f"run --config-dir mine model=walk {change} {QUICK}")[0] == 0
    assert bound() == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: [", "not valid YAML"),
        ("r: 1", "needs `defaults: [python]` or a `_target_`"),
        ("_target_: nowhere.build", "ModuleNotFoundError"),
        ("defaults: [nothing]", "cannot be composed"),
        ("defaults: [growth]\nstep: 4", 'Unknown key "step"'),
    ],
)
def test_a_mistake_in_a_users_yaml_is_named(cli, text, cause):
    Path("model").mkdir()
    Path("model/walk.yaml").write_text(text)
    code, _, error = cli("run --config-dir . model=walk")
    assert code == 2
    assert cause in error


SHARING = """
import gpbounds as gb
from shared_car import car

def build(a=0.9):
    car.a = a
    move, sense = gb.Additive(car.step, gb.Gaussian(cov=0.1)), gb.Additive(1, gb.Gaussian(cov=1))
    return gb.Model(states=["x"], prior=gb.Gaussian(cov=1), transition=move, measurement=sense)
"""


@pytest.mark.slow
def test_a_filters_own_model_stays_its_own_where_build_shares_an_object(cli):
    car = "class Car:\n    def step(self, x, k):\n        return self.a * x\n\ncar = Car()\n"
    Path("shared_car.py").write_text(car)
    Path("shared.py").write_text(SHARING)
    Path("fresh.py").write_text(SHARING.replace("car.step", "lambda x, k: a * x"))
    keys = "estimator=ekf +estimator.wrong.use=ekf +estimator.wrong.model.args.a=0.1 bound=none"
    for name in "shared", "fresh":
        line = f"run model=python model.file={name}.py {keys} runs=20 steps=3 out={name}"
        assert cli(line)[0] == 0
    pd.testing.assert_frame_equal(gb.load("shared").metrics, gb.load("fresh").metrics)
