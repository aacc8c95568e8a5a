"""The folder of a repair, and a repair that is stopped."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpbounds as gb
from gpbounds.cli.logs import examine
from gpbounds.logs.checkpoint import FitCheckpoint

pytestmark = pytest.mark.slow
MODEL = """
import gpbounds as gb

def build(q=2.0, r=2.0):
    step, sensor = gb.Additive(0.9, gb.Gaussian(cov=q)), gb.Additive(1, gb.Gaussian(cov=r))
    return gb.Model(states=["x"], prior=gb.Gaussian(cov=5), transition=step, measurement=sensor)
"""
REPAIR = "repair model.file=m.py log.file=0.csv log.y=level log.truth.x=x free=[q,r]"


@pytest.fixture(autouse=True)
def _files(cli):
    """The sensor reads 3 too high. In the first log it is also wild from 20 to 23 s."""
    Path("m.py").write_text(MODEL)
    for seed in 0, 1:
        rng, x = np.random.default_rng(seed), [0.0]
        for push in rng.normal(size=599):
            x.append(0.9 * x[-1] + push)
        time = np.arange(600) / 10
        spread = np.where((time >= 20) & (time <= 23) & (seed == 0), 30, 1)
        level = np.add(x, 3) + spread * rng.normal(size=600)
        pd.DataFrame({"time": time, "level": level, "x": x}).to_csv(f"{seed}.csv", index=False)


def test_the_folder_loads_plots_repeats_and_serves_the_other_commands(cli):
    code, printed, _ = cli(f"{REPAIR} out=one")
    result = gb.load("one")
    assert (code, {term["kind"] for term in result.record["errors"]}) == (0, {"offset", "stretch"})
    assert str(result) in printed
    assert len(result.plot(metric="terms").axes) == 2
    assert {"plot.png", "terms.png"} <= {path.name for path in Path("one").iterdir()}

    assert cli("repair --config one out=two")[0] == 0
    assert gb.load("two").record["errors"] == result.record["errors"]

    assert "without the bad stretches" in cli("check --config one log.file=1.csv out=other")[1]
    assert gb.load("other").record["error_ratio"] == pytest.approx(1, abs=4 / 600**0.5)

    code, printed, _ = cli("run --config one estimator=ekf bound=pcrb runs=200 out=study")
    assert (code, "On that log, the real error of x is" in printed) == (0, True)
    nees = gb.load("study").metrics.query("metric == 'nees' and component == 'all'")
    assert nees.value.mean() == pytest.approx(1, abs=0.05)

    assert (
        cli("solve --config one vary.model.args.r=[0.01,5] target=0.5 runs=64 out=solved")[0] == 0
    )


def test_a_stopped_repair_goes_on_with_its_terms(cli, monkeypatch, capsys):
    usual = FitCheckpoint.save_search

    def stop(self, found):
        usual(self, found)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(FitCheckpoint, "save_search", stop)
        with pytest.raises(KeyboardInterrupt):
            examine("repair", f"{REPAIR} out=one".split()[1:])
    capsys.readouterr()
    (first,) = json.loads(Path("one/checkpoint.json").read_text())["search"]["errors"]
    code, _, told = cli(f"{REPAIR} out=one")
    assert code == 0
    assert f"Added: {first['kind']} of" not in told
    assert "Going on with the terms" in told
    assert {term["kind"] for term in gb.load("one").record["errors"]} == {"offset", "stretch"}
    assert not Path("one/checkpoint.json").exists()
