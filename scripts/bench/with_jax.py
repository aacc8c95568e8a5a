"""Whole studies in JAX: simulating, filtering or bounding, and scoring, under one `jit`.

A `plain` study is what an expert writes first: `vmap`, `jacfwd` and `scan`, with XLA's own threads.
A `tuned` one has a row of numbers for each state, draws single-precision normals inside the
loop, stores no track, writes the algebra out, and takes one pinned process on each core.

    python with_jax.py TASK RUNS CORES
"""

import json
import os
import sys
import time
from functools import partial
from multiprocessing import get_context

import numpy as np
from harness import PARTICLES, REPEATS, START, THRESHOLD, peak_mib

# isort: split
import jax
import jax.numpy as jnp
import with_jax_navigation

jax.config.update("jax_enable_x64", True)

SWING_START, SWING_VARIANCE = np.array([np.pi / 2, 0]), 1e-3 * (2 * np.pi) ** 2
GLIDE = np.kron(np.eye(2), [[1.0, 1], [0, 1]])
GUSTS = 0.01 * np.kron(np.eye(2), [[1 / 3, 1 / 2], [1 / 2, 1]])
RADAR_START, RADAR_SPREAD = np.array([800.0, 2, 300, -4]), np.array([10.0, 1, 10, 1])
RADAR_NOISE = np.array([5, 0.01])


def swing(x):
    return jnp.stack([x[0] + 1e-3 * x[1], x[1] - 0.1 * jnp.sin(x[0])])


def polar(x):
    return jnp.stack([jnp.sqrt(x[0] ** 2 + x[2] ** 2), jnp.arctan2(x[2], x[0])])


def glide(x, white):
    root = np.linalg.cholesky(GUSTS)
    rows = []
    for p, v in (0, 1), (2, 3):
        rows += [x[p] + x[v] + float(root[p, p]) * white[p]]
        rows += [x[v] + float(root[v, p]) * white[p] + float(root[v, v]) * white[v]]
    return jnp.stack(rows)


def quick(key, *shape):
    return jax.random.normal(key, shape, jnp.float32)


def plain_pendulum(key, runs):
    def product(a, b):
        return jnp.sum(a[..., None] * b, axis=1)

    def step(state, white):
        x, mean, cov = state
        x = swing(x) + 0.01 * white[:2]
        slope = jax.jacfwd(swing)(mean)
        mean = swing(mean)
        cov = product(product(slope, cov), slope.T) + 1e-4 * np.eye(2)
        gain = cov[0] / (cov[0, 0] + 0.01)
        mean += gain * (x[0] + 0.1 * white[2] - mean[0])
        return (x, mean, cov - gain[:, None] * cov[0]), jnp.sum((mean - x) ** 2)

    def run(white):
        x = SWING_START + np.sqrt(SWING_VARIANCE) * white[0, :2]
        return jax.lax.scan(step, (x, SWING_START, SWING_VARIANCE * np.eye(2)), white[1:])[1]

    return jax.vmap(run, 1, 1)(jax.random.normal(key, (401, runs, 3))).mean()


def tuned_pendulum(key, runs):
    def step(state, key):
        x, mean, aa, ab, bb = state
        white = quick(key, 3, runs)
        pull = -0.1 * jnp.cos(mean[0])
        x = swing(x) + 0.01 * white[:2]
        mean = swing(mean)
        first, second = aa + 1e-3 * ab, ab + 1e-3 * bb
        bb = pull * (pull * aa + 2 * ab) + bb + 1e-4
        aa, ab = first + 1e-3 * second + 1e-4, pull * first + second
        gain = jnp.stack([aa, ab]) / (aa + 0.01)
        mean += gain * (x[0] + 0.1 * white[2] - mean[0])
        state = x, mean, aa - gain[0] * aa, ab - gain[0] * ab, bb - gain[1] * ab
        return state, jnp.sum((mean - x) ** 2) / runs

    keys = jax.random.split(key, 401)
    mean = jnp.tile(SWING_START[:, None], runs)
    x = mean + np.sqrt(SWING_VARIANCE) * quick(keys[0], 2, runs)
    wide = np.full(runs, SWING_VARIANCE)
    return jax.lax.scan(step, (x, mean, wide, 0 * wide, wide), keys[1:])[1].mean()


def bound_from(information):
    def step(cov, measured):
        cov = jnp.linalg.inv(jnp.linalg.inv(GLIDE @ cov @ GLIDE.T + GUSTS) + measured)
        return cov, cov[0, 0] + cov[2, 2]

    return jax.lax.scan(step, np.diag(RADAR_SPREAD**2), information)[1].mean()


def plain_bound(key, runs):
    def step(x, white):
        x = x @ GLIDE.T + white @ np.linalg.cholesky(GUSTS).T
        slopes = jax.vmap(jax.jacfwd(polar))(x) / RADAR_NOISE[:, None]
        return x, jnp.einsum("ria,rib->ab", slopes, slopes) / runs

    white = jax.random.normal(key, (31, runs, 4))
    return bound_from(jax.lax.scan(step, RADAR_START + RADAR_SPREAD * white[0], white[1:])[1])


