"""`gpbounds run`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from gpbounds.cli.arguments import Request, parse
from gpbounds.cli.build import build
from gpbounds.cli.config import Config, as_yaml, configure, read_stored
from gpbounds.cli.destination import check_destination, check_sweep
from gpbounds.cli.summary import summary
from gpbounds.cli.terminal import messages, progress_bar
from gpbounds.experiment.files import check_writable, new_folder, write_result
from gpbounds.experiment.plan import Plan
from gpbounds.experiment.runner import run_experiment

RUNS = Path("runs")


@dataclass(frozen=True)
class Job:
    config: Config
    experiment: Plan
    label: str  # the swept keys and their values
    subfolder: str  # empty outside a sweep
    warnings: list[str]


def _jobs(request: Request) -> list[Job]:
    base = None if request.config is None else read_stored(Path(request.config).expanduser())
    jobs = []
    for number, point in enumerate(request.points):
        config, warnings = configure(point, base), list[str]()
        with messages(warnings):
            experiment = build(config)
        label = " ".join(f"{key}={point[key]}" for key in request.swept)
        subfolder = re.sub(r"[^\w.=-]+", "_", f"{number} {label}")[:120].rstrip("_.")
        jobs.append(Job(config, experiment, label, subfolder if request.multirun else "", warnings))
    return jobs


def run(words: Sequence[str]) -> None:
    request = parse(words)
    # Every point is checked before any is computed.
    jobs = _jobs(request)
    out = jobs[0].config["out"] and Path(jobs[0].config["out"]).expanduser()
    if out:
        if request.multirun:
            check_sweep(out, [job.subfolder for job in jobs])
        for job in jobs:
            with messages(job.warnings):
                check_destination(out / job.subfolder, job.config, job.experiment)
    else:
        check_writable(RUNS)
    while jobs:
        job = jobs.pop(0)  # and with it go the last point's tables
        name = job.config["model"]["name"]
        with messages(job.warnings), progress_bar(job.experiment.runs) as progress:
            title = f"{name} ({job.label})" if job.label else name
            result = run_experiment(job.experiment, job.config["threads"], progress, title)
        result = replace(result, record={**result.record, "warnings": job.warnings})
        out = out or new_folder(RUNS, "sweep" if request.multirun else name)
        write_result(out / job.subfolder, result, as_yaml(job.config))
        print(summary(job.experiment, result, out / job.subfolder), end="\n\n" if jobs else "\n")
