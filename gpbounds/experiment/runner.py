"""An experiment from start to end."""

import math
import platform
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import product

import pandas as pd
from threadpoolctl import threadpool_limits

from gpbounds import __version__
from gpbounds.errors import check_count, warn
from gpbounds.estimators.protocol import Trouble
from gpbounds.experiment.blocks import Blocks, Source
from gpbounds.experiment.metrics import metrics_table
from gpbounds.experiment.network import NetworkBlocks
from gpbounds.experiment.plan import Experiment, Plan
from gpbounds.experiment.result import Result
from gpbounds.experiment.sums import GROUPS, Sums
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


def _fit(model: Model) -> dict[str, object]:
    check_functions(model)
    fits = {"transition": model.transition._prepare(), "measurement": model.measurement._prepare()}
    return {part: fit for part, fit in fits.items() if fit}


def _sum_blocks(
    work: Blocks | NetworkBlocks, threads: int, progress: Callable[[int], None]
) -> dict[Source, Sums]:
    runs, size = work.experiment.runs, work.size
    blocks = (range(first, min(first + size, runs)) for first in range(0, runs, size))
    sums: dict[Source, Sums] = defaultdict(lambda: Sums(runs))
    troubles: Counter[tuple[str, Trouble]] = Counter()
    progress(0)
    for block, outcome in in_order(work, blocks, threads):
        for source, folded in outcome.sums.items():
            sums[source].add(block.start, folded)
        troubles += outcome.troubles
        progress(block.stop)
    for (who, trouble), count in troubles.items():
        if count > trouble.tolerated * runs:
            warn(f"{who}: in {count:,} of {runs:,} runs {trouble.message}")
    return dict(sums)


def _warn_if_beaten(experiment: Plan, metrics: pd.DataFrame) -> None:
    """No filter can beat a posterior bound, unless it is told more or the bound does not apply."""
    whole = metrics[metrics.k.isna() & (metrics.component == "all")]
    errors = whole[(whole.metric == "rmse") & (whole.source != "matched")]
    bounds = whole[(whole.metric == "lower_bound") & (whole.source != "parametric")]
    for error, bound in product(errors.itertuples(), bounds.itertuples()):
        margin = 5 * math.hypot(error.se, bound.se) + 0.02 * bound.value
        if experiment.runs >= GROUPS and error.value < bound.value - margin:
            warn(
                f"{error.source} is well below the bound {bound.source} ({error.value:.3g} against "
                f"{bound.value:.3g}), so that is no bound here. Is a function not smooth?"
            )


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
        fits = _fit(model) if isinstance(model, Model) else {}
        prepared = time.perf_counter()
        if isinstance(experiment, Experiment):
            metrics = metrics_table(
                experiment, _sum_blocks(Blocks.of(experiment), threads, progress)
            )
        else:
            work = NetworkBlocks(experiment)
            metrics = work.metrics(_sum_blocks(work, threads, progress))
    _warn_if_beaten(experiment, metrics)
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
        "inputs": dict(model._setting.inputs),
        "fits": fits,
    }
    return Result(metrics, record)
