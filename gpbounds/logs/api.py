"""Checking and fitting from Python."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from gpbounds.errors import InputError, check_count
from gpbounds.experiment.api import Choices, checked_model, made_choices
from gpbounds.experiment.recorded import named_filter
from gpbounds.functions.user_code import describe
from gpbounds.logs import trips
from gpbounds.logs.checking import check_logs
from gpbounds.logs.detaching import build_detached
from gpbounds.logs.fitting import Fitting
from gpbounds.logs.likelihood import Build
from gpbounds.logs.log import Log, are_several, log_of
from gpbounds.logs.parameters import Parameters
from gpbounds.models import public
from gpbounds.models.fingerprint import fingerprint
from gpbounds.models.model import Model
from gpbounds.models.names import reading_names
from gpbounds.models.outage import Outage
from gpbounds.results.result import Result


@dataclass(frozen=True, eq=False)
class Fit:
    parameters: dict[str, Any]
    se: dict[str, Any]  # NaN at a limit, and infinite where the log cannot fix a parameter
    intervals: dict[str, tuple[Any, Any]]  # at 95%
    log_likelihood: float
    model: public.Model = field(repr=False)  # of the first log, if each has its own
    check: Result = field(repr=False)  # of the fitted model

    def __str__(self) -> str:
        return str(self.check)


def filters_of(estimator: Choices, options: Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(estimator, str) or (isinstance(estimator, Mapping) and "use" in estimator):
        return dict([named_filter(estimator, options)])
    if options:
        raise InputError(f'"{next(iter(options))}" is an option of a filter. Name that filter too.')
    return made_choices("estimator", estimator)


def _for_each(name: str, given: Any, count: int) -> list[Any]:
    if given is not None and (not isinstance(given, Collection) or len(given) != count):
        raise InputError(f"y has {count} logs, so {name} must be a list of as many.")
    return [None] * count if given is None else list(given)


def _logs(model: Model, y: Any, truth: Any, columns: Any = None) -> list[Log]:
    if not are_several(y, model.measurement.size):
        return [log_of(y, model, truth, columns, "y")]
    listed = zip(
        y, _for_each("truth", truth, len(y)), _for_each("log", columns, len(y)), strict=True
    )
    return [log_of(own, model, x, rest, f"y[{i}]") for i, (own, x, rest) in enumerate(listed)]


def _first_inputs(y: Any, log: Any) -> Any:
    """Return what `build` gets as the `log` of the first log, before a model tells its size."""
    if are_several(y, size=0):  # Each is a table, so there is no doubt.
        return _for_each("log", log, len(y))[0]
    are_lists = isinstance(log, list | tuple) and isinstance(y, list | tuple)
    if are_lists and len(log) == len(y) and are_several(y, size=1):
        return log[0]
    return log


def check(
    model: public.Model,
    y: Any,
    estimator: Choices = None,
    *,
    truth: Any = None,
    seed: int = 0,
    compile: bool = True,
    outage: Mapping[str, Any] | None = None,
    **options: Any,
) -> Result:
    """Test whether `model` can be believed, given a recorded log.

    `y` is (steps, measurements), with NaN for a missing reading, or a list of such logs. `truth` is
    optional, and is (steps, states) with NaN for what is unknown. It may also map the names of
    states, groups and rotations to their columns.

    Without an `estimator`, a filter that suits the model is picked. If you name one, further
    keywords are its options. If you name several, the first built-in one gives the verdict, and all
    are scored against the truth.

    An `outage`, such as `{"length": 30}`, is cut from the log at many starts. The table "outages"
    then has the real and the claimed error at the end of each.

    Print the `Result` for the verdict and its causes. `record["believable"]` is the verdict alone,
    and `record["error_ratio"]` is the real error over the claimed one, or None if the log cannot
    tell.

    >>> step = gb.Additive(1, gb.Gaussian(cov=1))
    >>> walk = gb.Model(states=["x"], prior=gb.Gaussian(cov=1), transition=step, measurement=step)
    >>> y = gb.simulate(walk, runs=1, steps=200).y[0]
    >>> gb.check(walk, y).record["believable"], gb.check(walk, 2 * y).record["believable"]
    (True, False)
    """
    inner_model = checked_model("check", model)
    logs = _logs(inner_model, y, truth)
    filters, silence = filters_of(estimator, options), Outage.of(outage)
    return check_logs(lambda _: inner_model, logs, filters, seed, compile, outage=silence)


def fit(
    build: Callable[..., public.Model],
    y: Any,
    parameters: Mapping[str, Any],
    estimator: Choices = None,
    *,
    truth: Any = None,
    log: Any = None,
    seed: int = 0,
    compile: bool = True,
    progress: bool = True,
    outage: Mapping[str, Any] | None = None,
    **options: Any,
) -> Fit:
    """Find the parameters of `build` under which a recorded log is most likely.

    `parameters` maps each argument of `build` to its starting value. One that starts above 0 stays
    above 0, and `(start, low, high)` sets other limits. `log` is handed to `build` as it is, for
    the model's inputs; if `y` is a list of logs, so is `log`. The other arguments are those of
    `check`.

    The result has `parameters`, their standard errors `se` and their 95% `intervals`, all by name.
    It also has the `log_likelihood`, the fitted `model`, and the `Result` of that model's `check`.
    If the fit is stopped with Ctrl-C, the `KeyboardInterrupt` has a note with the best values.

    >>> def build(r):
    ...     step, sensor = (gb.Additive(1, gb.Gaussian(cov=v)) for v in (1, r))
    ...     return gb.Model(states=["x"], prior=step.noise, transition=step, measurement=sensor)
    >>> y = gb.simulate(build(r=4), runs=1, steps=500).y[0]
    >>> low, high = gb.fit(build, y, {"r": 100}).intervals["r"]
    >>> print(3 < low < 4 < high < 5.5)
    True
    """
    filters = filters_of(estimator, options)
    settings = {"seed": seed, "compile": compile, "progress": progress, "outage": Outage.of(outage)}
    fitting = fitting_of("fit", build, y, parameters, filters, truth, log, settings)
    result, fitted = fitting()
    model = detached(fitting.build, fitting, fitted)
    free, table, metrics = fitting.parameters, result.tables["parameters"], result.metrics
    se, low, high = (free.named(table[column], rest=0) for column in ("se", "low", "high"))
    intervals = {name: (low[name], high[name]) for name in fitted}
    total = metrics.value[(metrics.metric == "log_likelihood") & (metrics.component == "all")]
    return Fit(fitted, se, intervals, float(total.iloc[0]), model, result)


def fitting_of(
    caller: str,
    build: Callable[..., public.Model],
    y: Any,
    parameters: Mapping[str, Any],
    filters: Mapping[str, Any],
    truth: Any,
    log: Any,
    settings: Mapping[str, Any],
) -> Fitting:
    """From the arguments of `fit`. `settings` are the further ones of `Fitting`."""
    if not callable(build):
        raise InputError(f"{caller} takes a function that builds the model from its parameters.")
    check_count("seed", settings["seed"], 2**63, least=0)
    free = Parameters(parameters)

    def build_model(arguments: Mapping[str, Any], columns: Any) -> Model:
        given = dict(arguments) if log is None else {**arguments, "log": columns}
        try:
            inspect.signature(build).bind(**given)
        except TypeError as error:
            cure = f" Give it to {caller} as log=." if "'log'" in str(error) and log is None else ""
            raise InputError(f"build cannot take {', '.join(given)}: {error}.{cure}") from None
        try:
            model = build(**given)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"build raised {describe(error)}.") from error
        return checked_model(f"{caller}, from build,", model)

    starts = free.arguments(free.origin)
    logs = _logs(build_model(starts, _first_inputs(y, log)), y, truth, log)
    return Fitting(
        lambda arguments, own: build_model(arguments, own.columns), free, logs, filters, **settings
    )


def detached(build: Build, fitting: Fitting, arguments: Mapping[str, Any]) -> public.Model:
    """Return the model of the first log, with its own copy of what its functions read."""
    starts, logs = fitting.parameters.arguments(fitting.parameters.origin), fitting.logs
    model = build_detached(
        lambda: build(arguments, logs[0]), lambda: build(starts, logs[-1]), len(logs[0].y)
    )
    return public.public_model(model)


def with_log(
    model: public.Model,
    y: Any,
    estimator: Choices = None,
    *,
    like: public.Model | None = None,
    seed: int = 0,
    compile: bool = True,
) -> public.Model:
    """Return the model on the trip of a recorded log, for `run` and `solve`.

    Its runs have the log's length and missing readings, and its `track` is the log's smoothed one,
    for `tracks="recorded"`. Their summaries start with the verdict of `check` on the model.

    To ask what another sensor would do on that trip, give its model, and as `like` the model that
    describes the log. The track and the verdict are then those of `like`, which must have the same
    readings in the same order, and all of the model's states.

    >>> step = gb.Additive(1, gb.Gaussian(cov=1))
    >>> walk = gb.Model(states=["x"], prior=gb.Gaussian(cov=1), transition=step, measurement=step)
    >>> trip = gb.with_log(walk, [0.5, np.nan, 1.5, 2])
    >>> result = gb.run(trip, estimators="kf", bounds="best", tracks="recorded")
    >>> trip.track.shape, result.record["steps"], result.record["check"]["believable"]
    ((5, 1), 4, True)
    """
    inner_model = checked_model("with_log", model)
    logged = inner_model if like is None else checked_model("with_log, as like,", like)
    log, *others = _logs(logged, y, None)
    if others:
        raise InputError("with_log takes one log, and y has several.")
    filters = filters_of(estimator, {})
    trip = trips.trip_of(lambda _: logged, [log], filters, seed, compile, smooth=True)
    if not set(inner_model.states) <= set(trip.states):
        raise InputError("The model given as like must have all the states of this one.")
    own, other = reading_names(inner_model), reading_names(logged)
    if own != other and set(own) == set(other):
        raise InputError("The model must have its readings in the order of the one given as like.")
    on_trip = trips.with_trip(trips.with_log(inner_model, log), trip, as_track=True)
    setting = replace(on_trip.setting, fingerprint=fingerprint(on_trip) if like is None else b"")
    return public.public_model(replace(on_trip, setting=setting))
