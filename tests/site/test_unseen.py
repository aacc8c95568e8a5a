"""Clean ranges, repeated scans, other devices, and test readings that differ from the survey's."""

from dataclasses import replace

import numpy as np
import pytest

import gpbounds as gb
from gpbounds.estimators.pf import ParticleFilter
from gpbounds.site.commands.accuracy_map import AccuracyMap
from gpbounds.site.commands.differences import differences
from gpbounds.site.commands.replay import Replay
from gpbounds.site.commands.summary import summary
from gpbounds.site.filters.plain import RangeLines
from gpbounds.site.fitting.trends import Heard
from gpbounds.site.forecasting.folds import split
from gpbounds.site.forecasting.forecast import interval, warn_if_far_below
from gpbounds.site.forecasting.transfer import MISSES_FILE, margins_of, read_misses, write_misses
from gpbounds.site.model import Site
from gpbounds.site.motion import ConstantVelocity
from gpbounds.site.radio import GPRadio, trends_of
from gpbounds.survey.records import Nodes, Survey, Walk
from tests.site.sites import CORNERS, drawn_site, drawn_walk, ranged_site, ranged_walk

RADIO = GPRadio(0.3, "squared_exponential", True, None, 600, "none")


def replay(site, **more):
    return Replay(site, {"pf": ParticleFilter(500)}, True, 1.5, 4, 0, None, True, **more)()


def figures(result):
    return result.metrics[result.metrics.k.isna()].set_index(["source", "metric"]).value


def clean_site(seed):
    """Ranges with white noise alone, from the corners of a room. Returns that noise too."""
    rng = np.random.default_rng(seed)
    noise, size, bursts = 0.02 * 25 ** rng.random(), rng.uniform(6, 30), rng.integers(160, 500)
    corners = size * np.array([[0, 1, 1, 0], [0, 0, 0.8, 0.8]])

    def walk(phase):
        times = np.arange(bursts) / 2
        turns = np.sin(times * [[1.6], [1.1]] / size + phase + [[0], [1]])
        path = size * ([[0.5], [0.4]] + [[0.38], [0.3]] * turns)
        ranges = np.hypot(*(path[:, None] - corners[..., None]))
        return Walk(times, path, 0 * times, ranges + rng.normal(0, noise, ranges.shape))

    nodes = Nodes(tuple("abcd"), corners, np.zeros(4), ranges=4)
    survey = Survey("clean", nodes, 0.5, (walk(np.array(0)),), (walk(np.array(2)),))
    return Site(survey, ConstantVelocity(None, 0.5).fitted(survey), RADIO, None, 1.0, True), noise


def bound_over_the_true_one(site, noise):
    cells = AccuracyMap(site, 1, None, 2)().tables["map"].query("surveyed")
    toward = cells[["x", "y"]].to_numpy()[:, :, None] - site.survey.nodes.positions
    toward /= np.linalg.norm(toward, axis=1, keepdims=True).clip(1e-9)
    true = noise * np.trace(np.linalg.inv(toward @ toward.swapaxes(1, 2)), 0, 1, 2) ** 0.5
    return np.median(cells.one_fix / true)


@pytest.mark.slow
def test_white_noise_is_no_map():
    assert bound_over_the_true_one(*clean_site(3)) == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_twenty_clean_surveys_get_the_true_bound_and_are_believed():
    believed = 0
    for site, noise in map(clean_site, range(20)):
        assert bound_over_the_true_one(site, noise) == pytest.approx(1, abs=0.25)
        believed += replay(site).record["verdict"][0].startswith("The model can be believed")
    assert believed >= 17


def test_a_real_map_is_kept():
    site, noise = clean_site(3)
    (walk,) = site.survey.train
    bias = 3 * noise * np.sin(walk.positions.sum(0) * 12 / np.ptp(walk.positions[0]))
    survey = replace(site.survey, train=(replace(walk, readings=walk.readings + bias),))
    gp = replace(site, survey=survey).measurement.maps.gps[0]
    assert gp.noise == pytest.approx(noise**2, rel=0.2)


def test_a_bound_far_below_the_held_out_error_gets_a_warning():
    metrics = AccuracyMap(drawn_site([drawn_walk(0, 200)]), 1, 1, 2, True)().metrics
    metrics.loc[metrics.metric == "median_bound", "value"] /= 20
    with pytest.warns(gb.GpboundsWarning, match="far below the median error on held-out"):
        warn_if_far_below(metrics)


