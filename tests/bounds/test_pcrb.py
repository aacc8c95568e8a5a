import numpy as np
import pytest

from gpbounds.bounds.pcrb import PosteriorCrb
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.gp_conditional import GPConditional
from gpbounds.distributions.information import information
from gpbounds.gp.kernels import SquaredExponential
from gpbounds.gp.means import Zero
from gpbounds.gp.regression import GP
from gpbounds.models.model import Model
from gpbounds.models.simulation import simulate
from tests.support import curve, experiment_of, metrics_of, root_trace, run, whole_run

PCRB = {"pcrb": PosteriorCrb()}
SMALL = "model.radio.training_size=150 model.motion.training_size=100"


def scalar_gp(variance, targets):
    gp = GP(
        np.arange(-4.0, 5)[None], np.array(targets), Zero(), SquaredExponential(variance, 1.5), 1
    )
    return GPConditional(lambda: [gp], 1, (0,))


def test_the_scalar_gp_model_meets_the_values_from_quadrature():
    model = Model(
        states=["x"],
        prior=Gaussian(cov=1),
        transition=scalar_gp(4, [-1.9, -2.1, -1.7, -1.2, 0.1, 1.1, 1.8, 2.2, 1.8]),
        measurement=scalar_gp(16, [-5.8, -4.9, -3.1, -1.4, 0.2, 1.7, 2.9, 5.1, 6.2]),
    )
    value, se = np.array(curve(run(model, 100_000, 20, bounds=PCRB), "pcrb"))[
        :, [1, 2, 3, 5, 10, 20]
    ]
    assert (np.abs(value - [0.71243, 0.68723, 0.68337, 0.68206, 0.68195, 0.68196]) < 4 * se).all()
    assert se.max() < 5e-4


def test_the_recursion_equals_equation_60_on_the_same_tracks():
    model = experiment_of(f"model=case3 {SMALL}").model
    x = simulate(model, 12, 50, Stream.of(0, "truth")).x[..., None]
    J = [np.linalg.inv(model.prior.cov)]
    for k in range(1, 13):
        slope, precision, *_ = model.transition.sensitivity(x[k - 1], k)
        L11 = information(model.transition, x[k - 1], k).mean((2, 3))
        L21 = -(precision[:, None] * slope).mean((2, 3))
        L22 = np.diag(precision.mean((1, 2))) + information(model.measurement, x[k], k).mean((2, 3))
        J.append(L22 - L21 @ np.linalg.solve(L11 + J[-1], L21.T))
    found, _ = curve(run(model, 50, 12, bounds=PCRB), "pcrb")
    np.testing.assert_allclose(found, root_trace(np.linalg.inv(J)), 1e-8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpbounds.errors.GpboundsWarning")
@pytest.mark.parametrize("real", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", range(4))
def test_the_filter_is_never_below_the_bound(case, real, request):
    survey = request.getfixturevalue("real_survey") if real else []
    metrics = metrics_of(f"model=case{case} runs=400 steps=30", *survey)
    for component in metrics.component.unique():
        error, error_se = curve(metrics, "pf", "rmse", component)
        bound, bound_se = curve(metrics, "pcrb", "lower_bound", component)
        assert (error > bound - 4 * np.hypot(error_se, bound_se)).all()
    if not real:
        assert whole_run(metrics, "pf", "rmse")[0] < 1.5 * whole_run(metrics, "pcrb")[0]
