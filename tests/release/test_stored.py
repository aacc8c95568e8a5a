"""What users stored with a release opens whole."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import gpbounds as gb
from gpbounds.experiment import checkpoint
from tests.release.record import HOME

RELEASE = Path(__file__).parent / "1"
COMMANDS = yaml.safe_load((RELEASE / "offered.yaml").read_text())["commands"]
FINISHED = [name for name in COMMANDS if name != "halfway"]


@pytest.fixture
def stored(cli, tmp_path, monkeypatch):
    home = tmp_path / "site [2024]"
    shutil.copytree(RELEASE / "folders", home)
    for path in (*home.rglob("*.json"), *home.rglob("*.yaml")):
        path.write_text(path.read_text().replace(HOME, str(home)))
    monkeypatch.chdir(home)


def assert_agree(new, old):
    """A particle filter may differ within its noise on another processor."""
    names = [name for name in old if name not in ("value", "se")]
    both = old.merge(new, "left", names, suffixes=("", "_new"))
    noise = np.where(both.source.isin(["pf", "marginal"]), 3 * both.se.fillna(both.value.abs()), 0)
    close = (both.value - both.value_new).abs() <= 1e-5 * both.value.abs() + noise + 1e-12
    assert (close | both.value.isna()).all(), both[~close]


@pytest.mark.parametrize("name", FINISHED)
def test_a_folder_loads_whole_and_is_drawn(stored, cli, name):
    result = gb.load(name)
    tables = {"sweep" if name == "sweep" else "metrics": result.metrics, **result.tables}
    assert set(tables) == {path.stem for path in Path(name).glob("*.csv")}
    for stem, table in tables.items():
        pd.testing.assert_frame_equal(table, pd.read_parquet(f"{name}/{stem}.parquet"))
    assert cli(f"plot {name}")[0] == 0
    assert Path(name, "plot.png").stat().st_size > 10_000


@pytest.mark.parametrize("name", [*(n for n in FINISHED if n != "sweep"), "sweep/*=0.1_*"])
def test_its_config_repeats_it(stored, cli, name):
    (folder,) = Path().glob(name)
    old = gb.load(folder)
    assert cli([old.record["command"], "--config", f"{folder}/config.yaml", "out=again"])[0] == 0
    assert_agree(gb.load("again").metrics, old.metrics)


@pytest.mark.parametrize("name", COMMANDS)
def test_its_command_goes_on_in_the_same_folder(stored, cli, name):
    old = gb.load("finished" if name == "halfway" else name)
    code, _, error = cli(f"{COMMANDS[name]} out={name}")
    assert code == 0, error
    assert name != "halfway" or "from the 512 runs that are saved" in error
    assert_agree(gb.load(name).metrics, old.metrics)


@pytest.mark.parametrize("change", ["streams", "blocks"])
def test_a_checkpoint_keeps_its_runs_when_a_later_version_computes_otherwise(
    stored, cli, monkeypatch, change
):
    if change == "streams":
        monkeypatch.setattr(checkpoint, "SUMS_VERSION", checkpoint.SUMS_VERSION + 1)
    else:
        monkeypatch.setattr("gpbounds.estimators.pf.BLOCK_PARTICLES", 50_000)
    code, _, error = cli(f"{COMMANDS['halfway']} out=halfway")
    assert code == 0
    assert "from the 512 runs that are saved" in error
    assert "another version" in error
    assert_agree(gb.load("halfway").metrics, gb.load("finished").metrics)
