from dataclasses import replace

import numpy as np
import pytest

from gpbounds.compiled.stream import Stream
from gpbounds.distributions.gp_conditional import GPConditional
from gpbounds.distributions.heavy_tailed_gp import HeavyTailedGp
from gpbounds.distributions.mixture import GaussianMixture
from gpbounds.errors import GpboundsWarning, InputError
from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.gp.kernels import SquaredExponential
from gpbounds.gp.means import Distance
from gpbounds.gp.regression import GP
from gpbounds.site.fitting.locating import with_located_nodes
from gpbounds.site.fitting.screening import check_against_distances, without_wild_ranges
from gpbounds.site.radio import trends_of
from tests.site.sites import CORNERS, OFFSETS, drawn_site, drawn_walk, ranged_site, ranged_walk
from tests.site.test_studies import replay
from tests.support import whole_run


def test_offsets_and_the_scale_are_found_despite_blocked_paths():
    trends = trends_of(ranged_site([ranged_walk(0, 2000)]).survey, 0.3)
    np.testing.assert_allclose(trends.slopes, 1.1, atol=0.005)
    np.testing.assert_allclose(trends.levels, OFFSETS, atol=0.04)


def test_nodes_are_located_by_their_ranges():
    walk = ranged_walk(0, 600)
    survey = ranged_site([replace(walk, readings=walk.readings / 1.1)]).survey  # A scale misleads.
    unknown = replace(survey.nodes, positions=CORNERS * np.nan, estimated=True)
    found = with_located_nodes(replace(survey, nodes=unknown)).nodes.positions
    assert np.hypot(*(found - CORNERS)).max() < 0.6


def test_the_information_is_the_mean_square_of_the_score_of_what_is_drawn():
    spots = np.array([[0.0, 1], [0, 2]])
    gps = [GP(spots, np.array([3.0, 5]), Distance((4, 1), 1), SquaredExponential(1, 1), 0.1)] * 2
    shape = GaussianMixture([0.7, 0.3], [-0.3, 1.5], [0.1, 2])
    part = HeavyTailedGp(
        GPConditional(lambda: gps, 2, (0, 1), False), np.array([True, False]), lambda: shape
    )
    x = np.tile(np.array([0.5, 0.6])[:, None, None], (200_000, 1))
    y, steps = part.sample(x, 1, Stream.of(0))[..., 0], 1e-5 * np.eye(2)[:, :, None, None]
    scores = np.array(
        [part.log_density(y, x + h, 1) - part.log_density(y, x - h, 1) for h in steps]
    )
    products = (scores[:, None] * scores)[..., 0] / 2e-5**2
    expected, se = part.information(x[:, :1], 1)[..., 0, 0], products.std(-1) / np.sqrt(len(y.T))
    assert (np.abs(products.mean(-1) - expected) < 4 * se).all()
    mean, deviation = (a[:, 0, 0] for a in part.mean_and_deviation(x[:, :1]))
    assert (np.abs(y.mean(1) - mean) < 4 * deviation / np.sqrt(len(y.T))).all()
    np.testing.assert_allclose(y.std(1), deviation, 0.01)
    np.testing.assert_allclose(part.normal_scores(y[..., None], x).std(1), 1, 0.01)


@pytest.mark.slow
def test_long_tails_leave_the_bound_and_the_filter_near_those_without():
    def figures(blocked):
        site = ranged_site(
            [ranged_walk(0, 1500, blocked=blocked)], [ranged_walk(1, 300, blocked=blocked)]
        )
        metrics = replay(site, ekf=ExtendedKalman()).metrics
        wanted = ("pcrb", "lower_bound"), ("pf", "median_error"), ("ekf", "median_error")
        return np.array([whole_run(metrics, *row, "position")[0] for row in wanted])

    bound, pf, ekf = figures(0.15) / figures(0)  # The variance is 250 times as large.
    assert 1 < bound < 1.25
    assert pf < 1.5
    assert ekf > 4


def test_true_distances_another_unit_and_swapped_nodes_are_noticed():
    walk = ranged_walk(0, 300)
    true = np.linalg.norm(walk.positions[:, None] - CORNERS[:, :, None], axis=0)
    with pytest.raises(InputError, match="equal the true distances"):
        check_against_distances(ranged_site([replace(walk, readings=true)]).survey)
    with pytest.raises(InputError, match=r"survey\.range_unit"):
        without_wild_ranges(ranged_site([replace(walk, readings=1000 * walk.readings)]).survey)
    for site in (
        ranged_site([walk.only([2, 1, 0, 3, 4])]),
        drawn_site([drawn_walk(0, 300).only([2, 1, 0, 3, 4])]),
    ):
        with pytest.warns(GpboundsWarning, match="of a, c say near"):
            check_against_distances(site.survey)
