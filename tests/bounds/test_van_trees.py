from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gpbounds as gb
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.public import view_of
from gpbounds.models.pendulum import pendulum
from gpbounds.models.simulation import simulate
from tests.examples import example, falling_body
from tests.problems import scalar
from tests.reference import GROWTH
from tests.support import (
    curve,
    kalman_covariances,
    linear_model,
    metrics_of,
    random_linear,
    root_trace,
)


def bound_of(model, steps, runs):
    return gb.run(model, estimators=None, bounds="van_trees", runs=runs, steps=steps).metrics


@pytest.mark.slow
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 3), st.integers(0, 4))
def test_on_a_linear_model_it_is_the_kalman_covariance(seed, states, size, rank):
    parts = random_linear(np.random.default_rng(seed), states, size, rank)
    found, _ = curve(bound_of(linear_model(*parts), 12, 2), "van_trees")
    np.testing.assert_allclose(found, root_trace(kalman_covariances(*parts, 12)), 1e-6, 1e-9)


@pytest.mark.slow
def test_the_falling_body_meets_the_reference():
    metrics = bound_of(falling_body(), 300, 4000)
    found = [curve(metrics, "van_trees", component=state)[0][300] for state in ("h", "v", "beta")]
    np.testing.assert_allclose(found, [4.77, 0.788, 0.277], 0.01)


def test_its_few_columns_lose_next_to_nothing_beside_the_whole_matrix():
    dt, g, q, r, steps, runs = 0.02, 10, 1e-3, 0.1, 60, 500
    model = pendulum(dt, g, [0, q], r)
    x = simulate(model, steps, runs, Stream.of(0, "truth")).x
    slope, information = np.zeros((runs, 2, 2 + steps)), np.eye(2 + steps)
    slope[:, :, :2], dense = np.sqrt(model.prior.cov), []
    for k in range(steps):
        slope = np.moveaxis(view_of(model.transition).slope(x[k], k + 1), 2, 0) @ slope
        slope[:, 1, 2 + k] = np.sqrt(q)
        information += slope[:, 0].T @ slope[:, 0] / r / runs
        dense.append(np.trace(slope.mean(0) @ np.linalg.solve(information, slope.mean(0).T)))
    ratios = curve(bound_of(model, steps, runs), "van_trees")[0][1:] / np.sqrt(dense)
    assert 0.995 < ratios.min() <= ratios.max() < 1 + 1e-9


@pytest.mark.parametrize("name", GROWTH)
def test_it_is_below_the_optimum(name):
    metrics = metrics_of(f"model={name} estimator=none bound=van_trees runs=2000")
    found, se = curve(metrics, "van_trees")
    assert (found[1:] < np.array(GROWTH[name]["optimal_rmse"]) + 4 * se[1:]).all()


def test_with_mixture_noise_and_a_linear_model_it_is_pcrb():
    metrics = metrics_of(
        "model=gm model.separation=0.05 estimator=none bound=[pcrb,van_trees] runs=2"
    )
    np.testing.assert_allclose(curve(metrics, "van_trees")[0], curve(metrics, "pcrb")[0], 1e-8)


def test_noise_that_depends_on_the_state_is_refused_with_the_bounds_that_work(cli):
    code, _, error = cli("run model=scalar_gp bound=van_trees")
    assert code == 2
    assert "Choose from: best, hidden_truth" in error


def test_without_process_noise_one_step_is_the_inequality_by_quadrature():
    model = scalar(
        gb.Additive(lambda x, k: x**3 / 3, gb.Gaussian(cov=1)),
        transition=gb.Additive(lambda x, k: x + 0.9 * np.sin(x), gb.Gaussian(cov=0)),
    )
    slope = stats.norm.expect(lambda x: 1 + 0.9 * np.cos(x))
    seen = stats.norm.expect(lambda x: ((1 + 0.9 * np.cos(x)) * (x + 0.9 * np.sin(x)) ** 2) ** 2)
    found, se = curve(bound_of(model, 1, 20_000), "van_trees")
    assert abs(found[1] - slope / np.sqrt(1 + seen)) < 4 * se[1]


def test_columns_that_depend_on_the_start_reach_the_variance_of_its_square(monkeypatch):
    """With nothing measured, the least error of u + u^2 is its variance of 3. Fixed columns see
    only the mean slope, and give 1."""
    monkeypatch.setattr("gpbounds.bounds.van_trees.MOST_TERMS", 0)
    model = gb.Model(
        states=["u", "x"],
        prior=gb.Gaussian(cov=[1, 0]),
        transition=gb.Additive(lambda x, k: (x[0], x[0] + x[0] ** 2), gb.Gaussian(cov=[0, 0])),
        measurement=gb.Additive([[0, 0]], gb.Gaussian(cov=1)),
    )
    found, se = curve(bound_of(model, 2, 20_000), "van_trees", component="x")
    assert 0.97 * 3**0.5 - 4 * se[1] < found[1] < 3**0.5 + 4 * se[1]


@pytest.mark.slow
def test_best_is_narrow_on_inertial_tracks_whose_unseen_heading_turns_with_their_tilt(monkeypatch):
    monkeypatch.setattr("gpbounds.bounds.van_trees.MOST_TERMS", 0)
    build = example("inertial")
    monkeypatch.setitem(build.__globals__, "DT", 0.1)
    fix = gb.Additive(np.eye(3, 15), gb.Gaussian(cov=[2.25, 2.25, 9]))
    model = replace(build(600), measurement=gb.Sensor(fix, lambda k: k % 10 == 0 and k <= 400))
    metrics = gb.run(model, estimators="ekf", bounds="van_trees", runs=2048).metrics
    bound = curve(metrics, "van_trees", component="yaw")[0][-1]
    error, se = (own[-1] for own in curve(metrics, "ekf", "rmse", "yaw"))
    assert 0.85 * error < bound < error + 4 * se  # Fixed columns give half of it.
