"""FilterPy's extended Kalman filter, scored against the bound. Needs `pip install filterpy`.

python examples/filterpy_ekf.py
gpbounds run model=python model.file=examples/radar.py estimator=[pf,python] \
    estimator.python.file=examples/filterpy_ekf.py runs=200
"""

import numpy as np
import radar
from filterpy.kalman import ExtendedKalmanFilter

import gpbounds as gb


def residual(measured, expected):
    distance, bearing = measured - expected
    return np.array([distance, (bearing + np.pi) % (2 * np.pi) - np.pi])


def estimate(model, y):
    """From one run's measurements (steps, 2) to its estimates (steps, 4)."""
    motion, sensor = model.transition, model.measurement
    ekf = ExtendedKalmanFilter(dim_x=4, dim_z=2)
    ekf.x, ekf.P = model.prior.mean, model.prior.cov
    # The radar's are constant. For another model, set these at each step.
    ekf.F, ekf.Q, ekf.R = motion.slope(ekf.x, 1), motion.cov(ekf.x, 1), sensor.cov(ekf.x, 1)
    means = []
    for k, measured in enumerate(y, 1):
        ekf.predict()
        ekf.update(measured, sensor.slope, sensor.mean, args=k, hx_args=k, residual=residual)
        means.append(ekf.x)
    return np.array(means)


if __name__ == "__main__":
    result = gb.run(radar.build(), estimators={"filterpy": estimate}, runs=200)
    print(result.metrics.query("k == 30 and component == 'position'"))
    result.plot().savefig("filterpy_ekf.png")
