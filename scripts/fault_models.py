"""Three models with inputs, and logs of them with one planted fault each.

The logs are made with plain NumPy, so that they share no code with the error terms.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import gpbounds as gb

STEPS, DT = 1000, 0.1
TIME = DT * np.arange(1, STEPS + 1)
LANDMARKS = np.array([[12.0, 2.0], [-9.0, 12.0], [-4.0, -11.0]])


class Plant(NamedTuple):
    """The faults are planted in the first group of readings, the first noise and the input."""

    states: list[str]
    move: Callable  # of (x, w, k, u)
    sense: Callable
    readings: list[str]
    noises: list[str]
    deviations: dict[str, float]  # of each group of readings and of noises
    command: Callable  # the input at some times, given some random phases
    start: list[float]
    angles: tuple[list[int], list[int]] = ([], [])  # of the states, and of the readings

    def spread(self, names, deviations):
        return np.array([deviations[name] for name in names])

    def build(self, log, **deviations):
        noise, sensor = (self.spread(names, deviations) for names in (self.noises, self.readings))
        return gb.Model(
            states=self.states,
            inputs={"u": log},
            dt=DT,
            prior=gb.Gaussian(self.start, cov=[0.01] * len(self.start)),
            transition=gb.Driven(
                self.move, gb.Gaussian(cov=noise**2), angles=self.angles[0], names=self.noises
            ),
            measurement=gb.Additive(
                self.sense, gb.Gaussian(cov=sensor**2), angles=self.angles[1], names=self.readings
            ),
        )


def _on_a_spring(x, w, k, u):
    return x[0] + DT * x[1], x[1] + DT * (u + w[0] - 0.3 * x[0] - 0.6 * x[1])


def _swinging(x, w, k, u):
    rate = x[1] + DT * (u + w[0] - 4 * np.sin(x[0]) - 0.8 * x[1])
    return x[0] + DT * rate, rate


def _driving(x, w, k, u):
    way = DT * (u[0] + w[0])
    return x[0] + way * np.cos(x[2]), x[1] + way * np.sin(x[2]), x[2] + DT * (u[1] + w[1])


def _among_landmarks(x, k):
    east, north = LANDMARKS[:, 0] - x[0], LANDMARKS[:, 1] - x[1]
    return np.concatenate([np.hypot(east, north), np.arctan2(north, east) - x[2]])


def _waves(time, phases, slow, fast):
    return np.sin(slow * time + phases[0]) + 0.6 * np.sin(fast * time + phases[1])


PLANTS = {
    "cart": Plant(
        ["place", "speed"],
        _on_a_spring,
        lambda x, k: (x[0], x[1]),
        ["laser", "wheel"],
        ["push"],
        {"laser": 0.1, "wheel": 0.1, "push": 0.5},
        lambda time, phases: 1.5 * _waves(time, phases, 0.35, 1.3),
        [0, 0],
    ),
    "pendulum": Plant(
        ["angle", "rate"],
        _swinging,
        lambda x, k: (np.sin(x[0]), x[1]),
        ["camera", "gyro"],
        ["gust"],
        {"camera": 0.02, "gyro": 0.05, "gust": 0.3},
        lambda time, phases: 1.3 * _waves(time, phases, 0.5, 1.4),
        [0, 0],
    ),
    "rover": Plant(
        ["x", "y", "heading"],
        _driving,
        _among_landmarks,
        ["range"] * 3 + ["bearing"] * 3,
        ["slip", "skid"],
        {"range": 0.1, "bearing": 0.02, "slip": 0.2, "skid": 0.05},
        lambda time, phases: np.column_stack(
            [2 + 0.5 * _waves(time, phases, 0.9, 2.1), 0.5 + 0.1 * _waves(time, -phases, 1.1, 1.7)]
        ),
        [0, -4, 0],
        ([2], [3, 4, 5]),
    ),
}
# Each fault, with the kind and the place of the term that names it.
FAULTS = {
    "offset": ("offset", "reading"),
    "scale": ("scale", "reading"),
    "delay": ("delay", "reading"),
    "drift": ("drift", "reading"),
    "outliers": ("outliers", "reading"),
    "outliers in the motion": ("outliers", "noise"),
    "growing": ("growing", "reading"),
    "curve": ("curve", "reading"),
    "held": ("held", "reading"),
    "stretch of a sensor": ("stretch", "reading"),
    "stretch of the input": ("stretch", "input"),
}


class MadeLog(NamedTuple):
    inputs: np.ndarray
    y: np.ndarray
    truth: np.ndarray


def _wandering(rng, shape, kept):
    values = rng.normal(size=shape)
    for k in range(1, len(values)):
        values[k] = kept * values[k - 1] + np.sqrt(1 - kept**2) * values[k]
    return values


def _error(fault, true, noise, deviation, rng):
    """Return the whole error of the first group's readings, whose `true` values are given."""
    centred = (true - true.mean()) / true.std()
    if fault == "offset":
        return noise + 1.5 * deviation
    if fault == "scale":
        return noise + 2 * deviation * true / true.std()
    if fault == "delay":
        return noise + np.vstack([true[:1], true[:-1]]) - true
    if fault == "drift":
        return noise + 1.5 * deviation * _wandering(rng, true.shape, np.exp(-DT / 2))
    if fault == "outliers":
        return noise * np.where(rng.random(true.shape) < 0.03, 12, 1)
    if fault == "growing":
        return noise * np.sqrt(0.1 + 4 * true**2 / (true**2).mean())
    if fault == "curve":
        return noise + 2 * deviation * np.cos(2 * centred)
    if fault == "stretch of a sensor":
        first = rng.integers(100, STEPS - 150)
        noise[first : first + 50] *= 8
    return noise


def made_log(plant, fault, seed):
    """`fault` is one of FAULTS, or None."""
    rng = np.random.default_rng(seed)
    inputs = plant.command(TIME, rng.uniform(0, 2 * np.pi, 2))
    inputs = inputs + 0.02 * rng.normal(size=inputs.shape)
    w = plant.spread(plant.noises, plant.deviations) * rng.normal(size=(STEPS, len(plant.noises)))
    if fault == "outliers in the motion":
        w[:, 0] *= np.where(rng.random(STEPS) < 0.02, 25, 1)
    x, truth = plant.start + 0.1 * rng.normal(size=len(plant.start)), []
    for k in range(STEPS):
        truth.append(x := np.array(plant.move(x, w[k], k + 1, inputs[k])))
    true = np.array([plant.sense(x, 0) for x in truth])
    noise = plant.spread(plant.readings, plant.deviations) * rng.normal(size=true.shape)
    group = np.array(plant.readings) == plant.readings[0]
    deviation = plant.deviations[plant.readings[0]]
    noise[:, group] = _error(fault, true[:, group], noise[:, group], deviation, rng)
    y = true + noise
    if fault == "held":
        y[:, group] = np.repeat(y[::5, group], 5, axis=0)
    if fault == "stretch of the input":
        for first in rng.integers(50, 250) + 300 * np.arange(3):
            inputs[first : first + 41] = np.linspace(inputs[first], inputs[first + 40], 41)
    return MadeLog(inputs, y, np.array(truth))
