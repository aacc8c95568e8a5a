"""Running an experiment from Python."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

from gpbounds.catalogue import check_alias, chosen
from gpbounds.errors import InputError
from gpbounds.estimators.mismatched import Mismatched
from gpbounds.estimators.python import Estimate, UserFilter
from gpbounds.experiment.experiment import Experiment
from gpbounds.experiment.progress import progress_lines
from gpbounds.experiment.runner import RunOptions, run_experiment
from gpbounds.functions.user_code import name_of
from gpbounds.models import public
from gpbounds.models.fingerprint import with_changes_noted
from gpbounds.models.inputs import USUAL_STEPS, steps_for
from gpbounds.models.model import Model
from gpbounds.models.outage import Outage, with_outage
from gpbounds.models.trip import on_tracks
from gpbounds.results.asked import Asked
from gpbounds.results.result import Result
from gpbounds.views import inner

Choice = str | Estimate
Choices = Choice | Sequence[Choice] | Mapping[str, Mapping[str, Any] | Estimate] | None


def _by_name(given: Choices) -> dict[str, Any]:
    """Each name with its options, or with the user's function."""
    if given is None or isinstance(given, Mapping):
        return dict(given or {})
    listed = [given] if isinstance(given, str) or callable(given) else list(given)
    named: dict[str, Any] = {}
    for choice in listed:
        if not callable(choice):
            named[str(choice)] = {}
            continue
        stem = name_of(choice).lstrip("_")
        stem = stem if stem[:1].isalpha() else "python"
        candidates = (stem if number == 1 else f"{stem}_{number}" for number in count(1))
        unused = next(name for name in candidates if name not in named and name not in listed)
        named[unused] = choice
    return named


def made_estimator(name: str, options: Mapping[str, Any]) -> Any:
    """Among the options, `use` is the filter if the name is not, and `model` what it believes."""
    options = dict(options)
    use = options.pop("use", name)
    believed = options.pop("model", None)
    if not callable(use):
        check_alias(name, use)
        made = chosen("estimator", use, options)
    elif not str(name)[:1].isalpha():  # or a spreadsheet might take it for a formula
        raise InputError(f"The name of a filter must start with a letter: {name!r}.")
    elif options:
        raise InputError(f'"{name}" is your own filter, and has no option "{next(iter(options))}".')
    else:
        made = UserFilter(use)
    return made if believed is None else Mismatched.of(name, made, believed)


def made_choices(group: str, given: Choices) -> dict[str, Any]:
    made = {}
    for name, choice in _by_name(given).items():
        if callable(choice) and group == "estimator":
            choice = {"use": choice}
        if not isinstance(choice, Mapping):
            raise InputError(f'The {group} "{name}" takes a mapping of options, not {choice!r}.')
        if name == "none":
            continue
        if group == "estimator":
            made[name] = made_estimator(name, choice)
        else:
            made[name] = chosen(group, name, choice)
    return made


def checked_model(caller: str, model: object) -> Model:
    checked = inner(model)
    if not isinstance(checked, Model):
        raise InputError(f"{caller} takes a gpbounds.Model, not {type(model).__name__}.")
    return checked


def on_trip(
    model: Model, steps: int, tracks: str, outage: Mapping[str, Any] | None
) -> tuple[Model, int]:
    """Return the model and the steps for these arguments of `run`."""
    model = on_tracks(with_changes_noted(model), tracks)
    steps, silence = steps_for(model, steps), Outage.of(outage)
    return with_outage(model, silence, steps) if silence else (model, steps)


def run(
    model: public.Model,
    *,
    estimators: Choices = ("pf",),
    bounds: Choices = ("pcrb",),
    runs: int = 1000,
    steps: int = USUAL_STEPS,
    seed: int = 0,
    threads: int | None = None,
    precision: float | None = None,
    compile: bool = True,
    percentiles: Sequence[float] = (),
    accuracy: float | None = None,
    budget: bool = False,
    lost_distance: float | None = None,
    progress: bool = True,
    tracks: str = "drawn",
    outage: Mapping[str, Any] | None = None,
) -> Result:
    """Simulate `model`, run the estimators on the same tracks, and compute the bounds.

    `estimators` and `bounds` have the names of the command line. Give one name, a list, or a
    mapping with options, such as `{"pf": {"particles": 500}}`. An estimator may also be your own
    function `estimate(model, y)`. To run a filter under another name or on another model than the
    true one, write `{"naive": {"use": "ekf", "model": simpler}}`.

    `percentiles`, such as [50, 95], adds those percentiles of the error. `accuracy` adds the share
    of the errors within that distance, and `lost_distance` the share of the tracks whose error is
    larger than that. `budget` adds each noise's share of the mean squared error.

    A model with inputs runs for as many steps as they have rows, unless `steps` is given.

    With `tracks="recorded"`, every run keeps to the model's `track`, and the bounds are those for
    unbiased filters on that trip. An `outage`, such as `{"start": 100, "length": 30}`, silences all
    sensors or those in its "names", and the run ends with it. It is in seconds, or in steps if the
    model has no time.

    With a `precision`, such as 0.01, the experiment stops before `runs` once all relative standard
    errors are below it. `threads` defaults to all cores, and changes no number. With
    `compile=False`, the model's functions are called as they are written. A run that takes over
    a few seconds prints its `progress`.

    >>> step = gb.Additive(1, gb.Gaussian(cov=1))
    >>> walk = gb.Model(states=["x"], prior=gb.Gaussian(cov=1), transition=step, measurement=step)
    >>> print(gb.run(walk, estimators="kf", bounds="best", runs=100))
    100 runs of 30 steps...
    Best possible error: 0.7874 (RMSE of x, whole run)...
    """
    checked, steps = on_trip(checked_model("run", model), steps, tracks, outage)
    plan = Experiment(
        checked,
        made_choices("estimator", estimators),
        made_choices("bound", bounds),
        runs,
        steps,
        seed,
        compile,
        asked=Asked(percentiles, accuracy, budget, lost=lost_distance),
    )
    options = RunOptions(threads, precision=precision)
    if not progress:
        return run_experiment(plan, options)
    with progress_lines(runs, plan.has_pilot) as report:
        return run_experiment(plan, replace(options, progress=report))