def tuned_bound(key, runs):
    def step(x, key):
        x = glide(x, quick(key, 4, runs))
        inverse = 1 / (x[0] ** 2 + x[2] ** 2)
        along, across = inverse / RADAR_NOISE[0] ** 2, inverse**2 / RADAR_NOISE[1] ** 2
        xx = (along * x[0] ** 2 + across * x[2] ** 2).mean()
        yy = (along * x[2] ** 2 + across * x[0] ** 2).mean()
        xy = ((along - across) * x[0] * x[2]).mean()
        return x, jnp.zeros((4, 4)).at[::2, ::2].set(jnp.array([[xx, xy], [xy, yy]]))

    keys = jax.random.split(key, 31)
    x = RADAR_START[:, None] + RADAR_SPREAD[:, None] * quick(keys[0], 4, runs)
    return bound_from(jax.lax.scan(step, x, keys[1:])[1])


def particle_filter(start, spread, move, sense, noise, scored, key, runs):
    """In single precision, and a run at a time, so that it resamples only when that is due."""
    start, spread, noise = (np.float32(a)[:, None] for a in (start, spread, noise))

    def resampled(cloud, weights, offset):
        ends = (jnp.cumsum(weights) * PARTICLES + offset).astype(jnp.int32)
        parents = jnp.cumsum(jnp.zeros(PARTICLES, jnp.int32).at[ends].add(1, mode="drop"))
        return cloud[:, parents.clip(0, PARTICLES - 1)], jnp.zeros_like(weights)

    def step(state, drawn):
        both, logs = state
        k, white, error, offset = drawn
        both = move(both, white, k)  # The truth is the first column.
        seen = sense(both)
        logs -= jnp.sum(((seen[:, :1] + noise * error - seen[:, 1:]) / noise) ** 2, 0) / 2
        logs -= logs.max()
        weights = jnp.exp(logs)
        weights /= weights.sum()
        miss = (both[scored, 1:] * weights).sum(1) - both[scored, 0]
        due = THRESHOLD * PARTICLES * jnp.sum(weights**2) > 1
        cloud, logs = jax.lax.cond(
            due, resampled, lambda cloud, *_: (cloud, logs), both[:, 1:], weights, offset
        )
        return (both.at[:, 1:].set(cloud), logs), jnp.sum(miss**2)

    def run(key):
        a, b, c = jax.random.split(key, 3)
        white = quick(a, 31, len(start), PARTICLES + 1)
        offsets = jax.random.uniform(c, 30, "f4")
        drawn = jnp.arange(1, 31, dtype="f4"), white[1:], quick(b, 30, len(noise), 1), offsets
        state = start + spread * white[0], jnp.zeros(PARTICLES, "f4")
        return jax.lax.scan(step, state, drawn)[1].mean()

    return jax.lax.map(run, jax.random.split(key, runs)).mean()


def grow(x, white, k):
    return x * (1 + 5 / (1 + x * x)) + 8 * jnp.cos(1.2 * k) + white


TASKS = {
    **with_jax_navigation.TASKS,
    "pendulum plain": plain_pendulum,
    "pendulum tuned": tuned_pendulum,
    "bound plain": plain_bound,
    "bound tuned": tuned_bound,
    "growth tuned": partial(
        particle_filter, [0], [1], grow, lambda x: 0.05 * x * x, [1], slice(None)
    ),
    "radar tuned": partial(
        particle_filter,
        *(RADAR_START, RADAR_SPREAD, lambda x, white, k: glide(x, white)),
        *(polar, RADAR_NOISE, slice(None, None, 2)),
    ),
}


def share(task, runs, core, barrier):
    if "tuned" in task and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {sorted(os.sched_getaffinity(0))[core]})
    study = partial(TASKS[task], runs=runs)
    times = []
    study = study if task == "robot fit" else jax.jit(study)  # SciPy drives the fit.
    importing = time.perf_counter() - START
    square = float(study(jax.random.key(core)))
    first = time.perf_counter() - START
    for _ in range(REPEATS):
        barrier.wait()
        start = time.perf_counter()
        float(study(jax.random.key(core)))
        times.append(time.perf_counter() - start)
    return times, first, peak_mib(), square, importing


def main(task, runs, cores):
    context = get_context("spawn")
    cores = cores if "tuned" in task else 1
    with context.Manager() as manager, context.Pool(cores) as pool:
        barrier = manager.Barrier(cores)
        shares = [(task, runs // cores, core, barrier) for core in range(cores)]
        times, first, memory, squares, importing = zip(*pool.starmap(share, shares, 1), strict=True)
    totals = np.max(times, axis=0).min(), max(first), sum(memory), np.sqrt(np.mean(squares))
    timing = dict(zip(("seconds", "warming", "mib", "rmse"), totals, strict=True))
    print(json.dumps(timing | {"importing": max(importing)}))


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
