from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import t as student

from gpbounds.compiled.site_filter import log_likelihood
from gpbounds.compiled.stream import Stream
from gpbounds.estimators.pf import ParticleFilter
from gpbounds.site.commands.accuracy_map import AccuracyMap
from gpbounds.site.commands.placement import Placement
from gpbounds.site.commands.replay import Replay
from gpbounds.site.filters import maps
from gpbounds.site.filters.fixes import nearest_neighbours
from gpbounds.site.filters.tracker import MapTracker, TrackerTuning
from gpbounds.site.fitting.residuals import Drift
from gpbounds.site.fitting.trends import Heard
from gpbounds.site.forecasting.calibration import fit_errors
from gpbounds.site.forecasting.folds import GUARD_SECONDS, split
from gpbounds.site.forecasting.forecast import over_the_floor
from gpbounds.site.forecasting.validation import Trial
from gpbounds.site.radio import GPRadio, trends_of
from gpbounds.survey.records import Walk
from tests.site.sites import CORNERS, drawn_site, drawn_walk, real_surveys, site_of
from tests.support import whole_run

GP_RADIO = GPRadio(0.3, "squared_exponential", True, 200, 200, "none")


def replay(site, threads=1):
    return Replay(site, {"pf": ParticleFilter(1000)}, True, 1.5, 4, 0, threads, True)()


def at_places(seed, places, repeats=5):
    rng = np.random.default_rng(seed)
    at = np.repeat(places, repeats, axis=1)
    level = -60 - 10 * np.log10(((at[:, None] - CORNERS[:, :, None]) ** 2).sum(0) + 1)
    own = np.repeat(rng.normal(0, 2, (5, places.shape[1])), repeats, axis=1)
    none = np.full(at.shape[1], np.nan)
    return Walk(none, at, none, level + own + rng.normal(0, 1, level.shape))


def static_site(test=()):
    site = drawn_site([at_places(0, np.mgrid[1:10, 1:8].reshape(2, -1).astype(float))], test)
    return replace(site, survey=replace(site.survey, period=np.nan), radio=GP_RADIO)


def test_the_maps_likelihood_is_that_of_an_exact_gp_with_students_errors():
    survey = static_site().survey
    heard, trends, errors = (
        Heard.of(survey),
        trends_of(survey, 0.3),
        maps.StudentErrors(0, 0.1, 0.8, 4),
    )
    found = maps.fit_maps(heard, trends, [maps.Smoothing(2, 1.5), maps.Smoothing(1, 0)])
    at = np.random.default_rng(0).uniform(1, 7, (2, 50))
    logs = log_likelihood(
        *maps.with_errors(found, [errors] * 2)[:3],
        np.array([2]),
        np.array([-75.0]),
        *at.astype("f4"),
    )
    places, spread = survey.positions[:, ::5], trends.spreads[2]

    def kernel(a, b):
        r = np.sqrt(3 * ((a[:, :, None] - b[:, None]) ** 2).sum(0)) / 2
        return 1.5 * (1 + r) * np.exp(-r)

    rests = ((survey.readings[2] - trends.mean(2)(survey.positions)) / spread).clip(-3, 3)
    gain = np.linalg.solve(kernel(places, places) + 0.4 * np.eye(63), kernel(places, at)).T
    width = spread * np.sqrt((2.5 - (gain * kernel(at, places)).sum(1)) / 2.5)
    mean = trends.mean(2)(at) + spread * gain @ rests.reshape(-1, 5).mean(1)
    exact = student.logpdf(-75, 4, mean + 0.1 * width, 0.8 * width)
    np.testing.assert_allclose(logs - logs.mean(), exact - exact.mean(), atol=0.12)


def test_the_errors_width_tails_and_growth_are_recovered():
    rng = np.random.default_rng(0)
    distances = rng.uniform(0, 30, 20_000)
    z = (0.2 + 0.5 * rng.standard_t(4, len(distances))) * (1 + 0.05 * distances)
    assert fit_errors(z, distances) == pytest.approx((0.05, 0.2, 0.5, 4), rel=0.12)