def untimed(walk):
    return replace(walk, times=walk.times * np.nan)


def test_no_scan_that_is_logged_again_lies_on_both_sides_of_a_fold():
    walk = drawn_walk(0, 600, lost=0)
    scans = np.arange(600) // 12 * 12
    moving = replace(walk, readings=walk.readings[:, scans])
    hopping = replace(moving, positions=np.random.default_rng(0).uniform(0, 99, (2, 600)))
    for own in moving, untimed(moving), untimed(hopping):
        survey = replace(drawn_site([own]).survey, period=0.5 if own.timed else np.nan)
        for fold in split(survey).folds:
            assert fold.fitted.mean() > 0.5
            assert not set(scans[fold.held]) & set(scans[fold.fitted])


def test_the_shared_deviation_is_recovered_and_widens_the_interval():
    rng = np.random.default_rng(0)
    errors = rng.uniform(0, 0.4, (800, 3))
    scales, dofs = np.array([0.1, 0.3, 0.6]), [1e6, 4, 1e6]
    misses = rng.standard_t(dofs, errors.shape) * np.hypot(errors, scales)
    found = margins_of({str(i): [row] for i, row in enumerate(np.hstack([misses, errors]))})
    quantiles = [1.645, 2.132, 1.645]  # at 95%, from tables
    np.testing.assert_allclose(np.divide(list(found.values()), quantiles), scales, atol=0.04)
    low, high = interval("median_error", 1.0, 0.0, 8)
    assert low * high == pytest.approx(1)
    assert 2 < high / low < 3


def shifted(walk, offset, name="other"):
    return replace(walk, readings=walk.readings + offset, name=name)


@pytest.mark.slow
@pytest.mark.parametrize("timed", [True, False])
def test_another_phones_offset_is_found_named_and_costs_nothing(timed):
    def site(*test):
        walks = [drawn_walk(0, 300), *test]
        train, *test = walks if timed else map(untimed, walks)
        found = drawn_site([train], test)
        return found if timed else replace(found, survey=replace(found.survey, period=np.nan))

    walk, ours = drawn_walk(1, 120), "pf" if timed else "fix"
    same, other = replay(site(walk)), replay(site(shifted(walk, -15)))
    assert (same.record["offsets"], same.record["differences"]) == ({}, [])
    assert other.record["offsets"]["other"] == [pytest.approx(-15, abs=1), 0]
    assert "device offset in other: -1" in "\n".join(summary(other))
    assert other.record["differences"] == ["level: the signal strengths are 15 dB weaker."]
    assert figures(other)[ours, "rmse"] < 1.1 * figures(same)[ours, "rmse"]
    ignored = replay(site(shifted(walk, -15)), offset=0)
    assert figures(ignored)[ours, "rmse"] > 1.3 * figures(same)[ours, "rmse"]


@pytest.mark.slow
def test_a_small_offset_is_found_too():
    site = drawn_site([drawn_walk(0, 300, noise=2)], [shifted(drawn_walk(1, 200, noise=2), 3)])
    assert replay(site).record["offsets"]["other"] == [pytest.approx(3, abs=0.7), 0]


@pytest.mark.slow
def test_the_offset_of_each_device_that_measures_ranges_is_found():
    test = [shifted(ranged_walk(1, 60), 0, "same"), shifted(ranged_walk(2, 60), 1.0)]
    found = replay(ranged_site([ranged_walk(0, 300)], test)).record["offsets"]
    assert found == {"other": [0, pytest.approx(1, abs=0.1)]}


def ranges_from(corners, rise=1.0, noise=0.05, seed=1, height=1.0):
    walk = drawn_walk(seed, 200)
    exact = np.sqrt(((walk.positions[:, None] - corners[..., None]) ** 2).sum(0) + rise**2)
    readings = exact + np.random.default_rng(seed).normal(0, noise, exact.shape)
    return replace(walk, readings=readings, heights=np.full(200, height))


