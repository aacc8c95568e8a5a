"""A boat finds itself by depth alone, on a GP map that is learnt from generated soundings.

python examples/terrain.py
gpbounds run model=python model.file=examples/terrain.py +model.args.soundings=100
"""

import numpy as np

import gpbounds as gb


def survey(soundings):
    """Stands in for your own arrays: positions (points, 2) and depths (points,), in metres."""
    rng = np.random.default_rng(1)
    positions = rng.uniform(0, 1000, (soundings, 2))
    east, north = positions.T
    depths = 40 + 8 * np.sin(east / 70) * np.cos(north / 90) + 5 * np.sin((east + north) / 110)
    return positions, depths + rng.normal(0, 0.5, soundings)


def drift(x, k):
    px, py = x
    return px + 20, py + 15  # by dead reckoning


def build(soundings=300):
    return gb.Model(
        states=("px", "py"),
        groups={"position": ("px", "py")},
        units={"position": "m"},
        prior=gb.Gaussian(mean=[200, 250], cov=[30**2, 30**2]),
        transition=gb.Additive(drift, gb.Gaussian(cov=[9, 9])),
        measurement=gb.GaussianProcess(*survey(soundings), states=("px", "py")),
    )


if __name__ == "__main__":
    result = gb.run(build(), estimators=["pf", "ekf"], runs=500)
    print(result.metrics.query("k == 30 and component == 'position'"))
    result.plot().savefig("terrain.png")
