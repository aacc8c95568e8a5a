"""Functions that are written for one point."""

import logging
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import gpbounds as gb
from gpbounds.compiled.stream import Stream
from gpbounds.models.compiling import prepared
from gpbounds.views import inner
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


@pytest.mark.slow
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


def mixes_late(x, k):
    return np.interp(x[0], [-99, 99], [-99, 99]) if k != 131 else np.linalg.norm(x)


def mixes_rarely(x, k):
    return x[0] / 2 if np.any(x[0] > 7) else x[0]


def mixes_rarely_unseen(x, k):
    return mixes_rarely(np.interp(x, [-99, 99], [-99, 99]) + 0 * np.sort(x, 0), k)


def broadcasts_late(x, k):
    return x[0] if k < 120 else np.linalg.norm(np.repeat(x, 2, 0) - np.array([3.0, 4.0]))


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    "function", [mixes_late, mixes_rarely, mixes_rarely_unseen, broadcasts_late]
)
def test_code_for_one_point_is_known_at_late_steps_and_on_rare_branches(function, compiled):
    unit = gb.Gaussian(cov=1)
    model = inner(scalar(gb.Additive(function, unit), transition=gb.Additive(0, unit)))
    checked = prepared(model, 140, compiled).measurement.checked
    for x in np.array([[0.5, 8.0, -1.0]]), np.array([[2.0, 1.0]]), np.array([[2.0]]):
        wanted = [function(point, 131) for point in x.T]
        np.testing.assert_allclose(checked.values(x, 131)[0], wanted)


def test_mixing_that_only_the_real_runs_show_stops_them():
    def mixes_among_many(x, k):
        return np.sort(x, 0)[0] - (x.mean() if x.size > 500 else 0)

    with pytest.raises(gb.InputError, match="alone than among others"):
        gb.simulate(scalar(gb.Additive(mixes_among_many, gb.Gaussian(cov=1))), runs=600, steps=2)


SAMPLERS = {
    "a rare coin": lambda x, k, rng: x + 9 if rng.random() < 0.05 else x,
    "a late coin": lambda x, k, rng: x + 9 * (k == 110 and rng.random() < 0.05),
    "a coin in a list": lambda x, k, rng: x + 9 * (rng.random(1)[0] < 0.05),
    "a shared jump": lambda x, k, rng: x + (rng.random(x.shape) < 0.1) * rng.choice([0, 9]),
    "a coin on a rare branch": lambda x, k, rng: (
        x + 9 * (rng.random() < 0.05) if (x == 1234).any() else x + 0 * rng.random(x.shape)
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLERS)
def test_no_two_particles_share_a_random_number(name):
    model = prepared(inner(scalar(direct(1), transition=gb.Custom(SAMPLERS[name]))), 115, True)
    moved = model.transition.sample(np.full((1, 3, 2000), 1234.0), 110, Stream.of(0, "test"))
    assert np.abs((moved[0] > 1234).mean(1) - 0.05).max() < 4 * np.sqrt(0.05 * 0.95 / 2000)


def test_a_sampler_that_draws_under_a_mask_keeps_taking_many_points():
    calls = []

    def jumping(x, k, rng):
        calls.append(k)
        hit = rng.random(x.shape[1]) < 0.1
        x[:, hit] += rng.normal(size=(1, hit.sum()))
        return x

    model = prepared(inner(scalar(direct(1), transition=gb.Custom(jumping))), 5, True)
    calls.clear()
    moved = model.transition.sample(np.zeros((1, 1, 500)), 3, Stream.of(0, "test"))
    assert calls == [3]
    assert len(np.unique(moved)) > 20


def test_a_sampler_that_draws_by_rejection_keeps_taking_many_points_unless_it_mixes_them():
    def counts(x, k, rng):
        return rng.poisson(2 * np.exp(x))

    def shared_counts(x, k, rng):
        return rng.poisson(2 * np.exp(x)) + 1e9 * np.roll(x, 1, axis=-1)

    sensor = gb.Custom(counts, lambda y, x, k: y[0] * x[0] - 2 * np.exp(x[0]))
    assert not prepared(inner(scalar(sensor)), 6, True).measurement.loops
    assert inner(scalar(gb.Custom(shared_counts, lambda y, x, k: -x[0]))).measurement.loops


def kepler(x, k):
    anomaly = 0.0
    while abs(anomaly - 0.3 * math.sin(anomaly) - x[0]) > 1e-10:
        anomaly = x[0] + 0.3 * math.sin(anomaly)
    return anomaly


def bounded_draw(x, k, rng):
    while True:
        moved = x[0] + rng.normal()
        if abs(moved) <= 6:
            return moved


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpbounds.GpboundsWarning")
def test_a_loop_that_ends_only_near_the_typical_states_does_not_hang():
    exact = gb.simulate(scalar(gb.Additive(kepler, gb.Gaussian(cov=0))), runs=2, steps=4)
    np.testing.assert_allclose(exact.y - 0.3 * np.sin(exact.y), exact.x[:, -4:], atol=1e-9)
    drawn = gb.simulate(
        scalar(direct(1), transition=gb.Custom(sample=bounded_draw)), runs=2, steps=4
    )
    assert (np.abs(drawn.x) <= 6).all()
