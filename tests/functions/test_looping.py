"""Functions that are written for one point."""

import logging
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import gpbounds as gb
from tests.examples import example
from tests.problems import direct, scalar

F = np.kron(np.eye(2), [[1, 1], [0, 1.0]])


def with_math(x, k):
    return math.sqrt(x[0] ** 2 + x[2] ** 2), math.atan2(x[2], x[0])


def with_if(x, k):
    if x[0] > 0:
        return np.hypot(x[0], x[2]), np.arctan(x[2] / x[0])
    return np.hypot(x[0], x[2]), np.arctan2(x[2], x[0])


def with_norm(x, k):
    return np.linalg.norm(x[[0, 2]]), np.arctan2(x[2], x[0])


def with_zeros(x, k):
    y = np.zeros(2)
    y[0], y[1] = np.hypot(x[0], x[2]), np.arctan2(x[2], x[0])
    return y


def with_input(x, k):
    return F @ x + np.zeros(4)


def with_solver(x, k):
    return solve_ivp(lambda t, s: [s[1], 0, s[3], 0], (0, 1), x, first_step=1).y[:, -1]


def late(x, k):
    return with_math(x, k) if k > 2 else (np.hypot(x[0], x[2]), np.arctan2(x[2], x[0]))


@pytest.mark.parametrize(
    "function", [with_math, with_if, with_norm, with_zeros, with_input, with_solver, late]
)
def test_the_radar_in_each_style_gives_the_same_numbers(function):
    radar = example("radar")()
    if function in (with_input, with_solver):
        styled = replace(radar, transition=gb.Additive(function, radar.transition.noise))
    else:
        sensor = gb.Additive(function, radar.measurement.noise, angles=[1])
        styled = replace(radar, measurement=sensor)
    found, expected = (
        gb.run(m, estimators="ekf", runs=4, steps=4).metrics for m in (styled, radar)
    )
    np.testing.assert_allclose(found.value, expected.value, 1e-6, 1e-9)


def test_points_that_are_mixed_up_only_after_a_known_start_are_caught():
    def model(function):
        sensor = gb.Additive(function, gb.Gaussian(cov=1))
        return scalar(sensor, prior=gb.Gaussian(cov=0))

    found, expected = (gb.simulate(model(f), runs=9) for f in (lambda x, k: x.max(), 1))
    np.testing.assert_allclose(found.y, expected.y)


def test_a_domain_error_of_math_is_nan_as_in_numpy():
    def means(root):
        sensor = gb.Additive(lambda x, k: root(x[0] + 2), gb.Gaussian(cov=1))
        model = scalar(sensor, prior=gb.Gaussian(mean=2, cov=1.5))
        with pytest.warns(gb.GpboundsWarning, match="NaN"):
            return gb.estimate(model, [1.0], particles=20_000).mean

    np.testing.assert_allclose(means(math.sqrt), means(np.sqrt), 0.02)


def test_the_cost_of_a_loop_is_noted(caplog):
    table = dict.fromkeys(range(-99, 99), 0.5)
    motion = gb.Additive(lambda x, k: table[int(x[0])] * x[0], gb.Gaussian(cov=1))
    with caplog.at_level(logging.INFO, "gpbounds"):
        gb.simulate(scalar(direct(1), transition=motion), runs=2)
    assert "called in a loop" in caplog.text
