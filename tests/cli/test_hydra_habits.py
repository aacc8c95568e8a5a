from datetime import datetime
from pathlib import Path

import pytest
import yaml

import gpbounds as gb

QUICK = "run model=linear runs=4 steps=2"


@pytest.mark.slow
def test_glob_sweeps_the_choices_that_match(cli):
    assert cli(f"{QUICK} -m estimator=glob(*kf,exclude=ukf) out=a")[0] == 0
    assert set(gb.load("a").metrics.estimator) == {"kf", "ekf"}
    shown = yaml.safe_load_all(cli("run -m model=glob(*) --cfg job -p model.name")[1])
    assert {"case3", "growth", "wsn"} < set(shown)


@pytest.mark.parametrize(("word", "left"), [("~bound", "kf"), ("~estimator=kf", "pcrb")])
def test_a_tilde_deletes_a_group(cli, word, left):
    assert cli(f"{QUICK} out=a {word}")[0] == 0
    assert set(gb.load("a").metrics.source) == {left}


@pytest.mark.parametrize("command", ["run", "map"])
def test_cfg_job_prints_a_config_and_runs_nothing(cli, command):
    code, text, _ = cli(f"{command} model=case0 model.position_std=2 --cfg job --resolve")
    assert (code, yaml.safe_load(text)["model"]["position_std"]) == (0, 2)
    assert not list(Path().iterdir())


def test_a_printed_config_can_be_run(cli):
    Path("job.yaml").write_text(cli(f"{QUICK} --cfg=job")[1])
    assert cli("run --config job.yaml out=a")[0] == 0
    assert gb.load("a").record["runs"] == 4


def test_counts_may_have_an_exponent(cli):
    assert (
        cli(f"{QUICK} runs=1e3 threads=1e0 estimator=pf estimator.pf.particles=2e2 out=a")[0] == 0
    )
    assert gb.load("a").record["runs"] == 1000


@pytest.mark.slow
def test_hydras_folders_are_out(cli):
    assert cli(f"{QUICK} hydra.run.dir=a/${{now:%Y}}")[0] == 0
    assert cli(f"{QUICK} hydra.mode=MULTIRUN seed=1,2 hydra.sweep.dir=b")[0] == 0
    assert gb.load(f"a/{datetime.now():%Y}").record["command"] == "run"
    assert gb.load("b").record["command"] == "sweep"


@pytest.mark.slow
def test_a_range_of_decimals_has_decimal_values_and_leaves_out_its_end(cli):
    assert cli(f"{QUICK} -m model=growth model.r=range(0.1,0.4,0.1) out=a")[0] == 0
    assert list(gb.load("a").record["points"]) == ["model.r=0.1", "model.r=0.2", "model.r=0.3"]


@pytest.mark.slow
def test_a_percent_sign_in_out_is_no_placeholder(cli):
    assert cli(f"{QUICK} -m seed=1 hydra/launcher=submitit_local out=a%j")[0] == 0
    assert [path.name for path in Path().iterdir()] == ["a%j"]


@pytest.mark.slow
def test_a_launchers_folder_may_have_the_jobs_number(cli):
    words = "-m seed=1 hydra/launcher=submitit_local hydra.launcher.submitit_folder=logs/%j"
    assert cli(f"{QUICK} {words} out=a")[0] == 0
    assert list(Path("logs").glob("[0-9]*/*.err"))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("-m seed=range(0,5,0)", "step that is not zero"),
        ("-m seed=range(0,inf)", "finite"),
        ("-m seed=range(0,1e30)", "10,000 points"),
        ("-m seed=interval(0,1)", "Use range"),
        ("-m seed=glob(*)", "glob picks"),
        ("-m bound=glob(nothing*)", "between 1 and"),
        ("runs=1.5e0", "whole number"),
        ("~runs", "only estimator and bound"),
        ("--cfg hydra", "--cfg job"),
        ("hydra.run.dir=${model.name}", "Use out="),
        ("hydra.run.dir=a out=b", "another name for out"),
    ],
)
def test_what_cannot_work_is_named(cli, words, cause):
    code, _, error = cli(f"{QUICK} {words}")
    assert code == 2
    assert cause in error


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("r[0]", "r[0]"),
        ("[r[0], r[1],b]", ["r[0]", "r[1]", "b"]),
        ("[Speed (m/s),Höhe [m],'a, b']", ["Speed (m/s)", "Höhe [m]", "a, b"]),
        ("Sensor's range (x, y)", "Sensor's range (x, y)"),
        ("[a,b]", ["a", "b"]),
    ],
)
def test_the_names_of_columns_need_no_inner_quotes(cli, text, names):
    code, out, error = cli(["check", f"log.y={text}", "--cfg", "job"])
    assert code == 0, error
    assert yaml.safe_load(out)["log"]["y"] == names
