"""Case 3 beside the same particle filter on exact scikit-learn GPs, and at the paper's size.

    python -m scripts.bench_case3 [key=value ...]

The keys are those of `gpbounds run`, such as survey.*. Both filters get all cores, and neither
time includes fitting or compiling. Exits with 1 if a target is missed.
"""

import resource
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from threadpoolctl import threadpool_limits

from gpbounds.arrays import Array
from gpbounds.cli.arguments import parse
from gpbounds.cli.build import build
from gpbounds.cli.config import configure
from gpbounds.compiled.stream import Stream
from gpbounds.errors import GpboundsWarning
from gpbounds.estimators.pf import ParticleFilter, ParticlePass
from gpbounds.experiment.runner import run_experiment
from gpbounds.experiment.threads import available_cores, in_order
from gpbounds.models.model import Model
from gpbounds.models.simulation import simulate

SPEED_TARGET, MEMORY_TARGET = 10_000, 1024  # a ratio, and MiB
PARTICLES, PEER_STEPS = 1000, 20


class ScikitLearn:
    """The same trained GPs, predicted by scikit-learn for a whole cloud at a time."""

    angles = ()

    def _within(self, context: object) -> "ScikitLearn":
        return self

    def __init__(self, learnt: Any) -> None:
        self.means, self.regressors = [gp.mean for gp in learnt._gps], []
        for gp in learnt._gps:
            kernel = ConstantKernel(gp.kernel.variance) * RBF(gp.kernel.length)
            peer = GaussianProcessRegressor(kernel + WhiteKernel(gp.noise), alpha=0, optimizer=None)
            self.regressors.append(peer.fit(gp.inputs.T, gp.targets - gp.mean(gp.inputs)))

    def _predict(self, x: Array) -> Array:
        points = x.reshape(2, -1)
        found = np.array([peer.predict(points.T, return_std=True) for peer in self.regressors])
        found[:, 0] += [mean(points) for mean in self.means]
        return found.swapaxes(0, 1).reshape(2, -1, *x.shape[1:])

    @property
    def size(self) -> int:
        return len(self.means)

    def _sample(self, x: Array, k: int, rng: Stream) -> Array:
        mean, deviation = self._predict(x)
        return mean + deviation * rng.normal(*mean.shape)

    def _log_density(self, y: Array, x: Array, k: int) -> Array:
        mean, deviation = self._predict(x)
        return -(((y[:, :, None] - mean) / deviation) ** 2 / 2 + np.log(deviation)).sum(0)


def short_runs(model: Model, run_filter: ParticlePass) -> tuple[float, float]:
    """Seconds per particle and step, and the RMSE, over two short runs for each core."""

    def one(run: int) -> float:
        tracks = simulate(model, PEER_STEPS, 1, Stream.of(0, "truth", run))
        estimates = run_filter(tracks.observations, Stream.of(0, "filter", run))
        return float(((estimates.mean - tracks.x)[1:] ** 2).sum(1).mean())

    runs, start = 2 * available_cores(), time.perf_counter()
    with threadpool_limits(1):
        squares = [square for _, square in in_order(one, range(runs), available_cores())]
    seconds = time.perf_counter() - start
    return seconds / (runs * PEER_STEPS * PARTICLES), float(np.sqrt(np.mean(squares)))


def main(keys: list[str]) -> int:
    keys = ["model=case3", "bound=pcrb", *keys]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "gpbounds", "run", *keys]
        # First, while this process is small: a child's peak memory starts from its parent's.
        subprocess.run([*command, "runs=64", f"out={folder}/warm"], check=True, capture_output=True)
        start = time.perf_counter()
        subprocess.run([*command, "runs=10000", "steps=150", f"out={folder}/paper"], check=True)
        paper_seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    memory = peak / (2**20 if sys.platform == "darwin" else 2**10)

    warnings.simplefilter("ignore", GpboundsWarning)  # The runs above have shown them.
    experiment = build(configure(parse([*keys, "runs=2048", "steps=150"]).points[0]))
    run_experiment(replace(experiment, runs=2, steps=2))
    ours = run_experiment(experiment).record["timings"]["monte_carlo"] / (2048 * 150 * PARTICLES)
    model, settings = experiment.model, ParticleFilter(PARTICLES)
    parts: Any = {name: ScikitLearn(getattr(model, name)) for name in ("transition", "measurement")}
    peer, peer_rmse = short_runs(model, ParticlePass(settings, replace(model, **parts), np.float64))
    _, our_rmse = short_runs(model, settings.prepare(model, PEER_STEPS))

    print(f"\nPer particle and step on {available_cores()} cores; RMSE on the same short runs")
    print(f"  gpbounds, with simulation and bound  {ours * 1e9:10,.1f} ns  {our_rmse:.3f} m")
    print(f"  scikit-learn GPs, filter alone       {peer * 1e9:10,.1f} ns  {peer_rmse:.3f} m")
    print(f"  ratio {peer / ours:,.0f} (target {SPEED_TARGET:,})")
    print(f"Paper's size: {paper_seconds:.0f} s, {memory:.0f} MiB at most (target {MEMORY_TARGET})")
    return int(peer / ours < SPEED_TARGET or memory > MEMORY_TARGET)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
