"""Refusing a job that cannot fit in memory, before it starts."""

from contextlib import suppress

import psutil

from gpbounds.errors import InputError
from gpbounds.experiment.cgroups import memory_limit
from gpbounds.experiment.study import Study
from gpbounds.experiment.sums import GROUPS
from gpbounds.models.model import components

GIB = 2**30
ROW_BYTES = 250  # of the table of metrics, while it is made and written


def available_bytes() -> int:
    """Within the limit of a container, of a Slurm job or of `ulimit -v`, where there is one."""
    limits = [psutil.virtual_memory().available, memory_limit()]
    with suppress(AttributeError):
        process = psutil.Process()
        if (most := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            limits.append(most - process.memory_info().vms)
    return int(min(limits))


def needed_bytes(plan: Study, threads: int) -> int:
    """Roughly: the blocks under way, the sums with their copies, and the table."""
    states, parts, block = len(plan.model.states), len(components(plan.model)), plan.block_size
    run, size, filters, cloud = plan.footprint
    run += (
        max((getattr(f, "particles", 0) for f in filters), default=0) * 8 * (3 * states + size + 4)
    )
    terms = len(plan.estimators) * (2 * states + parts) + len(plan.bounds) * states * (
        states + size
    )
    rows = (3 * len(plan.estimators) + len(plan.bounds)) * parts
    busy = min(threads, -(-plan.runs // block))
    sums = terms * 8 * min(GROUPS, plan.runs) * (3 + busy)
    under_way = run * min(block, plan.runs) + cloud * 8 * (6 * states + size + 8)
    return under_way * busy + plan.steps * (sums + rows * ROW_BYTES)


def check_memory(plan: Study, threads: int) -> None:
    need, have = needed_bytes(plan, threads), available_bytes()
    if need > have:
        raise InputError(
            f"This job needs about {need / GIB:,.1f} GiB of memory, and {have / GIB:,.1f} GiB are "
            "available. Use fewer threads, steps or particles; the number of runs costs nothing."
        )
