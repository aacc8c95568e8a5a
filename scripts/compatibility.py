"""Which filter and bound works on which kind of model: the table of docs/compatibility.md.

python -m scripts.compatibility
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

import gpbounds as gb
from gpbounds.catalogue import chosen, names
from gpbounds.experiment.experiment import Experiment
from gpbounds.experiment.study import Study
from gpbounds.views import inner
from tests.problems import counts
from tests.support import experiment_of

NORMAL = gb.Gaussian(cov=0.5)
MIXTURE = gb.GaussianMixture([0.8, 0.2], [0, 2], [0.5, 2])
MOVE = gb.Additive(lambda x, k: np.sin(x), NORMAL)
SENSE = gb.Additive(lambda x, k: x + np.tanh(x), NORMAL)
TURN = gb.Gaussian(cov=[0.01] * 3)
# A transition and a measurement of each kind.
KINDS: dict[str, tuple[Any, Any]] = {
    "linear": (gb.Additive(0.9, NORMAL), gb.Additive(1, NORMAL)),
    "linear, mixture": (gb.Additive(0.9, MIXTURE), gb.Additive(1, MIXTURE)),
    "nonlinear": (MOVE, SENSE),
    "singular Q": (gb.Additive(lambda x, k: np.sin(x), gb.Gaussian(cov=0)), SENSE),
    "`StudentT`": (MOVE, gb.Additive(1, gb.StudentT(5))),
    "`Uniform`": (MOVE, gb.Additive(1, gb.Uniform(-2, 2))),
    "`Driven`": (gb.Driven(lambda x, w, k: np.sin(x + w), NORMAL), SENSE),
    "`Switching`": (gb.Switching([MOVE, gb.Additive(0.5, NORMAL)], [[0.9, 0.1]] * 2), SENSE),
    "`Sensor`s": (MOVE, [gb.Sensor(SENSE), gb.Sensor(SENSE, due=lambda k: k % 2 == 0)]),
    "`Clutter`": (MOVE, gb.Sensor(SENSE, clutter=gb.Clutter(1, -9, 9))),
    "`Custom`": (MOVE, counts(rate=1)),
    "rotations": (gb.Additive(np.eye(4), TURN), gb.Additive(np.eye(4), TURN, rotations=[range(4)])),
}
CHOICES = [
    (group, name)
    for group in ("estimator", "bound")
    for name in names(group)
    if name not in ("python", "file")
]


def model_of(kind: str) -> gb.Model:
    transition, measurement = KINDS[kind]
    parts = {"transition": transition, "measurement": measurement}
    if kind == "rotations":
        q, level = ["qw", "qx", "qy", "qz"], np.tile([1, 0, 0, 0], (4, 1))
        return gb.Model(states=q, rotations={"attitude": q}, prior=TURN, track=level, **parts)
    track = np.linspace(0.5, 1, 4)[:, None]
    return gb.Model(states=["x"], prior=NORMAL, track=track, **parts)


def study_of(kind: str) -> Study:
    return Experiment(inner(model_of(kind)), {"pf": chosen("estimator", "pf", {})}, {}, 1, 1)


def table() -> Iterator[str]:
    studies = {kind: study_of(kind) for kind in KINDS}
    studies["`wsn`"] = experiment_of("model=wsn model.scenario=singer")
    yield "| | " + " | ".join(studies) + " |"
    yield "| --- " + "| :-: " * len(studies) + "|"
    for group, name in CHOICES:
        marks = [" " if s.obstacle(chosen(group, name, {})) else " ✓ " for s in studies.values()]
        yield f"| `{group}={name}` |{'|'.join(marks)}|"


if __name__ == "__main__":
    print(*table(), sep="\n")