@pytest.mark.parametrize(
    ("walk", "words"),
    [
        (ranges_from(CORNERS), None),
        (ranges_from(CORNERS, noise=0.15), "scatter: the ranges scatter 3"),
        (shifted(ranges_from(CORNERS), 1.2), "level: the ranges are 1.2 m longer"),
        (
            ranges_from(CORNERS, 2, height=0),
            "height: the device is at 0.0 m, and is taken to be at 1.0",
        ),
        (ranges_from(CORNERS, 2.5, height=np.nan), "height: the ranges fit a device about 1.5 m"),
        (ranges_from(CORNERS + np.outer([0, 2], [0, 1, 0, 0, 0])), "moved: b by about 2.0 m."),
    ],
    ids=["same", "scatter", "level", "height", "unknown height", "moved"],
)
def test_each_difference_of_the_test_readings_is_named_first(walk, words):
    survey = ranged_site([ranges_from(CORNERS, seed=0)], [walk]).survey
    found = differences(survey, trends_of(survey, 0.3))
    assert words in found[0] if words else not found


def test_the_plain_tracker_is_the_textbooks_gated_ekf():
    site = ranged_site([ranged_walk(0, 300)])
    lines = RangeLines.of(Heard.of(site.survey), trends_of(site.survey, 0.3))
    walk, motion = ranged_walk(1, 40), ConstantVelocity(0.3, 0.5)
    prior = motion.prior(walk.positions[:, 0], 0.2)
    np.testing.assert_allclose(lines.lines[1:].mean(1), [1.1, 0.1], atol=0.03)
    mean, cov, expected = prior.mean, prior.cov, []
    for F, Q, y in zip(
        *motion.matrices(np.diff(walk.times, prepend=walk.times[0])), walk.readings.T, strict=True
    ):
        mean, cov = F @ mean, F @ cov @ F.T + Q
        toward = np.vstack([mean[::2, None] - lines.places[:2], lines.places[2]])
        (offsets, scales, noises), H = lines.lines, np.zeros((5, 4))
        H[:, ::2] = (scales * toward[:2] / (distances := np.linalg.norm(toward, axis=0))).T
        misses, S = y - offsets - scales * distances, H @ cov @ H.T + np.diag(noises**2)
        used = np.abs(misses) <= 4 * np.diag(S) ** 0.5
        gain = cov @ H[used].T @ np.linalg.inv(S[np.ix_(used, used)])
        mean, cov = mean + gain @ misses[used], cov - gain @ H[used] @ cov
        expected.append(mean[::2])
    np.testing.assert_allclose(lines.tracked(walk, prior, 0.3)[:, :2], expected, atol=1e-8)


@pytest.mark.slow
def test_held_out_data_choose_the_ekf_where_the_anchors_stand_close_together():
    huddle = np.array([[-40, -38, -38, -40, -39], [4, 4, 6, 6, 3]])
    site = ranged_site(
        [ranges_from(huddle, seed=i, noise=0.02) for i in (0, 2, 3)],
        [ranges_from(huddle, noise=0.02)],
    )
    nodes = replace(site.survey.nodes, positions=huddle.astype(float))
    found = figures(replay(replace(site, survey=replace(site.survey, nodes=nodes))))
    assert found["pf", "rmse"] < 1.1 * found["plain", "rmse"]


@pytest.mark.slow
def test_the_picture_keeps_millimetres_counts_seconds_and_leaves_out_a_distant_node():
    site = ranged_site(
        [ranges_from(CORNERS, noise=0.004, seed=0)], [ranges_from(CORNERS, noise=0.004)]
    )
    found = replay(site)
    found.tables["nodes"].loc[0, ["x", "estimated"]] = 500, True
    above, along, _ = (picture := found.plot()).axes
    names = [text.get_text() for text in picture.legends[0].texts]
    assert f"pf: median {figures(found)['pf', 'median_error']:.3g} m" in names
    assert "1 estimated node(s) lie outside the picture" in names
    assert above.get_xlim()[1] < 12
    assert along.get_xlabel() == "time (s)"
    assert along.lines[0].get_xdata()[-1] == pytest.approx(np.ptp(site.survey.test[0].times))


def test_the_shipped_misses_are_in_the_format_that_the_script_writes(tmp_path):
    misses = read_misses()
    assert (len(misses), sum(map(len, misses.values()))) == (6, 16)
    write_misses(misses, tmp_path / "misses.csv")
    assert (tmp_path / "misses.csv").read_text() == MISSES_FILE.read_text()
