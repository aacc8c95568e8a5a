"""On a linear Gaussian model every bound is the Kalman covariance, however it is scaled."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are

from gpbounds.bounds.joint_conditional import JointConditional
from gpbounds.bounds.joint_conditional_approx import JointConditionalApprox
from gpbounds.bounds.marginal import Marginal
from gpbounds.bounds.marginal_conditional import MarginalConditional
from gpbounds.bounds.mean_jacobian import MeanJacobian
from gpbounds.bounds.pcrb import PosteriorCrb
from gpbounds.bounds.protocol import AnyBound
from gpbounds.catalogue import chosen
from gpbounds.errors import GpboundsWarning, InputError
from gpbounds.estimators.kf import Kalman
from tests.support import (
    curve,
    disguised,
    kalman_covariances,
    linear_model,
    metrics_of,
    random_linear,
    root_trace,
    run,
)

PLAIN = {"pcrb": PosteriorCrb(), "mean_jacobian": MeanJacobian()}
JOINT = {
    "joint_conditional": JointConditional(),
    "joint_conditional_approx": JointConditionalApprox(),
}
MARGINAL = {"marginal": Marginal(), "marginal_conditional": MarginalConditional()}
seeds = st.integers(0, 2**32 - 1)
CV = [[1, 1], [0, 1]]


def values(metrics, source, component="all"):
    rows = metrics[
        (metrics.source == source) & (metrics.component == component) & metrics.k.notna()
    ]
    return rows.value.to_numpy()


@pytest.mark.slow
@given(seeds, st.integers(1, 5), st.integers(1, 4))
def test_all_bounds_equal_the_kalman_covariance(seed, states, size):
    parts = random_linear(np.random.default_rng(seed), states, size)
    metrics = run(linear_model(*parts), 3, 8, bounds=PLAIN | JOINT | MARGINAL)
    for name in PLAIN | JOINT | MARGINAL:
        np.testing.assert_allclose(
            values(metrics, name), root_trace(kalman_covariances(*parts, 8)), 1e-9
        )
    assert not metrics.se.any()


@pytest.mark.slow
@given(seeds, st.integers(1, 5), st.integers(0, 4))
def test_the_sampled_recursion_does_too_with_process_noise_of_any_rank(seed, states, rank):
    parts = random_linear(np.random.default_rng(seed), states, 2, rank)
    metrics = run(disguised(linear_model(*parts)), 3, 8, bounds=PLAIN)
    for name in PLAIN:
        np.testing.assert_allclose(
            values(metrics, name), root_trace(kalman_covariances(*parts, 8)), 1e-7
        )


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "states"), [(0, 1), (1, 2), (2, 2), (3, 3), (4, 4)])
def test_the_particle_bounds_find_it_without_being_told_that_the_model_is_linear(seed, states):
    parts = random_linear(np.random.default_rng(seed), states, 1)
    bounds = {name: type(bound)(1000 * states) for name, bound in (JOINT | MARGINAL).items()}
    metrics = run(disguised(linear_model(*parts)), 64, 8, bounds=bounds)
    expected = root_trace(kalman_covariances(*parts, 8))
    for name in JOINT:
        np.testing.assert_allclose(values(metrics, name), expected, 1e-5)
    for name in MARGINAL:
        value, se = curve(metrics, name)
        # A finite cloud errs low, by about states over effective particles.
        assert (value < expected + 4 * se + 1e-12).all()
        assert (value > 0.98 * expected - 4 * se).all()


def test_small_process_noise_does_not_spoil_the_marginal_bounds():
    parts = np.eye(2), 0.003 * np.eye(2), np.eye(2), np.eye(2), 0.05 * np.eye(2)
    metrics = run(disguised(linear_model(*parts)), 100, 10, bounds=MARGINAL)
    for name in MARGINAL:
        np.testing.assert_allclose(
            values(metrics, name), root_trace(kalman_covariances(*parts, 10)), 0.015
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", JOINT | MARGINAL)
def test_in_high_dimension_the_particle_bounds_warn(name):
    model = disguised(linear_model(*[np.eye(10)] * 5))
    with pytest.warns(GpboundsWarning, match=f"{name}: .*too few to trust"):
        run(model, 4, 4, bounds={name: (JOINT | MARGINAL)[name]})


def test_the_values_in_stone_soups_own_test():
    F, Q = np.kron(np.eye(2), CV), 0.05 * np.kron(np.eye(2), [[1 / 3, 1 / 2], [1 / 2, 1]])
    matrices = [f"model.F={F.tolist()}", f"model.Q={Q.tolist()}", "model.H=[[1,0,0,0],[0,0,1,0]]"]
    line = "model=linear steps=5 model.R=[5,5] model.P0=[5,10,5,10] model.states=[px,vx,py,vy]"
    metrics = metrics_of(line, *matrices)
    np.testing.assert_allclose(
        np.hypot(values(metrics, "pcrb", "px"), values(metrics, "pcrb", "py")),
        [3.16227766, 2.73899281, 2.70945734, 2.57092567, 2.41880754, 2.28452324],
        rtol=0,
        atol=1e-7,
    )


def exact_variances(F, Q, H, R, P0, steps):
    """In rational arithmetic, one independent sensor at a time."""
    F, Q, H, R, P = (np.vectorize(Fraction)(np.array(m, float)) for m in (F, Q, H, R, P0))
    variances = [np.diag(P)]
    for _ in range(steps):
        P = F @ P @ F.T + Q
        for h, r in zip(H, np.diag(R), strict=True):
            if innovation := h @ P @ h + r:
                P = P - np.outer(P @ h, P @ h) / innovation
        variances.append(np.diag(P))
    return np.array(variances, float)


@pytest.mark.parametrize(
    ("F", "q", "H", "r", "p0"),
    [
        (CV, [1, 1], [[1, 0]], [0], [1, 1]),
        (CV, [0, 0], [[1, 0]], [1], [1, 1]),
        (CV, [0, 0], [[1, 0]], [0], [1, 1]),
        (CV, [0, 0], [[1, 0]], [1], [0, 0]),
        (CV, [0, 1], [[1, 0], [2, 0]], [0, 0], [1, 1]),
        (np.eye(2), [0, 0], [[1, 3]], [0], [2, 1]),
        (CV, [1e-12, 1e6], [[1, 0]], [1e-12], [1e6, 1e-12]),
        (np.eye(2), [1e-12, 1e6], np.eye(2), [1e6, 1e-12], [1e-12, 1e6]),
        (np.eye(2), [1e-12, 1e-12], [[1, 1], [1, -1]], [1e-12, 1e6], [1e6, 1e6]),
    ],
)
def test_zero_and_extreme_variances_give_the_exact_answer(F, q, H, r, p0):
    parts = F, np.diag(q), H, np.diag(r), np.diag(p0)
    metrics = run(linear_model(*parts), 2000, 6, {"kf": Kalman()}, {"pcrb": PosteriorCrb()})
    assert np.isfinite(metrics[["value", "se"]]).all(axis=None)
    for state, expected in zip(["x0", "x1"], np.sqrt(exact_variances(*parts, 6)).T, strict=True):
        np.testing.assert_allclose(values(metrics, "pcrb", state), expected, rtol=1e-6, atol=1e-15)
        error, se = curve(metrics, "kf", "rmse", state)
        assert (np.abs(error - expected) < 4.5 * se + 1e-13).all()


def test_a_hundred_thousand_steps_end_at_the_riccati_solution():
    F, Q, H, R = np.array(CV), np.diag([0.1, 0.01]), np.array([[1, 0]]), np.eye(1)
    metrics = run(linear_model(F, Q, H, R, np.eye(2)), 1, 100_000, bounds={"pcrb": PosteriorCrb()})
    P = np.linalg.inv(np.linalg.inv(solve_discrete_are(F.T, H.T, Q, R)) + H.T @ H)
    assert values(metrics, "pcrb")[-1] == pytest.approx(np.sqrt(np.trace(P)), rel=1e-10)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("model.F=[[2,0],[0,1]] steps=100", "rounding swamps"),
        ("model.F=[[2,0],[0,1]] steps=2000", "overflows"),
        ("model.F=[[1,0],[0,2]] steps=2000 estimator=none", "overflows"),
    ],
)
def test_an_unstable_model_is_refused_before_its_numbers_turn_to_noise(line, cause):
    with pytest.raises(InputError, match=cause):
        metrics_of(f"model=linear runs=4 {line}")


@pytest.mark.parametrize("name", ["best", "pcrb", "marginal", "parametric", "lmmse"])
def test_every_kind_of_bound_can_be_told_from_a_filter(name):
    assert isinstance(chosen("bound", name, {}), AnyBound)
    assert not isinstance(chosen("estimator", "pf", {}), AnyBound)
