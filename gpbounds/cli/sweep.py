"""`gpbounds run -m`."""

import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gpbounds.cli.arguments import Request
from gpbounds.cli.config import configure
from gpbounds.cli.destination import check_no_other, check_same_job, locked
from gpbounds.cli.launching import Launcher
from gpbounds.cli.points import Point, PointResult
from gpbounds.cli.stored import Config, announce_code, stored
from gpbounds.cli.terminal import messages
from gpbounds.cli.trips import sharing_trips
from gpbounds.errors import InputError
from gpbounds.experiment.checkpoint import CHECKPOINT
from gpbounds.results.files import note_on_files, write_pictures, write_result
from gpbounds.results.loading import load
from gpbounds.results.record import Recorder
from gpbounds.results.report import Report
from gpbounds.results.result import Result
from gpbounds.results.sweeps import sweep_table
from gpbounds.results.unbiased import is_on_trip


def as_started(request: Request, unrounded: Request) -> Request:
    """A sweep whose folders are named by a range's unrounded values goes on with those."""

    def subfolders(of: Request) -> set[str]:
        return {Point({key: p[key] for key in of.swept}, {}).subfolder for p in of.points}

    out = Path(request.points[0].get("out", "runs")).expanduser()
    older = subfolders(unrounded) - subfolders(request)
    return unrounded if any((out / name).is_dir() for name in older) else request


def _points(request: Request, base: Config | None) -> tuple[list[Point], dict[str, PointResult]]:
    """Those whose config can be composed, and the failures of the rest."""
    points: dict[str, Point] = {}
    failures = {}
    for given in request.points:
        values = {key: given[key] for key in request.swept}
        try:
            point = Point(values, configure(given, base))
            points[point.label] = point
        except InputError as error:
            failures[Point(values, {}).label] = PointResult(2, str(error))
    return list(points.values()), failures


def _check_folder(folder: Path, points: Sequence[Point]) -> None:
    ours = {point.subfolder for point in points}
    check_no_other(folder, "sweep", any((folder / name / "run.json").exists() for name in ours))
    for path in (*folder.glob("*/run.json"), *folder.glob(f"*/{CHECKPOINT}")):
        if path.parent.name not in ours:
            raise InputError(
                f'"{path.parent}" holds results that are not of this sweep. Add its values to the '
                "sweep, or choose another out."
            )
    for point in points:
        check_same_job(folder / point.subfolder, stored(point.config), None)


def _model_name(section: Config) -> str:
    return Path(section["file"]).name if section["name"] == "python" else section["name"]


def _of_trips(results: Sequence[Result]) -> dict[str, Any]:
    """The entries on the points' tracks, outages and verdicts. The worst verdict counts."""
    records = [result.record for result in results]
    entries: dict[str, Any] = {}
    if any(map(is_on_trip, records)):
        entries["tracks"] = "recorded" if all(map(is_on_trip, records)) else "both"
    if all(record.get("outage") for record in records):
        entries["outage"] = records[0]["outage"]
    if strays := [record["straying"] for record in records if "straying" in record]:
        entries["straying"] = strays[0]
    if checks := [record["check"] for record in records if "check" in record]:
        changed = dict.fromkeys(key for check in checks for key in check.get("changed", ()))
        worst = min(checks, key=lambda check: check["believable"])
        believed = sum(check["believable"] for check in checks)
        entries["check"] = worst | {"changed": list(changed), "points": [believed, len(checks)]}
    return entries


def _combined(
    folder: Path, done: Sequence[Point], failures: dict[str, PointResult], recorder: Recorder
) -> Result:
    results = [load(folder / point.subfolder) for point in done]
    panels = [result.record["panels"] for result in results]
    shared = {name: unit for name, unit in panels[0].items() if all(name in p for p in panels)}
    first, *others = (
        {key: (result.record.get("asked") or {}).get(key) for key in ("percentiles", "accuracy")}
        for result in results
    )
    asked = first if all(own == first for own in others) else {}
    headlines = (result.record["headline"] for result in results)
    recorder.lap("sweep")
    record = recorder.record(
        title=", ".join(dict.fromkeys(_model_name(point.config["model"]) for point in done)),
        panels=shared or {"all": ""},
        void_bounds=sorted({n for result in results for n in result.record.get("void_bounds", ())}),
        report=asdict(Report(**done[0].config["report"]).of_requirement(asked)),
        asked=asked,
        headline=next(([name, unit] for name, unit in headlines if name in shared), ["all", ""]),
        units={n: unit for result in results for n, unit in result.record["units"].items()},
        swept=list(done[0].values),
        points={point.subfolder: dict(point.values) for point in done},
        **_of_trips(results),
        failed={label: report.text for label, report in failures.items()},
    )
    return Result(sweep_table([point.values for point in done], results), record)


def _refuse_a_common_mistake(failures: dict[str, PointResult]) -> None:
    (code, text), *others = set(failures.values())
    if code == 2 and not others:
        raise InputError(text)


def sweep(request: Request, base: Config | None) -> int:
    """Run every point, and return the exit code."""
    launcher = Launcher.of(request.launcher)
    recorder = Recorder("sweep")
    points, failures = _points(request, base)
    if base:
        announce_code(point.config for point in points)
    total = len(points) + len(failures)
    done: list[Point] = []
    if points:
        with locked(points[0].config["out"], "sweep") as folder, sharing_trips():
            _check_folder(folder, points)
            reports = launcher.run(points, folder) if launcher else (p.run(folder) for p in points)
            try:
                for point, report in zip(points, reports, strict=True):
                    if report.code:
                        failures[point.label] = report
                    else:
                        done.append(point)
                        print(report.text, end="\n\n", flush=True)
            except KeyboardInterrupt as stop:
                stop.add_note(f"To go on, repeat the command with out={folder}")
                raise
            if done:
                result = _combined(folder, done, failures, recorder)
                write_result(folder, result, None)
                with messages([]):
                    write_pictures(folder, result)
                print(result, end="\n\n")
                note = note_on_files(result)
                table = folder / ("sweep.parquet" if note else "sweep.csv")
                print(f"Sweep: {len(done)} of {total} points in {table}", *note, sep="\n")
    if not done:
        _refuse_a_common_mistake(failures)
    for label, report in failures.items():
        print(f"error: the point {label} failed. {report.text}", file=sys.stderr)
    return min((report.code for report in failures.values()), default=0)
