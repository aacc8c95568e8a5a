"""An experiment from start to end."""

import logging
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from gpbounds.errors import check_number, check_positive, silenced, warn
from gpbounds.estimators.mismatched import scored_components
from gpbounds.experiment.checkpoint import CHECKPOINT, Checkpoint
from gpbounds.experiment.diagnostics import (
    check_some_finite,
    warn_if_beaten,
    warn_if_inconsistent,
    warn_of_runs,
    warn_of_telling_noise,
)
from gpbounds.experiment.executors import Executor, Threads
from gpbounds.experiment.lost_tracks import usual_distance
from gpbounds.experiment.memory import check_memory
from gpbounds.experiment.stopping import may_stop_at, worst_precision
from gpbounds.experiment.straying import straying
from gpbounds.experiment.study import Study, Work
from gpbounds.experiment.sums import GROUPS
from gpbounds.experiment.tails import filter_rows, warn_of_few_runs, with_real_ends
from gpbounds.experiment.tally import Tally
from gpbounds.experiment.threads import one_blas_thread, thread_count
from gpbounds.models.components import (
    Named,
    components,
    error_names,
    part_names,
    rotations_of,
    state_units,
)
from gpbounds.models.inputs import check_inputs_for_runs
from gpbounds.models.model import Model
from gpbounds.models.timing import step_seconds
from gpbounds.models.trip import DRAWN, RECORDED
from gpbounds.plots.timeline import thinned_times
from gpbounds.results.record import Recorder, blamed_on
from gpbounds.results.result import Result

log = logging.getLogger(__name__)

MOST_PANELS = 4


def _units_of(model: Named) -> dict[str, str]:
    """The unit of each component, or "" where its states have several."""
    return {name: min(own) if len(own) == 1 else "" for name, own in state_units(model).items()}


def shown(model: Named) -> dict[str, Any]:
    """The components worth a picture, with their units, and the one that the summary is about.

    They are the groups, the rotations with their parts, and then the other states.
    The headline is no sum over different units.
    """
    units = state_units(model)
    unit = _units_of(model)
    grouped = {state for group in model.groups.values() for state in group}
    singles, turned = error_names(model), [*rotations_of(model), *part_names(model)]
    left_out = {*grouped, *turned, *model.setting.added_states}
    names = [*model.groups, *turned, *(s for s in singles if s not in left_out)]
    if len(names) > MOST_PANELS and not left_out and len(units["all"]) == 1 and all(units["all"]):
        names = ["all"]
    first = next(name for name in [*names, *singles] if len(units[name] - {""}) < 2)
    return {
        "panels": {name: unit[name] for name in names[:MOST_PANELS]},
        "headline": [first, unit[first]],
    }


def titled(name: str, description: str) -> str:
    """From the model's name in a config, which a sweep's label may follow.

    "python" says nothing of a user's model, so its file takes that word's place.
    """
    if name.partition(" ")[0] == "python":
        return (description + name.removeprefix("python")).strip()
    return ", ".join(filter(None, [name, description]))


def _account(study: Study) -> list[str]:
    account = list(study.model.setting.account)
    rows = study.model.inputs.steps if isinstance(study.model, Model) else None
    if rows and rows > study.steps:
        account.append(f"the first {study.steps:,} of the {rows:,} steps that its inputs have")
    return account


def _times(study: Study) -> dict[str, list[float]] | None:
    seconds = step_seconds(study.model, study.steps) if isinstance(study.model, Model) else None
    return None if seconds is None or seconds[-1] <= seconds[0] else thinned_times(seconds)


def trip_record(model: Named) -> dict[str, Any]:
    """The entries on its tracks, its outage and the check of its log, where it has any."""
    if not isinstance(model, Model):
        return {}
    record: dict[str, Any] = {"tracks": RECORDED if model.recorded else DRAWN}
    if outage := model.setting.outage:
        record["outage"] = [outage[0], outage[-1]]
    if model.setting.check:
        record["check"] = dict(model.setting.check)
    return record


def _description(study: Study) -> dict[str, Any]:
    """What the summary and the pictures need to know of it."""
    model, asked = study.model, study.asked
    singles = error_names(model)
    members = {name: [singles[i] for i in own] for name, own in components(model).items()}
    return {
        "components": members,
        "rotations": {name: list(own) for name, own in rotations_of(model).items()},
        "units": _units_of(model),
        "dt": getattr(model, "dt", None),
        "times": _times(study),
        "honest": study.honest,
        **trip_record(model),
        "asked": {
            "percentiles": list(asked.percentiles),
            "accuracy": asked.accuracy,
            "lost": asked.lost,
        },
    }


@dataclass(frozen=True)
class RunOptions:
    """How an experiment is carried out. Only `precision` changes its numbers."""

    threads: int | None = None
    executor: Executor = field(default_factory=Threads)
    precision: float | None = None
    checkpoint: Checkpoint | None = None
    progress: Callable[[int], None] = lambda runs_done: None

    def __post_init__(self) -> None:
        thread_count(self.threads)
        if self.precision is not None:
            check_positive("precision", self.precision)
            check_number("precision (a share, so 0.01 is 1%)", self.precision, most=0.5)


