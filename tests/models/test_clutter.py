import runpy
import textwrap

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies
from scipy import integrate, stats

import gpbounds as gb
from gpbounds.distributions.clutter import CHANCES, reduction_factors
from gpbounds.views import inner
from tests.examples import EXAMPLES
from tests.support import curve, whole_run

LINE = """
import gpbounds as gb

def build(rate=10, chance=0.8):
    sensor = gb.Sensor(
        gb.Additive(1, gb.Gaussian(cov=0.04)),
        detection_probability=chance,
        clutter=None if rate is None else gb.Clutter(rate, -10, 10),
    )
    step = gb.Additive(0.95, gb.Gaussian(cov=0.1))
    return gb.Model(states=["x"], prior=gb.Gaussian(cov=1), transition=step, measurement=sensor)
"""
exec(LINE, scope := {})
line = scope["build"]
STEP = gb.Additive(0.95, gb.Gaussian(cov=0.1))


def one_state(measurement, transition=STEP):
    prior = gb.Gaussian(cov=1)
    return gb.Model(states=["x"], prior=prior, transition=transition, measurement=measurement)


def exact_filter(scans, density, chance, likelihood):
    """For the motion of `line`, on a grid: the posterior means."""
    x = np.linspace(-6, 6, 1201)
    move = stats.norm.pdf(x[:, None], 0.95 * x, 0.1**0.5) * (x[1] - x[0])
    belief, means = stats.norm.pdf(x), []
    for scan in scans:
        terms = sum(likelihood(z, x) for z in scan[~np.isnan(scan)])
        belief = (move @ belief) * (1 - chance(x) + chance(x) * terms / density)
        belief /= belief.sum()
        means.append(belief @ x)
    return np.array(means)


def test_a_scan_has_a_poisson_number_of_false_readings_and_hides_the_true_one():
    sharp = gb.Additive(1, gb.Gaussian(cov=1e-16))
    runs = gb.simulate(one_state(gb.Sensor(sharp, None, 0.7, gb.Clutter(3, -10, 10))), runs=1000)
    there, own = ~np.isnan(runs.y), np.abs(runs.y - runs.x[:, 1:]) < 1e-7
    assert (there[..., 1:] <= there[..., :-1]).all()
    assert not there[..., -1].any()
    counts, detected = there.sum(2), own.any(2)
    assert stats.binomtest(int(detected.sum()), detected.size, 0.7).pvalue > 1e-3
    false = np.bincount(np.minimum(counts - detected, 9).ravel())
    shares = np.append(stats.poisson.pmf(range(9), 3), stats.poisson.sf(8, 3))
    assert stats.chisquare(false, shares * false.sum()).pvalue > 1e-3
    assert stats.kstest(runs.y[there & ~own], "uniform", (-10, 20)).pvalue > 1e-3
    assert stats.chisquare(own[detected & (counts == 4)].sum(0)[:4]).pvalue > 1e-3


@given(strategies.integers(0, 10**6), strategies.floats(0.05, 1), strategies.integers(0, 8))
def test_the_likelihood_is_the_sum_over_which_reading_is_the_targets(seed, chance, count):
    rng, cov = np.random.default_rng(seed), np.array([[0.5, 0.05], [0.05, 0.02]])
    seen = gb.Additive(np.eye(2), gb.Gaussian(cov=cov), angles=[1])
    sensor = gb.Sensor(seen, None, chance, gb.Clutter(4, [-5, -np.pi], [5, np.pi]))
    noise = gb.Gaussian(cov=[1, 1])
    parts = {"prior": noise, "transition": gb.Additive(np.eye(2), noise), "measurement": sensor}
    scans = inner(gb.Model(states=["a", "b"], **parts)).measurement
    readings = rng.uniform([-5, -np.pi], [5, np.pi], (count, 2))
    x = rng.normal([0, 3], rng.uniform(0.01, 2), (40, 2))
    y = np.append(readings, np.full(scans.size - readings.size, np.nan))
    gaps = readings[:, None] - x
    gaps[..., 1] = (gaps[..., 1] + np.pi) % (2 * np.pi) - np.pi
    squares = np.einsum("jia,ab,jib->ji", gaps, np.linalg.inv(cov), gaps)
    terms = -squares / 2 - np.log(2 * np.pi * np.linalg.det(cov) ** 0.5)
    density = 4 / (20 * np.pi)
    with np.errstate(divide="ignore"):
        cases = [np.full(40, np.log(1 - chance)), *(terms + np.log(chance / density))]
    expected = np.logaddexp.reduce(cases) + count * np.log(density) - 4
    found = scans.log_density(y[:, None], x.T[:, None].copy(), 1)[0]
    np.testing.assert_allclose(found, expected, 1e-9, 1e-9)


