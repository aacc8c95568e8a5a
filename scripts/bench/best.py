"""The range of the best possible error on each built-in model and example, with default settings.

    python -m scripts.bench.best

Prints the table of docs/bounds.md in about five minutes. Exits with 1 if a range is too wide.
"""

import os
import sys
from dataclasses import replace

from gpbounds.experiment.runner import run_experiment
from gpbounds.views import inner
from tests.examples import EXAMPLES, falling_body
from tests.support import experiment_of, whole_run

BUILT_IN = "case0 case1 case2 case3 gm growth growth_bimodal linear pendulum scalar_gp"
LINES = {f"`{name}`": f"model={name}" for name in BUILT_IN.split()} | {
    "radar": f"model=python model.file={EXAMPLES}/radar.py",
    "agile radar": f"model=agile_radar config_dir={EXAMPLES}/conf",
    "bearings only, 40 steps": f"model=python model.file={EXAMPLES}/bearings_only.py steps=40",
    "terrain": f"model=python model.file={EXAMPLES}/terrain.py",
}
if data := os.environ.get("GPBOUNDS_TEST_DATA"):
    LINES["`case3`, real survey"] = (
        f"model=case3 survey.train={data}/ble-office/train survey.columns=[time,beacon,_,rss,x,y] "
        f"survey.beacons={data}/ble-office/beacons.csv"
    )


def main() -> int:
    plans = {name: experiment_of(line, "bound=[pcrb,best]") for name, line in LINES.items()}
    body = inner(falling_body())
    plans["falling body, 300 steps"] = replace(plans["`pendulum`"], model=body, steps=300)
    print(
        "| model | error of | `pcrb` | best possible | widest | particles | upper end | seconds |"
    )
    print("| --- " * 8 + "|")
    missed = False
    for name, plan in plans.items():
        result = run_experiment(plan)
        record = result.record["best"]
        component = next(iter(result.record["panels"]))
        rows = ("pcrb", "lower_bound"), ("best", "lower_bound"), ("best", "upper_bound")
        pcrb, low, high = (whole_run(result.metrics, *row, component)[0] for row in rows)
        width = max(record["width"].values())
        particles = (
            f"{record['particles']:,} {record['proposal']}" if record["particles"] else "none"
        )
        seconds = sum(result.record["timings"].values())
        print(
            f"| {name} | {component} | {pcrb:#.4g} | {low:#.4g} to {high:#.4g} | {width:.1%} "
            f"| {particles} | `{record['upper']}` | {seconds:.0f} |",
            flush=True,
        )
        missed |= width > record["tolerance"]
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
