"""Refusing a job that cannot fit in memory, before it starts."""

import math
from contextlib import suppress

import psutil

from gpbounds.errors import InputError
from gpbounds.experiment.cgroups import memory_limit
from gpbounds.experiment.study import Study
from gpbounds.experiment.sums import GROUPS
from gpbounds.models.components import components

GIB = 2**30
ROW_BYTES = 250  # of the table of metrics, while it is made and written


def available_bytes() -> int:
    """Within the limit of a container, of a Slurm job or of `ulimit -v`, where there is one."""
    limits = [psutil.virtual_memory().available, memory_limit()]
    with suppress(AttributeError):
        process = psutil.Process()
        most, _ = process.rlimit(psutil.RLIMIT_AS)
        if most != psutil.RLIM_INFINITY:
            limits.append(most - process.memory_info().vms)
    return int(min(limits))


def needed_bytes(plan: Study, threads: int) -> int:
    """Roughly: the blocks under way, the sums with their copies, and the table."""
    states = len(plan.model.states)
    parts = len(components(plan.model))
    filters, bounds = len(plan.estimators), len(plan.bounds)
    footprint = plan.footprint
    size = footprint.readings
    particles = max((getattr(chosen, "particles", 0) for chosen in footprint.filters), default=0)
    run_bytes = footprint.bytes_per_run + particles * 8 * (3 * states + size + 4)
    cloud_bytes = footprint.cloud * 8 * (6 * states + size + 8)
    block_size = plan.block_size
    block_bytes = run_bytes * min(block_size, plan.runs) + cloud_bytes
    busy = min(threads, math.ceil(plan.runs / block_size))
    terms = filters * (2 * states + parts) + bounds * states * (states + size)
    sums_bytes = terms * 8 * min(GROUPS, plan.runs) * (3 + busy)
    table_bytes = (3 * filters + bounds) * parts * ROW_BYTES
    return block_bytes * busy + plan.steps * (sums_bytes + table_bytes)


def check_memory(plan: Study, threads: int) -> None:
    need, have = needed_bytes(plan, threads), available_bytes()
    if need > have:
        raise InputError(
            f"This job needs about {need / GIB:,.1f} GiB of memory, and {have / GIB:,.1f} GiB are "
            "available. Use fewer threads, steps or particles; the number of runs costs nothing."
        )