def test_a_reading_outside_the_box_is_known_to_be_the_targets():
    scans = inner(line()).measurement
    y, x = np.append([0.1, 10.5], np.full(scans.size - 2, np.nan)), np.array([0, 10.2, 10.5])
    expected = np.log(0.8 * 0.5) - 10 + stats.norm.logpdf(10.5, x, 0.2)
    np.testing.assert_allclose(scans.log_density(y[:, None], x[None, None], 1)[0], expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "density"),
    [(gb.Gaussian(cov=0.04), stats.norm(0, 0.2)), (gb.StudentT(4, 0.2), stats.t(4, 0, 0.2))],
)
def test_pf_meets_the_exact_filter_where_detection_depends_on_the_state(noise, density):
    def chance(x, k=0):
        return 0.6 + 0.3 * np.tanh(x)

    sensor = gb.Sensor(
        gb.Additive(1, noise), None, lambda x, k: chance(x[0]), gb.Clutter(10, -10, 10)
    )
    y = gb.simulate(model := one_state(sensor), runs=1, steps=15).y[0]
    exact = exact_filter(y, 0.5, chance, lambda z, x: density.pdf(z - x))
    means = [
        gb.estimate(model, y, "pf", particles=20_000, seed=seed).mean[:, 0] for seed in range(8)
    ]
    assert (abs(np.mean(means, 0) - exact) < 6 * np.std(means, 0, ddof=1) / 8**0.5).all()


def test_the_information_reduction_factor_meets_quadrature_where_clutter_is_rare():
    """To first order in the density, a scan has the target's reading, a false one, or both."""
    p, density, g = 0.8, 0.004, stats.norm.pdf

    def squared_score(*z):
        return (p * sum(v * g(v) for v in z)) ** 2 / ((1 - p) * density + p * sum(map(g, z)))

    one = integrate.quad(squared_score, -6, 6)[0]
    z = np.linspace(-6, 6, 401)
    two = squared_score(z[:, None], z).sum() * (z[1] - z[0]) ** 2 / 2
    expected = np.exp(-12 * density) * (one + density * two)
    assert np.interp(p, CHANCES, reduction_factors(density, 1)) == pytest.approx(expected, 0.01)
    assert expected < 0.99 * p


def test_clutter_raises_the_pcrb_and_without_any_pda_is_the_kalman_filter():
    keys = {"bounds": "pcrb", "runs": 100, "steps": 10}
    wide = {"pda": {"gate_probability": 1}}
    plain = gb.run(line(None), estimators="ekf", **keys).metrics
    none, some = (gb.run(line(rate), estimators=wide, **keys).metrics for rate in (0, 10))
    np.testing.assert_allclose(curve(none, "pcrb")[0], curve(plain, "pcrb")[0])
    assert (curve(some, "pcrb")[0] > 1.05 * curve(plain, "pcrb")[0])[1:].all()
    y = gb.simulate(line(0), runs=1).y[0]
    ours, kalman = (
        gb.estimate(line(0), y, "pda", gate_probability=1),
        gb.estimate(line(None), y[:, :1], "ekf"),
    )
    np.testing.assert_allclose(ours.mean, kalman.mean, atol=1e-10)
    np.testing.assert_allclose(ours.cov, kalman.cov, atol=1e-10)


def test_nearest_neighbour_takes_the_nearest_reading_in_the_gate_as_sure():
    scans = [[3, 0.4, -0.9], [9, -9, np.nan], [np.nan] * 3]
    nearest = gb.estimate(line(), scans, "pda", association="nearest")
    kalman = gb.estimate(line(None), [[0.4], [np.nan], [np.nan]], "ekf")
    np.testing.assert_allclose(nearest.mean, kalman.mean)
    np.testing.assert_allclose(nearest.cov, kalman.cov)


def test_imm_with_equal_modes_is_pda_also_with_several_sensors():
    seen = gb.Additive(lambda x, k: x + np.sin(x) / 2, gb.Gaussian(cov=0.1))
    sensors = [
        gb.Sensor(seen, None, 0.9, gb.Clutter(5, -10, 10)),
        gb.Sensor(seen, lambda k: k % 3 == 0),
        gb.Sensor(seen, lambda k: k % 2 == 0, 0.7, gb.Clutter(2, -8, 8)),
    ]
    switching = one_state(sensors, gb.Switching([STEP, STEP], [[0.9, 0.1], [0.3, 0.7]]))
    y = gb.simulate(switching, runs=1).y[0]
    imm, pda = gb.estimate(switching, y, "imm"), gb.estimate(one_state(sensors), y, "pda")
    np.testing.assert_allclose(imm.mean, pda.mean, atol=1e-10)
    np.testing.assert_allclose(imm.cov, pda.cov, atol=1e-10)


