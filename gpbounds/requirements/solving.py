"""A search from start to end."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from gpbounds.errors import InputError, check_number, check_positive, quietly, warn
from gpbounds.experiment.percentiles import runs_needed
from gpbounds.experiment.runner import RunOptions, run_experiment, shown, titled, trip_record
from gpbounds.experiment.study import Study
from gpbounds.models.components import components
from gpbounds.requirements.parameters import ParameterRange, middles
from gpbounds.requirements.searches import find_crossing, minimise
from gpbounds.requirements.trials import Figure, Job, Trials, figure_of, values_text
from gpbounds.results.asked import SHARE, Asked, percentile_of
from gpbounds.results.record import Recorder
from gpbounds.results.report import Report
from gpbounds.results.result import Result

AT_A_LIMIT = 2e-3  # of the range
# Fresh runs are off the target if they miss it by so many standard errors, and this share more.
OFF_ERRORS, OFF_SHARE = 6, 0.02

Cost = Callable[[Iterable[float]], Figure]  # of the places in the ranges; less is better


def _asked_for(report: Report, study: Study) -> Asked:
    """No more than the report's figure needs."""
    if report.metric == SHARE and not study.asked.accuracy:
        raise InputError("share_within needs an accuracy, such as 2.")
    if report.metric == "lost" and not study.asked.lost:
        raise InputError("The metric lost needs a lost_distance, such as 50.")
    percentile = percentile_of(str(report.metric))
    step = study.steps if report.step == "last" else report.step
    return Asked(
        percentiles=[percentile] if percentile else [],
        accuracy=study.asked.accuracy if report.metric == SHARE else None,
        step=step if isinstance(step, int) else None,
        only=report.component,
        lost=study.asked.lost if report.metric == "lost" else None,
    )


def _reduced(study: Study, report: Report) -> Study:
    """The study of the report's figure alone."""
    needed = [report.source]
    if report.metric == "headroom":
        needed.append("best")
    return replace(
        study,
        estimators={name: chosen for name, chosen in study.estimators.items() if name in needed},
        bounds={name: chosen for name, chosen in study.bounds.items() if name in needed},
        asked=_asked_for(report, study),
    )


def _warn_if_off_target(fresh: Figure, target: float) -> None:
    miss = max(fresh.lower - target, target - fresh.upper)
    if not miss <= OFF_ERRORS * fresh.se + OFF_SHARE * target:
        warn(
            f"On fresh runs the figure at the solution is {fresh.upper:.4g}, far from the target "
            f"{target:g}. It may jump past the target there, or the runs may be too few."
        )


def _warn_if_too_few_runs(report: Report, target: float, runs: int) -> None:
    """A share near 0 or 1 rests on the few runs beyond it. With none, it has no spread at all."""
    if report.metric not in (SHARE, "lost"):
        return
    if target >= 1:
        cure = "Choose a target below 1."
    elif runs < runs_needed(100 * target):
        cure = f"Use at least runs={runs_needed(100 * target)}."
    else:
        return
    warn(
        f"{runs:,} run(s) are too few to confirm a share of {target:g}, so the solution and its "
        f"interval are unreliable. {cure}"
    )


