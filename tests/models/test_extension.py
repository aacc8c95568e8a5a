"""Error terms, against the same models written out by hand."""

import numpy as np
import pytest
from scipy import integrate, stats

import gpbounds as gb
from tests.support import curve, linear_model

DT, STEPS = 0.5, 40
PUSH = np.sin(np.arange(STEPS))


def cart(push=PUSH):
    def move(x, w, k, u):
        return x[0] + DT * x[1], x[1] + DT * (u + w[0])

    return gb.Model(
        states=["place", "speed"],
        inputs={"u": push},
        dt=DT,
        prior=gb.Gaussian([1, 0.5], cov=[1, 1]),
        transition=gb.Driven(move, gb.Gaussian(cov=0.04), names=["gust"]),
        measurement=gb.Additive(np.eye(2), gb.Gaussian(cov=[1, 0.25]), names=["laser", "wheel"]),
    )


def walk(**term):
    step = gb.Additive(1, gb.Gaussian(cov=0.04), names=["step"])
    sensor = gb.Additive(1, gb.Gaussian(cov=1), names=["level"])
    model = gb.Model(states=["x"], prior=gb.Gaussian(cov=1), transition=step, measurement=sensor)
    return gb.extend(model, [{"where": "level", **term}] if term else [])


def readings():
    return gb.simulate(cart(), runs=1, steps=STEPS).y[0]


def assert_same_estimates(own, other):
    np.testing.assert_allclose(own.mean, other.mean, atol=1e-9)
    np.testing.assert_allclose(own.cov, other.cov, atol=1e-9)


@pytest.mark.parametrize("compile", [True, False])
def test_an_offset_of_a_reading_is_taken_off_it(compile):
    model = gb.extend(cart(), {"kind": "offset", "where": "laser", "value": 3})
    own = gb.estimate(model, readings() + np.array([3, 0]), "ekf", compile=compile)
    assert_same_estimates(own, gb.estimate(cart(), readings(), "ekf", compile=False))


def test_an_input_is_corrected_for_its_scale_and_offset():
    errors = [
        {"kind": "scale", "where": "u", "value": 0.25},
        {"kind": "offset", "where": "u", "value": 2},
    ]
    own = gb.estimate(gb.extend(cart(1.25 * PUSH + 2), errors), readings(), "ekf")
    assert_same_estimates(own, gb.estimate(cart(), readings(), "ekf", compile=False))


def test_a_late_reading_is_of_the_place_a_moment_ago():
    model = gb.extend(cart(), {"kind": "delay", "where": "laser", "seconds": 0.1})
    assert model.measurement.mean([7, 2], 1) == pytest.approx([7 - 0.1 * 2, 2])


def test_a_drift_is_a_state_of_gauss_and_markov():
    kept, y = np.exp(-1 / 8), gb.simulate(walk(), runs=1, steps=STEPS).y[0]
    by_hand = linear_model(
        np.diag([1, kept]), np.diag([0.04, 4 * (1 - kept**2)]), [[1, 1]], 1, np.diag([1, 4])
    )
    model = walk(kind="drift", std=2, seconds=8)
    assert model.states == ["x", "level_drift"]
    assert_same_estimates(gb.estimate(model, y, "ekf"), gb.estimate(by_hand, y, "kf"))


def test_a_growing_noise_and_a_loud_stretch_are_simulated_with_their_variances():
    growing = gb.simulate(walk(kind="growing", rate=2), runs=4000, steps=3)
    errors = (growing.y - growing.x[:, 1:]) / np.sqrt(1 + (2 * growing.x[:, 1:]) ** 2)
    assert errors.var() == pytest.approx(1, abs=4 * np.sqrt(2 / errors.size))
    loud = gb.simulate(walk(kind="stretch", times=[[2, 3]], factor=5), runs=4000, steps=4)
    deviations = (loud.y - loud.x[:, 1:]).std(0)[:, 0]
    assert deviations == pytest.approx([1, 5, 5, 1], rel=4 / np.sqrt(2 * 4000))


def test_a_curve_goes_through_its_values_and_fades_beyond_them():
    model = walk(kind="curve", points=[0, 1, 2], values=[0.3, -0.2, 0.1], length=0.7)
    errors = [model.measurement.mean([x], 1)[0] - x for x in (0, 1, 2, 20)]
    assert errors == pytest.approx([0.3, -0.2, 0.1, 0], abs=0.01)


@pytest.mark.parametrize(
    ("term", "unused"),
    [
        ({"kind": "held", "every": 2}, [1, 3, 5]),
        ({"kind": "stretch", "times": [[3, 4]]}, [2, 3]),
        ({"kind": "stretch", "above": 3}, [4, 5]),
    ],
)
def test_readings_that_are_no_measurements_count_as_missing(term, unused):
    y = np.repeat([1.0, 2, 3], 2)[:, None]
    own = gb.estimate(walk(**term), y, "kf")
    y[unused] = np.nan
    assert_same_estimates(own, gb.estimate(walk(), y, "kf"))