def test_scans_of_any_width_are_taken_whole():
    crowd = np.append(np.linspace(5, 9, 300), 0.3)[None]
    np.testing.assert_allclose(
        gb.estimate(line(), crowd, "pda").mean, gb.estimate(line(), [[0.3]], "pda").mean
    )


def test_the_share_of_lost_tracks_counts_the_last_errors_past_the_distance():
    runs = gb.simulate(line(), runs=200)
    errors = gb.estimate(line(), runs.y, "pda").mean[:, -1, 0] - runs.x[:, -1, 0]
    result = gb.run(line(), estimators="pda", runs=200, lost_distance=1)
    assert whole_run(result.metrics, "pda", "lost")[0] == pytest.approx(np.mean(abs(errors) > 1))
    assert "of the tracks (lost is over 1 off at the end)" in str(result)


@pytest.mark.parametrize("kind", ["csv", "npz"])
def test_other_programs_get_the_scans_and_are_scored(cli, tmp_path, kind):
    (tmp_path / "line.py").write_text(LINE)
    words = f"simulate model=python model.file=line.py runs=6 steps=5 format={kind} out=runs"
    assert cli(words)[0] == cli(words)[0] == 0
    runs = gb.simulate(line(), runs=6, steps=5)
    if kind == "csv":
        table = pd.read_csv("runs/measurements.csv")
        assert list(table) == ["run", "k", "sensor", "y0"]
        np.testing.assert_allclose(table.y0, runs.y[~np.isnan(runs.y)])
        assert table.groupby(["run", "k"]).size().tolist() == list((runs.y > -99).sum(2).ravel())
    np.savez("mine.npz", mean=gb.estimate(line(), runs.y, "pda").mean)
    (tmp_path / "own.py").write_text(
        textwrap.dedent("""
        import gpbounds as gb
        def estimate(model, y):
            return gb.estimate(model, y, "pda").mean
        """)
    )
    keys = "estimator=[pda,file,python] estimator.file.path=mine.npz estimator.python.file=own.py"
    assert cli(f"run --config runs {keys} bound=none out=scored")[0] == 0
    metrics = gb.load("scored").metrics
    for name in "file", "python":
        assert whole_run(metrics, name, "rmse") == pytest.approx(whole_run(metrics, "pda", "rmse"))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: gb.Clutter(-1, 0, 1), "rate"),
        (lambda: gb.Clutter(1e6, 0, 1), "rate"),
        (lambda: gb.Clutter(1, 1, 0), "low"),
        (lambda: gb.Sensor(STEP, clutter=10), "Clutter"),
        (lambda: one_state(gb.Sensor(STEP, clutter=gb.Clutter(1, [0, 0], [1, 1]))), "box of 2"),
        (lambda: gb.run(line(), estimators="ekf"), "pda"),
        (lambda: gb.run(line(None), estimators="pda"), "clutter"),
        (lambda: gb.run(line(), estimators="ukf"), "needs sensors without clutter.*pda"),
    ],
)
def test_what_cannot_work_is_refused(make, words):
    with pytest.raises(gb.InputError, match=words):
        make()


def test_a_target_outside_the_clutters_box_gets_a_warning():
    sensor = gb.Sensor(STEP, clutter=gb.Clutter(5, low=20, high=30))
    with pytest.warns(gb.GpboundsWarning, match="outside the box"):
        gb.run(one_state(sensor), estimators="pda", bounds=None, runs=8, steps=3)


def assert_narrow(metrics, component="all"):
    (low, _), (high, _) = ends = [
        whole_run(metrics, "best", end, component) for end in ("lower_bound", "upper_bound")
    ]
    assert high < 1.05 * low
    return ends


@pytest.mark.slow
def test_best_holds_the_reference():
    metrics = gb.run(line(), estimators="pda", bounds=["pcrb", "best"]).metrics
    (low, low_se), (high, high_se) = assert_narrow(metrics)
    assert low - 4 * low_se < 0.591 < high + 4 * high_se
    assert whole_run(metrics, "pcrb")[0] < low < whole_run(metrics, "pda", "rmse")[0]


@pytest.mark.slow
def test_best_is_narrow_on_a_radar_with_100_false_plots():
    model = runpy.run_path(str(EXAMPLES / "clutter.py"))["build"](rate=100)
    assert_narrow(gb.run(model, estimators="pda", bounds="best", runs=300).metrics, "position")
