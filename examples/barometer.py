"""A drone's height from its barometer and its accelerometer, on a PX4 log as it was recorded.

The drone is taken to be about level. The arguments are standard deviations; those of the
accelerometer and its bias are densities. docs/streams.md has the command.
"""

import numpy as np

import gpbounds as gb

GRAVITY = 9.81


def climb(x, w, k, dt, force):
    height, speed, bias = x
    upwards = -force[2] - GRAVITY - bias  # The sensor's third axis points down.
    gained = upwards * dt + w[0] * np.sqrt(dt)
    return height + (speed + gained / 2) * dt, speed + gained, bias + w[1] * np.sqrt(dt)


def build(log, accelerometer=0.05, bias=0.001, barometer=0.3):
    start = log["vehicle_air_data.baro_alt_meter"][0]
    noise = gb.Gaussian(cov=[accelerometer**2, bias**2])
    return gb.Model(
        states=["height", "speed", "bias"],
        units={"height": "m", "speed": "m/s", "bias": "m/s²"},
        inputs={"dt": log["dt"], "force": log["sensor_combined.accelerometer_m_s2"]},
        prior=gb.Gaussian([start, 0, 0], cov=[4, 1, 0.25]),
        transition=gb.Driven(climb, noise, names=["accelerometer", "accelerometer_bias"]),
        measurement=gb.Additive([[1, 0, 0]], gb.Gaussian(cov=barometer**2), names=["barometer"]),
    )
