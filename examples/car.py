"""A car's inertial navigation with satellite fixes, from a log in two streams.

The log is the KITTI drive that comes with GTSAM's examples. The noises of the IMU are densities.
A `grade`, such as "tactical", puts a typical IMU of that class in its place. docs/trips.md has the
commands.
"""

import numpy as np
from scipy.spatial.transform import Rotation

import gpbounds as gb

GRAVITY = np.array([0, 0, -9.81])
# The drive's first two fixes, a second apart, from which it takes its start.
FIRST_FIXES = np.array([[3.89712, 7.54507, 0.02479], [8.07886, 15.64204, 0.02982]])


def navigate(x, w, k, dt, force, rate):
    position, velocity, q, biases = np.split(x, [3, 6, 10])
    gained, turn, biases = gb.Imu.step(biases, w, dt, force, rate)
    attitude = Rotation.from_quat(q)
    faster = velocity + attitude.apply(gained) + GRAVITY * dt
    attitude = attitude * Rotation.from_rotvec(turn)
    position = position + (velocity + faster) * (dt / 2)
    return np.concatenate([position, faster, attitude.as_quat(), biases])


def build(log, accelerometer=0.01, gyroscope=1.75e-4, fix=0.1, grade=None):
    position, velocity = FIRST_FIXES[0], FIRST_FIXES[1] - FIRST_FIXES[0]
    forwards = Rotation.from_rotvec([0, 0, np.arctan2(velocity[1], velocity[0])])
    mean = np.concatenate([position, velocity, forwards.as_quat(), np.zeros(6)])
    noise = gb.Gaussian(cov=np.repeat([accelerometer, gyroscope, 1.67e-4, 2.91e-6], 3) ** 2)
    biases = np.repeat([0.05, 5e-4], 3) ** 2
    if grade:
        imu = gb.Imu.of_grade(grade)
        noise, biases = imu.noise, imu.bias_variances
    return gb.Model(
        states=[*["east", "north", "up", "ve", "vn", "vu", "qx", "qy", "qz", "qw"], *gb.Imu.states],
        rotations={"attitude": ["qw", "qx", "qy", "qz"]},
        groups={"horizontal": ["east", "north"]},
        units={"horizontal": "m", "up": "m"},
        inputs={
            "dt": log["dt"],
            "force": np.transpose([log["imu.accelX"], log["imu.accelY"], log["imu.accelZ"]]),
            "rate": np.transpose([log["imu.omegaX"], log["imu.omegaY"], log["imu.omegaZ"]]),
        },
        prior=gb.Gaussian(mean, cov=[*np.repeat([1, 1, 0.05], 3) ** 2, *biases]),
        transition=gb.Driven(navigate, noise, names=gb.Imu.names),
        measurement=gb.Additive(
            np.eye(3, 16), gb.Gaussian(cov=[fix**2] * 3), names=["fix", "fix", "height"]
        ),
    )
