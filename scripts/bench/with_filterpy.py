"""FilterPy's extended Kalman filter on the pendulum."""

from math import cos, sin

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from harness import serve

DT, G, H = 0.001, 100, np.array([[1.0, 0]])


class Pendulum(ExtendedKalmanFilter):
    def predict_x(self, u=0):
        angle, rate = self.x
        self.F[1, 0] = -G * DT * cos(angle)
        self.x = np.array([angle + rate * DT, rate - G * DT * sin(angle)])


def pendulum(data):
    def one(run):
        ekf = Pendulum(2, 1)
        means = []
        ekf.x = data["m0"].copy()
        ekf.P = data["P0"].copy()
        ekf.F[0, 1] = DT
        ekf.Q = 1e-4 * np.eye(2)
        ekf.R = np.array([[0.01]])
        for y in data["y"][..., run]:
            ekf.predict()
            ekf.update(y, lambda x: H, lambda x: x[:1])
            means.append(ekf.x)
        return ((np.array(means) - data["x"][1:, :, run]) ** 2).sum(1)

    return lambda runs: [one(run) for run in runs]


if __name__ == "__main__":
    serve({"pendulum": pendulum})
