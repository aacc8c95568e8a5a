import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

import gpbounds as gb
from gpbounds.compiled import experts as compiled
from gpbounds.gp.experts import RULES, partition
from tests.support import central_difference, metrics_of, whole_run
from tests.survey.logs import write_survey

PARAMETERS = {"variance": 2.0, "length": 1.5, "noise": 0.1}
each_rule = pytest.mark.parametrize("rule", RULES)


def data(count=60, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 6, (count, 2))
    return x, np.sin(x[:, 0]) * np.cos(x[:, 1]) + rng.normal(0, 0.3, count)


def peer(x, y, variance, length, noise):
    return GaussianProcessRegressor(
        ConstantKernel(variance) * RBF(length), alpha=noise, optimizer=None
    ).fit(x, y)


def peer_likelihood(x, y, parts, logs):
    """Equation (22), at the logs of the variance, the lengths and the noise."""
    kernel = ConstantKernel() * RBF(np.ones(len(logs) - 2)) + WhiteKernel()
    gps = [GaussianProcessRegressor(kernel, alpha=0, optimizer=None).fit(x[p], y[p]) for p in parts]
    return sum(gp.log_marginal_likelihood(logs) for gp in gps)


@pytest.mark.parametrize("rule", ["poe", "bcm"])
def test_one_expert_is_the_exact_gp(rule):
    at = np.random.default_rng(1).uniform(-3, 9, (50, 2))
    mean, deviation = peer(*data(), **PARAMETERS).predict(at, return_std=True)
    found = gb.Committee(*data(), experts=1, aggregation=rule, **PARAMETERS).predict(at)
    np.testing.assert_allclose(found, [mean, deviation**2], atol=1e-9)


@pytest.mark.slow
@each_rule
def test_both_implementations_follow_the_papers_formulas(rule):
    (x, y), at = data(), np.array([[2.9, 3.2]])
    parts = partition(x.T, 3)
    means, deviations = np.hstack(
        [peer(x[p], y[p], **PARAMETERS).predict(at, return_std=True) for p in parts]
    )
    beta = np.log(np.sqrt(2) / deviations) if rule in ("gpoe", "rbcm") else np.ones(3)
    precision = beta @ deviations**-2 + (rule in ("bcm", "rbcm")) * (1 - beta.sum()) / 2
    expected = [beta @ (means / deviations**2) / precision, 1 / precision]
    committee = gb.Committee(x, y, experts=3, aggregation=rule, **PARAMETERS)
    np.testing.assert_allclose(np.ravel(committee.predict(at)), expected)
    order, logs = np.concatenate(parts), np.log([2, 0.1, 1.5, 1.5])
    expert_predictions = compiled.expert_predictions(
        x[order], y[order], np.arange(0, 61, 20), logs, at[0]
    )
    mean, variance, deviation, pull = compiled.aggregate(expert_predictions, 2.0, *RULES[rule])
    np.testing.assert_allclose([mean, variance], expected)
    assert deviation == pytest.approx(beta @ deviations**-1 / (beta @ deviations**-2))  # (36)
    assert committee.error_bound(at, 0.99)[0] == pytest.approx(
        np.sqrt(2 * np.log(3 / 0.01)) * deviation + pull
    )


@each_rule
def test_gradients_match_differences_and_far_away_the_prior_returns(rule):
    committee = gb.Committee(*data(), experts=4, aggregation=rule, **PARAMETERS)
    experts, at = committee._experts, np.random.default_rng(2).uniform(-2, 8, (2, 40))
    found = experts.predict(at, gradients=True)
    for part in 0, 1:
        expected = central_difference(lambda x, part=part: experts.predict(x)[part], at)
        np.testing.assert_allclose(found[2 + part], expected, atol=1e-6)
    np.testing.assert_allclose(
        np.ravel(committee.predict([[99, 99]])), [0, 0.5 if rule == "poe" else 2]
    )


