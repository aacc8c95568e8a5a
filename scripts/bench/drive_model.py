"""Strapdown navigation with 15 states and Euler angles, whose inputs are the columns of a log."""

import numpy as np

import gpbounds as gb

GRAVITY, SPEED = 9.81, 10.0


def build(log, accelerometer=0.01, gyroscope=1.75e-4, fix=0.1):
    """The noises of the accelerometer and the gyroscope are densities."""
    dt = log["dt"]
    force = np.column_stack([log[f"accel{axis}"] for axis in "XYZ"])
    rate = np.column_stack([log[f"omega{axis}"] for axis in "XYZ"])

    def strapdown(x, w, k):
        h = dt[k - 1]
        w = w * np.sqrt(h)
        (sr, sp, sy), (cr, cp, cy) = np.sin(x[6:9]), np.cos(x[6:9])
        attitude = np.array(
            [
                [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
                [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
                [-sp, cp * sr, cp * cr],
            ]
        )
        gained = attitude @ ((force[k - 1] - x[9:12]) * h + w[:3]) - np.array([0, 0, GRAVITY]) * h
        p, q, r = (rate[k - 1] - x[12:]) * h + w[3:6]
        upward = (q * sr + r * cr) / cp
        turned = np.array([p + upward * sp, q * cr - r * sr, upward])
        position = x[:3] + (x[3:6] + gained / 2) * h
        return np.concatenate([position, x[3:6] + gained, x[6:9] + turned, x[9:] + w[6:]])

    noise = np.repeat([accelerometer, gyroscope, 1.67e-4, 2.91e-6], 3)
    start = np.repeat([1, 1, 0.05, 0.05, 5e-4], 3)
    return gb.Model(
        states="east north up ve vn vu roll pitch yaw bax bay baz bgx bgy bgz".split(),  # noqa: SIM905
        groups={"horizontal": ["east", "north"]},
        units={"horizontal": "m"},
        prior=gb.Gaussian(SPEED * np.eye(15)[3], cov=start**2),
        transition=gb.Driven(strapdown, gb.Gaussian(cov=noise**2), angles=[6, 7, 8]),
        measurement=gb.Additive(lambda x, k: x[:3], gb.Gaussian(cov=[fix**2] * 3)),
    )