def _metrics(study: Study, work: Work, tally: Tally) -> pd.DataFrame:
    metrics = work.metrics(tally.sums)
    if study.asked.lengths:
        metrics = pd.concat([metrics, *filter_rows(study, tally)], ignore_index=True)
    if study.asked.tails and "best" in study.bounds:
        metrics = with_real_ends(metrics, "best")
    for name, chosen in study.estimators.items():
        scored = scored_components(study.model, chosen)
        if "all" not in scored:
            ignored = (metrics.source == name) & ~metrics.component.isin(scored)
            metrics = metrics[~ignored | (metrics.metric == "diverged")].reset_index(drop=True)
    return metrics


def _warn_if_imprecise(metrics: pd.DataFrame, precision: float, runs: int) -> None:
    reached = worst_precision(metrics)
    if reached > precision:
        wish = runs * (reached / precision) ** 2
        warn(
            f"precision={precision:g} was not reached within runs={runs}: the worst "
            f"relative standard error is {reached:.2g}. It would take about {wish:,.0f} runs."
        )


def _warn_of_saturation(model: Named) -> None:
    """On a log, the readings that were saturated there are left out."""
    setting = model.setting
    if setting.unused and setting.unused.limits and not setting.steps:
        warn(
            "The model's sensor saturates, and a simulated one does not. So these errors are too "
            "small wherever the readings would pass its limits."
        )


def _is_precise(study: Study, work: Work, tally: Tally, precision: float | None) -> bool:
    if precision is None or not may_stop_at(tally.runs, study.block_size):
        return False
    with silenced():
        return worst_precision(_metrics(study, work, tally)) <= precision


def _sum_blocks(study: Study, work: Work, options: RunOptions, tally: Tally) -> None:
    """Only whole blocks are saved, so more runs later are summed just as if asked for at once."""
    runs, size = study.runs, study.block_size
    checkpoint = options.checkpoint
    if tally.runs:
        log.info("Going on from the %s runs that are saved.", f"{tally.runs:,}")
    options.progress(tally.runs)
    if tally.runs == runs or _is_precise(study, work, tally, options.precision):
        return
    done_before = tally.runs  # within a block, if a version with other blocks saved them
    firsts = range(done_before - done_before % size, runs, size)
    blocks = (range(max(first, done_before), min(first + size, runs)) for first in firsts)
    outcomes = options.executor.outcomes(work, blocks, thread_count(options.threads))
    with closing(outcomes):
        for block, outcome in outcomes:
            tally.add(block, outcome)
            done = block.stop == runs or _is_precise(study, work, tally, options.precision)
            if block.start < GROUPS <= block.stop or done:
                check_some_finite(tally)
            if checkpoint and block.stop % size == 0:
                checkpoint.save(tally, size, only_if_due=not done and block.stop + size <= runs)
            options.progress(block.stop)
            if done:
                break


def run_experiment(study: Study, options: RunOptions | None = None, name: str = "") -> Result:
    model = study.model
    options = options or RunOptions()
    recorder = Recorder("run")
    threads = thread_count(options.threads)
    check_memory(study, threads)
    for with_inputs in study.models_with_inputs.values():
        check_inputs_for_runs(with_inputs, study.steps)
    study = study.ready
    _warn_of_saturation(study.model)
    check_memory(study, threads)  # again, now that it is known what compiles
    strays = straying(study.model, study.steps) if isinstance(study.model, Model) else None
    if strays:
        warn(strays)
    if study.estimators and not (study.asked.lost or study.asked.only):
        distance = usual_distance(study.model, study.steps, shown(model)["headline"][0])
        if distance:
            study = replace(study, asked=replace(study.asked, lost=distance))
    tally = options.checkpoint.restore(study.block_size) if options.checkpoint else Tally()
    saved = options.checkpoint.folder / CHECKPOINT if options.checkpoint and tally.runs else None
    with one_blas_thread(), blamed_on(saved):
        work = study.prepare(threads, tally.choices if tally.runs else None)
        tally.choices = work.choices
        recorder.lap("fit")
        _sum_blocks(study, work, options, tally)
        warn_of_runs(tally)
        metrics = _metrics(study, work, tally)
        tables = work.tables(tally.sums)
        findings = work.findings(tally.sums, metrics)
        warn_of_telling_noise(study, metrics)
    if tally.counts or "shares" in findings.get("best", ()):
        warn_of_few_runs(study.asked.percentiles, tally.runs)
    warn_if_beaten(study, metrics, tally.runs)
    warn_if_inconsistent(study, metrics, tally.runs)
    if options.precision:
        _warn_if_imprecise(metrics, options.precision, tally.runs)
    recorder.lap("monte_carlo")
    record = recorder.record(
        title=titled(name, model.setting.description),
        account=_account(study),
        **shown(model),
        runs=tally.runs,
        steps=study.steps,
        seed=study.seed,
        threads=threads,
        inputs=study.inputs,
        **_description(study),
        **findings,
        **({"straying": strays} if strays else {}),
    )
    return Result(metrics, record, tables)
