import numpy as np

from gpbounds.bounds.parametric import Parametric
from gpbounds.estimators.pf import ParticleFilter
from tests.support import central_difference, curve, experiment_of, linear_model, metrics_of, run


def test_it_equals_the_batch_bound_on_the_first_state_carried_along_the_walk():
    model, steps = experiment_of("model=case0").model, 25
    F = np.kron(np.eye(2), [[1, 0.1], [0, 1]])
    J, expected = np.linalg.inv(model.prior.cov), [np.sqrt(2)]
    for k in range(1, steps + 1):
        x, carry = model.track[k], np.linalg.matrix_power(F, k)
        H = central_difference(lambda at: np.array(model.measurement.function(at, 0)), x).T @ carry
        J = J + H.T @ np.linalg.solve(model.measurement.noise.cov, H)
        expected.append(np.sqrt(np.diag(carry @ np.linalg.solve(J, carry.T))[::2].sum()))
    metrics = metrics_of(f"model=case0 bound=parametric estimator=none steps={steps}")
    value, se = curve(metrics, "parametric", component="position")
    np.testing.assert_allclose(value, expected, 1e-7)
    assert not se.any()


def test_an_unbiased_efficient_filter_attains_it():
    model = linear_model([[1]], [[0]], [[1]], [[4]], [[1]], track=np.full((6, 1), 7.0))
    metrics = run(model, 3000, 5, {"pf": ParticleFilter()}, {"parametric": Parametric()})
    bound, _ = curve(metrics, "parametric")
    np.testing.assert_allclose(bound, (1 + np.arange(6) / 4) ** -0.5)
    error, se = curve(metrics, "pf", "rcmse")
    assert (np.abs(error - bound) < 4 * se).all()
    bias, se = curve(metrics, "pf", "bias", "x0")
    assert (np.abs(bias) < 4 * se).all()
    assert "rmse" not in set(metrics.metric)


def test_the_bias_of_a_lagging_filter_is_its_closed_form():
    walk = np.array([[0.0], [3.0]])
    model = linear_model([[1]], [[1]], [[1]], [[2]], [[1]], track=walk)
    metrics = run(model, 2000, 1, {"pf": ParticleFilter(4000)}, {"parametric": Parametric()})
    bias, se = curve(metrics, "pf", "bias", "x0")
    assert abs(bias[1] - (0.5 * 3 - 3)) < 4 * se[1]  # the gain is 1/2
