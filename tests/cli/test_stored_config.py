"""A stored config is data."""

import os
from pathlib import Path

import pytest
import yaml
from hypothesis import example, given
from hypothesis import strategies as st

import gpbounds as gb
from tests.survey.logs import write_survey

MODEL = """
import sys
from gpbounds.models.growth import growth

print("imported", file=sys.stderr)

def build(**args):
    sys.modules["builtins"].given_args = args
    return growth(1, 5, 8, 0.05, 1, 1, 1)
"""
CALL = {"_target_": "os.mkdir", "path": "called"}
CREATE = "${oc.create:{_target_: os.mkdir, path: called}}"
PIECES = [
    "${",
    "}",
    "oc.env:HOME",
    "\\",
    "???",
    "1e3",
    "_target_",
    ".",
    "[",
    "]",
    "'",
    "\u200b",
    "\n",
]
TEXTS = st.lists(st.sampled_from([*PIECES, CREATE]) | st.text(max_size=3), max_size=5).map("".join)


@pytest.fixture
def repeat(cli, monkeypatch):
    """Run a small config of a user's model with some changes."""
    monkeypatch.setattr("builtins.given_args", None, raising=False)
    monkeypatch.setattr("gpbounds.cli.job.write_pictures", lambda *_: [])
    Path("model.py").write_text(MODEL)

    def call(model=(), words=(), **changes):
        own = {"name": "python", "file": "model.py", **dict(model)}
        config = {"model": own, "estimator": {}, "bound": {"pcrb": {}}, "runs": 2, "steps": 1}
        text = yaml.safe_dump(config | changes, default_style='"', width=10**6)
        Path("config.yaml").write_text(text)
        return cli(["run", "--config", "config.yaml", *words])

    return call


def given_args():
    import builtins

    return builtins.given_args


@pytest.mark.slow
@given(TEXTS, TEXTS)
@example("a", "${oc.env:HOME}")
@example("a.b[0]", CREATE)
@example("1e3", "1e3")
def test_any_text_stays_that_text_or_is_refused(repeat, cli, name, text):
    args = {"text": text, "deep": {name: [text, {"in": text}]}}
    code, summary, _ = repeat({"args": args})
    assert code == (2 if name == "_target_" else 0)
    if code == 0:
        assert given_args() == args
        assert cli(["run", "--config", summary.rpartition("Results: ")[2].strip()])[0] == 0
        assert given_args() == args
    assert not Path("called").exists()


@given(st.sampled_from(["runs", "seed", "threads", "precision", "config_dir", "executor"]), TEXTS)
@example("runs", CREATE)
@example("seed", "${oc.decode:${oc.env:SECRET}}")
def test_text_in_the_place_of_another_value_is_refused(repeat, monkeypatch, key, text):
    monkeypatch.setenv("SECRET", "1234")
    code, _, error = repeat(**{key: text})
    assert code == 2
    assert "1234" not in error
    assert not Path("called").exists()


@pytest.mark.parametrize(
    "changes",
    [
        {"model": {"args": {"a": CALL}}},
        {"model": {"args": CALL}},
        {"model": {"args": {"a": [CALL]}}},
        {"model": {"_target_": "os.mkdir"}},
        {"bound": {"pcrb": {"prediction": CREATE}}},
        {"executor": {"address": "tcp://127.0.0.1:1"}},
        {"model": {"file": "a\0b"}},
    ],
)
def test_it_calls_no_function(repeat, changes):
    assert repeat(**changes)[0] == 2
    assert not Path("called").exists()


def test_a_dotted_name_is_no_way_to_a_target(repeat):
    args = {"a._target_": "os.mkdir", "a.path": "called"}
    assert repeat({"args": args})[0] == 0
    assert given_args() == args


@pytest.mark.parametrize(
    "text",
    ["model: &a {name: *a}", "model: {name: !!python/name:os.mkdir }", "model: {}\nmodel: {}"],
)
def test_odd_yaml_is_refused(cli, text):
    Path("config.yaml").write_text(text)
    assert cli("run --config config.yaml")[0] == 2


def test_the_command_line_changes_stored_arguments_and_may_refer_to_stored_numbers(repeat):
    words = ["model.args.b=${steps}", "model.args.c.d=4"]
    assert repeat({"args": {"a": 1e-4, "b": 2, "c": {"d": 3, "e": "x"}}}, words)[0] == 0
    assert given_args() == {"a": 1e-4, "b": 1, "c": {"d": 4, "e": "x"}}


@pytest.mark.parametrize("words", [[], ["-m", "seed=1,2"]])
def test_the_path_of_its_code_is_printed_before_the_import(repeat, words):
    Path("conf/model").mkdir(parents=True)
    Path("conf/model/mine.yaml").write_text("defaults: [python]\n")
    before = repeat({"name": "mine"}, words, config_dir="conf")[2].partition("imported")
    assert before[1]
    assert os.path.abspath("model.py") in before[0]
    assert os.path.abspath("conf/model/mine.yaml") in before[0]


@pytest.mark.slow
def test_a_pattern_in_a_folder_with_brackets_can_be_repeated(cli, monkeypatch):
    write_survey(Path("site [2024]/walks"))
    monkeypatch.chdir("site [2024]")
    words = "survey.train=walks/w* survey.beacons=walks/nodes.csv"
    assert cli(f"run model=case0 {words} runs=4 steps=2 out=a")[0] == 0
    assert cli("run --config a/config.yaml out=b")[0] == 0
    assert gb.load("a").metrics.equals(gb.load("b").metrics)


@pytest.mark.parametrize(("command", "key"), [("replay", "tuned"), ("place", "forecast")])
def test_cfg_job_shows_a_config_of_the_first_release_as_it_would_run(cli, command, key):
    Path("old.yaml").write_text("model:\n  name: case0\n")
    assert f"{key}: false" in cli(f"{command} --config old.yaml --cfg job")[1]


@pytest.mark.parametrize("key", ["runs", "steps"])
def test_on_a_log_zero_is_no_word_for_the_default(cli, key):
    Path("log.csv").write_text("level\n1\n2\n3\n")
    code, _, error = cli(f"run model=growth log.file=log.csv log.y=level {key}=0")
    assert code == 2
    assert f"{key} " in error
    assert "positive whole number" in error
