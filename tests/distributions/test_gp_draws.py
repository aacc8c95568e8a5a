"""Runs with one function from the GP's posterior, against scikit-learn's joint covariance."""

import numpy as np
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

from gpbounds.compiled.stream import Stream
from gpbounds.distributions import gp_draws
from gpbounds.errors import InputError
from gpbounds.models.simulation import simulate
from tests.support import experiment_of

FEW = "model=scalar_gp model.training_size=6"


def whitened(gp, inputs, outputs):
    """Standard normal if each run's outputs are one noisy function of its inputs."""
    kernel = ConstantKernel(gp.kernel.variance) * RBF(gp.kernel.length)
    peer = GaussianProcessRegressor(kernel, alpha=gp.noise, optimizer=None)
    peer.fit(gp.inputs.T, gp.targets)
    for at, seen in zip(inputs.T, outputs.T, strict=True):
        mean, cov = peer.predict(at[:, None], return_cov=True)
        yield np.linalg.solve(np.linalg.cholesky(cov + gp.noise * np.eye(len(at))), seen - mean)


@pytest.mark.parametrize("gp_error", ["per_run", "white"])
def test_only_per_run_has_the_joint_law_of_one_function(gp_error):
    model = experiment_of(f"{FEW} model.gp_error={gp_error}").model
    tracks = simulate(model, 40, 300, Stream.of(0))
    x, y = tracks.x[:, 0], tracks.observations.y[:, 0]
    for part, inputs, outputs in (model.transition, x[:-1], x[1:]), (model.measurement, x[1:], y):
        white = np.array(list(whitened(part.gps[0], inputs, outputs)))
        squares = (white**2).mean(1)
        assert (abs(squares.mean() - 1) < 4 * stats.sem(squares)) == (gp_error == "per_run")


def test_a_run_is_the_same_whatever_the_runs_beside_it(monkeypatch):
    model = experiment_of(f"{FEW} model.gp_error=per_run").model
    many = simulate(model, 9, 7, Stream.of(0))
    monkeypatch.setattr(gp_draws, "NUMBERS", 1)
    few = simulate(model, 9, 3, Stream.of(0))
    np.testing.assert_allclose(few.x, many.x[..., :3])
    np.testing.assert_allclose(few.observations.y, many.observations.y[..., :3])


@pytest.mark.slow
def test_no_bound_for_white_errors_is_passed_off_as_one(cli):
    with pytest.raises(InputError, match="has a memory"):
        experiment_of(f"{FEW} model.gp_error=per_run bound=best")
    code, out, _ = cli(f"run {FEW} model.gp_error=per_run runs=8 steps=3")
    assert code == 0
    assert "does not hold" in out
