import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import gpbounds as gb
from gpbounds.cli.figures import CLAIMS
from gpbounds.papers.claims.claim import Claim, weakest
from gpbounds.papers.paper import Measured
from tests.survey.logs import packets, write_survey


@pytest.mark.slow
def test_all_figures_tables_and_verdicts_come_from_one_command(cli):
    code, out, _ = cli("figures scale=tiny")
    folder = Path("runs/figures")
    assert code == 0, out
    assert [len(list(folder.glob(f"*.{kind}"))) for kind in ("png", "pdf", "csv")] == [26, 26, 8]
    page = (folder / "index.html").read_text("utf-8")
    links = re.findall(r'(?:src|href)="([^#"]+)"', page)
    assert all("only a trial" in text for text in (out, page))
    assert len(set(links)) == 60
    assert all((folder / link).is_file() for link in links)
    contents = json.loads((folder / "figures.json").read_text("utf-8"))
    verdicts = {text: claim["verdict"] for text, claim in contents["claims"].items()}
    # The paper swaps the first two, which quadrature shows at any scale.
    assert [v for text, v in verdicts.items() if "process noise" in text] == [
        "differs",
        "differs",
        "holds",
    ]
    assert pd.read_csv(folder / "liu_table2.csv").paper_percent[2] == 0.93
    assert (
        cli([*shlex.split(contents["items"]["zhao_fig9"]["commands"][1])[1:], "out=alone"])[0] == 0
    )
    kept = folder.glob("results/zhao_fig9-*")
    assert sum(gb.load("alone").metrics.equals(gb.load(each).metrics) for each in kept) == 1
    assert len(verdicts) == len(CLAIMS)
    for claim in contents["claims"].values():
        assert claim["settings"]
        assert bool(claim["cause"]) == (claim["verdict"] == "differs")
    assert page.count("<tr><td>", 0, page.index("<figure")) == len(CLAIMS)


@pytest.mark.slow
def test_only_what_changed_is_computed_again_and_users_text_stays_text(cli):
    write_survey(Path("<b>"))
    line = "figures scale=tiny only=zhao_fig8 out=f survey.train=<b>/walk.csv"
    assert "Running" in cli(line)[2]
    assert "Running" not in cli(line)[2]
    write_survey(Path("<b>"), packets(1))
    assert "Running" in cli(line)[2]
    assert "Running" in cli(f"{line} seed=1")[2]
    assert cli("figures only=zhao_fig1 out=f")[0] == 0
    assert sorted(path.stem for path in Path("f").glob("*.png")) == ["zhao_fig1", "zhao_fig8"]
    assert "the survey &lt;b&gt;/walk.csv" in Path("f/index.html").read_text("utf-8")
    assert 'Did you mean "zhao"' in cli("figures only=zao")[2]


@pytest.mark.parametrize(
    ("value", "se", "verdict"),
    [
        (1.5, 0.16, "holds"),
        (1.5, 0.2, "undecided"),
        (0.9, 0.1, "undecided"),
        (2.4, 0.1, "differs"),
        (1.5, float("nan"), "undecided"),
    ],
)
def test_a_verdict_needs_three_standard_errors(value, se, verdict):
    assert Claim("", "", [], Measured, 1, 2).verdict(Measured(value, se)).startswith(verdict)


def test_a_sure_miss_decides_before_a_doubtful_margin():
    assert weakest([Measured(1, 5), Measured(-1, 0.1), Measured(2, 0.1)]).value == -1
    assert weakest([Measured(1, 5), Measured(0.5, 0.1)]).value == 1


@pytest.mark.slow
def test_points_in_other_processes_give_the_same_table(cli):
    for threads in 1, 2:
        assert cli(f"figures scale=tiny only=liu_table2 threads={threads} out={threads}")[0] == 0
    one, two = (pd.read_csv(f"{threads}/liu_table2.csv") for threads in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert (one.paper_method_grid_percent != one.paper_method_percent).all()