@pytest.mark.slow
@given(st.integers(0, 2**32 - 1))
def test_the_factorised_likelihood_and_its_gradient(seed):
    (x, y), edges = data(12, seed), np.array([0, 1, 5, 12])
    logs = np.random.default_rng(seed).normal(0, 0.7, 4)
    cost, gradient, _ = compiled.evidence(x, y, edges, logs)
    assert cost == pytest.approx(
        -peer_likelihood(x, y, np.split(np.arange(12), [1, 5]), logs[[0, 2, 3, 1]])
    )
    expected = central_difference(lambda at: compiled.evidence(x, y, edges, at)[0], logs)
    np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("stiffness", [0.0, 5.0])
def test_learning_reaches_the_optimum_that_scipy_finds(stiffness):
    (x, y), edges, anchor = data(), np.array([0, 30, 60]), np.zeros(4)

    def cost(logs):
        return compiled.evidence(x, y, edges, logs)[0] + stiffness * logs @ logs / 2

    logs = anchor.copy()
    compiled.learn(x, y, edges, logs, anchor, stiffness, 50)
    assert cost(logs) == pytest.approx(optimize.minimize(cost, anchor).fun, abs=2e-3)


def test_a_fit_maximises_the_factorised_likelihood():
    x, y = data(200)
    fitted, parts = gb.Committee.fit(x, y, experts=4), partition(x.T, 4)
    logs = np.log([fitted.variance, fitted.length, fitted.noise])
    np.testing.assert_allclose(
        central_difference(lambda at: peer_likelihood(x, y, parts, at), logs), 0, atol=0.02
    )


@pytest.mark.slow
@each_rule
@pytest.mark.parametrize("confidence", [0.5, 0.95])
def test_on_functions_from_the_prior_the_bound_covers_as_often_as_it_promises(rule, confidence):
    rng, covered, draws = np.random.default_rng(3), 0, 200
    for _ in range(draws):
        x = rng.uniform(0, 8, 13)
        f = np.linalg.cholesky(2 * RBF(1.5)(x[:, None]) + 1e-9 * np.eye(13)) @ rng.normal(size=13)
        y = f[1:] + rng.normal(0, np.sqrt(0.1), 12)
        committee = gb.Committee(x[1:], y, experts=3, aggregation=rule, **PARAMETERS)
        covered += (
            abs(committee.predict(x[:1])[0][0] - f[0])
            <= committee.error_bound(x[:1], confidence)[0]
        )
    assert covered / draws >= confidence


@given(st.integers(1, 40), st.integers(40, 90))
def test_a_partition_has_every_point_once_in_parts_of_even_size(count, points):
    parts = partition(data(points)[0].T, count)
    assert sorted(np.concatenate(parts)) == list(range(points))
    assert len(parts) == count
    assert np.ptp([len(part) for part in parts]) <= 1


@pytest.mark.slow
def test_as_a_radio_map_it_gives_nearly_the_bound_of_the_exact_gp_on_the_same_readings(tmp_path):
    keys = [f"survey.{key}={path}" for key, path in write_survey(tmp_path).items()]
    line = "model=case1 estimator=none runs=100 steps=3 model.motion.sigma_w=0.1 model.start=[4,3]"
    exact = metrics_of(line, *keys)
    committee = metrics_of(f"{line} model.radio.training_size=20 model.radio.committee=bcm", *keys)
    assert whole_run(committee, "pcrb")[0] != whole_run(exact, "pcrb")[0]
    assert whole_run(committee, "pcrb")[0] == pytest.approx(whole_run(exact, "pcrb")[0], rel=0.05)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"experts": 99}, "past the limit"),
        ({"aggregation": "rbmc"}, "Did you mean"),
        ({"targets": [1]}, "60 numbers"),
    ],
)
def test_bad_input_is_named(changes, cause):
    with pytest.raises(gb.InputError, match=cause):
        gb.Committee.fit(
            **dict(zip(["inputs", "targets"], data(), strict=True)) | {"experts": 2} | changes
        )
