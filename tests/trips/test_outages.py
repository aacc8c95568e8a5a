"""Outages in runs and in real logs, and sensors that are not due."""

import numpy as np
import pytest

import gpbounds as gb
from gpbounds.models.outage import Clock
from tests.examples import radar
from tests.rotations.bodies import angles_between, body
from tests.support import curve

STEADY = (5**0.5 - 1) / 2  # the variance of the filter of `walk`


def walk(r=1.0, **more):
    step = gb.Additive(1, gb.Gaussian(cov=1))
    parts = {"transition": step, "measurement": gb.Additive(1, gb.Gaussian(cov=r))}
    return gb.Model(states=["x"], prior=gb.Gaussian(cov=STEADY), **parts | more)


def two_sensors(**options):
    near, far = (
        gb.Additive(1, gb.Gaussian(cov=v), names=[n]) for n, v in (("near", 1e-2), ("far", 1))
    )
    return walk(measurement=[gb.Sensor(near, **options), far])


@pytest.mark.parametrize(
    ("more", "outage", "steps"),
    [
        ({}, {"start": 10, "length": 5}, 15),
        ({"dt": 0.1}, {"start": 0.7, "length": 0.5}, 12),
        ({}, {"length": 5}, 30),
        ({}, {"start": 0, "length": 5}, 5),
    ],
)
def test_a_run_ends_with_its_outage_in_which_the_variance_grows(more, outage, steps):
    result = gb.run(walk(**more), estimators="kf", bounds="best", runs=2048, outage=outage)
    wanted = STEADY + np.append(np.zeros(steps - 4), np.arange(1, 6))
    np.testing.assert_allclose(curve(result.metrics, "best")[0] ** 2, wanted)
    value, se = curve(result.metrics, "kf", "rmse")
    assert abs(value[-1] - wanted[-1] ** 0.5) < 4 * se[-1]
    assert f"Best possible error: {wanted[-1] ** 0.5:#.4g} (RMSE of x, last step)" in str(result)


def test_an_outage_of_one_group_leaves_the_others():
    outage = {"start": 3, "length": 40, "names": ["near"]}
    metrics = gb.run(two_sensors(), estimators=None, outage=outage).metrics
    assert curve(metrics, "pcrb")[0][-1] ** 2 == pytest.approx(STEADY)


def test_a_filter_knows_that_a_silence_in_an_outage_tells_nothing():
    """Outside one, a silence of this sensor would put x below zero."""
    sensor = gb.Sensor(
        walk().measurement, detection_probability=lambda x, k: 1 / (1 + np.exp(-9 * x))
    )
    outage = {"start": 0, "length": 3}
    believed = {"other": {"use": "pf", "model": walk(measurement=sensor)}}
    keys = {"estimators": {"pf": {}, **believed}, "bounds": None, "runs": 512, "outage": outage}
    metrics = gb.run(walk(measurement=sensor), **keys).metrics
    for name in "pf", "other":
        value, se = curve(metrics, name, "bias", "x")
        assert abs(value[-1]) < 4 * se[-1]


@pytest.mark.parametrize(
    ("outage", "message"),
    [
        ({"start": 3}, "needs its length"),
        ({"length": -1}, "outage.length"),
        ({"lenght": 1}, 'Did you mean "length"'),
        ({"length": 2, "names": ["naer"]}, 'Did you mean "near"'),
        ({"length": 2, "names": []}, "is empty"),
        ({"start": 3.2, "length": 0.5}, "no step from step 3.2 to 3.7"),
        ({"start": 1e12, "length": 1}, "after over"),
        (30, "must be a mapping"),
    ],
)
def test_a_wrong_outage_is_refused(outage, message):
    with pytest.raises(gb.InputError, match=message):
        gb.run(two_sensors(), outage=outage)


def test_an_outage_past_the_end_of_a_log_is_refused():
    y = np.zeros(20)
    with pytest.raises(
        gb.InputError, match="from step 15 to 25, and the steps only from step 0 to 20"
    ):
        gb.run(gb.with_log(walk(), y), outage={"start": 15, "length": 10})
    with pytest.raises(gb.InputError, match="the log has only 20"):
        gb.check(walk(), y, outage={"length": 21})


@pytest.mark.parametrize("seed", range(20))
def test_an_outage_holds_just_the_steps_after_its_start_up_to_its_end(seed):
    rng = np.random.default_rng(seed)
    times = np.append(0, rng.choice([0, 0.1, 0.25, 3], 60).cumsum()).round(2)
    start, end = np.sort(rng.choice(np.append(times, rng.uniform(0, times[-1], 20)), 2))
    steps = Clock.of(times, 60).steps_in(start, end - start)
    assert list(steps) == [k for k in range(1, 61) if start < times[k] <= end]


def coasted(model, y, start, end, estimator="ekf", **options):
    cut = y[:end].copy()
    cut[start:] = np.nan
    estimate = gb.estimate(model, cut, estimator, **options)
    return estimate.mean[-1], estimate.cov[-1]


@pytest.mark.parametrize("keys", [{"estimator": "ekf"}, {"estimator": "ukf"}, {"compile": False}])
def test_a_replayed_outage_is_the_filter_on_the_log_without_those_readings(keys):
    model = radar()
    runs = gb.simulate(model, runs=1, steps=60)
    x, y = runs.x[0], runs.y[0]
    table = gb.check(model, y, truth=x, outage={"length": 9}, **keys).tables["outages"]
    rows = table[table.component == "position"]
    assert rows.start.tolist() == list(range(18, 52, 3))
    for row in rows[::4].itertuples():
        start = int(row.start)
        mean, cov = coasted(model, y, start, start + 9, keys.get("estimator", "ekf"))
        assert row.real == pytest.approx(np.hypot(*(mean - x[start + 9])[[0, 2]]), rel=1e-7)
        assert row.claimed == pytest.approx((cov[0, 0] + cov[2, 2]) ** 0.5, rel=1e-7)


