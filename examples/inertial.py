"""Strapdown inertial navigation with 15 states, driven by a recorded IMU log at 100 Hz.

Satellite fixes come once a second for 40 s, and then the vehicle enters a tunnel. Run it with

    gpbounds run model=python model.file=examples/inertial.py steps=6000 runs=256 \\
        estimator=ekf bound=best
"""

import numpy as np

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


def build(steps=6000, tunnel=40.0, sigma=1.5):
    def strapdown(x, w, k, imu):
        position, velocity, angles, biases = x[:3], x[3:6], x[6:9], x[9:]
        roll, pitch, yaw = angles
        sensed = imu - biases + w[:6] / DT
        level = rotation(0, roll)
        force = rotation(2, yaw) @ (rotation(1, pitch) @ (level @ sensed[:3]))
        acceleration = force - [0, 0, GRAVITY]
        p, q, r = level @ sensed[3:]
        rates = np.array([p + r * np.tan(pitch), q, r / np.cos(pitch)])
        return np.concatenate(
            [
                position + velocity * DT + acceleration * DT**2 / 2,
                velocity + acceleration * DT,
                angles + rates * DT,
                biases + w[6:],
            ]
        )

    # Random walks of the velocity, the angles, and the biases of accelerometers and gyroscopes.
    noise = np.repeat([1e-3, 0.3 * DEGREE / 60, 2e-4, 1e-6], 3) ** 2 * DT
    start = np.repeat([3, 0.1, 0.5 * DEGREE, 1e-3 * GRAVITY, 10 * DEGREE / 3600], 3)
    start[8] = 3 * DEGREE
    sources = np.repeat(["accelerometer", "gyroscope", "accelerometer bias", "gyroscope bias"], 3)
    fix_noise = gb.Gaussian(cov=np.square([sigma, sigma, 2 * sigma]))
    fix = gb.Additive(np.eye(3, 15), fix_noise, names=["fix"] * 3)
    names = "pe pn pu ve vn vu roll pitch yaw bax bay baz bgx bgy bgz"
    return gb.Model(
        states=names.split(),
        dt=DT,
        inputs={"imu": recorded_imu(steps)},
        groups={"horizontal": ("pe", "pn")},
        units={"horizontal": "m", "pu": "m", "ve": "m/s", "vn": "m/s"},
        prior=gb.Gaussian(mean=15 * np.eye(15)[3], cov=start**2),
        transition=gb.Driven(strapdown, gb.Gaussian(cov=noise), angles=[8], names=sources),
        measurement=gb.Sensor(fix, due=lambda k: k % 100 == 0 and k * DT <= tunnel),
    )


if __name__ == "__main__":
    result = gb.run(build(), estimators="ekf", bounds="best", runs=64, steps=150)
    print(result.metrics.query("k == 150 and component == 'horizontal'"))
    result.plot().savefig("inertial.png")
