"""The one Kalman step, on arrays and in the compiled loop, against the textbook."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.io import loadmat

import gpbounds as gb
from gpbounds.codegen.ir import Code
from gpbounds.filtering import roots
from gpbounds.filtering.extended import KalmanPass, compiled_form
from gpbounds.filtering.kalman_loop import Wanted, write_filter
from gpbounds.filtering.scoring import Components, scores
from gpbounds.models.compiling import prepared
from gpbounds.models.simulation import Observations
from gpbounds.spaces.space import Space
from gpbounds.views import inner
from scripts.bench.navigation_models import chain, robot
from tests.examples import example
from tests.support import curve, random_covariance


@given(st.integers(0, 2**32 - 1), st.integers(1, 5), st.integers(1, 4))
def test_roots_follow_the_textbook_kalman_step(seed, states, count):
    rng = np.random.default_rng(seed)
    root, slope = rng.normal(size=(states, states, 3)), rng.normal(size=(count, states, 3))
    noise, innovation = rng.normal(size=(count, count + 1, 1)), rng.normal(size=(count, 3))
    innovation[0, 2] = np.nan
    spread, sizes = roots.multiply(slope, root)
    total = roots.add_noise(spread, sizes, noise)
    shift, after, likelihood, _ = roots.condition(root, spread, sizes, noise, innovation)
    for i in range(3):
        P, H, R = root[..., i] @ root[..., i].T, slope[..., i], noise[..., 0] @ noise[..., 0].T
        S, heard = H @ P @ H.T + R, ~np.isnan(innovation[:, i])
        np.testing.assert_allclose(total[..., i], np.linalg.cholesky(S), atol=1e-9)
        if heard.any():
            peer = stats.multivariate_normal(cov=S[np.ix_(heard, heard)])
            assert likelihood[i] == pytest.approx(peer.logpdf(innovation[heard, i]))
        K = P @ H[heard].T @ np.linalg.inv(S[np.ix_(heard, heard)])
        np.testing.assert_allclose(shift[:, i], K @ innovation[heard, i], atol=1e-8)
        np.testing.assert_allclose(after[..., i] @ after[..., i].T, P - K @ H[heard] @ P, atol=1e-8)


@pytest.mark.parametrize(("size", "rank"), [(3, 3), (3, 2), (7, 7), (7, 4)])
def test_normalised_squares_use_the_pseudo_inverse(size, rank):
    rng = np.random.default_rng(3)
    cov = random_covariance(rng, size, rank)
    error = (cov @ rng.normal(size=size))[None, :, None]
    parts = Components(Space(size), (tuple(range(size)),))
    found = scores(parts, error, cov[None, ..., None], 0 * error)[0][0, -1, 0]
    assert found == pytest.approx(error.ravel() @ np.linalg.pinv(cov) @ error.ravel())


def textbook(F, Q, H, R, P, y):
    mean, steps = np.zeros(len(P)), []
    for move, reading in zip(F, y, strict=True):
        mean, P, heard, log = move @ mean, move @ P @ move.T + Q, ~np.isnan(reading), 0
        miss, S = reading - H @ mean, H @ P @ H.T + R
        if heard.any():
            own = S[np.ix_(heard, heard)]
            K, log = (
                P @ H[heard].T @ np.linalg.inv(own),
                stats.multivariate_normal.logpdf(miss[heard], cov=own),
            )
            mean, P = mean + K @ miss[heard], P - K @ H[heard] @ P
        steps.append((mean, P, log, miss / np.sqrt(np.diag(S))))
    return map(np.array, zip(*steps, strict=True))


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    ("states", "size", "filled"), [(1, 1, 1), (3, 2, 0.6), (9, 4, 0.3), (40, 7, 0.05)]
)
def test_a_sparse_model_of_any_size_is_filtered_as_in_the_textbook(states, size, filled, compiled):
    rng, steps, runs = np.random.default_rng(states), 12, 19

    def sparse(*shape):
        return rng.normal(size=shape) * (rng.random(shape[-2:]) < filled)

    F, G, H = (
        0.5 * np.eye(states) + sparse(steps, states, states) / 3,
        sparse(states, 3),
        sparse(size, states),
    )
    R, P = random_covariance(rng, size), random_covariance(rng, states, max(1, states - 1))
    model = gb.Model(
        states=[f"x{i}" for i in range(states)],
        prior=gb.Gaussian(cov=P),
        transition=gb.Driven(lambda x, w, k: F[k - 1] @ x + G @ w, gb.Gaussian(cov=np.ones(3))),
        measurement=gb.Additive(H, gb.Gaussian(cov=R)),
    )
    y = np.where(
        rng.random((steps, size, runs)) < 0.4, np.nan, rng.normal(size=(steps, size, runs))
    )
    y[3] = np.nan
    run_filter = KalmanPass.extended(prepared(inner(model), steps, compiled), steps)
    assert bool(run_filter.compiled) == compiled
    found = run_filter(Observations(np.zeros((states, runs)), y))
    ours = found.mean[1:], found.cov[1:], found.log_likelihood, np.divide(*found.innovations[:2])
    for run in 0, runs - 1:
        for own, wanted in zip(ours, textbook(F, G @ G.T, H, R, P, y[..., run]), strict=True):
            np.testing.assert_allclose(own[..., run], wanted, atol=1e-10 if compiled else 1e-7)
    alone = run_filter(Observations(np.zeros((states, 1)), y[..., 5:6]))
    if compiled:  # A run does not depend on those beside it, to the last digit.
        np.testing.assert_array_equal(alone.cov[..., 0], found.cov[..., 5])


def test_the_code_grows_no_faster_than_the_model():
    def length(states):
        shape = compiled_form(prepared(inner(chain(states)), 500, True), 500).shape
        write_filter(code := Code(), shape, Wanted(), 8)
        return len(code.text())

    assert length(80) < 4 * length(20)


@pytest.mark.slow
def test_scoring_in_the_loop_gives_what_the_estimates_give_and_the_tracks_do_not_change():
    model, settings = example("inertial")(), {"runs": 37, "steps": 230}
    runs, slowly = (gb.simulate(model, **settings, compile=way) for way in (True, False))
    for name in "xy":
        np.testing.assert_allclose(getattr(runs, name), getattr(slowly, name), atol=1e-10)
    found, metrics = (
        gb.estimate(model, runs.y, "ekf"),
        gb.run(model, estimators="ekf", bounds=None, **settings).metrics,
    )
    errors = found.mean - runs.x[:, 1:]
    for component, members in ("horizontal", [0, 1]), ("yaw", [8]), ("all", list(range(15))):
        own, cov = errors[..., members], found.cov[..., members, :][..., members]
        nees = np.einsum("rka,rka->k", own, np.linalg.solve(cov, own[..., None])[..., 0]) / len(own)
        np.testing.assert_allclose(curve(metrics, "ekf", "nees", component)[0][1:], nees, 1e-7)
        rmse = np.sqrt((own**2).sum(2).mean(0))
        np.testing.assert_allclose(curve(metrics, "ekf", "rmse", component)[0][1:], rmse, 1e-9)


def test_a_derivative_that_does_not_exist_at_the_start_is_scored_all_the_same():
    model = gb.Model(
        states=["a", "b"],
        prior=gb.Gaussian(cov=[1, 1]),
        transition=gb.Additive(np.eye(2), gb.Gaussian(cov=[1, 1])),
        measurement=gb.Additive(lambda x, k: (np.hypot(*x), x[0]), gb.Gaussian(cov=[1, 1])),
    )
    quick, slow = (
        gb.run(model, estimators="ekf", bounds=None, runs=40, steps=3, compile=c)
        for c in (True, False)
    )
    np.testing.assert_allclose(quick.metrics.value, slow.metrics.value, 1e-5, 1e-7)


@pytest.mark.slow
def test_the_likelihood_of_the_real_robots_log_is_the_reference(real_data):
    log = loadmat(real_data / "robot-landmarks/dataset2.mat", squeeze_me=True)
    model, y = robot(log, (0.10635, 0.07087, 0.12270, 0.02676, 0.01425))
    assert gb.estimate(model, y, "ekf").log_likelihood == pytest.approx(287824.65, abs=0.05)
