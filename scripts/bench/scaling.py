"""How time and memory grow with ten times the work.

python scripts/bench/scaling.py
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from sides import ours

BASE = "model=growth runs=10000 steps=10"


def survey(folder: Path, nodes: int) -> str:
    """One walk of 2,000 bursts among nodes at random, with a little shadowing."""
    rng = np.random.default_rng(0)
    t = np.arange(2000) / 2
    places = rng.uniform(0, 20, (2, nodes))
    path = 10 + 8 * np.sin([t / 13, t / 17])
    squares = ((path[:, :, None] - places[:, None]) ** 2).sum(0) + 1
    shadows = 3 * np.sin(path.T @ rng.normal(0, 0.7, (2, nodes)))
    rss = -50 - 10 * np.log10(squares) + shadows + rng.normal(0, 4, squares.shape)
    log = folder / f"log{nodes}.csv"
    listed = folder / f"nodes{nodes}.csv"
    pd.DataFrame(rss).add_prefix("rssi_").assign(time=t, x=path[0], y=path[1]).to_csv(log)
    pd.DataFrame({"id": range(nodes), "x": places[0], "y": places[1]}).to_csv(listed)
    return (
        f"model=case1 model.motion.sigma_w=0.1 runs=2048 survey.train={log} survey.beacons={listed}"
    )


def tenfold(name: str, small: str, large: str) -> None:
    a, b = ours(*small.split()), ours(*large.split())
    print(
        f"{name:32} time x{b.seconds / a.seconds:5.1f}   memory {a.mib:.0f} to {b.mib:.0f} MiB",
        flush=True,
    )


if __name__ == "__main__":
    tenfold("runs, 10,000 to 100,000", BASE, f"{BASE} runs=100000")
    ekf = "model=python model.file=examples/pendulum.py estimator=ekf steps=400"
    tenfold("EKF and pcrb, the same runs", f"{ekf} runs=10000", f"{ekf} runs=100000")
    few = f"{BASE} runs=5120"
    tenfold("particles, 1,000 to 10,000", few, f"{few} estimator.pf.particles=10000")
    tenfold("steps, 10 to 100", few, f"{few} steps=100")
    with tempfile.TemporaryDirectory() as scratch:
        some, many = (f"{survey(Path(scratch), n)} model.radio.training_size=150" for n in (6, 60))
        tenfold("nodes, 6 to 60", some, many)
        tenfold("training points, 150 to 1,500", some, f"{some} model.radio.training_size=1500")
