"""A step of the distributed GP tracker beside scikit-learn.

    python -m scripts.bench.network

One thread each. Exits with 1 if the target is missed.
"""

import sys
import time
import timeit
import warnings
from collections import defaultdict

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from threadpoolctl import threadpool_limits

from gpbounds.compiled.stream import Stream
from tests.support import experiment_of

TARGET, RUNS, STEPS = 50, 3, 100


def peer_step(tracker, returns, centre: float, refit: bool) -> float:
    """Seconds for each step, to fit and predict each expert on each axis from a warm start."""
    start = time.perf_counter()
    for edges in returns.edges:
        first = ConstantKernel(tracker.deviation**2, (1, 1e8)) * RBF(tracker.length)
        kernels = [first + WhiteKernel(tracker.noise**2)] * 2
        scans = []
        for k in range(1, STEPS + 1):
            sensors, points = (part[..., edges[k - 1] : edges[k]] for part in returns[2:])
            if len(sensors):
                scans.append(
                    {s: [k, *points[:, sensors == s].mean(1) - centre] for s in set(sensors)}
                )
            experts = defaultdict(list)
            for scan in scans[-tracker.window :]:
                for sensor, row in scan.items():
                    experts[sensor].append(row)
            for rows in map(np.array, experts.values()):
                for axis in 0, 1:
                    optimizer = "fmin_l_bfgs_b" if refit and len(sensors) else None
                    gp = GaussianProcessRegressor(kernels[axis], optimizer=optimizer)
                    gp.fit(rows[:, :1], rows[:, 1 + axis]).predict([[k]], return_std=True)
                    kernels[axis] = gp.kernel_
    return (time.perf_counter() - start) / (RUNS * STEPS)


def tracking() -> float:
    # Without clutter both sides have the same windows, and the peer needs no association.
    experiment = experiment_of("model=wsn model.clutter=0")
    network = experiment.model
    tracker = experiment.estimators["dgp"]
    returns = network.simulate(STEPS, RUNS, Stream.of(0)).returns
    ours = min(timeit.repeat(lambda: tracker.reports(network, returns), number=5, repeat=3)) / (
        5 * RUNS * STEPS
    )
    refitted, fixed = (
        peer_step(tracker, returns, network.side / 2, refit) for refit in (True, False)
    )
    print(f"A tracking step: gpbounds {ours * 1e6:.0f} µs")
    for name, seconds in (f"refitted (target {TARGET})", refitted), ("fixed kernel", fixed):
        print(f"  scikit-learn, {name}: {seconds * 1e6:,.0f} µs, {seconds / ours:,.0f} times")
    return refitted / ours


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    with threadpool_limits(1):
        ratio = tracking()
    sys.exit(int(ratio < TARGET))
