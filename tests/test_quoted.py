"""The figures that the manual quotes, against what its commands print."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import gpbounds as gb
from tests.pages import ROOT, blocks, commands
from tests.support import metrics_of, whole_run

DOCS = ROOT / "docs"


def assert_shown(shown, printed, points=0):
    """Each line, with its numbers within a unit of the last digit or 2%, as processors differ.

    A percentage may differ by so many `points`, as a particle filter's changes with the rounding.
    """
    number = r"\d+\.?\d*%?"

    def words(line):
        return re.sub(number, "#", line).split()

    def close(a, b):
        (a, share), b = (a.rstrip("%"), "%" in a), b.rstrip("%")
        digit = 0.1 ** len(a.partition(".")[2])
        return abs(float(a) - float(b)) <= max(0.02 * float(a), 2 * digit, points * share)

    for line in filter(None, shown.splitlines()):
        alike = [
            re.findall(number, own) for own in printed.splitlines() if words(own) == words(line)
        ]
        assert any(all(map(close, re.findall(number, line), own)) for own in alike), (line, printed)


def outputs(cli, page):
    return [cli(words[1:])[1] for words in commands(page, "gpbounds")]


@pytest.mark.slow
def test_the_readme_shows_what_make_run_prints(cli):
    (keys,) = re.findall(r"^ARGS \?= (.*)", (ROOT / "Makefile").read_text(), re.M)
    printed = cli(["run", *keys.replace('"', "").split()])[1]
    assert_shown(blocks(ROOT / "README.md", "text")[0], printed, points=0.5)


@pytest.mark.slow
def test_the_tutorial_shows_its_model_and_what_its_commands_print(cli):
    page = DOCS / "tutorial.md"
    printed = outputs(cli, page)
    assert blocks(page, "python")[0] in Path("examples/cart.py").read_text()
    for shown, found in zip(blocks(page, "text"), printed[1:3], strict=True):
        assert_shown(shown, found, points=2)
    assert "model.args.blocked" in printed[3]


@pytest.mark.slow
def test_the_tutorial_on_a_log_shows_its_model_and_what_its_commands_print(cli):
    page = DOCS / "tutorial-log.md"
    cli("examples")
    assert blocks(page, "python")[0] in Path("examples/boat.py").read_text()
    subprocess.run([sys.executable, *commands(page, "python")[0][1:]], check=True)
    printed = [Path("boat.csv").read_text(), *outputs(cli, page)[1:]]
    for shown, found in zip(blocks(page, "text"), printed, strict=True):
        assert_shown(shown, found)


@pytest.mark.slow
def test_the_tutorial_on_a_requirement_shows_what_its_commands_print(cli):
    page = DOCS / "tutorial-requirement.md"
    for shown, found in zip(blocks(page, "text"), outputs(cli, page)[1:], strict=True):
        assert_shown(shown, found)


def row_of(page, first):
    (row,) = re.findall(rf"^\| {re.escape(first)} \| (.*) \|$", page.read_text("utf-8"), re.M)
    return row.split(" | ")


@pytest.mark.slow
def test_the_outages_of_the_drive(cli, real_data):
    Path("data").symlink_to(real_data)
    cli("examples")
    page = DOCS / "trips.md"
    check, run, sweep = (words[1:] for words in commands(page, "gpbounds"))
    for words in check, [*run, "out=one"], [*sweep, "out=grades"]:
        assert cli(words)[0] == 0

    def at_the_end(folder):
        metrics = gb.load(folder).metrics
        ends = "source == 'best' and metric == 'lower_bound' and component == 'horizontal'"
        return list(metrics.query(f"{ends} and k == k.max()").value)

    real = gb.load("drive").tables["outages"].query("component == 'fix'").real.median()
    table = page.read_text("utf-8").partition("| 30 s without fixes")[2].partition("\n\n")[0]
    cells = " ".join(row.split("|")[2] for row in table.splitlines()[2:])
    shown = [float(figure) for figure in re.findall(r"[\d.]+", cells)]
    assert shown == pytest.approx([*at_the_end("one"), *at_the_end("grades"), real], rel=0.02)


@pytest.mark.parametrize(
    "model",
    [
        "linear",
        "growth_bimodal",
        *(pytest.param(m, marks=pytest.mark.slow) for m in ("growth", "scalar_gp")),
    ],
)
def test_the_table_of_best_possible_errors(model):
    component, pcrb, ends, *_ = row_of(DOCS / "bounds.md", f"`{model}`")
    metrics = metrics_of(f"model={model} bound=[pcrb,best] estimator=none")
    low, _, high = ends.partition(" to ")
    for shown, source, metric in [
        (pcrb, "pcrb", "lower_bound"),
        (low, "best", "lower_bound"),
        (high or low, "best", "upper_bound"),
    ]:
        value, se = whole_run(metrics, source, metric, component)
        assert float(shown) == pytest.approx(value, rel=1e-3, abs=se)


@pytest.mark.slow
def test_the_fit_of_the_nile(cli, real_data):
    Path("data").symlink_to(real_data)
    cli("examples")
    assert cli([*commands(DOCS / "logs.md", "gpbounds")[0][1:], "out=nile"])[0] == 0
    result, text = gb.load("nile"), (DOCS / "logs.md").read_text("utf-8")
    shown = re.findall(r"([qr]) = ([\d,]+) ± ([\d,]+\d)", text)
    assert len(shown) == 2
    assert result.record["believable"]
    for name, *figures in shown:
        found = result.tables["parameters"].set_index("parameter").loc[name, ["value", "se"]]
        assert [float(f.replace(",", "")) for f in figures] == pytest.approx(list(found), 2e-3)
