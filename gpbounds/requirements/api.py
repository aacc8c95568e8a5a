"""`solve` from Python."""

import inspect
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from gpbounds.catalogue import names
from gpbounds.errors import InputError
from gpbounds.experiment.api import Choices, checked_model, made_choices, on_trip
from gpbounds.experiment.experiment import Experiment
from gpbounds.experiment.runner import RunOptions
from gpbounds.functions.user_code import describe
from gpbounds.models.inputs import USUAL_STEPS
from gpbounds.requirements.parameters import checked_ranges, middles
from gpbounds.requirements.solving import ParameterSearch
from gpbounds.requirements.trials import Job
from gpbounds.results.asked import SHARE, Asked
from gpbounds.results.files import check_writable
from gpbounds.results.report import Report
from gpbounds.results.result import Result


class _Unstated(str):
    """A default, which can be told from the same word when a caller gives it."""


USUAL_STEP: str = _Unstated("whole")


@dataclass(frozen=True, eq=False)
class Solution:
    parameters: dict[str, float]  # NaN if no value in the range is on the target
    interval: tuple[float, float] | None  # at 95%, with a target
    found: bool
    figure: float  # on fresh runs; of `best`, the end that a real filter reaches
    se: float
    trials: pd.DataFrame = field(repr=False)
    result: Result = field(repr=False)  # of the fresh runs

    def __str__(self) -> str:
        return str(self.result)


def _call_build(build: Callable[..., Any], values: Mapping[str, float]) -> Any:
    try:
        inspect.signature(build).bind(**values)
    except TypeError as error:
        raise InputError(f"build cannot take {', '.join(values)}: {error}.") from None
    try:
        return build(**values)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"build raised {describe(error)}.") from error


def solve(
    build: Callable[..., Any],
    parameters: Mapping[str, tuple[float, float]],
    target: float | None = None,
    *,
    source: str | None = None,
    metric: str = "rmse",
    component: str | None = None,
    step: int | str = USUAL_STEP,
    estimators: Choices = None,
    bounds: Choices = None,
    accuracy: float | None = None,
    lost_distance: float | None = None,
    runs: int = 1000,
    steps: int = USUAL_STEPS,
    seed: int = 0,
    threads: int | None = None,
    compile: bool = True,
    progress: bool = True,
    out: str | os.PathLike[str] | None = None,
    tracks: str = "drawn",
    outage: Mapping[str, Any] | None = None,
) -> Solution:
    """Find the value of a parameter of `build` at which an error meets a target.

    `parameters` maps the parameter's name to the range to search. Without a `target`, up to six
    parameters are searched for the least error. To tune a filter in that way, let `build` return
    the true model and the `estimators` as a pair.

    The error is the `metric` of a `component` at a `step`, for the filter or bound `source`. By
    default that is the first of `estimators`, or else "best", over the whole run or at the end of
    an `outage`. If a folder `out` is given, the trials are kept there, and the same call goes on
    after a stop. The other arguments are those of `run`.

    The result has `parameters`, the 95% `interval` of the solution, and `found`, which is false if
    no value meets the target. Its `figure` and `se` are the error on fresh runs, `result` is the
    `Result` of those runs, and `trials` is the table of all values tried.

    >>> def build(r):
    ...     step, sensor = (gb.Additive(1, gb.Gaussian(cov=v)) for v in (1, r))
    ...     return gb.Model(states=["x"], prior=step.noise, transition=step, measurement=sensor)
    >>> solution = gb.solve(build, {"r": (0.1, 10)}, target=1, step="last")
    >>> print(f"{solution.parameters['r']:.2f}")
    2.00
    """
    if not callable(build):
        raise InputError("solve takes a function that builds the model from its parameters.")
    ranges = checked_ranges(parameters)

    def model_and_filters(values: Mapping[str, float]) -> tuple[Any, dict[str, Any]]:
        built = _call_build(build, values)
        is_pair = isinstance(built, tuple) and len(built) == 2
        model, filters = built if is_pair else (built, estimators)
        return checked_model("solve, from build,", model), made_choices("estimator", filters)

    _, first_filters = model_and_filters(middles(ranges))
    name = source or next(iter(first_filters), "best")
    report = Report(component, None if step is USUAL_STEP else step, metric, name)

    def study(values: Mapping[str, float]) -> Experiment:
        model, filters = model_and_filters(values)
        floors = made_choices("bound", bounds)
        if name not in filters and name not in floors:
            if name in names("bound"):
                floors |= made_choices("bound", name)
            else:
                filters |= made_choices("estimator", name)
        if metric == "headroom" and "best" not in floors:
            floors |= made_choices("bound", "best")
        asked = Asked(accuracy=accuracy, lost=lost_distance)
        model, length = on_trip(model, steps, tracks, outage)
        return Experiment(model, filters, floors, runs, length, seed, compile, asked=asked)

    search = ParameterSearch(study, ranges, target, report, RunOptions(threads), progress)
    folder = None if out is None else Path(out).expanduser()
    if folder:
        check_writable(folder)
        folder.mkdir(parents=True, exist_ok=True)
    result = search(folder, Job({}))
    solution = result.record["solution"]
    return Solution(
        parameters=solution["parameters"] if solution["found"] else dict.fromkeys(ranges, math.nan),
        interval=tuple(solution["interval"]) if solution["interval"] else None,
        found=solution["found"],
        figure=solution["figure"]["lower" if metric == SHARE else "upper"],
        se=solution["figure"]["se"],
        trials=result.tables["trials"],
        result=result,
    )
