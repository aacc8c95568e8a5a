"""Groups of readings, seconds and fixes, in the summary, the tables and the picture."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gpbounds as gb

NAMES = ["range"] * 4 + ["speed"]


def sensors(names=NAMES, state="x", **more):
    step = gb.Additive(0.5, gb.Gaussian(cov=1e-4))
    seen = gb.Additive([[2]] * 5, gb.Gaussian(cov=[1] * 5), names=names)
    return gb.Model(states=[state], prior=step.noise, transition=step, measurement=seen, **more)


def noise(steps=300):
    return np.random.default_rng(1).normal(size=(steps, 5))


def rows_of_table(result):
    lines = str(result).split("autocorrelation (should be 0)\n")[1].split("\n\n")[0]
    return [line.split("   ")[0].strip() for line in lines.splitlines()]


def panels(figure):
    return [axes.get_ylabel().split("\n")[0] for axes in figure.axes if "\n" in axes.get_ylabel()]


@pytest.mark.parametrize(
    ("factors", "words"),
    [
        ([3, 3, 3, 3, 1], "- range is too noisy"),
        ([3, 1, 3, 3, 1], "- 3 of 4 range readings are too noisy"),
        ([1, 1, 3, 1, 1], "- 1 of 4 range readings (y2) is too noisy"),
        ([3, 3, 3, 3, 5], "- speed and range are too noisy"),
    ],
)
def test_a_group_is_one_row_and_one_name(factors, words):
    y = noise() * factors
    checked = gb.check(sensors(), y)
    assert words in str(checked)
    assert rows_of_table(checked) == ["range", "speed", "all"]
    nis = checked.metrics.query("metric == 'nis'").set_index("component").value
    assert nis["range"] == pytest.approx((y[:, :4] ** 2).mean(), rel=0.01)
    assert nis["y2"] == pytest.approx((y[:, 2] ** 2).mean(), rel=0.01)


def test_readings_that_are_nearly_copies_count_as_one_in_a_groups_standard_error():
    step = gb.Additive(0, gb.Gaussian(cov=1))
    seen = gb.Additive([[1]] * 5, gb.Gaussian(cov=[1e-6] * 5), names=["same"] * 5)
    model = gb.Model(states=["x"], prior=step.noise, transition=step, measurement=seen)
    checked = gb.check(model, gb.simulate(model, runs=1, steps=200).y[0])
    errors = checked.metrics.query("metric == 'nis'").set_index("component").se
    assert errors["same"] == pytest.approx((2 / 200) ** 0.5, rel=0.01)


def test_the_columns_of_a_matrix_are_a_group_and_an_older_result_has_none():
    y = pd.DataFrame(noise(), columns=["r[0]", "r[1]", "r[2]", "b[0]", "z"])
    checked = gb.check(sensors(names=None), y)
    assert rows_of_table(checked) == ["r", "b[0]", "z", "all"]
    figure = checked.plot()
    assert panels(figure) == ["r", "b[0]", "z"]
    assert len(figure.axes[0].collections[0].get_offsets()) == 3 * len(y)
    record = {k: v for k, v in checked.record.items() if k not in ("reading_groups", "time_column")}
    assert rows_of_table(replace(checked, record=record)) == [*y.columns, "all"]


def test_a_group_does_not_take_the_name_of_a_column():
    y = pd.DataFrame(noise(50), columns=["range", "b", "c", "d", "speed"])
    checked = gb.check(sensors(), y)
    assert rows_of_table(checked) == ["range (group)", "speed", "all"]
    assert not checked.metrics.duplicated(["metric", "component"]).any()


def test_a_stretch_is_told_and_drawn_in_seconds_in_its_own_log():
    first, second = np.split(noise(400), 2)
    second[100:140, 4] *= 30
    checked = gb.check(sensors(dt=0.5), [first, second])
    assert "speed (50 to 70 s of y[1]) is wrong in one stretch" in str(checked)
    for table in checked.tables.values():
        np.testing.assert_array_equal(table.time, table.k / 2)
    axes = checked.plot().axes[2]
    assert axes.get_xlabel() == "time (s)"
    assert (axes.patches[-1].get_x(), axes.get_xlim()[1]) == pytest.approx((150, 200), abs=1)


def test_a_state_that_is_called_time_keeps_its_column():
    y = noise(30)
    table = gb.check(sensors(state="time", dt=2), y).tables["estimates"]
    np.testing.assert_allclose(table.time, gb.estimate(sensors(), y, "kf").mean[:, 0])
    np.testing.assert_array_equal(table.step_time, 2 * table.k)


def test_rare_fixes_are_all_drawn_and_are_told_by_the_function_and_not_by_their_names():
    step = gb.Additive(np.eye(2), gb.Gaussian(cov=[1, 1]))
    seen = gb.Additive(
        lambda x, k: (x[0] + 0.5, x[1], np.hypot(x[0], x[1] + 900), x[0]),
        gb.Gaussian(cov=[1] * 4),
        names=["east", "a", "north", "b"],
    )
    model = gb.Model(
        states=["east", "north"],
        groups={"place": ["east", "north"]},
        prior=step.noise,
        transition=step,
        measurement=seen,
    )
    y = gb.simulate(model, runs=1, steps=6000).y[0]
    is_fix = np.arange(len(y)) % 200 == 1
    y[~is_fix] = np.nan
    (points,) = gb.check(model, y, "ekf").plot().axes[-1].collections
    np.testing.assert_array_equal(points.get_offsets(), y[is_fix][:, [3, 1]])
