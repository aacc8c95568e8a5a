"""A vehicle with wheel odometry, a gyroscope, and a GPS fix every ten steps but for a tunnel.

python examples/vehicle.py
"""

import numpy as np

import gpbounds as gb

DT = 0.1


def drive(x, w, k):
    """The readings of speed and turn rate are the input, and their errors w act inside."""
    east, north, heading = x
    speed, turn_rate = 10 + w[0], 0.2 * np.sin(k * DT) + w[1]
    step = speed * DT
    return east + step * np.cos(heading), north + step * np.sin(heading), heading + turn_rate * DT


def build():
    fix = gb.Additive(lambda x, k: x[:2], gb.Gaussian(cov=[4, 4]))
    gps = gb.Sensor(fix, due=lambda k: k % 10 == 0 and not 30 < k < 70, detection_probability=0.9)
    return gb.Model(
        states=("east", "north", "heading"),
        groups={"position": ("east", "north")},
        units={"position": "m", "heading": "rad"},
        prior=gb.Gaussian(cov=[4, 4, 0.01]),
        transition=gb.Driven(drive, gb.Gaussian(cov=[0.5**2, 0.05**2]), angles=[2]),
        measurement=[gps],
    )


if __name__ == "__main__":
    result = gb.run(build(), estimators="ekf", bounds=["van_trees", "best"], runs=200, steps=100)
    print(result.metrics.query("k.isna() and component == 'position'"))
    result.plot().savefig("vehicle.png")