@dataclass(frozen=True)
class ParameterSearch:
    study: Callable[[Mapping[str, float]], Study]  # with the source among its filters or bounds
    ranges: Mapping[str, ParameterRange]
    target: float | None
    report: Report
    options: RunOptions = field(default_factory=RunOptions)
    progress: bool = True

    def __post_init__(self) -> None:
        if self.target is not None:
            check_positive("target", self.target)
            check_number("target", self.target, most=1 if self.report.metric == SHARE else math.inf)
            if len(self.ranges) > 1:
                raise InputError(
                    "A target fixes one parameter. Vary one, or leave out the target to minimise."
                )

    def _values_at(self, places: Iterable[float]) -> dict[str, float]:
        pairs = zip(self.ranges.items(), places, strict=True)
        return {name: limits.at(place) for (name, limits), place in pairs}

    def _run(self, values: Mapping[str, float], report: Report, fresh: bool = False) -> Result:
        """Run the study at these values; if `fresh`, on other runs than those of the trials."""
        try:
            study = _reduced(self.study(values), report)
            if fresh:
                study = replace(study, seed=(study.seed + 1) % 2**63)
            return run_experiment(study, self.options)
        except InputError as error:
            raise InputError(f"At {values_text(values)}: {error}") from error

    def _find_least(self, cost: Cost) -> dict[str, Any]:
        places = minimise(cost, len(self.ranges))
        values = self._values_at(places)
        for (name, value), place in zip(values.items(), places, strict=True):
            if min(place, 1 - place) < AT_A_LIMIT:
                warn(f"{name} is at the end of its range, {value:.4g}. A wider one may do better.")
        return {"found": True, "interval": None, "parameters": values}

    def _find_target(self, cost: Cost, target: float) -> dict[str, Any]:
        ((name, limits),) = self.ranges.items()
        crossing = find_crossing(lambda place: cost([place]), target)
        values = self._values_at([crossing.place])
        if not crossing.interval:
            how = "Every" if crossing.met_below else "No"
            warn(
                f"{how} value of {name} from {limits.low:g} to {limits.high:g} that was tried "
                "meets the target."
            )
            met = crossing.met_below
            return {"found": False, "met": met, "interval": None, "parameters": values}
        if crossing.others:
            warn(f"The figure crosses the target more than once. This is the lowest {name} found.")
        if any(end in (0, 1) for end in crossing.interval):
            warn(f"The interval of {name} reaches the end of its range, and may go on past it.")
        interval = [limits.at(end) for end in crossing.interval]
        side = "below" if crossing.met_below else "above"
        return {"found": True, "interval": interval, "side": side, "parameters": values}

    def _solve(self, trials: Trials, more_is_better: bool) -> dict[str, Any]:
        """Return the entries of the record's `solution` that the search itself gives."""

        def cost(places: Iterable[float]) -> Figure:
            lower, upper, se = trials(self._values_at(places))
            return Figure(-upper, -lower, se) if more_is_better else Figure(lower, upper, se)

        if self.target is None:
            return self._find_least(cost)
        return self._find_target(cost, -self.target if more_is_better else self.target)

    def _trials(self, study: Study, report: Report, folder: Path | None, job: Job) -> Trials:
        def figure(values: Mapping[str, float]) -> Figure:
            with quietly():
                return figure_of(self._run(values, report), report)

        accuracy = None if study.asked.accuracy is None else float(study.asked.accuracy)
        settings = [int(study.runs), int(study.steps), int(study.seed), accuracy, list(self.ranges)]
        own = {"report": asdict(report), "settings": settings, "inputs": study.inputs}
        return Trials(figure, folder, job._replace(settings={**job.settings, **own}), self.progress)

    def __call__(self, folder: Path | None, job: Job, name: str = "") -> Result:
        recorder = Recorder("solve")
        study = self.study(middles(self.ranges))
        report = self.report.over(shown(study.model) | trip_record(study.model))
        report.check(components(study.model), [*study.estimators, *study.bounds], study.steps)
        trials = self._trials(study, report, folder, job)
        solution = self._solve(trials, more_is_better=report.metric == SHARE)
        trials.confirm()
        recorder.lap("search")

        result = self._run(solution["parameters"], report, fresh=True)
        recorder.lap("monte_carlo")
        fresh = figure_of(result, report)
        if self.target is not None and solution["found"]:
            _warn_if_off_target(fresh, self.target)
            if report.source in study.estimators:
                _warn_if_too_few_runs(report, self.target, result.record["runs"])
        solution |= {
            "target": None if self.target is None else float(self.target),
            "ranges": {parameter: list(limits) for parameter, limits in self.ranges.items()},
            "figure": fresh._asdict(),
        }
        title = titled(name, result.record["title"]) or "the model"
        record = recorder.record(title=title, report=asdict(report), solution=solution)
        return Result(result.metrics, {**result.record, **record}, {"trials": trials.table})
