"""An aircraft that flies straight or turns, tracked by IMM and by a filter that knows no turns.

python examples/aircraft.py
gpbounds run model=python model.file=examples/aircraft.py estimator=imm bound=best
"""

import numpy as np

import gpbounds as gb


def flying(turn_rate):
    """One second of a coordinated turn."""
    cos, sin = np.cos(turn_rate), np.sin(turn_rate)
    along, across = (sin / turn_rate, (1 - cos) / turn_rate) if turn_rate else (1, 0)
    matrix = [[1, along, 0, -across], [0, cos, 0, -sin], [0, across, 1, along], [0, sin, 0, cos]]
    noise = 4 * np.kron(np.eye(2), [[1 / 3, 1 / 2], [1 / 2, 1]])
    return gb.Additive(matrix, gb.Gaussian(cov=noise))


def build(turns=True):
    chain = [[0.9, 0.05, 0.05], [0.15, 0.85, 0], [0.15, 0, 0.85]]
    manoeuvres = gb.Switching([flying(0), flying(0.1), flying(-0.1)], chain, initial=[1, 0, 0])
    return gb.Model(
        states=("px", "vx", "py", "vy"),
        groups={"position": ("px", "py")},
        units={"position": "m"},
        prior=gb.Gaussian(mean=[0, 100, 0, 0], cov=[900, 25, 900, 25]),
        transition=manoeuvres if turns else flying(0),
        measurement=gb.Additive([[1, 0, 0, 0], [0, 0, 1, 0]], gb.Gaussian(cov=[900, 900])),
    )


if __name__ == "__main__":
    filters = {"imm": {}, "straight": {"use": "kf", "model": build(turns=False)}}
    result = gb.run(build(), estimators=filters, bounds="best", runs=200)
    print(result.metrics.query("k.isna() and component == 'position'"))
    result.plot().savefig("aircraft.png")
