"""An experiment from start to end."""

import platform
import time
from collections.abc import Callable
from datetime import UTC, datetime
from importlib.metadata import version

from threadpoolctl import threadpool_limits

from gpbounds import __version__
from gpbounds.errors import check_count
from gpbounds.experiment.blocks import Blocks, Source
from gpbounds.experiment.cautions import check_some_finite, warn_if_beaten, warn_of_runs
from gpbounds.experiment.metrics import metrics_table
from gpbounds.experiment.network import NetworkBlocks
from gpbounds.experiment.plan import Experiment, Plan, inputs_of
from gpbounds.experiment.result import Result
from gpbounds.experiment.sums import GROUPS, Sums
from gpbounds.experiment.tally import Tally
from gpbounds.experiment.threads import MOST_THREADS, available_cores, in_order
from gpbounds.models.checks import check_functions
from gpbounds.models.model import Model, Named

FORMAT_VERSION = 1


def _panels(model: Named) -> dict[str, str]:
    """The components worth a picture, with their units: the groups, then the other states."""
    grouped = {state for members in model.groups.values() for state in members}
    names = [*model.groups, *(state for state in model.states if state not in grouped)]
    return {name: model.units.get(name, "") for name in (names if len(names) <= 4 else ["all"])}


def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "pandas")}
    return {"gpbounds": __version__, "python": platform.python_version(), **libraries}


def _fit(model: Model, steps: int) -> dict[str, object]:
    check_functions(model, steps)
    fits = {"transition": model.transition._prepare(), "measurement": model.measurement._prepare()}
    return {part: fit for part, fit in fits.items() if fit}


def _sum_blocks(
    work: Blocks | NetworkBlocks, threads: int, progress: Callable[[int], None]
) -> dict[Source, Sums]:
    runs, size = work.experiment.runs, work.size
    blocks = (range(first, min(first + size, runs)) for first in range(0, runs, size))
    tally = Tally()
    progress(0)
    for block, outcome in in_order(work, blocks, threads):
        tally.add(block, outcome)
        if block.start < GROUPS <= block.stop or block.stop == runs:
            check_some_finite(tally)
        progress(block.stop)
    warn_of_runs(tally)
    return tally.sums


def run_experiment(
    experiment: Plan,
    threads: int | None = None,
    progress: Callable[[int], None] = lambda runs_done: None,
    name: str = "",
) -> Result:
    threads = available_cores() if threads is None else threads
    check_count("threads", threads, MOST_THREADS)
    model, started, start = experiment.model, datetime.now(UTC), time.perf_counter()
    # Threaded BLAS would fight the blocks for the cores, and round differently with their number.
    with threadpool_limits(1):
        fits = _fit(model, experiment.steps) if isinstance(model, Model) else {}
        prepared = time.perf_counter()
        if isinstance(experiment, Experiment):
            metrics = metrics_table(
                experiment, _sum_blocks(Blocks.of(experiment), threads, progress)
            )
        else:
            work = NetworkBlocks(experiment)
            metrics = work.metrics(_sum_blocks(work, threads, progress))
    warn_if_beaten(experiment, metrics, experiment.runs)
    record = {
        "format_version": FORMAT_VERSION,
        "title": ", ".join(filter(None, [name, model._setting.description])),
        "panels": _panels(model),
        "runs": experiment.runs,
        "steps": experiment.steps,
        "seed": experiment.seed,
        "threads": threads,
        "started": started.isoformat(timespec="seconds"),
        "timings": {"fit": prepared - start, "monte_carlo": time.perf_counter() - prepared},
        "versions": _versions(),
        "inputs": inputs_of(experiment),
        "fits": fits,
    }
    return Result(metrics, record)
