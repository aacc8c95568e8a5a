"""Attitude and gyroscope biases from a gyroscope, an accelerometer and a magnetometer.

The log is a trial of the BROAD data set, which begins at rest. The quaternion product is written by
hand, and the arguments are standard deviations. docs/rotations.md has the command.
"""

import numpy as np
from scipy.spatial.transform import Rotation

import gpbounds as gb

AT_REST = 200  # rows
GRAVITY = 9.81


def turned(q, turn):
    """The quaternion q, with its scalar part first, after a turn about the body's axes."""
    angle = np.linalg.norm(turn)
    scalar, vector = np.cos(angle / 2), turn / 2 * np.sinc(angle / (2 * np.pi))
    return np.append(
        q[0] * scalar - q[1:] @ vector, q[0] * vector + scalar * q[1:] + np.cross(q[1:], vector)
    )


def build(log, gyroscope=0.01, drift=1e-4, accelerometer=2.0, magnetometer=5.0):
    dt = 1 / float(log["sampling_rate"])
    force, field = (log[name][:AT_REST].mean(axis=0) for name in ("imu_acc", "imu_mag"))
    # Gravity gives the vertical exactly, and what is left of the field points north.
    start, _ = Rotation.align_vectors([[0, 0, 1], [0, 1, 0]], [force, field], weights=[np.inf, 1])
    in_the_world = np.array([[0, 0, GRAVITY], start.apply(field)])

    def move(x, w, k, rate):
        q, bias = x[:4], x[4:]
        return np.append(turned(q, (rate - bias + w[:3]) * dt), bias + w[3:] * dt**0.5)

    def sense(x, k):
        return (in_the_world @ Rotation.from_quat(x[:4], scalar_first=True).as_matrix()).ravel()

    mean = np.append(start.as_quat(scalar_first=True), np.zeros(3))
    motion = gb.Gaussian(cov=np.repeat([gyroscope, drift], 3) ** 2)
    sensors = gb.Gaussian(cov=np.repeat([accelerometer, magnetometer], 3) ** 2)
    return gb.Model(
        states=["qw", "qx", "qy", "qz", "bias_x", "bias_y", "bias_z"],
        rotations={"attitude": ["qw", "qx", "qy", "qz"]},
        units={"bias_x": "rad/s", "bias_y": "rad/s", "bias_z": "rad/s"},
        inputs={"rate": log["imu_gyr"]},
        dt=dt,
        prior=gb.Gaussian(mean, cov=[0.05**2] * 3 + [0.01**2] * 3),
        transition=gb.Driven(move, motion, names=["gyroscope"] * 3 + ["drift"] * 3),
        measurement=gb.Additive(sense, sensors, names=["accelerometer"] * 3 + ["magnetometer"] * 3),
    )
