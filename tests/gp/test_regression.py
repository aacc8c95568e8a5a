import numpy as np
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as peer

from gpbounds.gp.fitting import Samples, evidence, fit
from gpbounds.gp.kernels import KERNELS, SquaredExponential
from gpbounds.gp.means import Identity, LogDistance, Zero
from gpbounds.gp.regression import GP, Posterior, distances
from tests.support import central_difference

SMOOTHNESS = {"squared_exponential": np.inf, "exponential": 0.5, "matern32": 1.5, "matern52": 2.5}
MEANS = [Zero(), Identity(1), LogDistance((2.0, 3.0), 0.3, -60, -16)]
each_kernel = pytest.mark.parametrize("name", KERNELS)


def data(count=80, extent=10):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, extent, (2, count))
    return x, np.sin(x[0]) * np.cos(x[1] / 2) + rng.normal(0, 0.2, count)


def peer_kernel(name, variance, length, noise):
    shape = peer.Matern(length, nu=SMOOTHNESS[name])
    return peer.ConstantKernel(variance) * shape + peer.WhiteKernel(noise)


@each_kernel
@pytest.mark.parametrize("extent", [10, 100])
def test_predictions_equal_scikit_learns_near_and_far_from_the_data(name, extent):
    x, y = data(extent=extent)
    at = np.random.default_rng(1).uniform(-extent, 2 * extent, (2, 3000))
    other = GaussianProcessRegressor(peer_kernel(name, 2, 1.3, 0.1), alpha=0, optimizer=None)
    mean, deviation = other.fit(x.T, y).predict(at.T, return_std=True)
    ours = GP(x, y, Zero(), KERNELS[name](2, 1.3), 0.1).predict(at)
    np.testing.assert_allclose(ours.mean, mean, atol=1e-9)
    np.testing.assert_allclose(ours.variance, deviation**2, atol=1e-9)


@each_kernel
@pytest.mark.parametrize("mean", MEANS)
def test_gradients_of_mean_and_variance_match_differences(name, mean):
    gp = GP(*data(), mean, KERNELS[name](2, 1.3), 0.1)
    at = np.random.default_rng(2).uniform(-1, 11, (2, 40))
    found = gp.predict(at, gradients=True)
    for part, gradient in enumerate([found.mean_gradient, found.variance_gradient]):
        expected = central_difference(lambda x, part=part: gp.predict(x)[part], at)
        np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-6)


def test_the_exponential_kernel_has_no_slope_at_its_own_training_point():
    gp = GP(np.ones((2, 1)), np.ones(1), Zero(), KERNELS["exponential"](2, 1), 0.1)
    found = gp.predict(np.ones((2, 1)), gradients=True)
    assert not found.mean_gradient.any()
    assert not found.variance_gradient.any()


@each_kernel
def test_likelihood_and_gradient_equal_scikit_learns(name):
    x, y = data()
    other = GaussianProcessRegressor(peer_kernel(name, 2, 1.3, 0.1), alpha=0, optimizer=None)
    value, gradient = other.fit(x.T, y).log_marginal_likelihood(np.log([2, 1.3, 0.1]), True)
    ours = evidence(Samples(x, y, Zero()), KERNELS[name](2, 1.3), 0.1)
    assert ours.cost == pytest.approx(-value)
    np.testing.assert_allclose(ours.gradient, -gradient, 1e-6)


@each_kernel
def test_likelihood_is_highest_at_the_fitted_mean_and_its_gradient_allows_for_it(name):
    x, y = data()
    samples = Samples(x, y + MEANS[2](x), LogDistance((2.0, 3.0), 0.3))

    def at(logs):
        return evidence(samples, KERNELS[name](*np.exp(logs[:2])), np.exp(logs[2]))

    logs = np.log([2, 1.3, 0.1])
    found, cov = at(logs), KERNELS[name](2, 1.3)(distances(x, x)) + 0.1 * np.eye(len(y))
    np.testing.assert_allclose(found.gradient, central_difference(lambda p: at(p).cost, logs), 1e-6)

    def cost(coefficients):
        mean = samples.mean.with_coefficients(coefficients)(x)
        return -stats.multivariate_normal(mean, cov).logpdf(samples.targets)

    assert cost(found.coefficients) == pytest.approx(found.cost)
    np.testing.assert_allclose(central_difference(cost, found.coefficients), 0, atol=1e-6)


@each_kernel
def test_the_fit_finds_scikit_learns_optimum(name):
    x, y = data(200)
    other = GaussianProcessRegressor(peer_kernel(name, 1, 1, 0.1), alpha=0).fit(x.T, y)
    (gp,) = fit([Samples(x, y, Zero())], KERNELS[name], shared=True)
    found = [gp.kernel.variance, gp.kernel.length, gp.noise]
    np.testing.assert_allclose(found, np.exp(other.kernel_.theta), 0.01)


def test_repeated_points_without_noise_still_interpolate():
    x = np.repeat(np.linspace(0, 5, 12), 4)[None]
    (fitted,) = fit([Samples(x, np.sin(x[0]), Zero())], SquaredExponential, shared=True)
    for gp in fitted, GP(x, np.sin(x[0]), Zero(), SquaredExponential(1, 1), 0):
        found = gp.predict(x)
        np.testing.assert_allclose(found.mean, np.sin(x[0]), atol=1e-3)
        assert (found.variance >= 0).all()


def test_a_fit_to_one_repeated_point_gives_its_mean():
    y = np.random.default_rng(0).normal(3, 0.1, 30)
    (gp,) = fit([Samples(np.ones((2, 30)), y, Zero())], SquaredExponential, shared=True)
    assert gp.predict(np.ones((2, 1))).mean[0] == pytest.approx(y.mean(), abs=0.01)


def test_a_posterior_takes_a_noise_for_each_reading():
    rng = np.random.default_rng(0)
    x, noise, targets = rng.normal(size=(2, 30)), rng.uniform(0.1, 2, 30), rng.normal(size=(30, 3))
    gram = KERNELS["matern32"](2, 0.7)(distances(x, x))
    inverse = np.linalg.inv(gram + np.diag(noise))
    posterior = Posterior(gram, noise)
    np.testing.assert_allclose(posterior.weights(targets), inverse @ targets, atol=1e-12)
    np.testing.assert_allclose(posterior.precision(), inverse, atol=1e-12)
    whitener = posterior.whitener(np.float32)
    np.testing.assert_allclose(whitener @ whitener.T, inverse, atol=1e-6)
