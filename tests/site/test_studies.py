from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from gpbounds.errors import GpboundsWarning
from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.estimators.pf import ParticleFilter
from gpbounds.site.bounds import Itinerary
from gpbounds.site.commands.placement import Placement
from gpbounds.site.commands.replay import Replay
from gpbounds.site.commands.search import by_exchange
from gpbounds.site.commands.verdict import verdict as verdict_of
from gpbounds.site.filters.schedule import Schedule
from gpbounds.site.fitting.drift import model_drift
from gpbounds.site.fitting.reception import reception
from gpbounds.site.forecasting.calibration import HeldOut
from gpbounds.site.motion import ConstantVelocity, motion_noise
from tests.site.sites import drawn_site, drawn_walk, site_of
from tests.support import whole_run


def replay(site, correlated=True, **more):
    return Replay(
        site, {"pf": ParticleFilter(1000), **more}, correlated, 1.0, 2, 0, 1, tuned=False
    )()


def test_the_drift_and_the_motion_noise_are_recovered():
    site = drawn_site([drawn_walk(0, 20_000, share=0.4)])
    for drift in model_drift(site), HeldOut(site, 1).calibration.drift:
        assert (drift.share, drift.time) == pytest.approx((0.4, 4), rel=0.1)
    (F,), (Q,) = ConstantVelocity(0.3, 1).matrices(np.array([0.5]))
    x = np.random.default_rng(0).multivariate_normal(np.zeros(4), Q, 20_000)
    for k in range(1, len(x)):
        x[k] += F @ x[k - 1]
    walk = replace(drawn_walk(0, len(x)), times=np.arange(len(x)) / 2, positions=x[:, ::2].T)
    assert motion_noise(drawn_site([walk]).survey) == pytest.approx(0.3, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "verdict"),
    [({}, "can be believed"), ({"share": 0.5}, "in part"), ({"noise": 6}, "Do not believe")],
)
def test_the_verdict_follows_the_test_walks(truth, verdict):
    result = replay(drawn_site([drawn_walk(0, 2000)], [drawn_walk(1, 300, **truth)]))
    assert verdict in result.record["verdict"][0]


@pytest.mark.parametrize(
    ("nees", "believed"),
    [({"pf": 8}, False), ({"pf": 2, "ekf": 8}, True), ({"python": 8}, True)],
)
def test_overconfident_filters_count_against_the_bound(nees, believed):
    assert ("not the bound" not in verdict_of(1000, 1, 0, 0.03, nees)[0]) == believed


def test_a_bound_that_a_filter_beats_is_not_called_optimistic():
    assert "optimistic" in verdict_of(1000, 1, 0.5, 0.03, {"pf": 2})[0]
    assert "beat it" in verdict_of(1000, 1, 0.5, 0.03, {"pf": 2}, beaten=True)[0]


@pytest.mark.slow
def test_allowing_for_the_drift_makes_the_filter_better_and_honest():
    site = drawn_site([drawn_walk(0, 3000, 0.6)], [drawn_walk(1, 1200, 0.6)])
    aware, plain = replay(site).metrics, replay(site, False, ekf=ExtendedKalman()).metrics
    assert whole_run(aware, "pf", "rmse", "position") < whole_run(plain, "pf", "rmse", "position")
    assert 1 < whole_run(aware, "pf", "nees", "position")[0] < 2.6
    for name in "pf", "ekf":
        assert whole_run(plain, name, "nees", "position")[0] > 4


def test_reception_follows_the_signal_strength():
    walk = drawn_walk(0, 8000, lost=0)
    site = drawn_site([walk])
    levels = site.readings_at(site.states_at(walk.positions))[0][:, 0]
    chance = 1 / (1 + np.exp(-(levels + 78) / 3))
    heard = np.random.default_rng(1).uniform(size=chance.shape) < chance
    lossy = drawn_site([replace(walk, readings=np.where(heard, walk.readings, np.nan))])
    np.testing.assert_allclose(reception(lossy, walk.positions), chance, atol=0.04)
    assert reception(site, walk.positions).min() > 0.9999


def test_a_new_node_goes_where_the_walks_are_served_worst():
    near, far = drawn_walk(0, 300), drawn_walk(1, 100, noise=1)
    far = replace(far, positions=far.positions / 4 + [[25], [3]], readings=far.readings / 10 - 80)
    result = Placement(drawn_site([near, far]), None, 1, 1.0)()
    assert result.tables["nodes"].x.iloc[-1] > 22
    assert result.metrics.value[1] < result.metrics.value[0]


@pytest.mark.slow
def test_keeping_four_real_nodes_finds_what_trying_all_sets_finds(real_survey):
    with pytest.warns(GpboundsWarning, match="impossible"):
        site = site_of("model=case0", *real_survey)
    route, (a, b) = Itinerary.along([Schedule(site, w) for w in site.survey.train]), site.position
    sets = list(combinations(range(12), 4))
    P, total = np.zeros((len(sets), 4, 4)), 0
    for F, Q, nodes in zip(route.motion.F, route.motion.Q, route.nodes.swapaxes(0, 1), strict=True):
        information = np.linalg.inv(F @ P @ F.T + Q)
        information[:, [a, a, b, b], [a, b, a, b]] += nodes[np.array(sets)].sum(1)[:, [0, 1, 1, 2]]
        P = np.linalg.inv(information)
        total += np.sqrt(P[:, a, a] + P[:, b, b])
    result, best = Placement(site, 4, None, None)(), list(sets[total.argmin()])
    assert np.flatnonzero(result.tables["nodes"].status == "kept").tolist() == best
    assert result.metrics.value[1] == pytest.approx(total.min() / 1080)

    def cost(information):
        return np.sqrt(route.variances(information)).mean()

    assert by_exchange(cost, 0 * route.nodes[0], route.nodes.__getitem__, 12, 4) == best
