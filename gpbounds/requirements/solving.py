"""A search from start to end."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from gpbounds.errors import InputError, check_number, check_positive, quietly, warn
from gpbounds.experiment.runner import RunOptions, run_experiment, shown
from gpbounds.experiment.study import Study
from gpbounds.models.model import components
from gpbounds.requirements.searches import crossing, least
from gpbounds.requirements.trials import Figure, Range, Trials, figure_of
from gpbounds.results.asked import SHARE, Asked, percentile_of
from gpbounds.results.record import Recorder
from gpbounds.results.report import Report
from gpbounds.results.result import Result

MOST_PARAMETERS = 6
AT_A_LIMIT = 2e-3  # of the range
# Fresh runs are off the target if they miss it by so many standard errors, and this share more.
OFF_ERRORS, OFF_SHARE = 6, 0.02


def checked_ranges(given: object) -> dict[str, Range]:
    if not isinstance(given, Mapping) or not 0 < len(given) <= MOST_PARAMETERS:
        raise InputError(f"solve varies 1 to {MOST_PARAMETERS} parameters, each with its range.")
    for name, ends in given.items():
        if not isinstance(ends, list | tuple) or len(ends) != 2 or name in Figure._fields:
            raise InputError(
                f"{name} needs a range, as [low,high], and a name other than lower, upper and se."
            )
        for end in ends:
            check_number(f"An end of the range of {name}", end, least=-math.inf)
        if not ends[0] < ends[1]:
            raise InputError(f"The range of {name} must go from low to high, and not {ends}.")
    return {str(name): Range(*map(float, ends)) for name, ends in given.items()}


def _warn_if_off_target(fresh: Figure, target: float) -> None:
    miss = max(fresh.lower - target, target - fresh.upper)
    if not miss <= OFF_ERRORS * fresh.se + OFF_SHARE * target:
        warn(
            f"On fresh runs the figure at the solution is {fresh.upper:.4g}, far from the target "
            f"{target:g}. It may jump past the target there, or the runs may be too few."
        )


@dataclass(frozen=True)
class Search:
    study: Callable[[Mapping[str, float]], Study]  # with the source among its filters or bounds
    ranges: Mapping[str, Range]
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

    def _at(self, places: Any) -> dict[str, float]:
        return {n: own.at(p) for (n, own), p in zip(self.ranges.items(), places, strict=True)}

    def _run(self, values: Mapping[str, float], report: Report, fresh: bool = False) -> Result:
        """Only the figure in question is computed."""
        try:
            study = self.study(values)
            percentile, accuracy = percentile_of(str(report.metric)), study.asked.accuracy
            if report.metric == SHARE and not accuracy:
                raise InputError("share_within needs an accuracy, such as 2.")
            if report.metric == "lost" and not study.asked.lost:
                raise InputError("The metric lost needs a lost_distance, such as 50.")
            step = study.steps if report.step == "last" else report.step
            asked = Asked(
                [percentile] if percentile else [],
                accuracy if report.metric == SHARE else None,
                step=step if isinstance(step, int) else None,
                only=report.component,
                lost=study.asked.lost if report.metric == "lost" else None,
            )
            kept = [report.source, *["best"] * (report.metric == "headroom")]
            study = replace(
                study,
                estimators={n: own for n, own in study.estimators.items() if n in kept},
                bounds={n: own for n, own in study.bounds.items() if n in kept},
                seed=(study.seed + fresh) % 2**63,
                asked=asked,
            )
            return run_experiment(study, self.options)
        except InputError as error:
            where = ", ".join(f"{name}={value:.5g}" for name, value in values.items())
            raise InputError(f"At {where}: {error}") from error

    def _solved(self, trials: Trials, sign: int) -> tuple[dict[str, float], dict[str, Any]]:
        def figure(places: Any) -> Figure:
            low, high, se = trials(self._at(places))
            return Figure(*sorted([sign * low, sign * high]), se)  # type: ignore[call-arg]

        if self.target is None:
            places = least(figure, len(self.ranges))
            for (name, value), place in zip(self._at(places).items(), places, strict=True):
                if min(place, 1 - place) < AT_A_LIMIT:
                    warn(
                        f"{name} is at the end of its range, {value:.4g}. A wider one may do "
                        "better."
                    )
            return self._at(places), {"found": True, "interval": None}
        found, ((name, own),) = (
            crossing(lambda p: figure([p]), sign * self.target),
            self.ranges.items(),
        )
        if not found.interval:
            how = "Every" if found.met_below else "No"
            warn(
                f"{how} value of {name} from {own.low:g} to {own.high:g} that was tried meets the "
                "target."
            )
            return self._at([found.place]), {
                "found": False,
                "met": found.met_below,
                "interval": None,
            }
        if found.others:
            warn(f"The figure crosses the target more than once. This is the lowest {name} found.")
        if {0, 1} & set(found.interval):
            warn(f"The interval of {name} reaches the end of its range, and may go on past it.")
        side, interval = "below" if found.met_below else "above", [*map(own.at, found.interval)]
        return self._at([found.place]), {"found": True, "interval": interval, "side": side}

    def __call__(self, folder: Path | None, job: Mapping[str, Any], name: str = "") -> Result:
        recorder, first = Recorder("solve"), self.study(self._at([0.5] * len(self.ranges)))
        report = self.report.over(shown(first.model))
        report.check(components(first.model), [*first.estimators, *first.bounds], first.steps)

        def figure(values: Mapping[str, float]) -> Figure:
            with quietly():
                return figure_of(self._run(values, report), report)

        accuracy = None if first.asked.accuracy is None else float(first.asked.accuracy)
        settings = [int(first.runs), int(first.steps), int(first.seed), accuracy, list(self.ranges)]
        job = {**job, "report": asdict(report), "settings": settings, "inputs": first.inputs}
        trials = Trials(figure, folder, job, self.progress)
        values, solution = self._solved(trials, -1 if report.metric == SHARE else 1)
        trials.confirm()
        recorder.lap("search")
        result = self._run(values, report, fresh=True)
        recorder.lap("monte_carlo")
        if self.target is not None and solution["found"]:
            _warn_if_off_target(figure_of(result, report), self.target)
        solution |= {"parameters": values, "target": self.target and float(self.target)}
        solution |= {"ranges": {n: list(own) for n, own in self.ranges.items()}}
        solution |= {"figure": figure_of(result, report)._asdict()}
        title = ", ".join(filter(None, [name, result.record["title"]])) or "the model"
        own = recorder.record(title=title, report=asdict(report), solution=solution)
        return Result(result.metrics, {**result.record, **own}, {"trials": trials.table})
