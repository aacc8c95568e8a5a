"""gpbounds on the keys of `gpbounds run`, in a process of its own. Its time includes simulating.

With a file before the keys, it writes the simulated runs and the model there for the peers.
"""

import json
import sys
import time
import warnings
from dataclasses import replace

import numpy as np
from harness import REPEATS, START, peak_mib

from gpbounds.cli.arguments import parse
from gpbounds.cli.build import build, options_of
from gpbounds.cli.config import configure
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.gp_conditional import GPConditional
from gpbounds.experiment.runner import run_experiment
from gpbounds.gp.means import LogDistance
from gpbounds.models.components import components
from gpbounds.models.simulation import simulate


def learnt_arrays(part):
    gps = part.gps
    table = part._filter_table
    means = [
        (*m.node, m.height, m.power, m.decay) if isinstance(m, LogDistance) else (0, 0, 1, 0, 0)
        for m in (gp.mean for gp in gps)
    ]
    mean, inverse, _ = np.moveaxis(table._double[..., : len(gps)], 2, 0)
    return {
        "kernels": [(gp.kernel.variance, gp.kernel.length, gp.noise) for gp in gps],
        "means": means,
        "table": np.stack([mean, 1 / inverse], axis=2),
        **{f"knots {a}": axis.knots for a, axis in enumerate(table.axes)},
        **{f"inputs {j}": gp.inputs for j, gp in enumerate(gps)},
        **{f"rests {j}": gp.targets - gp.mean(gp.inputs) for j, gp in enumerate(gps)},
    }


def export(plan, component, file):
    model = plan.model
    prior = plan.model.prior
    tracks = simulate(model, plan.steps, plan.runs, Stream.of(plan.seed, "truth"))
    data = {"x": tracks.x, "y": tracks.observations.y, "m0": prior.mean, "P0": prior.cov}
    at = prior.mean[:, None, None]
    root = model.transition.moments(at, 1).root[..., 0, 0]
    data |= {"F": model.transition.sensitivity(at, 1).jacobian[..., 0, 0], "Q": root @ root.T}
    data |= {"root": np.linalg.cholesky(data["Q"]), "scored": components(model)[component]}
    for name in "transition", "measurement":
        if isinstance(part := getattr(model, name), GPConditional):
            data |= {f"{name} {key}": value for key, value in learnt_arrays(part).items()}
    np.savez(file, **data)


def main(words):
    warnings.simplefilter("ignore")
    file = None if "=" in words[0] else words.pop(0)
    config = configure(parse(words).points[0])
    plan = build(config)
    options = options_of(config)
    component = "position" if "position" in plan.model.groups else "all"
    run_experiment(plan, options)
    warming = time.perf_counter() - START
    times = []
    for _ in range(1 if file else REPEATS):  # Each with a copy, which traces the model again.
        start = time.perf_counter()
        metrics = run_experiment(replace(plan), options).metrics
        times.append(time.perf_counter() - start)
    whole = metrics[metrics.k.isna() & (metrics.component == component)]
    rmse = whole.value[whole.metric.isin(["rmse", "lower_bound"])].iloc[0]
    print(json.dumps({"seconds": min(times), "warming": warming, "mib": peak_mib(), "rmse": rmse}))
    if file:
        export(plan, component, file)


if __name__ == "__main__":
    main(sys.argv[1:])
