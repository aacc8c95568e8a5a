"""Whether a model can be believed, given recorded logs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.errors import InputError, warn
from gpbounds.estimators.file import FileEstimates
from gpbounds.experiment.runner import shown
from gpbounds.experiment.threads import one_blas_thread
from gpbounds.logs.blame import blame_of, jumps_of
from gpbounds.logs.doubts import Doubt, doubts_of, level_for, neighbour_products
from gpbounds.logs.filters import (
    Judge,
    choose_judge,
    named_judge,
    needs_iterations,
    warn_of_misread_rotations,
)
from gpbounds.logs.grades import FittedTo, fitted_to, graded, seen_parts
from gpbounds.logs.likelihood import unheard
from gpbounds.logs.log import Log
from gpbounds.logs.mistakes import warn_of_fill_values, warn_of_leaps
from gpbounds.logs.outages import Replay, outage_results
from gpbounds.logs.passes import LogPass, RemakeFilter
from gpbounds.logs.residuals import Residuals
from gpbounds.logs.room import check_room, ready_for
from gpbounds.logs.step_tables import step_tables, time_column
from gpbounds.logs.truth import Errors, error_figures, understated
from gpbounds.models.model import Model
from gpbounds.models.names import reading_groups
from gpbounds.models.needs import has_gaussian_noise, is_linear_gaussian
from gpbounds.models.outage import Outage
from gpbounds.results.record import Recorder
from gpbounds.results.result import Result

Figure = tuple[str, str, float, float]  # metric, component, value, se
BuildFor = Callable[[Log], Model]


def _join(parts: Sequence[Residuals]) -> Residuals:
    """Return those of one log after another."""
    if len(parts) == 1:
        return parts[0]
    *fields, are_ranked = zip(*parts, strict=True)
    joined = [None if own[0] is None else np.concatenate(own) for own in fields]
    return Residuals._make([*joined, are_ranked[0]])


def _redundancy(values: Array) -> float:
    """Return how many times the variance of the mean of `values` (steps, components) exceeds that
    of independent ones. The readings of one step share the error of the prediction."""
    centred = values - np.nanmean(values)
    alone = np.nansum(centred**2)
    return max(1.0, float((np.nansum(centred, 1) ** 2).sum() / alone)) if alone else 1.0


def _innovation_figures(
    residuals: Residuals, names: Sequence[str], groups: Mapping[str, list[int]], total: float
) -> Iterator[Figure]:
    """The standard errors are those under a true model."""
    squares, products = residuals.normalised**2, neighbour_products(residuals.normalised)
    logs = -squares / 2 - np.log(np.sqrt(2 * np.pi) * residuals.deviations)
    components: dict[str, Any] = {"all": slice(None)} | {name: i for i, name in enumerate(names)}
    for name, places in (components | {n: groups[n] for n in groups if n not in names}).items():
        own, own_products = squares[:, places], products[:, places]
        count, pairs = np.isfinite(own).sum(), np.isfinite(own_products).sum()
        if not count:
            continue
        is_group = name not in components
        summed = residuals.squares if name == "all" and residuals.squares is not None else own
        independent = count / _redundancy(own) if is_group else count
        yield "nis", name, np.nansum(summed) / count, (2 / independent) ** 0.5
        if pairs:
            value = np.clip(np.nanmean(own_products) / np.nanmean(own), -1, 1)
            independent = pairs / _redundancy(own_products) if is_group else pairs
            yield "innovation_autocorrelation", name, value, independent**-0.5
        if name == "all" or len(names) == 1:
            yield "log_likelihood", name, total, np.nan
        elif residuals.squares is not None and not is_group:
            yield "log_likelihood", name, np.nansum(logs[:, places]), np.nan


def _metrics(
    passes: Sequence[LogPass], residuals: Residuals, groups: Mapping[str, list[int]], judge: Judge
) -> pd.DataFrame:
    model, names = passes[0].model, passes[0].names
    total = sum(own.log_likelihood for own in passes)
    figures = _innovation_figures(residuals, names, groups, total)
    rows = [(judge.name, *figure) for figure in figures]
    scored = [own for own in passes if own.log.truth]
    for name in passes[0].estimates:
        errors = [Errors.of(own.estimates[name]) for own in scored]
        rows += [(name, *figure) for figure in error_figures(model, errors)]
        if name == judge.name:
            errors = [Errors.of(own.smoothed) for own in scored if own.smoothed]
            for metric, component, value, se in error_figures(model, errors):
                rows.append((name, f"smoothed_{metric}", component, value, se))
    metrics = pd.DataFrame(rows, columns=["source", "metric", "component", "value", "se"])
    metrics.insert(0, "k", pd.array([None] * len(metrics), dtype="Int64"))
    return metrics


def _describe(doubt: Doubt, passes: Sequence[LogPass]) -> dict[str, Any]:
    entry: dict[str, Any] = {"cause": doubt.cause, "component": doubt.component, "size": doubt.size}
    if doubt.rows:
        starts = np.cumsum([0, *(len(own.log.y) for own in passes)])
        numbers = np.searchsorted(starts, doubt.rows, "right") - 1
        entry["steps"] = (doubt.rows - starts[numbers] + 1).tolist()
        entry["logs"] = [passes[number].log.name for number in numbers]
        clocks = [own.seconds for own in passes if own.seconds is not None]
        if len(clocks) == len(passes):
            entry["seconds"] = np.concatenate(clocks)[list(doubt.rows)].tolist()
    return entry


def _groups_read(first: LogPass, residuals: Residuals) -> dict[str, list[int]]:
    """Return the groups of readings, without the components that no log has."""
    is_read = [np.isfinite(column).any() for column in residuals.normalised.T]
    groups = reading_groups(first.model, first.names)
    read = {name: [i for i in members if is_read[i]] for name, members in groups.items()}
    return {name: members for name, members in read.items() if members}


def _find_doubts(
    build_for: BuildFor, passes: Sequence[LogPass], residuals: Residuals, seed: int
) -> tuple[list[Doubt], int]:
    """Return the doubts, and the number of tests."""
    truth_tests = sum(len(own.log.truth) for own in passes)
    doubts, tests = doubts_of(residuals, passes[0].names, truth_tests)
    factors: dict[str, float] = {}
    for own in passes:
        if not own.log.truth:
            continue
        with unheard():
            build_for(own.log)  # The model is about to be simulated, so put back what it reads.
        errors, level = Errors.of(own.judged), level_for(tests)
        factors = (
            understated(own.model, own.judged_filter, own.log.y, errors, level, seed) | factors
        )
    return doubts + [Doubt("understated", state, size) for state, size in factors.items()], tests


def _blame(
    build_for: BuildFor, passes: Sequence[LogPass], judge: Judge, seed: int
) -> dict[str, Any]:
    jumps = []
    for own in passes:
        if len(passes) > 1 or len(own.estimates) > 1:
            with unheard():
                build_for(own.log)  # Another has been built since, so put back what this one reads.
        jumps.append(jumps_of(own, judge.estimator, seed))
    return blame_of(passes, jumps)


def _account(own: LogPass) -> list[str]:
    rows, steps = own.model.inputs.steps, len(own.log.y)
    account = [*own.log.account, *own.model.setting.account]
    if not rows or rows == steps:
        return account
    unused = f"only the first {steps:,} of the {rows:,} rows of the model's inputs are used"
    if own.log.inputs:  # From Python, they may be meant for a longer log of which this is a part.
        warn(f"{own.log.name} has {steps:,} steps, so {unused}. Are they on another clock?")
    return [*account, unused]


def _caveat(own: LogPass, judge: Judge, residuals: Residuals) -> str:
    """Return why a doubt may be the fault of a Kalman filter that the user has named."""
    model = own.model
    if judge.reason or residuals.squares is None or is_linear_gaussian(model):
        return ""
    if needs_iterations(model, judge.estimator, own.log.readings(model)):
        return "is too sure of so uncertain a rotation without estimator.ekf.iterations"
    return "linearises the model" if has_gaussian_noise(model) else "takes all noise as Gaussian"


def _check_scorable(others: Mapping[str, Any], logs: Sequence[Log]) -> None:
    if others and not all(log.truth for log in logs):
        raise InputError(
            f'"{next(iter(others))}" can only be scored against the truth, and the log has none. '
            "Give it, as log.truth.STATE=COLUMN or truth=, or leave that filter out."
        )
    if len(logs) > 1 and any(isinstance(other, FileEstimates) for other in others.values()):
        raise InputError("The estimator file goes with one log, and there are several.")


def check_logs(
    build_for: BuildFor,
    logs: Sequence[Log],
    filters: Mapping[str, Any],
    seed: int = 0,
    compile: bool = True,
    *,
    judge: Judge | None = None,
    recorder: Recorder | None = None,
    smooth: bool = True,
    remake_filter: RemakeFilter | None = None,
    outage: Outage | None = None,
    follower: Callable[[LogPass], None] | None = None,
    fitted: FittedTo | None = None,
    fits: Sequence[str] = (),
) -> Result:
    """Check each log against its own model. Filters other than the judge are only scored.

    A model is built just before it is used, since the models may share what their functions read.
    A `follower` is given each log's pass. `fitted` is what the model was fitted to before, and
    `fits` are the parts of these very logs that it has just been fitted to.
    """
    recorder = recorder or Recorder("check")
    judge = judge or named_judge(filters)
    others = {name: f for name, f in filters.items() if not judge or name != judge.name}
    _check_scorable(others, logs)
    passes, replays, outages = [], [], []
    with one_blas_thread(), np.errstate(all="ignore"):
        for given in logs:
            wanted = {**others, judge.name: judge.estimator} if judge else others
            model = ready_for(build_for(given), wanted, given, seed, compile)
            log = given.as_read_by(model)
            if outage:
                outage.silenced(model, log.innovation_names(model))  # to refuse a name at once
            judge = judge or choose_judge(model, log.readings(model), seed)
            check_room(model, {judge.name: judge.estimator}, log)
            passes.append(LogPass.of(model, log, judge, seed, smooth))
            if follower:
                follower(passes[-1])
            if outage:
                replays.append(Replay(passes[-1], judge.estimator, outage, seed))
                outages.append(replays[-1].table())
            passes[-1].add_filters(others, seed, remake_filter)
        assert judge
        residuals = _join([own.residuals for own in passes])
        doubts, tests = _find_doubts(build_for, passes, residuals, seed)
        for own in passes:
            warn_of_leaps(own.log, own.residuals.deviations)
            if doubts:
                warn_of_fill_values(own.log)
        blame = _blame(build_for, passes, judge, seed) if doubts else {}
        caveat = _caveat(passes[-1], judge, residuals)
        if doubts and model.reading_space.rotations:
            warn_of_misread_rotations(model, judge.estimator, log.readings(model), log.names)
        groups = _groups_read(passes[0], residuals)
        metrics = _metrics(passes, residuals, groups, judge)
    tables, model = step_tables(passes), passes[0].model
    of_outages = {}
    if outage:
        tables["outages"], of_outages["outages"] = outage_results(replays, outages)
    logs = [own.log for own in passes]
    recorder.lap("check")
    named = logs[0].name if len(logs) == 1 else f"{len(logs)} logs"
    inputs = [model.setting.inputs, *(log.inputs for log in logs)]
    inputs += [getattr(other, "files", {}) for other in others.values()]
    gated = [own.gated for own in passes if own.gated is not None]
    seen = fits or seen_parts(passes, fitted)
    grade = graded(model, metrics, judge.name, residuals, doubts, tables.get("outages"), seen)
    fitted = fitted_to(passes, fits) if fits else fitted
    record = recorder.record(
        title=f"{model.setting.description or 'the model'} against {named}",
        account=list(dict.fromkeys(line for own in passes for line in _account(own))),
        **shown(model),
        states=list(model.states),
        groups={name: list(members) for name, members in model.groups.items()},
        units=dict(model.units),
        angles=[model.states[i] for i in model.space.angles],
        rotations={name: list(members) for name, members in model.rotations.items()},
        measured=passes[0].names,
        reading_groups={name: [passes[0].names[i] for i in own] for name, own in groups.items()},
        time_column=time_column(passes),
        logs={log.name: len(log.y) for log in logs},
        steps=sum(len(log.y) for log in logs),
        readings=int(sum(np.isfinite(model.reading_space.by_row(log.y, 1)).sum() for log in logs)),
        gated=sum(gated) if gated else None,
        seed=seed,
        inputs={path: sha for own in inputs for path, sha in own.items()},
        filter=judge.name,
        reason=judge.reason,
        caveat=caveat,
        believable=not doubts,
        tests=tests,
        doubts=[_describe(doubt, passes) for doubt in doubts],
        **grade,
        **blame,
        **({"fitted_to": fitted} if fitted else {}),
        **of_outages,
    )
    return Result(metrics, record, tables)
