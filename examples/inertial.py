"""Strapdown inertial navigation with 15 states, driven by a recorded IMU log at 100 Hz.

Satellite fixes come once a second for 40 s, and then the vehicle enters a tunnel. Run it with

    gpbounds run model=python model.file=examples/inertial.py steps=6000 runs=256 \\
        estimator=ekf bound=best

The attitude is three Euler angles, or a quaternion with +model.args.quaternion=true.
"""

import numpy as np
from scipy.spatial.transform import Rotation

import gpbounds as gb

DT, GRAVITY, DEGREE = 0.01, 9.80665, np.pi / 180


def recorded_imu(steps):
    """Stands in for a log: specific force and turn rate in the body's axes, a row for each step."""
    t = np.arange(steps) * DT
    speed, turn = 15 + 5 * np.sin(t / 9), 0.08 * np.sin(t / 14)
    still = np.zeros(steps)
    return np.column_stack(
        [5 / 9 * np.cos(t / 9), speed * turn, still + GRAVITY, still, still, turn]
    )


def rotation(axis, angle):
    a, b, matrix = (axis + 1) % 3, (axis + 2) % 3, np.eye(3)
    matrix[a, a], matrix[a, b] = np.cos(angle), -np.sin(angle)
    matrix[b, a], matrix[b, b] = np.sin(angle), np.cos(angle)
    return matrix


def by_euler_angles(angles, force, rate):
    """The force in the world's axes, and the attitude one step later."""
    roll, pitch, yaw = angles
    level = rotation(0, roll)
    p, q, r = level @ rate
    rates = np.array([p + r * np.tan(pitch), q, r / np.cos(pitch)])
    return rotation(2, yaw) @ (rotation(1, pitch) @ (level @ force)), angles + rates * DT


def by_quaternion(q, force, rate):
    attitude = Rotation.from_quat(q)
    return attitude.apply(force), (attitude * Rotation.from_rotvec(rate * DT)).as_quat()


def build(steps=6000, tunnel=40.0, sigma=1.5, quaternion=False):
    turn = by_quaternion if quaternion else by_euler_angles

    def strapdown(x, w, k, imu):
        position, velocity, attitude, biases = x[:3], x[3:6], x[6:-6], x[-6:]
        sensed = imu - biases + w[:6] / DT
        force, attitude = turn(attitude, sensed[:3], sensed[3:])
        acceleration = force - [0, 0, GRAVITY]
        return np.concatenate(
            [
                position + velocity * DT + acceleration * DT**2 / 2,
                velocity + acceleration * DT,
                attitude,
                biases + w[6:],
            ]
        )

    # Random walks of the velocity, the angles, and the biases of accelerometers and gyroscopes.
    noise = np.repeat([1e-3, 0.3 * DEGREE / 60, 2e-4, 1e-6], 3) ** 2 * DT
    start = np.repeat([3, 0.1, 0.5 * DEGREE, 1e-3 * GRAVITY, 10 * DEGREE / 3600], 3)
    start[8] = 3 * DEGREE
    sources = np.repeat(["accelerometer", "gyroscope", "accelerometer bias", "gyroscope bias"], 3)
    fix_noise = gb.Gaussian(cov=np.square([sigma, sigma, 2 * sigma]))
    level = (
        {"qx": 0, "qy": 0, "qz": 0, "qw": 1} if quaternion else {"roll": 0, "pitch": 0, "yaw": 0}
    )
    mean = [0, 0, 0, 15, 0, 0, *level.values(), 0, 0, 0, 0, 0, 0]
    fix = gb.Additive(np.eye(3, len(mean)), fix_noise, names=["fix"] * 3)
    angles = [] if quaternion else [8]
    names = f"pe pn pu ve vn vu {' '.join(level)} bax bay baz bgx bgy bgz"
    return gb.Model(
        states=names.split(),
        rotations={"attitude": ["qw", "qx", "qy", "qz"]} if quaternion else {},
        dt=DT,
        inputs={"imu": recorded_imu(steps)},
        groups={"horizontal": ("pe", "pn")},
        units={"horizontal": "m", "pu": "m", "ve": "m/s", "vn": "m/s"},
        prior=gb.Gaussian(mean, cov=start**2),
        transition=gb.Driven(strapdown, gb.Gaussian(cov=noise), angles=angles, names=sources),
        measurement=gb.Sensor(fix, due=lambda k: k % 100 == 0 and k * DT <= tunnel),
    )


if __name__ == "__main__":
    result = gb.run(build(), estimators="ekf", bounds="best", runs=64, steps=150)
    print(result.metrics.query("k == 150 and component == 'horizontal'"))
    result.plot().savefig("inertial.png")
