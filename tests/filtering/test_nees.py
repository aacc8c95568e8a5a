"""One NEES for simulations, logs and sites."""

import numpy as np
import pandas as pd
import pytest

import gpbounds as gb
from gpbounds.errors import NeesWarning
from gpbounds.filtering.scoring import Components, nees, scores
from gpbounds.site.commands import scores as site
from gpbounds.spaces.space import Space


def drawn(size, rank, count=37):
    """Errors that their covariances allow, and the squared lengths of their unit normals."""
    rng = np.random.default_rng(size)
    roots = np.tril(rng.uniform(0.1, 0.4, (count, size, rank))) + np.eye(size, rank)
    roots *= np.geomspace(1e-4, 1e4, size)[:, None]
    white = rng.normal(size=(count, rank))
    return np.einsum("kab,kb->ka", roots, white), roots @ roots.swapaxes(1, 2), (white**2).sum(1)


@pytest.mark.parametrize(("size", "rank"), [(1, 1), (1, 0), (2, 1), (3, 3), (7, 7), (7, 3)])
def test_it_is_the_squared_length_of_the_normals_that_made_the_error(size, rank):
    errors, cov, expected = drawn(size, rank)
    np.testing.assert_allclose(nees(errors, cov), expected, rtol=1e-9)


def test_it_is_unknown_without_an_error_or_a_covariance():
    values = nees(np.array([[np.nan], [1], [np.inf], [2]]), np.c_[[1, np.nan, 1, 2]][..., None])
    np.testing.assert_array_equal(values, [np.nan, np.nan, np.nan, 2])


def in_a_simulation(errors, cov):
    parts, mean = Components(Space(2), ((0, 1),)), errors.T[None]
    return scores(parts, mean, cov.T[None], 0 * mean)[0][0, -1].sum() / len(errors)


def in_a_log(errors, cov):
    unit = gb.Gaussian(cov=[1, 1])
    step = gb.Additive(np.eye(2), unit)
    model = gb.Model(states=["a", "b"], prior=unit, transition=step, measurement=step)
    filters = {"kf": {}, "own": lambda model, y: (errors, cov)}
    y = gb.simulate(model, runs=1, steps=len(errors)).y[0]
    rows = gb.check(model, y, filters, truth=0 * errors).metrics
    return rows.query("source == 'own' & metric == 'nees' & component == 'all'").value.item()


def at_a_site(errors, cov):
    estimates = site.Positions(errors[..., None], cov[..., None])
    rows = pd.concat(site.scores("own", estimates, 0 * errors.T, accuracy=1))
    return rows[rows.k.isna() & (rows.metric == "nees")].value.item()


@pytest.mark.filterwarnings("error::gpbounds.errors.NeesWarning")
@pytest.mark.parametrize("score", [in_a_simulation, in_a_log, at_a_site])
def test_steps_with_a_singular_covariance_count_alike_everywhere(score):
    errors, cov, expected = map(np.concatenate, zip(drawn(2, 2), drawn(2, 1), strict=True))
    assert score(errors, cov) == pytest.approx(expected.mean(), rel=1e-9)


@pytest.mark.parametrize("score", [in_a_log, at_a_site])
@pytest.mark.parametrize("cov", [[[1, 1], [1, 1]], [[1, 0], [0, 0]], [[1, 0], [0, -1]]])
def test_an_error_that_the_covariance_rules_out_gets_a_warning(score, cov):
    errors = np.random.default_rng(0).normal(size=(30, 2))
    with pytest.warns(NeesWarning, match="singular in 100% of the steps"):
        value = score(errors, np.tile(np.array(cov, float), (30, 1, 1)))
    assert value == pytest.approx((errors[:, 0] ** 2).mean())
