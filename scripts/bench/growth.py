"""Both examples of Fritsche et al. 2014 at the paper's size: accuracy, cost and memory.

    python -m scripts.bench.growth

Takes about ten minutes on two cores. Exits with 1 if a target is missed.
"""

import resource
import sys
from dataclasses import replace

import numpy as np

from gpbounds.experiment.runner import run_experiment
from tests.reference import GROWTH
from tests.support import curve, experiment_of

RUNS, MEMORY_TARGET = 100_000, 1024
JOBS = {
    "pf": "bound=none",
    "pf, B1, B2, B4": "bound=[pcrb,marginal,marginal_conditional]",
    "B3": "estimator=none bound=joint_conditional",
    "grid": "estimator=grid bound=none",
}
# The job, its source and metric, the reference's column, and the tolerance.
CHECKS = [
    ("pf, B1, B2, B4", "pcrb", "lower_bound", "pcrb", 0.02),
    ("pf, B1, B2, B4", "marginal", "lower_bound", "marginal", 0.02),
    ("pf, B1, B2, B4", "marginal_conditional", "lower_bound", "marginal_conditional", 0.02),
    ("B3", "joint_conditional", "lower_bound", "joint_conditional", 0.03),
    ("grid", "grid", "rmse", "optimal_rmse", 0.02),
]


def main() -> int:
    missed = False
    for model, reference in GROWTH.items():
        print(f"{model}, {RUNS:,} runs")
        results = {}
        seconds = {}
        for job, keys in JOBS.items():
            experiment = experiment_of(f"model={model} runs={RUNS} {keys}")
            run_experiment(replace(experiment, runs=256))  # compiles
            results[job] = run_experiment(experiment)
            seconds[job] = results[job].record["timings"]["monte_carlo"]
            print(f"  {job:22}{seconds[job]:6.0f} s  {seconds[job] / seconds['pf']:5.2f} times pf")
        for job, source, metric, column, tolerance in CHECKS:
            value = curve(results[job].metrics, source, metric)[0][1 : len(reference[column]) + 1]
            worst = np.abs(value / reference[column] - 1).max()
            print(f"  {source:22}{worst:6.1%} from the reference at worst (target {tolerance:.0%})")
            missed |= worst > tolerance
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    memory = peak / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"Peak memory {memory:.0f} MiB (target {MEMORY_TARGET})")
    return int(missed or memory > MEMORY_TARGET)


if __name__ == "__main__":
    sys.exit(main())
