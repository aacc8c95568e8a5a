"""What users stored with a release opens whole."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import gpbounds as gb
from gpbounds.experiment import checkpoint
from tests.release.record import HOME, move_home

COMMANDS = {
    (path.parent.name, name): line
    for path in sorted(Path(__file__).parent.glob("*/offered.yaml"))
    for name, line in yaml.safe_load(path.read_text())["commands"].items()
}
SIMULATED = [key for key, line in COMMANDS.items() if line.startswith("simulate")]
RESULTS = [key for key in COMMANDS if key not in SIMULATED]
FINISHED = [(release, name) for release, name in RESULTS if not name.endswith("halfway")]
SAVED_RUNS = {"halfway": 512, "best_halfway": 256, "required_halfway": 512}


@pytest.fixture
def stored(release, cli, tmp_path, monkeypatch):
    home = tmp_path / "site [2024]"
    shutil.copytree(Path(__file__).parent / release / "folders", home)
    move_home(home, HOME, str(home))
    monkeypatch.chdir(home)


def assert_agree(new, old):
    """A particle filter may differ within its noise on another processor."""
    names = [name for name in old if name not in ("value", "se")]
    both = old.merge(new, "left", names, suffixes=("", "_new"))
    by_particles = both.source.isin(["pf", "cpf", "marginal", "best"]) | (both.metric == "headroom")
    noise = np.where(by_particles, 3 * both.se.fillna(both.value.abs()), 0.0)
    # It lies about zero, and moves with the last digits at which a fit's search comes to rest.
    noise += np.where(both.metric == "innovation_autocorrelation", 1e-5 * both.se.fillna(0), 0)
    close = (both.value - both.value_new).abs() <= 1e-5 * both.value.abs() + noise + 1e-12
    assert (close | both.value.isna()).all(), both[~close]


@pytest.mark.slow
@pytest.mark.parametrize(("release", "name"), FINISHED)
def test_a_folder_loads_whole_and_is_drawn(stored, cli, name):
    result = gb.load(name)
    tables = {"sweep" if name == "sweep" else "metrics": result.metrics, **result.tables}
    assert set(tables) == {path.stem for path in Path(name).glob("*.csv")}
    for stem, table in tables.items():
        pd.testing.assert_frame_equal(table, pd.read_parquet(f"{name}/{stem}.parquet"))
    assert cli(f"plot {name}")[0] == 0
    assert Path(name, "plot.png").stat().st_size > 10_000


@pytest.mark.slow
@pytest.mark.parametrize(("release", "name"), FINISHED)
def test_its_config_repeats_it(stored, cli, name):
    (folder,) = Path().glob("sweep/*=0.1_*" if name == "sweep" else name)
    old = gb.load(folder)
    assert cli([old.record["command"], "--config", f"{folder}/config.yaml", "out=again"])[0] == 0
    assert_agree(gb.load("again").metrics, old.metrics)


@pytest.mark.slow
@pytest.mark.parametrize(("release", "name"), RESULTS)
def test_its_command_goes_on_in_the_same_folder(stored, cli, release, name):
    old = gb.load(name.replace("halfway", "finished"))
    code, _, error = cli(f"{COMMANDS[release, name]} out={name}")
    assert code == 0, error
    assert name not in SAVED_RUNS or f"from the {SAVED_RUNS[name]} runs that are saved" in error
    assert_agree(gb.load(name).metrics, old.metrics)


@pytest.mark.parametrize(("release", "name"), SIMULATED)
def test_simulated_runs_are_scored_and_written_again_as_they_were(stored, cli, release, name):
    scoring = COMMANDS[release, "scored"].replace("tracks", name)
    code, _, error = cli(f"{scoring} out=again")
    assert code == 0, error
    assert_agree(gb.load("again").metrics, gb.load("scored").metrics)
    assert cli(f"{COMMANDS[release, 'tracks']} out=new")[0] == 0
    for file in "truth.csv", "measurements.csv":
        pd.testing.assert_frame_equal(pd.read_csv(f"new/{file}"), pd.read_csv(f"tracks/{file}"))
    if name == "tracks":
        assert cli(f"{COMMANDS[release, 'tracks']} out=tracks")[0] == 0


@pytest.mark.parametrize("release", ["1"])
@pytest.mark.parametrize("change", ["streams", "blocks"])
def test_a_checkpoint_keeps_its_runs_when_a_later_version_computes_otherwise(
    stored, cli, monkeypatch, change
):
    if change == "streams":
        monkeypatch.setattr(checkpoint, "SUMS_VERSION", checkpoint.SUMS_VERSION + 1)
    else:
        monkeypatch.setattr("gpbounds.estimators.pf.BLOCK_PARTICLES", 50_000)
    code, _, error = cli(f"{COMMANDS['1', 'halfway']} out=halfway")
    assert code == 0
    assert "from the 512 runs that are saved" in error
    assert "another version" in error
    assert_agree(gb.load("halfway").metrics, gb.load("finished").metrics)


def test_a_filter_of_any_name_goes_on_in_a_folder_that_lacks_its_later_option(cli):
    job = "run model=pendulum steps=3 runs=4 bound=none estimator=ekf +estimator.wary.use=ekf out=a"
    assert cli(job)[0] == 0
    config = Path("a/config.yaml")
    assert config.read_text().count("    iterations: 1\n") == 2
    config.write_text(config.read_text().replace("    iterations: 1\n", ""))
    assert "differs in estimator.wary.iterations" in cli(f"{job} estimator.wary.iterations=2")[2]
    assert cli(job)[0] == 0
