import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from gpbounds import __version__, catalogue
from gpbounds.cli import listing
from gpbounds.cli.config import configure
from gpbounds.cli.stored import flatten, stored
from tests.survey.logs import packets, write_survey

FILES = ["config.yaml", "metrics.csv", "metrics.parquet", "plot.png", "run.json"]
QUICK = "run model=case0 runs=20 steps=3"


def test_a_run_writes_its_files_and_prints_a_summary(cli):
    code, out, _ = cli(f"{QUICK} bound=[pcrb,parametric]")
    (folder,) = Path("runs").iterdir()
    assert code == 0
    assert sorted(path.name for path in folder.glob("[!.]*")) == FILES
    for words in "generated office", "ratio pf / pcrb", "ratio pf / parametric", str(folder):
        assert words in out
    table = pd.read_csv(folder / "metrics.csv", dtype={"k": "Int64"})
    pd.testing.assert_frame_equal(table, pd.read_parquet(folder / "metrics.parquet"))
    assert list(table) == ["k", "source", "metric", "component", "value", "se"]
    assert set(table.metric) == {"rmse", "rcmse", "bias", "diverged", "nees", "lower_bound"}
    assert set(table.component) == {"px", "vx", "py", "vy", "position", "velocity", "all"}
    assert not table.duplicated(["k", "source", "metric", "component"]).any()
    record = json.loads((folder / "run.json").read_text())
    assert (record["format_version"], record["versions"]["gpbounds"]) == (1, __version__)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("model=case33", 'Did you mean "case3"'),
        ("bound=[pcrb,parametrc]", 'Did you mean "parametric"'),
        ("estimator=PF", 'Did you mean "pf"'),
        ("model=[case0,case1]", "Unknown model"),
        ("rnus=5", "Did you mean runs?"),
        ("modle=case1", "Did you mean model?"),
        ("+rnus=5", "Did you mean runs?"),
        ("particles=5", "Did you mean estimator.pf.particles?"),
        ("estimator.pf.particle=5", "Did you mean estimator.pf.particles?"),
        ("estimator=none estimator.pf.particles=5", "add estimator=pf"),
        ("model._target_=os.getcwd", "Unknown key"),
        ("runs=0", "runs must be a positive whole number"),
        ("steps=-3", "steps must be a positive whole number"),
        ("steps=2.5", "steps must be a positive whole number"),
        ("steps=9999999", "past the limit"),
        ("threads=0", "threads must be a positive"),
        ("seed=-1", "seed must be"),
        ("runs=${nothing}", "runs"),
        ("estimator.pf.particles=0", "estimator.pf.particles must be a positive"),
        ("estimator.pf.resampling=multinomal", 'Did you mean "multinomial"'),
        ("model.radio.kernel=matern", "Did you mean"),
        ("model.start=[1]", "model.start must be a list of 2"),
        ("runs=1,2", "Add -m"),
        ("runs=(", "cannot be read"),
        ("runs=", "has no value"),
        ("case3", "key=value"),
        ("--runs=5", "key=value"),
        ("--config nowhere.yaml", "cannot be read"),
        ("estimator=none bound=none", "nothing to compute"),
        ("model=case3 bound=parametric", "this motion is a GP. Choose from: "),
        ("model=case1 bound=parametric steps=9999", "fixed walk has 499 steps"),
        ("model=linear model.F=[[1,2,3],[4,5,6]]", "model.F must be square"),
        ("model=linear model.F=[[1,2],[3]]", "model.F must be numbers"),
        ("model=linear model.H=[[1,0,0]]", "model.H must have 2"),
        ("model=linear model.Q=[[1,0.5],[0,1]]", "model.Q is a covariance and must be symmetric"),
        ("model=linear model.P0=[[1,2],[2,1]]", "model.P0 is a covariance, but it has a negative"),
        ("model=linear model.R=[1,1]", "model.R must be 1 by 1"),
        ("model=linear model.m0=[1]", "model.m0 must be a list of 2"),
        ("model=linear model.states=[a,a]", "distinct names"),
        ("model=linear model.states=[a,'=b']", "start with a letter"),
        ("model=linear model.R=0 estimator=pf", "R is singular. Choose from: ekf,"),
        ("model=growth model.q=-1", "model.q must be at least 0"),
        ("model=growth estimator=kf", "given as matrices"),
        ("model=growth estimator=ukf estimator.ukf.kappa=-1", "kappa > -n"),
        ("model=growth bound=joint_conditional steps=100000", "GiB"),
        ("model=pendulum model.q=[0,1e-4] bound=marginal", "needs a transition density"),
        ("model=case1 estimator=grid", "one or two states"),
        ("model=gm model.mixture=4", "Unknown model.mixture"),
        ("model=gm model.separation=-1", "model.separation must be at least 0"),
        ("model=gm model.weights=[0.5,0.6] model.means=[0,1]", "model.weights must sum to one"),
        ("model=gm model.weights=[1.5,-0.5] model.means=[0,1]", "model.weights must not be neg"),
        ("model=gm model.weights=[0.5,0.5]", "model.means has 5 entries for 2 weights"),
        ("model=gm model.variances=[1,1]", "model.variances has 2 entries for 5 weights"),
        ("model=gm model.variances=[1,1,1,1,0]", "model.variances positive"),
        ("model=growth bound=lmmse", "given as matrices"),
        ("model=wsn model.scenario=s5", "Unknown model.scenario"),
        ("model=wsn model.clutter=-1", "model.clutter must be at least 0"),
        ("model=wsn model.routes.s1.turns=[1,2]", "[step, seconds, degrees]"),
        ("model=wsn estimator=pf", "Choose from: central_gp, cpf, dgp, hybrid."),
        ("model=wsn bound=marginal", "Choose from: pcrb, ucb."),
        ("model=wsn estimator.dgp.window=0", "estimator.dgp.window must be a positive"),
        ("model=wsn bound.ucb.confidence=99.7", "between 0 and 1"),
        ("model=growth estimator=dgp", "model=wsn"),
        ("model=scalar_gp survey.train=a", "takes no survey"),
        ("survey.train=a", '"a" was not found'),
        ("survey.time_unit=days", "Choose from: s, ms"),
        ("survey.test=a", "need survey.train"),
        ("survey.train=a survey.beacons=b.csv", '"b.csv" was not found'),
        ("survey.train=gone/*.csv", '"gone/*.csv" was not found'),
        ("survey.train=a survey.beacons=b survey.columns=[time,rssi]", 'Did you mean "rss"'),
        (f"out={__file__}/below", "cannot be written"),
        ("-m rnus=1,2", "Did you mean runs?"),
        ("precision=5", "0.01 is 1%"),
        ("executor=dsk", 'Did you mean "dask"'),
        ("hydra/launcher=joblib", "Add -m"),
        ("-m hydra/launcher=jobib", 'Did you mean "joblib"'),
        ("-m hydra/launcher=joblib hydra.launcher.njobs=2", 'Did you mean "n_jobs"'),
        ("model=growth estimator.pf.particles=10000000 threads=1000", "GiB of memory"),
    ],
)
def test_a_mistake_exits_with_2_before_any_computing(cli, tmp_path, monkeypatch, words, message):
    monkeypatch.setenv("GPBOUNDS_CACHE", str(tmp_path / "cache"))
    code, out, error = cli(f"run {words}")
    assert (code, out) == (2, "")
    assert message in error
    assert error.count("\n") == 1
    # Naming the choices that work may take a trace, to tell whether the model is linear.
    assert {path.name for path in (*tmp_path.iterdir(), *tmp_path.glob("*/*"))} <= {"cache", "code"}


