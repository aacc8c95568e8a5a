from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from gpbounds.bounds.channel import channels_along
from gpbounds.bounds.recursion import filter_squares
from gpbounds.distributions.public import view_of
from gpbounds.site.bounds import (
    Itinerary,
    drifting_variances,
    node_information,
    one_fix_variances,
    steady_variances,
)
from gpbounds.site.filters.schedule import Schedule
from gpbounds.site.fitting.residuals import Drift
from tests.site.sites import drawn_site, drawn_walk, site_of


def slopes(site, position):
    """Of the readings in the four states, over their deviations."""
    x = np.array([position[0], 0, position[1], 0])
    return (
        view_of(site.measurement).slope(x, 1)
        / np.sqrt(np.diag(view_of(site.measurement).cov(x, 1)))[:, None]
    )


@pytest.mark.parametrize("share", [0, 0.5])
def test_the_bound_along_a_walk_is_the_posterior_covariance_of_all_its_steps_at_once(share):
    site, walk = drawn_site([drawn_walk(0, 200)]), drawn_walk(1, 12, lost=0.3)
    walk.readings[0, :4] = walk.readings[2, 7:] = np.nan  # One node comes late, and one leaves.
    t = walk.times - walk.times[0]
    low, high = np.minimum.outer(t, t), np.maximum.outer(t, t)
    prior = np.kron(1 + 0.25 * np.outer(t, t) + 0.01 * low**2 * (3 * high - low) / 6, np.eye(2))
    H = np.einsum("kl,kna->knla", np.eye(12), [slopes(site, p)[:, ::2] for p in walk.positions.T])
    noise = np.kron(share * np.exp((low - high) / 3) + (1 - share) * np.eye(12), np.eye(5))
    heard = np.isfinite(walk.readings.T).ravel()
    H, noise = H.reshape(60, 24)[heard], noise[heard][:, heard]
    posterior = prior - prior @ H.T @ np.linalg.solve(H @ prior @ H.T + noise, H @ prior)
    found = drifting_variances(Schedule(site, walk), Drift(share, 3, 1))
    assert found[-1] == pytest.approx(np.trace(posterior[-2:, -2:]), rel=1e-9)
    if not share:
        route = Itinerary.along([Schedule(site, walk)] * 2)
        np.testing.assert_allclose(route.variances(route.nodes.sum(0)), np.tile(found, 2))


@pytest.mark.slow
def test_with_gp_motion_it_is_the_general_recursion_along_the_track():
    site = site_of("model=case3", "model.radio.training_size=600")
    walk = site.survey.test[0]
    rss = walk.readings.copy()
    rss[:, 0] = np.nan  # The general recursion has no reading at the prior's time.
    route = Itinerary.along([Schedule(site, replace(walk, readings=rss))])
    general = filter_squares(site.model, *channels_along(site.model, walk.positions.T), None)
    np.testing.assert_allclose(route.variances(route.nodes.sum(0)), general[:, -1, 0], rtol=1e-8)


def test_the_map_agrees_with_the_inverse_information_and_the_riccati_equation():
    site, places = drawn_site([drawn_walk(0, 200)]), np.array([[2.0, 5, 30], [3, 3, -9]])
    information, motion = node_information(site, places), site.transition
    single, steady = (
        one_fix_variances(information.sum(0)),
        steady_variances(site, places, information.sum(0)),
    )
    for i, place in enumerate(places.T):
        H = slopes(site, place)
        assert single[i] == pytest.approx(np.trace(np.linalg.inv(H[:, ::2].T @ H[:, ::2])))
        P = solve_discrete_are(motion.function.matrix.T, H.T, motion.noise.cov, np.eye(5))
        assert steady[i] == pytest.approx(
            np.linalg.inv(np.linalg.inv(P) + H.T @ H)[::2, ::2].trace()
        )
    assert np.isinf(one_fix_variances(information[0])).all()