def test_a_replayed_outage_of_a_rotation_gives_its_angle():
    runs = gb.simulate(body(), runs=1, steps=30)
    x, y = runs.x[0], runs.y[0]
    table = gb.check(body(), y, "ekf", truth=x, outage={"start": 10, "length": 8}).tables["outages"]
    (row,) = table[table.component == "attitude"].itertuples()
    mean, cov = coasted(body(), y, 10, 18)
    assert (row.real, row.claimed) == pytest.approx(
        (angles_between(mean, x[18]), cov.trace() ** 0.5)
    )


@pytest.mark.parametrize(("estimator", "tolerance"), [("kf", 1e-9), ("pf", 0.1)])
def test_without_a_truth_it_is_measured_against_the_reading_one_length_after_the_last(
    estimator, tolerance
):
    y = gb.simulate(walk(), runs=1, steps=60).y[0]
    y[np.arange(60) % 2 == 0] = np.nan  # so the even steps have readings
    result = gb.check(walk(), y, estimator, outage={"start": 21, "length": 6})
    (row,) = result.tables["outages"].itertuples()
    mean, cov = coasted(walk(), y, 20, 26, "kf")
    assert row.claimed == pytest.approx((cov[0, 0] + 1) ** 0.5, rel=tolerance)
    assert row.real == pytest.approx(abs(y[25, 0] - mean[0]), abs=tolerance * row.claimed)
    assert "1 outage(s) of 6 steps, each against the first reading" in str(result)


def test_an_outage_moves_to_end_on_a_sparse_truth_and_keeps_its_length():
    runs = gb.simulate(walk(), runs=1, steps=60)
    x = np.where(np.arange(61)[:, None] % 10 == 0, runs.x[0], np.nan)
    outage = {"start": 25, "length": 7, "every": 11}
    table = gb.check(walk(), runs.y[0], truth=x, outage=outage).tables["outages"]
    assert table.start.unique().tolist() == [23, 33, 43]
    np.testing.assert_allclose(table.claimed, (STEADY + 7) ** 0.5)


def test_an_outage_that_a_gap_of_the_log_would_lengthen_is_left_out():
    y = gb.simulate(walk(), runs=1, steps=100).y[0]
    y[35:62] = np.nan
    table = gb.check(walk(), y, outage={"start": 10, "length": 10, "every": 10}).tables["outages"]
    assert table.start.tolist() == [10, 20, 70, 80, 90]


def test_the_angles_of_a_group_are_measured_apart_from_its_lengths():
    model = radar()
    model.measurement.names = ["radar"] * 2
    y = gb.simulate(model, runs=1, steps=30).y[0]
    table = gb.check(model, y, "ekf", outage={"start": 10, "length": 5}).tables["outages"]
    misses = np.abs(y[14] - model.measurement.mean(coasted(model, y, 10, 15)[0], 15))
    assert table.component.tolist() == ["radar", "radar (angles)"]
    np.testing.assert_allclose(table.real, misses)


def test_the_claims_of_a_true_model_come_true_and_those_of_a_false_one_do_not():
    logs = list(gb.simulate(two_sensors(), runs=2, steps=3000).y)
    outage = {"length": 10, "every": 12, "names": "near"}
    table = gb.check(two_sensors(), logs, outage=outage).tables["outages"]
    assert (set(table.component), set(table.log)) == ({"near"}, {"y[0]", "y[1]"})
    squares = (table.real / table.claimed) ** 2
    assert abs(squares.mean() - 1) < 4 * (2 / len(squares)) ** 0.5
    result = gb.check(two_sensors(), [3 * y for y in logs], outage=outage)
    np.testing.assert_allclose(result.tables["outages"].real, 3 * table.real)
    assert result.plot(metric="outages").axes[0].get_ylabel() == "near error"


def test_a_sensor_that_is_not_due_drops_the_logs_readings_with_a_note():
    y = gb.simulate(two_sensors(), runs=1, steps=200).y[0]
    by_hand = y.copy()
    by_hand[np.arange(1, 201) % 4 != 0, 0] = np.nan
    slow = two_sensors(due=lambda k: k % 4 == 0)
    result, wanted = gb.check(slow, y), gb.check(two_sensors(), by_hand)
    np.testing.assert_allclose(result.metrics.value, wanted.metrics.value)
    assert "150 reading(s) are left out, as their Sensor is not due" in str(result)
    assert result.record["readings"] == 250

    def build(r):
        return walk(measurement=gb.Sensor(walk(r).measurement, due=lambda k: k % 4 == 0))

    fits = (
        gb.fit(build, own[:, 1], {"r": 2}, progress=False) for own in (y, y + 0 * by_hand[:, :1])
    )
    first, second = (fit.log_likelihood for fit in fits)
    assert first == pytest.approx(second)


def test_readings_that_are_all_one_step_off_their_sensors_schedule_are_refused():
    y = gb.simulate(two_sensors(due=lambda k: k % 4 == 1), runs=1, steps=40).y[0]
    with pytest.raises(gb.InputError, match="has none where it is due"):
        gb.check(two_sensors(due=lambda k: k % 4 == 0), y)
