"""GP conditionals, on tables and exact."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from gpbounds.bounds.pcrb import PosteriorCrb
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.gp_conditional import GPConditional
from gpbounds.distributions.information import information
from gpbounds.errors import GpboundsWarning
from gpbounds.gp import tables
from gpbounds.gp.kernels import KERNELS
from gpbounds.gp.means import LogDistance
from gpbounds.gp.regression import GP, predict_all
from tests.support import central_difference, curve, experiment_of, run


def radio(kernel="squared_exponential", outputs=5):
    """Over states 0 and 2 of three, with a variance that changes a good deal."""
    rng, gps = np.random.default_rng(0), []
    for _ in range(outputs):
        x, mean = rng.uniform(0, 6, (2, 25)), LogDistance(tuple(rng.uniform(0, 6, 2)), 1, -60, -16)
        gps.append(GP(x, mean(x) + rng.normal(0, 2, 25), mean, KERNELS[kernel](9, 1), 2))
    return GPConditional(lambda: gps, outputs, (0, 2))


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("reach", [3, 30, 3000])
def test_tables_give_the_exact_gp_inside_and_beyond_their_edge(dtype, reach):
    learnt, rng = radio(), np.random.default_rng(1)
    x = (3 + rng.uniform(-reach, reach, (3, 2, 500))).astype(dtype)
    exact = predict_all(learnt.gps, x[[0, 2]].reshape(2, -1).astype(float))
    mean, deviation = exact.mean.reshape(5, 2, 500), np.sqrt(exact.variance).reshape(5, 2, 500)
    found = learnt.moments(x, 1)
    assert np.abs((found.mean - mean) / deviation).max() < 0.02
    np.testing.assert_allclose(np.einsum("ii...->i...", found.root), deviation, 0.02)
    y = mean[:, :, 0] + 1
    y[1, 0] = y[4, 0] = np.nan
    expected = np.nansum(stats.norm(mean, deviation).logpdf(y[:, :, None]), axis=0)
    np.testing.assert_allclose(learnt.log_density(y, x, 1), expected, rtol=0.01)


def test_information_equals_the_covariance_of_the_score():
    learnt, draws = radio(outputs=2), 20_000
    learnt._tables = False
    x = np.tile(np.array([5.6, 0, 6.3])[:, None, None], (draws, 1))
    y = learnt.sample(x, 1, Stream.of(0))[..., 0]
    score = central_difference(lambda at: learnt.log_density(y, at, 1)[:, 0], x)
    products = score[:, None] * score
    allowed = 4 * products.std(-1) / np.sqrt(draws)
    found = information(learnt, x[:, :1], 1)[..., 0, 0]
    assert (np.abs(found - products.mean(-1)) <= allowed).all()
    # The test would notice if the variance-derivative term were left out.
    assert (learnt.sensitivity(x[:, :1], 1).spread[..., 0, 0] > 2 * allowed).any()


@pytest.mark.slow
@pytest.mark.parametrize("kernel", KERNELS)
def test_a_bound_on_tables_is_within_half_a_percent_of_the_exact_one(kernel):
    sizes = "model.radio.training_size=150 model.motion.training_size=100"
    model = experiment_of(f"model=case3 {sizes} model.radio.kernel={kernel}").model
    parts = {name: getattr(model, name) for name in ("transition", "measurement")}
    exact = replace(
        model,
        **{
            name: GPConditional(part._train, part.size, part.inputs, tables=False)
            for name, part in parts.items()
        },
    )
    found, expected = (run(m, 20, 40, bounds={"pcrb": PosteriorCrb()}) for m in (model, exact))
    np.testing.assert_allclose(curve(found, "pcrb")[0], curve(expected, "pcrb")[0], 0.005)


@pytest.mark.parametrize(
    ("kernel", "used"), [("squared_exponential", True), ("exponential", False)]
)
def test_bounds_use_a_table_only_where_its_measured_error_allows(kernel, used):
    record = radio(kernel).prepare()
    assert record["filters_use_table"]
    assert record["bounds_use_table"] == used


def test_a_table_that_is_too_coarse_is_not_used(monkeypatch):
    monkeypatch.setattr(tables, "MOST_ENTRIES", 15_000)
    learnt = radio()
    with pytest.warns(GpboundsWarning, match="exact GPs are used"):
        assert not learnt.prepare()["filters_use_table"]
