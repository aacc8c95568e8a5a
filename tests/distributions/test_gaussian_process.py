import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel

import gpbounds as gb
from tests.support import curve


def test_the_scalar_reference_model_built_from_arrays_has_the_reference_bound():
    def gp(targets, variance):
        settings = {"mean": "zero", "variance": variance, "length": 1.5, "noise": 1}
        return gb.GaussianProcess(np.arange(-4, 5), targets, **settings)

    model = gb.Model(
        states=["x"],
        prior=gb.Gaussian(cov=1),
        transition=gp([-1.9, -2.1, -1.7, -1.2, 0.1, 1.1, 1.8, 2.2, 1.8], 4),
        measurement=gp([-5.8, -4.9, -3.1, -1.4, 0.2, 1.7, 2.9, 5.1, 6.2], 16),
    )
    value, se = curve(gb.run(model, estimators=None, runs=4000, steps=3).metrics, "pcrb")
    assert (np.abs(value - [1, 0.71243, 0.68723, 0.68337]) <= 4 * se + 1e-12).all()


def on(states, gp, origin=0):
    prior = gb.Gaussian(np.full(len(states), origin + 2.0), cov=np.full(len(states), 0.1))
    still = gb.Additive(np.eye(len(states)), gb.Gaussian(cov=np.full(len(states), 0.01)))
    return gb.Model(states=states, prior=prior, transition=still, measurement=gp)


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    inputs = rng.uniform(0, 4, (40, 2))
    return inputs, np.sin(inputs[:, 0]) * inputs[:, 1] + rng.normal(0, 0.3, 40)


def test_it_reads_the_named_states_and_predicts_as_scikit_learn_does(data):
    gp = gb.GaussianProcess(*data, states=["c", "a"], mean="zero", variance=2, length=1, noise=0.1)
    sensor = on(["a", "b", "c"], gp).measurement
    peer = GaussianProcessRegressor(2 * RBF(1) + WhiteKernel(0.1), optimizer=None).fit(*data)
    mean, std = peer.predict([[3, 1]], return_std=True)
    np.testing.assert_allclose(sensor.mean([1, 9, 3], 1), mean, 1e-5)
    np.testing.assert_allclose(sensor.cov([1, 9, 3], 1), [std**2], 1e-5)
    assert sensor.slope([1, 9, 3], 1)[0, 1] == 0


@pytest.mark.parametrize("mean", ["constant", "linear"])
def test_a_fitted_map_gives_the_same_bound_wherever_the_origin_is(data, mean):
    def bound(origin):
        gp = gb.GaussianProcess(data[0] + origin, data[1] + origin / 1e3, mean=mean)
        return gb.run(on(["a", "b"], gp, origin), estimators=None, runs=20, steps=3).metrics.value

    np.testing.assert_allclose(bound(5e6), bound(0), 1e-3)


def test_mistakes_are_named(data):
    inputs, targets = data
    for make, cause in [
        (lambda: gb.GaussianProcess(inputs.T, targets), "one row for each point"),
        (lambda: gb.GaussianProcess(inputs, targets, noise=1), "all of variance, length and noise"),
        (lambda: on(["a", "b", "c"], gb.GaussianProcess(*data)), "one state for each column"),
        (lambda: on(["px", "py"], gb.GaussianProcess(*data, states=["x", "y"])), "Did you mean"),
    ]:
        with pytest.raises(gb.InputError, match=cause):
            make()
