"""Whether a model can be believed, given recorded logs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.errors import InputError
from gpbounds.estimators.file import FileEstimates
from gpbounds.estimators.mismatched import Mismatched
from gpbounds.estimators.protocol import Filter
from gpbounds.estimators.python import UserFilter
from gpbounds.experiment.recorded import (
    SMOOTHERS,
    Mishaps,
    observed,
    plan_for,
    prepare_filter,
    smoothed,
)
from gpbounds.experiment.runner import shown
from gpbounds.experiment.runs import origin_of
from gpbounds.experiment.threads import one_blas_thread
from gpbounds.filtering.estimates import Estimates
from gpbounds.functions import faults
from gpbounds.logs.doubts import Doubt, doubts_of, level_for, neighbours
from gpbounds.logs.filters import has_gaussian_noise, suited
from gpbounds.logs.log import Log
from gpbounds.logs.mistakes import warn_of_fill_values, warn_of_leaps
from gpbounds.logs.others import stored_estimates
from gpbounds.logs.residuals import Residuals, residuals
from gpbounds.logs.truth import Errors, error_figures, understated
from gpbounds.models.audit import audit
from gpbounds.models.model import Model
from gpbounds.models.needs import is_linear_gaussian
from gpbounds.models.quaternions import warn_of_quaternions
from gpbounds.results.record import Recorder
from gpbounds.results.result import Result

Row = tuple[str, str, str, float, float]  # source, metric, component, value, se
Moments = tuple[Array, Array]  # (steps, states) from step 1, and the covariances


class Judge(NamedTuple):
    """The filter whose innovations are tested."""

    name: str
    estimator: Any
    reason: str = ""  # why it was picked, unless the user named it


def named_judge(filters: Mapping[str, Any]) -> Judge | None:
    """The first that is built in, and believes the model itself."""
    own = UserFilter, FileEstimates, Mismatched
    return next((Judge(n, f) for n, f in filters.items() if not isinstance(f, own)), None)


def _moments(model: Model, found: Estimates) -> Moments:
    return found.mean[1:, :, 0] + origin_of(model), found.cov[1:, :, :, 0]


@dataclass(frozen=True, eq=False)
class Pass:
    """The filters over one log."""

    model: Model
    log: Log
    run_filter: Filter
    log_likelihood: float
    residuals: Residuals
    estimates: Mapping[str, Moments]  # by filter, the judge first
    smoothed: Moments | None

    @classmethod
    def of(
        cls,
        model: Model,
        log: Log,
        judge: Judge,
        others: Mapping[str, Any],
        seed: int,
        smooth: bool,
    ) -> "Pass":
        data, steps, mishaps = observed(model, log.readings(model)), len(log.y), Mishaps(judge.name)
        warn_of_quaternions(model, steps)
        run_filter, rng = (
            prepare_filter(judge.estimator, model, steps, smooth),
            Stream.of(seed, "filter"),
        )
        with faults.handled_by(mishaps.faults.setdefault):
            found = whole = run_filter(data, rng)
            audit(model, found.mean)
            if (broken := ~np.isfinite(found.mean).all((1, 2))).any():
                causes = "".join(f" {name} {fault}." for name, fault in mishaps.faults.items())
                raise InputError(
                    f"{judge.name} diverged to infinity or NaN at step {broken.argmax():,} of "
                    f"{log.name}.{causes} Are the inputs there all numbers, and can the model give "
                    "such readings?"
                )
            if smooth := smooth and isinstance(judge.estimator, SMOOTHERS):
                whole = smoothed(run_filter, data, rng, found)
        mishaps.add(whole)
        mishaps.warn(1)
        estimates = {judge.name: _moments(model, found)}
        for name, other in others.items():
            if isinstance(other, FileEstimates):
                estimates[name] = stored_estimates(other, model, log)
            else:
                estimates[name] = _moments(model, other.prepare(model, steps)(data, rng))
        return cls(
            model,
            log,
            run_filter,
            float(found.log_likelihood.sum()),
            residuals(model, data, judge.estimator, found, rng),
            estimates,
            _moments(model, whole) if smooth else None,
        )

    @property
    def filtered(self) -> Moments:
        return next(iter(self.estimates.values()))

    def errors(self, moments: Moments) -> Errors:
        return Errors.of(self.model, *moments, self.log.true_states(self.model))

    def tables(self) -> dict[str, pd.DataFrame]:
        truth, states = self.log.true_states(self.model), self.model.states
        table: dict[str, Array] = {"k": np.arange(1, len(truth) + 1)}
        for i, state in enumerate(states):
            stem = f"state_{state}" if state in ("k", "log") else state
            for suffix, moments in (
                ("", self.filtered),
                ("_smoothed", self.smoothed),
            ):
                if moments:
                    table[f"{stem}{suffix}"] = moments[0][:, i]
                    table[f"{stem}{suffix}_std"] = np.sqrt(moments[1][:, i, i].clip(0))
            if state in self.log.truth:
                table[f"{stem}_truth"] = truth[:, i]
        rows, places = read = np.nonzero(np.isfinite(self.residuals.normalised))
        innovations = {"k": rows + 1, "component": np.array(self.log.names)[places]}
        for name, values in zip(("innovation", "std", "normalised"), self.residuals, strict=False):
            innovations[name] = values[read]  # type: ignore[index]
        return {"estimates": pd.DataFrame(table), "innovations": pd.DataFrame(innovations)}


def _joined(kind: Any, parts: Sequence[Any]) -> Any:
    """Named tuples of arrays, with one log after another."""
    fields = zip(*parts, strict=True)
    return kind(*(None if own[0] is None else np.concatenate(own) for own in fields))


def _innovation_rows(found: Residuals, names: Sequence[str], total: float) -> Iterator[Any]:
    """The standard errors are those under a true model."""
    squares, products = found.normalised**2, neighbours(found.normalised)
    logs = -squares / 2 - np.log(np.sqrt(2 * np.pi) * found.deviations)
    each: dict[str, Any] = {"all": slice(None)} | {name: i for i, name in enumerate(names)}
    for name, places in each.items():
        if not (count := np.isfinite(own := squares[:, places]).sum()):
            continue
        joint = found.squares if name == "all" else None
        yield "nis", name, np.nansum(own if joint is None else joint) / count, (2 / count) ** 0.5
        if pairs := np.isfinite(products[:, places]).sum():
            value = np.clip(np.nanmean(products[:, places]) / np.nanmean(own), -1, 1)
            yield "innovation_autocorrelation", name, value, pairs**-0.5
        if name == "all" or len(names) == 1:
            yield "log_likelihood", name, total, np.nan
        elif found.squares is not None:
            yield "log_likelihood", name, np.nansum(logs[:, places]), np.nan


def _error_rows(passes: Sequence[Pass]) -> Iterator[Row]:
    model = passes[0].model
    for number, name in enumerate(passes[0].estimates):
        errors = _joined(Errors, [own.errors(own.estimates[name]) for own in passes])
        yield from ((name, *row) for row in error_figures(model, errors))
        if whole := [own.errors(own.smoothed) for own in passes if own.smoothed and not number]:
            for metric, *rest in error_figures(model, _joined(Errors, whole)):
                yield name, f"smoothed_{metric}", *rest  # type: ignore[misc]


def _described(doubt: Doubt, passes: Sequence[Pass]) -> dict[str, Any]:
    found: dict[str, Any] = {key: getattr(doubt, key) for key in ("cause", "component", "size")}
    if doubt.rows:
        starts = np.cumsum([0, *(len(own.log.y) for own in passes)])
        numbers = np.searchsorted(starts, doubt.rows, "right") - 1
        found["steps"] = (doubt.rows - starts[numbers] + 1).tolist()
        found["logs"] = [passes[number].log.name for number in numbers]
    return found


def _doubts(passes: Sequence[Pass], found: Residuals, seed: int) -> tuple[list[Doubt], int]:
    more = sum(len(own.log.truth) for own in passes)
    doubts, tests = doubts_of(found, passes[0].log.names, more)
    factors: dict[str, float] = {}
    for own in passes:
        errors = own.errors(own.filtered)
        given = own.model, own.run_filter, own.log.y, errors, level_for(tests), seed
        factors = understated(*given) | factors
    return doubts + [Doubt("understated", state, size) for state, size in factors.items()], tests


def _caveat(model: Model, judge: Judge, found: Residuals) -> str:
    """Why a doubt may be the fault of a Kalman filter that the user has named."""
    if judge.reason or found.squares is None or is_linear_gaussian(model):
        return ""
    return "linearises the model" if has_gaussian_noise(model) else "takes all noise as Gaussian"


def checked(
    models: Sequence[Model],
    logs: Sequence[Log],
    filters: Mapping[str, Any],
    seed: int = 0,
    compile: bool = True,
    *,
    judge: Judge | None = None,
    recorder: Recorder | None = None,
    smooth: bool = True,
) -> Result:
    """Each log has its model. Filters other than the judge are scored against the truth."""
    recorder, judge = recorder or Recorder("check"), judge or named_judge(filters)
    others = {name: f for name, f in filters.items() if not judge or name != judge.name}
    if others and not all(log.truth for log in logs):
        raise InputError(
            f'"{next(iter(others))}" can only be scored against the truth, and the log has none. '
            "Give it, as log.truth.STATE=COLUMN or truth=, or leave that filter out."
        )
    if len(logs) > 1 and any(isinstance(other, FileEstimates) for other in others.values()):
        raise InputError("The estimator file goes with one log, and there are several.")
    passes = []
    with one_blas_thread(), np.errstate(all="ignore"):
        for model, log in zip(models, logs, strict=True):
            y, wanted = log.readings(model), others | ({judge[0]: judge[1]} if judge else {})
            model = plan_for(model, wanted, len(y), seed, compile).model
            judge = judge or Judge(*suited(model, y, seed))
            passes.append(Pass.of(model, log, judge, others, seed, smooth))
        assert judge
        found, model = _joined(Residuals, [own.residuals for own in passes]), passes[0].model
        doubts, tests = _doubts(passes, found, seed)
        for own in passes:
            warn_of_leaps(own.log, own.residuals.deviations)
            if doubts:
                warn_of_fill_values(own.log)
        total = sum(own.log_likelihood for own in passes)
        rows = [(judge.name, *row) for row in _innovation_rows(found, logs[0].names, total)]
        rows += _error_rows(passes)
    metrics = pd.DataFrame(rows, columns=["source", "metric", "component", "value", "se"])
    metrics.insert(0, "k", pd.array([None] * len(metrics), dtype="Int64"))
    tables = [own.tables() for own in passes]
    for parts, log in zip(tables, logs, strict=True) if len(logs) > 1 else ():
        for table in parts.values():
            table.insert(0, "log", log.name)
    recorder.lap("check")
    gate = getattr(judge.estimator, "gate", None)
    named = logs[0].name if len(logs) == 1 else f"{len(logs)} logs"
    inputs = [model.setting.inputs, *(log.inputs for log in logs)]
    inputs += [getattr(other, "files", {}) for other in others.values()]
    record = recorder.record(
        title=f"{model.setting.description or 'the model'} against {named}",
        account=list(dict.fromkeys(line for log in logs for line in log.account)),
        **shown(model),
        states=list(model.states),
        groups={name: list(members) for name, members in model.groups.items()},
        units=dict(model.units),
        angles=[model.states[i] for i in model.transition.angles],
        measured=list(logs[0].names),
        logs={log.name: len(log.y) for log in logs},
        steps=sum(len(log.y) for log in logs),
        readings=int(sum(np.isfinite(log.y).sum() for log in logs)),
        gated=int((np.abs(found.normalised) > gate).sum()) if gate else None,
        seed=seed,
        inputs={path: sha for own in inputs for path, sha in own.items()},
        filter=judge.name,
        reason=judge.reason,
        caveat=_caveat(model, judge, found),
        believable=not doubts,
        tests=tests,
        doubts=[_described(doubt, passes) for doubt in doubts],
    )
    joined = {n: pd.concat([own[n] for own in tables], ignore_index=True) for n in tables[0]}
    return Result(metrics, record, joined)