@pytest.mark.slow
@pytest.mark.parametrize("resampling", ["systematic", "multinomial"])
def test_with_drifting_normal_errors_the_filter_is_kalmans_with_the_offsets_as_states(resampling):
    """The nodes are so far off that their ranges are linear in the position."""
    rng, times, far = np.random.default_rng(0), np.cumsum([0, *[0.4, 0.7] * 10]), 300
    nodes = np.zeros((3, 16), "f4")
    nodes[:] = 0, 0, 1, 0, 1, 1, 1, 0, 0, 1, 3000, 0, 0, 0, 2, 2
    nodes[0, 0] = nodes[1, 1] = -far
    flat = maps.Maps(nodes, np.zeros(3, int), np.tile(np.float32([0, 1]), (4, 1)), np.ones(2, bool))
    y, lags = rng.normal(0, 1, (2, len(times))), np.tile([[0.2], [-0.2]], len(times))
    y[1, 3:6] = np.nan
    motion = replace(drawn_site([]).motion, sigma_w=0.5)
    prior, walk = motion.prior(np.zeros(2), 1), Walk(times, y, times, y + far, lags=lags)
    tracker = MapTracker(
        flat, Drift(0.5, 3), ParticleFilter(100_000, resampling), TrackerTuning(0.5, 1, 0)
    )
    found = tracker(walk, prior, Stream.of(0))
    x, P = np.zeros(6), np.diag([*np.diag(prior.cov), 0.5, 0.5])
    for k, seconds in enumerate(np.diff(times, prepend=0)):
        F, Q = np.eye(6) * np.exp(-seconds / 3), np.eye(6) * 0.5 * (1 - np.exp(-2 * seconds / 3))
        F[:4, :4], Q[:4, :4] = (matrix[0] for matrix in motion.matrices(np.array([seconds])))
        heard, x, P = np.isfinite(y[:, k]), F @ x, F @ P @ F.T + Q
        H = np.array([[1, 0.2, 0, 0, 1, 0], [0, 0, 1, -0.2, 0, 1]])[heard]
        gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + 0.5 * np.eye(len(H)))
        x, P = x + gain @ (y[heard, k] - H @ x), P - gain @ H @ P
        np.testing.assert_allclose(found[k], [x[0], x[2], P[0, 0], P[0, 2], P[2, 2]], 0.05, 0.04)


@pytest.mark.parametrize("sizes", [[600], [500, 50, 50], [100] * 12])
def test_each_burst_is_held_out_once_and_its_neighbours_are_not_fitted_to(sizes):
    walks = [drawn_walk(seed, size) for seed, size in enumerate(sizes)]
    times = np.concatenate([1e4 * i + walk.times for i, walk in enumerate(walks)])
    folds = split(drawn_site(walks).survey).folds
    assert sorted(np.concatenate([fold.held for fold in folds])) == list(range(len(times)))
    for fold in folds:
        assert np.abs(times[fold.held, None] - times[fold.fitted]).min() >= GUARD_SECONDS


def test_a_place_is_held_out_with_all_its_readings():
    survey = static_site().survey
    for fold in split(survey).folds:
        held, fitted = (set(map(tuple, survey.positions.T[part])) for part in fold[:2])
        assert held
        assert not held & fitted


@pytest.mark.slow
def test_the_forecast_comes_true_and_no_test_walk_or_thread_changes_it(tmp_path, monkeypatch):
    train, found = [drawn_walk(seed, 200, 0.4) for seed in range(5)], []
    for threads, noise in (1, 3), (2, 9):
        monkeypatch.setenv("GPBOUNDS_CACHE", str(tmp_path / str(threads)))
        test = [drawn_walk(seed, 200, 0.4, noise) for seed in range(5, 10)]
        found.append(replay(drawn_site(train, test), threads))
    first, second = (r.metrics.query("source == 'forecast'").value.tolist() for r in found)
    assert first == second
    expected, se = whole_run(found[0].metrics, "forecast", "median_error", "position")
    real, worse = (whole_run(r.metrics, "pf", "median_error", "position")[0] for r in found)
    assert abs(real - expected) < 3 * np.sqrt(2) * se < worse - expected
    walks, errors = found[0].tables["test_walks"], found[0].tables["estimates"].error[:1000]
    assert walks.p90_error[4] == pytest.approx(np.quantile(errors[-200:], 0.9))


def test_too_little_data_gives_no_forecast_and_says_so():
    result = AccuracyMap(drawn_site([drawn_walk(0, 60)]), 1, 1, 2, True)()
    assert "too little" in result.record["forecast"]["lack"]
    assert "forecast" not in {*result.metrics.source, *result.tables["map"]}


