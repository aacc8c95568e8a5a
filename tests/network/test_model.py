import numpy as np
import pytest
from scipy import stats

from gpbounds.compiled.stream import Stream
from gpbounds.network.routes import Singer, coordinated_turn
from tests.support import experiment_of

SCENARIOS = ["s1", "s2", "s3", "s4"]


def network_of(keys=""):
    return experiment_of(f"model=wsn {keys}").model


def scans(network, runs=20):
    """For each sensor that reports: the target, the sensor's position, and its returns."""
    scene = network.simulate(100, runs, Stream.of(0))
    for run, edges in enumerate(scene.returns.edges):
        layout = network.layout(run, Stream.of(0))
        for k in range(1, 101):
            sensors, points = (part[..., edges[k - 1] : edges[k]] for part in scene.returns[2:])
            near = np.flatnonzero(np.linalg.norm(layout - scene.x[k, :, run], axis=1) <= 50)
            assert np.unique(sensors).tolist() == near.tolist()
            assert len(near) == scene.in_range[k - 1, run]
            yield from ((scene.x[k, :, run], layout[s], points[:, sensors == s].T) for s in near)


def test_true_returns_are_normal_and_their_number_is_a_truncated_poisson():
    found = list(scans(network_of("model.clutter=0 model.noise=2")))
    errors = np.concatenate([points - target for target, _, points in found])
    assert stats.kstest(errors.ravel() / 2, "norm").pvalue > 1e-3
    shares = stats.poisson.pmf([1, 2, 3], 1) / stats.poisson.sf(0, 1)
    counts = np.bincount([min(len(points), 4) for *_, points in found])[1:]
    assert stats.chisquare(counts, len(found) * np.append(shares, 1 - shares.sum())).pvalue > 1e-3


def test_clutter_is_uniform_in_the_disc_and_the_order_gives_nothing_away():
    radii, counts, places = [], [], []
    for target, sensor, points in scans(network_of("model.clutter=5 model.noise=0.001")):
        false = np.linalg.norm(points - target, axis=1) > 0.01
        radii += list(np.linalg.norm(points[false] - sensor, axis=1))
        counts.append(false.sum())
        places += list((np.flatnonzero(~false) + 0.5) / len(points) - 0.5)
    assert stats.kstest((np.array(radii) / 50) ** 2, "uniform").pvalue > 1e-3
    assert abs(np.mean(counts) - 5) < 4 * np.sqrt(5 / len(counts))
    assert abs(np.mean(places)) < 4 * stats.sem(places)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_tracks_span_most_of_the_area_and_a_seventh_of_it_is_out_of_range(scenario):
    scene = network_of(f"model.scenario={scenario}").simulate(100, 100, Stream.of(0))
    assert np.ptp(scene.x, axis=0).mean(1).min() > 700
    assert ((scene.x > 0) & (scene.x < 1000)).all()
    unheard = (scene.in_range == 0).mean(0)
    # A little more near the area's edge.
    assert (
        -4 * stats.sem(unheard)
        < unheard.mean() - (1 - np.pi / 400) ** 250
        < 0.01 + 4 * stats.sem(unheard)
    )


def test_a_coordinated_turn_is_the_papers_matrix():
    s, c, w, order = np.sin(0.55), np.cos(0.55), 0.55, np.ix_([0, 2, 1, 3], [0, 2, 1, 3])
    printed = [[1, s / w, 0, -(1 - c) / w], [0, c, 0, -s], [0, (1 - c) / w, 1, s / w], [0, s, 0, c]]
    np.testing.assert_allclose(coordinated_turn(w)[order], printed)


@pytest.mark.parametrize("time", [0.01, 1, 20])
def test_singer_motion_has_its_closed_form(time):
    move, noise = Singer([0, 0], 0, 1, 50, 0.4, time).one_axis
    a, e = 1 / time, np.exp(-1 / time)
    np.testing.assert_allclose(move[:, 2], [(a - 1 + e) / a**2, (1 - e) / a, e], atol=1e-14)
    np.testing.assert_allclose(
        np.diag(noise)[1:], [500 * (4 * e - 3 - e**2 + 2 * a) / a**2, 500 * (1 - e**2)]
    )


@pytest.mark.parametrize("scenario", ["s1", "random_turns"])
def test_a_grid_leaves_no_gap_and_its_bound_counts_enough_sensors(scenario):
    network = network_of(f"model.layout=grid model.scenario={scenario}")
    scene = network.simulate(100, 20, Stream.of(0))
    assert (scene.layouts == scene.layouts[0]).all()
    assert len(np.unique(scene.layouts[0], axis=0)) == 256
    np.testing.assert_allclose(np.unique(scene.layouts), 31.25 + 62.5 * np.arange(16))
    assert scene.in_range.min() == 1
    assert scene.in_range.max() == network.in_range_for_bound == 4
