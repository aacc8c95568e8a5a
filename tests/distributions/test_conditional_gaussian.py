import numpy as np
import pytest
from scipy.stats import multivariate_normal

import gpbounds as gb
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.information import information, joint_information
from gpbounds.distributions.public import view_of
from gpbounds.models.simulation import simulate
from gpbounds.views import inner
from tests.support import central_difference, curve, root_trace, whole_run


def mean(x, k):
    return np.sin(x[0]) + x[1], x[0] * x[1]


def variances(x, k):
    return 1 + x[0] ** 2, np.exp(x[1])


def matrix(x, k):
    a, b = variances(x, k)
    return [[a, 0.4 * np.sin(x[0])], [0.4 * np.sin(x[0]), b]]


def plane(transition=None, measurement=None, **more):
    same = gb.Additive(np.eye(2), gb.Gaussian(cov=[0.1, 0.1]))
    prior = gb.Gaussian([0.5, 0.2], cov=[0.2, 0.2])
    parts = {"transition": transition or same, "measurement": measurement or same}
    return gb.Model(states=["a", "b"], prior=prior, **parts, **more)


@pytest.fixture(params=[variances, matrix])
def part(request):
    return inner(plane(measurement=gb.ConditionalGaussian(mean, request.param)).measurement)


AT = np.array([0.7, -0.3])
X = AT[:, None, None]


def test_the_density_is_scipys_also_with_a_component_missing(part):
    m, S = view_of(part).mean(AT, 1), view_of(part).cov(AT, 1)
    found = part.log_density(np.array([[0.3, np.nan], [1.1, 1.1]]), np.tile(X, (2, 1)), 1)
    expected = (
        multivariate_normal(m, S).logpdf([0.3, 1.1]),
        multivariate_normal(m[1], S[1, 1]).logpdf(1.1),
    )
    np.testing.assert_allclose(found[:, 0], expected)


def test_score_and_curvature_are_the_derivatives_of_the_density(part):
    y = np.array([0.3, 1.1])[:, None, None]
    by_x, by_y = part.score(y, X, 1)
    np.testing.assert_allclose(
        by_x, central_difference(lambda x: part.log_density(y[..., 0], x, 1), X), 1e-6
    )
    np.testing.assert_allclose(
        by_y, central_difference(lambda y: part.log_density(y[..., 0], X, 1), y), 1e-6
    )
    given, cross, _ = part.curvature(y, X, 1, np.full((2, 1, 1), 1e-5))
    np.testing.assert_allclose(
        given, -central_difference(lambda x: part.score(y, x, 1)[0], X), 1e-3
    )
    np.testing.assert_allclose(
        cross, -central_difference(lambda y: part.score(y, X, 1)[0], y), 1e-5
    )


def test_information_equals_the_covariance_of_the_score(part):
    x = np.tile(X, 40_000)
    score = np.concatenate(part.score(part.sample(x, 1, Stream.of(0)), x, 1))[:, 0]
    products = score[:, None] * score
    given, cross, own = (block[..., 0, 0] for block in joint_information(part, X, 1))
    expected = np.block([[given, cross.T], [cross, own]])
    assert (np.abs(products.mean(-1) - expected) < 4.5 * products.std(-1) / 200).all()


def test_uneven_sampling_gives_the_kalman_filter_with_those_steps():
    dt = [0, 1, 0.2, 3, 0.5, 2]

    def noise(x, k):
        return np.array([[dt[k] ** 3 / 3, dt[k] ** 2 / 2], [dt[k] ** 2 / 2, dt[k]]])

    model = plane(gb.ConditionalGaussian(lambda x, k: (x[0] + dt[k] * x[1], x[1]), noise))
    covs = [model.prior.cov]
    for k in range(1, 6):
        F = np.array([[1, dt[k]], [0, 1]])
        covs.append(np.linalg.inv(np.linalg.inv(F @ covs[-1] @ F.T + noise(0, k)) + 10 * np.eye(2)))
    bounds = {"pcrb": {}, "marginal": {"particles": 5000}, "joint_conditional": {}}
    metrics = gb.run(model, estimators=["pf", "ekf"], bounds=bounds, runs=64, steps=5).metrics
    expected = root_trace(np.array(covs))
    for name, tolerance in zip(bounds, [1e-9, 0.02, 1e-5], strict=True):
        np.testing.assert_allclose(curve(metrics, name)[0], expected, tolerance)
    for name in "pf", "ekf":
        value, se = whole_run(metrics, name, "rmse")
        assert abs(value - np.sqrt(np.mean(expected[1:] ** 2))) < 4 * se


def test_the_bound_is_the_textbook_recursion_when_both_noises_depend_on_the_state():
    model = plane(
        gb.ConditionalGaussian(
            lambda x, k: np.tanh(x), lambda x, k: np.array(matrix(x / 9, k)) / 5
        ),
        gb.ConditionalGaussian(mean, variances),
        detection_probability=0.7,
    )
    x = simulate(inner(model), 4, 50, Stream.of(0, "truth")).x[..., None]
    J, covs = np.linalg.inv(model.prior.cov), [model.prior.cov]
    for k in range(1, 5):
        given, cross, own = (
            b.mean((2, 3)) for b in joint_information(inner(model).transition, x[k - 1], k)
        )
        J = own - cross @ np.linalg.solve(J + given, cross.T)
        J += 0.7 * information(inner(model).measurement, x[k], k).mean((2, 3))
        covs.append(np.linalg.inv(J))
    metrics = gb.run(model, estimators=None, runs=50, steps=4).metrics
    np.testing.assert_allclose(curve(metrics, "pcrb")[0], root_trace(np.array(covs)), 1e-9)
    with pytest.raises(gb.InputError, match="given as variances"):
        gb.run(model, estimators="grid")


def test_a_variance_that_turns_negative_is_named():
    def shrinking(x, k):
        return 1, 3.5 - k

    with pytest.raises(gb.InputError, match=r"shrinking .* not positive definite at step 4 for x"):
        gb.run(plane(measurement=gb.ConditionalGaussian(mean, shrinking)))
