"""Fits to heavy tails. Student's t with 3 degrees of freedom has the Fisher information 2/3."""

import numpy as np
import pytest
from scipy import stats

import gpbounds as gb


def draws(seed, count=2000):
    return stats.t(3).rvs((count, 1), random_state=seed)


def information(samples, **options):
    return np.diag(gb.GaussianMixture.fit(samples, **options).fisher_information().value)


FORMS = {
    "plain": draws(3),
    "rounded": draws(3).round(1),
    "coarsely rounded": draws(3).round(),
    "each repeated": np.repeat(draws(3, 1000), 3, axis=0),
    "drawn again": np.random.default_rng(0).choice(draws(3), 2000),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_no_cluster_shrinks_onto_an_outlier_or_a_repeated_value(form):
    assert information(FORMS[form]) == pytest.approx(2 / 3, rel=0.15)


@pytest.mark.slow
def test_nor_does_it_with_many_clusters_or_several_components():
    both = np.hstack([draws(3), 1e-3 * draws(4)])
    assert information(both, clusters=7) * [1, 1e-6] == pytest.approx(2 / 3, rel=0.25)


def test_a_value_that_stands_out_is_left_out_with_a_warning():
    with pytest.warns(gb.GpboundsWarning, match="200 of the samples have one and the same value"):
        found = information(np.vstack([draws(3), np.zeros((200, 1))]), clusters=4)
    assert found == pytest.approx(2 / 3, rel=0.15)


def test_a_narrow_cluster_that_many_samples_show_is_kept():
    truth, rng = gb.GaussianMixture([0.1, 0.9], [0, 1], [1e-4, 25]), np.random.default_rng(0)
    samples = np.concatenate([rng.normal(0, 0.01, 200), rng.normal(1, 5, 1800)])
    ratio = information(samples, clusters=2) / truth.fisher_information().value
    assert abs(ratio - 1) < 4 * np.sqrt(2 / 200)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_each_seed_comes_within_15_percent(seed):
    assert information(draws(seed)) == pytest.approx(2 / 3, rel=0.15)