def test_the_bound_under_outliers_has_the_information_of_their_density():
    def density(e):
        return 0.9 * stats.norm.pdf(e) + 0.1 * stats.norm.pdf(e, scale=6)

    def slope(e):
        return -e * (0.9 * stats.norm.pdf(e) + 0.1 * stats.norm.pdf(e, scale=6) / 36)

    information = 2 * integrate.quad(lambda e: slope(e) ** 2 / density(e), 0, 60)[0]
    model = walk(kind="outliers", share=0.1, factor=6)
    metrics = gb.run(model, estimators=[], bounds=["pcrb"], runs=64, steps=1).metrics
    assert curve(metrics, "pcrb")[0][-1] == pytest.approx((1 / 1.04 + information) ** -0.5, 1e-4)


@pytest.mark.parametrize("where", ["level", "step"])
def test_the_robust_update_is_about_as_good_as_a_particle_filter(where):
    model = walk(kind="outliers", where=where, share=0.05, factor=20)
    runs = gb.simulate(model, runs=1, steps=1500)
    y, x = runs.y[0], runs.x[0, 1:]
    robust, particles, plain = (
        gb.estimate(*own) for own in [(model, y, "ekf"), (model, y, "pf"), (walk(), y, "kf")]
    )
    own, best, worst = (((done.mean - x) ** 2).mean() ** 0.5 for done in (robust, particles, plain))
    assert own < 1.15 * best < worst
    assert_same_estimates(robust, gb.estimate(model, y, "ekf", compile=False))


def test_the_robust_update_finds_a_lost_track_again():
    y = np.random.default_rng(0).normal(size=(200, 1))
    y[50:] += 40
    model = walk(kind="outliers", share=0.02, factor=100)
    assert abs(gb.estimate(model, y, "ekf").mean[90:] - 40).max() < 2


@pytest.mark.slow
def test_every_filter_and_bound_serves_a_model_with_many_terms():
    errors = [
        {"kind": "scale", "where": "laser", "value": 0.05},
        {"kind": "delay", "where": "laser", "seconds": 0.1},
        {"kind": "drift", "where": "u", "std": 0.1, "seconds": 5},
        {"kind": "outliers", "where": "laser", "share": 0.05, "factor": 5},
        {"kind": "curve", "where": "wheel", "points": [-1, 1], "values": [0.1, 0], "length": 1},
    ]
    filters, bounds = ["ekf", "ukf", "pf"], ["van_trees", "best"]
    model = gb.extend(cart(), errors)
    metrics = gb.run(model, estimators=filters, bounds=bounds, runs=500, steps=STEPS).metrics
    for name in filters:
        errors, ses = curve(metrics, name, "rmse", "place")
        for bound in bounds:
            lowest = curve(metrics, bound, component="place")[0]
            assert (errors > lowest - 4 * ses).all()
            assert errors.mean() < 1.1 * lowest.mean()


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ({"kind": "bias", "where": "laser"}, "kind of error term"),
        ({"kind": "offset", "where": "lazer", "value": 1}, "laser"),
        ({"kind": "drift", "where": "laser", "std": 1}, 'needs "seconds"'),
        ({"kind": "offset", "where": "laser", "value": [1, 2]}, "one for each of its 1"),
        ({"kind": "outliers", "where": "laser", "share": 5, "factor": 9}, "share"),
        ({"kind": "stretch", "where": "u", "times": [[1, 2]], "factor": 2}, 'needs "std"'),
        ({"kind": "stretch", "where": "laser", "times": [[2, 1]]}, "ends before it starts"),
        ({"kind": "delay", "where": "laser", "seconds": 100}, "all steps together last only"),
        ("drift", 'has a "kind" and a "where"'),
    ],
)
def test_a_slip_in_a_term_is_named(term, message):
    with pytest.raises(gb.InputError, match=message):
        gb.extend(cart(), [term])


def test_a_stretch_that_holds_no_step_is_named():
    with pytest.warns(gb.GpboundsWarning, match="no step lies within its times"):
        gb.extend(cart(), [{"kind": "stretch", "where": "laser", "times": [[1e4, 2e4]]}])


def test_a_study_says_that_its_sensor_does_not_saturate():
    with pytest.warns(gb.GpboundsWarning, match="a simulated one does not"):
        gb.run(walk(kind="stretch", above=1), estimators=[], bounds=["pcrb"], runs=8, steps=2)


def test_the_bounds_of_a_linear_model_serve_it_with_an_offset():
    model, bounds = walk(kind="offset", value=1), ["matched", "lmmse"]
    metrics = gb.run(model, estimators=[], bounds=bounds, runs=8, steps=1).metrics
    errors = metrics.query("k == 1 and component == 'x'").value
    assert errors.tolist() == pytest.approx([(1 / 1.04 + 1) ** -0.5] * 2)


def test_a_check_lists_the_terms():
    model = walk(kind="offset", value=1)
    checked = gb.check(model, gb.simulate(model, runs=1, steps=30).y[0])
    assert "with error terms: offset (" in str(checked)
