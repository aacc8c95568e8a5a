"""How two claims that differ depend on the settings that their papers leave open.

python -m scripts.open_settings

It prints the two tables under "Settings that the papers leave open" in docs/figures.md.
"""

import warnings
from dataclasses import replace
from itertools import product

import numpy as np

from gpbounds.compiled.stream import Stream
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.experiment.runner import run_experiment
from tests.support import experiment_of

SEPARATIONS = 0.1, 0.2, 0.28, 0.4, 0.6, 1
# The keys that are changed, the prior's variance, the component, and whether at the last step only.
READINGS = {
    "ours: both states, 100 steps, prior N(0, I)": ("", 1, "all", False),
    "only the last step": ("", 1, "all", True),
    "only the position": ("", 1, "position", False),
    "only the velocity": ("", 1, "velocity", False),
    "10 steps": ("steps=10", 1, "all", False),
    "20 steps": ("steps=20", 1, "all", False),
    "400 steps": ("steps=400", 1, "all", False),
    "prior N(0, 100 I)": ("", 100, "all", False),
    "a filter with 16 components": ("estimator.gsf.components=16", 1, "all", False),
}


def gap(mixture: int, gain: str, keys: str, prior: float, component: str, last: bool) -> float:
    """The largest, in dB, of the Gaussian sum filter over the matched bound."""
    gaps = []
    for separation in SEPARATIONS:
        plan = experiment_of(
            f"model=gm model.mixture={mixture} model.gain={gain} model.separation={separation} "
            f"estimator=gsf bound=matched runs=250 {keys}"
        )
        plan = replace(plan, model=replace(plan.model, prior=Gaussian(cov=[prior] * 2)))
        rows = run_experiment(plan).metrics.query(f"component == '{component}'")
        value = rows[rows.k == plan.steps if last else rows.k.isna()].set_index("metric").value
        gaps.append(20 * np.log10(value["rmse"] / value["lower_bound"]))
    return max(gaps)


def coverages(keys: str, runs: int = 200) -> tuple[np.ndarray, np.ndarray]:
    """Of the confidence bound and of the plain interval in x, for each run."""
    plan = experiment_of(f"model=wsn estimator=dgp bound=ucb estimator.dgp.stiffness=0 {keys}")
    scene = plan.model.simulate(plan.steps, runs, Stream.of(0, "truth"))
    reports = plan.estimators["dgp"].reports(plan.model, scene.returns)
    terms = plan.bounds["ucb"].terms(reports, scene.x)
    return terms["ucb coverage"][1:, 0].mean(0), terms["dgp coverage"][1:, 0].mean(0)


def main() -> None:
    warnings.simplefilter("ignore")
    for layout, clutter, window in product(["random", "grid"], [1, 5], [3, 5, 10]):
        keys = f"model.layout={layout} model.clutter={clutter} estimator.dgp.window={window}"
        bound, plain = coverages(keys)
        cells = bound.mean(), plain.mean(), (bound - plain).mean(), (bound - plain).max()
        print(f"| {layout} | {clutter} | {window} |", *(f"{c:.2f} |" for c in cells), end=" ")
        print(f"{bound.mean() / plain.mean() - 1:.0%} |", flush=True)
    for name, reading in READINGS.items():
        cells = [gap(mixture, "acceleration", *reading) for mixture in (1, 2, 3)]
        print(f"| {name} |", *(f"{cell:.1f} |" for cell in cells), flush=True)


if __name__ == "__main__":
    main()
