"""`gpbounds figures`."""

import json
import math
import shlex
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib import rc_context

from gpbounds.cli.arguments import SCALES, split
from gpbounds.cli.destination import locked
from gpbounds.cli.figure_cache import ON_A_SURVEY, FigureCache, is_on_a_survey
from gpbounds.cli.terminal import messages
from gpbounds.errors import InputError, check_choice
from gpbounds.papers.claims.claim import DIFFERS, Claim
from gpbounds.papers.paper import Item
from gpbounds.papers.report import TRIAL, report
from gpbounds.plots.fonts import with_fonts
from gpbounds.results.files import write_csv
from gpbounds.results.formatting import figure
from gpbounds.results.record import FORMAT_VERSION, checked_record
from gpbounds.storage import atomically

PAPERS = ("zhao", "fritsche", "pishdad", "liu", "pendulum")
TITLES = {paper: import_module(f"gpbounds.papers.{paper}").TITLE for paper in PAPERS}
ITEMS: dict[str, Item] = {
    item.name: item for paper in PAPERS for item in import_module(f"gpbounds.papers.{paper}").ITEMS
}
CLAIMS: list[tuple[str, Claim]] = [
    (paper, claim)
    for paper in PAPERS
    for claim in import_module(f"gpbounds.papers.claims.{paper}").CLAIMS
]
CONTENTS = "figures.json"  # what the report shows, so that `only` adds to it


def _chosen(only: str | None) -> list[Item]:
    names = [name.strip(" '\"") for name in only.strip("[]").split(",")] if only else PAPERS
    for name in names:
        check_choice("name in only", name, [*PAPERS, *ITEMS])
    return [item for name, item in ITEMS.items() if {name, name.partition("_")[0]} & set(names)]


def _experiments(needs: Sequence[str]) -> list[str]:
    return [name for need in needs if (name := need.rpartition(":")[2])]


def _subjects(needs: Sequence[str]) -> set[str]:
    """The experiments' names, whatever keys they are changed by."""
    return {(need.rpartition(":")[2] or need).split()[0] for need in needs}


def _contents(folder: Path) -> dict[str, Any]:
    path = folder / CONTENTS
    if not path.exists():
        if (folder / "index.html").exists():
            raise InputError(f'"{folder}" holds an index.html of its own. Choose another out.')
        return {"format_version": FORMAT_VERSION, "items": {}, "claims": {}}
    try:
        contents = json.loads(path.read_bytes())
    except ValueError:
        raise InputError(
            f'"{path}" is damaged. Delete it and index.html; results are kept.'
        ) from None
    return checked_record(path, contents)


def _placed(text: str, cache: FigureCache) -> str:
    own = cache.survey.get("survey.train")
    return text.replace("{survey}", f"the survey {own}" if own else "a generated office")


def _scale(item: Item | Claim, cache: FigureCache) -> str:
    experiments = _experiments(item.needs)
    if not experiments:
        return cache.scale if item.needs else "a drawing"
    config = cache.points(experiments[0])[0].config
    runs = "one run" if ":" in item.needs[0] else f"{config['runs']:,} runs"
    return f"{cache.scale}, {runs} of {config['steps']} steps"


def _make(item: Item, cache: FigureCache, folder: Path) -> dict[str, Any]:
    made = item.make(*(cache[need] for need in item.needs))
    experiments = _experiments(item.needs)
    survey = cache.survey if any(map(is_on_a_survey, experiments)) else {}
    keys = {"only": item.name, "scale": cache.scale, **cache.others, **survey}
    command = shlex.join(["gpbounds", "figures", *(f"{key}={text}" for key, text in keys.items())])
    entry: dict[str, Any] = {
        "paper": item.name.partition("_")[0],
        "caption": _placed(item.caption, cache),
        "scale": _scale(item, cache),
        "commands": [command, *map(cache.command, experiments)],
    }
    if isinstance(made, pd.DataFrame):
        with atomically(folder / f"{item.name}.csv") as path:
            write_csv(made, path)
        return entry | {"rows": [list(made), *made.astype(str).to_numpy().tolist()]}
    for kind in "png", "pdf":
        with atomically(folder / f"{item.name}.{kind}") as path, rc_context({"pdf.fonttype": 42}):
            with_fonts(made).savefig(path, dpi=170)
    return entry


def judge(paper: str, claim: Claim, cache: FigureCache) -> dict[str, Any]:
    measured = claim.measure(*(cache[need] for need in claim.needs))
    verdict = claim.verdict(measured)
    settings = filter(None, [claim.variant, claim.settings])
    return {
        "paper": paper,
        "statement": claim.statement,
        "quantity": claim.quantity,
        "measured": figure(*measured) if math.isfinite(measured.value) else "not measured",
        "value": float(measured.value) if math.isfinite(measured.value) else None,
        "se": float(measured.se) if math.isfinite(measured.se) else None,
        "criterion": claim.criterion,
        "verdict": verdict,
        "cause": claim.cause if verdict == DIFFERS else "",
        "settings": _placed("; ".join(settings), cache),
        "scale": cache.scale,
        "runs": f"{_scale(claim, cache)}, seed {cache.others.get('seed', 0)}",
    }


def _write_report(folder: Path, contents: dict[str, Any]) -> None:
    order = {claim.key: place for place, (_, claim) in enumerate(CLAIMS)}
    keys = sorted(contents["claims"], key=lambda key: order.get(key, len(order)))
    claims = [contents["claims"][key] for key in keys]
    with atomically(folder / CONTENTS) as path:
        path.write_text(json.dumps(contents, indent=1), encoding="utf-8")
    with atomically(folder / "index.html") as path:
        path.write_text(report(TITLES, contents["items"], claims), encoding="utf-8")


def figures(words: Sequence[str]) -> None:
    keys, _ = split(words)
    start = time.perf_counter()
    survey = {key: keys.pop(key) for key in list(keys) if key.startswith("survey.")}
    for key in keys:
        check_choice("key", key, ["scale", "only", "out", "seed", "threads"])
    scale = keys.pop("scale", "default")
    items = _chosen(keys.pop("only", None))
    check_choice("scale", scale, SCALES)
    out = keys.pop("out", None) or "runs/figures"
    with messages([]), locked(out, "") as folder, ExitStack() as stack:
        contents = _contents(folder)
        cache = FigureCache(folder / "results", scale, survey, keys)
        stack.callback(cache.close)
        cache.points(ON_A_SURVEY[-1])  # so that a mistake in a key shows before any work
        for item in items:
            contents["items"][item.name] = _make(item, cache, folder)
            _write_report(folder, contents)
        shown = _subjects([need for item in items for need in item.needs])
        judged = {
            claim.key: judge(paper, claim, cache)
            for paper, claim in CLAIMS
            if _subjects(claim.needs) <= shown
        }
        # Once a paper is judged anew, its verdicts that name no settings are out of date.
        papers = {claim["paper"] for claim in judged.values()}
        earlier = contents["claims"].items()
        kept = {key: c for key, c in earlier if "settings" in c or c["paper"] not in papers}
        contents["claims"] = kept | judged
        _write_report(folder, contents)
    tables = sum("table" in item.name for item in items)
    counts = Counter(claim["verdict"] for claim in judged.values())
    seconds = time.perf_counter() - start
    print(
        f"{len(items) - tables} figure(s) and {tables} table(s), {scale} scale, in {seconds:.0f} s"
    )
    print("Claims:", ", ".join(f"{verdict} {n}" for verdict, n in sorted(counts.items())) or "none")
    if scale == "tiny":
        print(TRIAL)
    print(f"Report: {folder / 'index.html'}")