@pytest.mark.slow
def test_other_results_are_never_overwritten(cli):
    assert cli(f"{QUICK} out=a")[0] == 0
    before = Path("a/metrics.csv").read_bytes()
    code, _, error = cli(f"{QUICK} out=a seed=1")
    assert code == 2
    assert "differs in seed" in error
    assert cli(f"{QUICK} out=a threads=1")[0] == 0
    assert "more than runs=19" in cli(f"{QUICK} out=a runs=19")[2]
    Path("a/config.yaml").unlink()
    assert cli(f"{QUICK} out=a")[0] == 2
    assert Path("a/metrics.csv").read_bytes() == before


@pytest.mark.slow
def test_results_from_other_survey_data_are_not_overwritten(cli, tmp_path):
    line = f"{QUICK} out=a survey.train=walk.csv survey.beacons=nodes.csv"
    for seed, code in (0, 0), (1, 2):
        write_survey(tmp_path, packets(seed))
        assert cli(line)[0] == code


@pytest.mark.slow
@pytest.mark.parametrize("name", ["büro/my survey (2).csv", "a,b/[1] ${x}=it's.csv", "d/2024"])
@pytest.mark.parametrize("split", [False, True])
def test_awkward_paths_work_unquoted_and_the_stored_config_repeats_the_run(cli, name, split):
    path = Path(name)
    write_survey(path.parent, name=path.name)
    paths = [f"survey.train={name}", f"survey.beacons={path.parent}/nodes.csv", f"out={name} out"]
    assert cli([*QUICK.split(), "seed=5", *(" ".join(paths).split() if split else paths)])[0] == 0
    assert cli(["run", "--config", f"{name} out/config.yaml", "out=again"])[0] == 0
    assert Path("again/metrics.csv").read_text() == Path(f"{name} out/metrics.csv").read_text()


@pytest.mark.parametrize(
    "words", ["--help", "run --help", "map --help", "list", "list case3", "--version", ""]
)
def test_help_answers_without_loading_the_numerical_libraries(words):
    command = [sys.executable, "-X", "importtime", "-m", "gpbounds", *words.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "gpbounds" in done.stdout or "survey.train" in done.stdout
    assert not any(name in done.stderr for name in ("numpy", "numba", "hydra"))


@pytest.mark.slow
@pytest.mark.parametrize("group", ["model", "estimator", "bound"])
def test_list_shows_the_true_defaults_of_every_choice(group):
    for name in catalogue.choices(group):
        shown = listing.options(f"{group}/{name}", "" if group == "model" else f"{group}.")
        settings = dict(option.split("=") for option, _ in shown if "=VALUE" not in option)
        default = configure({group: name})
        assert stored(configure({group: name} | settings)) == stored(default)
        keys = {
            key
            for key, value in flatten(stored(default))
            if key.startswith(f"{group}.") and value != {}
        }
        assert keys - {"model.name"} <= set(settings)