def test_the_map_finds_a_bad_corner_and_never_favours_unsurveyed_ground():
    rng, cells = np.random.default_rng(0), np.mgrid[0:30, 0:10].reshape(2, -1).astype(float)
    at = rng.uniform(0, (20, 9), (3000, 2)).T
    errors = np.where(at[0] < 5, 3, 1) * rng.lognormal(0, 0.4, 3000)
    trial, gaps = Trial(np.arange(3000) % 5, errors, at, 0 * errors), (cells[0] - 20).clip(0)
    misleading = 1 + cells[:1] / 5
    found = over_the_floor(trial, cells, misleading, gaps, 2)
    np.testing.assert_allclose(found[cells[0] < 3], 3, 0.3)
    np.testing.assert_allclose(found[(cells[0] > 8) & (cells[0] < 20)], 1, 0.3)
    assert found[gaps > 2].min() >= found[gaps <= 2].max()


def test_the_forecast_has_no_dot_on_each_surveyed_place():
    rng, places = np.random.default_rng(0), np.mgrid[0:21:3, 0:13:3].reshape(2, -1).astype(float)
    at, folds = np.repeat(places, 20, 1), np.repeat(np.arange(35) % 16, 20)
    gaps = np.repeat(rng.choice([3.0, 4], 35), 20)
    errors = gaps * np.repeat(rng.lognormal(0, 0.3, 35), 20)
    cells = np.mgrid[0:18:0.5, 0:12:0.5].reshape(2, -1)
    ways = np.hypot(*((cells + 1.5) % 3 - 1.5))
    found = over_the_floor(Trial(folds, errors, at, gaps), cells, 1 + 0 * cells[:1], ways, 3)
    assert np.abs(np.diff(np.log(found.reshape(36, 24)))).max() < 0.04


@pytest.mark.slow
def test_points_without_times_get_a_fix_beside_nearest_neighbours():
    from sklearn.neighbors import KNeighborsRegressor

    test = at_places(1, np.random.default_rng(2).uniform(1, (9, 7), (150, 2)).T, 1)
    site = static_site([test])
    survey, metrics = site.survey, replay(site).metrics
    peer = KNeighborsRegressor().fit(
        survey.readings.reshape(5, -1, 5).mean(2).T, survey.positions.T[::5]
    )
    np.testing.assert_allclose(
        nearest_neighbours(survey, test.readings), peer.predict(test.readings.T)
    )
    fix, knn, expected = (
        whole_run(metrics, s, "rmse", "position")[0] for s in ("fix", "knn", "forecast")
    )
    assert fix < knn
    assert 1 / 1.3 < fix / expected < 1.3
    assert 1.4 < whole_run(metrics, "fix", "nees", "position")[0] < 2.8


def test_repeats_at_one_place_leave_no_dots_in_the_map():
    gp = static_site().measurement.gps[0]
    assert gp.kernel.length >= 1 - 1e-9
    variances = gp.predict(np.array([[4, 4.5], [4, 4.5]])).variance
    np.testing.assert_allclose(variances, 2**2 + 1, 0.3)


def test_place_drops_the_node_that_the_bound_likes_and_the_held_out_walks_do_not():
    walks = [drawn_walk(seed, 150, noise=2) for seed in range(4)]
    for walk, level in zip(walks, [-6, 6, -6, 6], strict=True):
        walk.readings[4] = 3 * walk.readings[4] + 120 + level  # steep, and unsteady between walks
    site = drawn_site(walks)
    by_bound, by_error = (Placement(site, 4, None, None, flag)() for flag in (False, True))
    assert by_bound.tables["nodes"].status[4] == "kept"
    assert by_error.tables["nodes"].status[4] == "dropped"
    before, after = (
        whole_run(by_error.metrics, s, "rmse", "position")[0] for s in ("before", "after")
    )
    assert 0.9 * before < after < 1.25 * before


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpbounds.errors.GpboundsWarning")
@pytest.mark.parametrize(
    ("name", "rmse", "median"),
    [
        ("ble-office", 0.87, 0.50),  # of release 0.1.0
        ("ble-office points", 5.0, 2.9),  # these three, of the plain methods in docs/site.md
        ("rtt-library", 1.1, 0.73),
        ("ftm-office", 3.5, 2.1),
        ("ble-mall", np.inf, np.inf),
    ],
)
def test_on_real_surveys_the_plain_methods_are_beaten_as_forecast(real_data, name, rmse, median):
    site = site_of(*real_surveys(real_data)[name])
    metrics = Replay(site, {"pf": ParticleFilter(2000)}, True, 1.5, 16, 0, 1, True)().metrics
    source = metrics.source[0]
    error, se = whole_run(metrics, source, "rmse", "position")
    assert error < rmse + 4 * se * (name == "ble-office")  # There the RMSE is only as good.
    assert (found := whole_run(metrics, source, "median_error", "position")[0]) < median
    assert 1 / 1.5 < found / whole_run(metrics, "forecast", "median_error", "position")[0] < 1.5
