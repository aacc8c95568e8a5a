"""An experiment from start to end."""

import logging
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field

from threadpoolctl import threadpool_limits

from gpbounds.errors import GpboundsWarning, check_number, check_positive, warn
from gpbounds.experiment.blocks import Blocks, block_size
from gpbounds.experiment.cautions import (
    check_some_finite,
    void_bounds,
    warn_if_beaten,
    warn_if_inconsistent,
    warn_of_runs,
)
from gpbounds.experiment.checkpoint import Checkpoint
from gpbounds.experiment.executors import Executor, Threads
from gpbounds.experiment.memory import check_memory
from gpbounds.experiment.network import NetworkBlocks
from gpbounds.experiment.plan import Experiment, Plan, inputs_of
from gpbounds.experiment.precision import is_looked_at, worst_precision
from gpbounds.experiment.record import Recorder
from gpbounds.experiment.result import Result
from gpbounds.experiment.sums import GROUPS
from gpbounds.experiment.tally import Tally
from gpbounds.experiment.threads import thread_count
from gpbounds.models.checks import check_functions
from gpbounds.models.model import Model, Named

log = logging.getLogger(__name__)


def _unit(model: Named, name: str) -> str:
    """Its own, or else the one that all of a group's states have."""
    shared = {model.units.get(state, "") for state in model.groups.get(name, ())}
    return model.units.get(name, shared.pop() if len(shared) == 1 else "")


def _panels(model: Named) -> dict[str, str]:
    """The components worth a picture, with their units: the groups, then the other states."""
    grouped = {state for members in model.groups.values() for state in members}
    names = [*model.groups, *(state for state in model.states if state not in grouped)]
    return {name: _unit(model, name) for name in (names if len(names) <= 4 else ["all"])}


def _fit(model: Model, steps: int) -> dict[str, object]:
    check_functions(model, steps)
    fits = {"transition": model.transition._prepare(), "measurement": model.measurement._prepare()}
    return {part: fit for part, fit in fits.items() if fit}


@dataclass(frozen=True)
class Conduct:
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


def _is_precise(work: Blocks | NetworkBlocks, tally: Tally, precision: float | None) -> bool:
    if precision is None or not is_looked_at(tally.runs, work.size):
        return False
    with warnings.catch_warnings(action="ignore", category=GpboundsWarning):
        return worst_precision(work.metrics(tally.sums)) <= precision


def _sum_blocks(work: Blocks | NetworkBlocks, conduct: Conduct, tally: Tally) -> None:
    """Only whole blocks are saved, so more runs later are summed just as if asked for at once."""
    runs, size, checkpoint = work.experiment.runs, work.size, conduct.checkpoint
    if tally.runs:
        log.info("Going on from the %s runs that are saved.", f"{tally.runs:,}")
    conduct.progress(tally.runs)
    if tally.runs == runs or _is_precise(work, tally, conduct.precision):
        return
    done_before = tally.runs  # within a block, if a version with other blocks saved them
    firsts = range(done_before - done_before % size, runs, size)
    blocks = (range(max(first, done_before), min(first + size, runs)) for first in firsts)
    with closing(
        conduct.executor.outcomes(work, blocks, thread_count(conduct.threads))
    ) as outcomes:
        for block, outcome in outcomes:
            tally.add(block, outcome)
            done = block.stop == runs or _is_precise(work, tally, conduct.precision)
            if block.start < GROUPS <= block.stop or done:
                check_some_finite(tally)
            if checkpoint and block.stop % size == 0:
                checkpoint.save(tally, size, only_if_due=not done and block.stop + size <= runs)
            conduct.progress(block.stop)
            if done:
                break


def _block_size(experiment: Plan) -> int:
    return block_size(experiment) if isinstance(experiment, Experiment) else NetworkBlocks.size


def check_fits_in_memory(experiment: Plan, conduct: Conduct) -> None:
    check_memory(experiment, _block_size(experiment), thread_count(conduct.threads))


def run_experiment(experiment: Plan, conduct: Conduct | None = None, name: str = "") -> Result:
    model, conduct, recorder = experiment.model, conduct or Conduct(), Recorder("run")
    check_fits_in_memory(experiment, conduct)
    # Threaded BLAS would fight the blocks for the cores, and round differently with their number.
    with threadpool_limits(1):
        fits = _fit(model, experiment.steps) if isinstance(model, Model) else {}
        saved = conduct.checkpoint
        tally = saved.restore(_block_size(experiment)) if saved else Tally()
        work: Blocks | NetworkBlocks
        if isinstance(experiment, Experiment):
            work = Blocks.of(experiment, thread_count(conduct.threads), tally.choices)
            tally.choices = work.choices
        else:
            work = NetworkBlocks(experiment)
        recorder.lap("fit")
        _sum_blocks(work, conduct, tally)
        warn_of_runs(tally)
        metrics = work.metrics(tally.sums)
        ranges = work.ranges(tally.sums) if isinstance(work, Blocks) else {}
        void = void_bounds(experiment, metrics)
    warn_if_beaten(experiment, metrics, tally.runs)
    warn_if_inconsistent(experiment, metrics, tally.runs)
    if conduct.precision and (reached := worst_precision(metrics)) > conduct.precision:
        wish = tally.runs * (reached / conduct.precision) ** 2
        warn(
            f"precision={conduct.precision:g} was not reached within runs={tally.runs}: the worst "
            f"relative standard error is {reached:.2g}. It would take about {wish:,.0f} runs."
        )
    recorder.lap("monte_carlo")
    record = recorder.record(
        title=", ".join(filter(None, [name, model._setting.description])),
        account=list(model._setting.account),
        panels=_panels(model),
        runs=tally.runs,
        steps=experiment.steps,
        seed=experiment.seed,
        threads=thread_count(conduct.threads),
        inputs=inputs_of(experiment),
        fits=fits,
        void_bounds=void,
        **ranges,
    )
    return Result(metrics, record)
