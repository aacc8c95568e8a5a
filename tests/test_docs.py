"""The commands and links of the README and the manual."""

import logging
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from distributed import LocalCluster
from PIL import Image

import gpbounds as gb
from gpbounds.catalogue import chosen
from scripts import compatibility
from tests.pages import PAGES, ROOT, commands
from tests.survey.logs import packets, write_survey

SMALL = {
    "run": "runs=8 steps=3",
    "simulate": "runs=8 steps=3",
    "replay": "runs=1",
    "figures": "scale=tiny only=pendulum_fig2",
    "map": "cell=1",
    "solve": "runs=8 steps=3",
}
# The commands of these pages build on each other, and test_quoted.py runs them in full.
QUOTED = "tutorial", "trips"


def is_real(words):
    return any(re.search("(^|=)data/", word) for word in words)


@pytest.mark.slow
@pytest.mark.parametrize("words", [w for p in PAGES for w in commands(p, "gpbounds") if is_real(w)])
def test_each_command_on_a_real_survey_works(cli, real_data, words):
    Path("data").symlink_to(real_data)
    cli("examples")
    code, _, error = cli([*words[1:], *SMALL.get(words[1], "").split()])
    assert code == 0, error


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if commands(p, "gpbounds") and not p.stem.startswith(QUOTED)],
    ids=lambda p: p.stem,
)
def test_each_command_works(cli, monkeypatch, page):
    write_survey(Path("walks"), packets(bursts=120))
    Path("walks/nodes.csv").rename("nodes.csv")
    write_survey(Path(), packets(1, bursts=9), name="check.csv")
    Image.new("L", (9, 9)).save("plan.png")
    Path("examples").symlink_to(ROOT / "examples")
    # The pictures are drawn, and other tests save them.
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda self, path, **_: path.touch())
    monkeypatch.setattr(shutil, "which", lambda *_, **__: None)  # No test may submit to Slurm.
    for program, command, *words in commands(page, "gpbounds", "python"):
        if is_real(words):
            continue
        if program == "python":
            subprocess.run([sys.executable, command, *words], check=True)
            continue
        with ExitStack() as stack:
            if any("executor.address" in word for word in words):
                quiet = {"dashboard_address": None, "silence_logs": logging.CRITICAL}
                cluster = LocalCluster(
                    n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", **quiet
                )
                words.append(f"executor.address={stack.enter_context(cluster).scheduler_address}")
            code, _, error = cli([command, *words, *SMALL.get(command, "").split()])
        assert "sbatch was not found" in error if "slurm" in str(words) else code == 0, error


def test_each_make_target_and_script_exists():
    for page in PAGES:
        for words in commands(page, "make"):
            subprocess.run([*words, "--dry-run"], cwd=ROOT, check=True, capture_output=True)
        for script in re.findall(
            r"python (?:-m )?(scripts[\w./]+?)(?:\.py)?[` ]", page.read_text("utf-8")
        ):
            assert (ROOT / f"{script.replace('.', '/')}.py").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_each_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_table_of_what_works_is_that_of_the_code():
    assert "\n".join(compatibility.table()) in (ROOT / "docs/compatibility.md").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpbounds.errors.GpboundsWarning")
@pytest.mark.parametrize("kind", compatibility.KINDS)
def test_each_pair_that_the_table_marks_gives_numbers(kind):
    study = compatibility.study_of(kind)
    for group, name in compatibility.CHOICES:
        if not study.obstacle(chosen(group, name, {})):
            picked = {"estimators": None, "bounds": None, f"{group}s": name}
            metrics = gb.run(compatibility.model_of(kind), runs=8, steps=2, **picked).metrics
            value = metrics.query("source == @name and k == 2").value.iloc[0]
            assert 0 < value < 3 or (value, kind, group) == (0, "singular Q", "bound")
