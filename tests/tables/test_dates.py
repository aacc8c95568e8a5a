"""A column's date format is decided once, by what fits all of it."""

import numpy as np
import pandas as pd
import pytest

import gpbounds as gb
from tests.tables.reading import lines, read_log


def seconds(moments):
    return (moments - pd.Timestamp(0, tz=moments.tz)).total_seconds().to_numpy()


def times(tmp_path, cells, **keys):
    content = lines("time;level", cells, range(len(cells)), separator=";")
    return read_log(tmp_path / "log", content, **keys).columns["time"]


@pytest.mark.parametrize(
    "spelling",
    ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%y-%m-%d", "%d %b %Y", "%a, %d %B %Y", "%b %d, %Y"],
)
@pytest.mark.parametrize(
    "days",
    [pd.date_range("2023-01-01", periods=40), pd.date_range("2019-01-01", periods=30, freq="MS")],
    ids=["daily", "monthly"],
)
def test_dates_alone(tmp_path, spelling, days):
    np.testing.assert_array_equal(times(tmp_path, days.strftime(spelling)), seconds(days))


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_the_step_over_midnight_tells_day_from_month(tmp_path, spelling):
    moments = pd.date_range("2024-04-03 22:00", periods=30, freq="10min")
    np.testing.assert_array_equal(times(tmp_path, moments.strftime(spelling)), seconds(moments))


def test_dates_that_fit_both_orders_show_both_and_name_the_key(tmp_path):
    days = pd.date_range("2024-03-01", periods=9)
    cells = days.strftime("%d/%m/%Y")
    both = r"9 March 2024 \(log.date_format=dmy\) or 3 September 2024 \(log.date_format=mdy\)"
    with pytest.raises(gb.InputError, match=both):
        times(tmp_path, cells)
    np.testing.assert_array_equal(times(tmp_path, cells, date_format="dmy"), seconds(days))
    assert read_log(tmp_path / "log").y[:, 0].tolist() == list(range(9))  # which needs no time


def test_a_date_in_another_order_than_the_rest_is_refused(tmp_path):
    with pytest.raises(gb.InputError, match='line 5: "03/16/2024" is no time'):
        times(tmp_path, ["13/03/2024", "14/03/2024", "15/03/2024", "03/16/2024", "17/03/2024"])


def test_offsets_from_utc_count_over_a_change_of_the_clocks(tmp_path):
    moments = pd.date_range("2023-10-28 22:00", periods=12, freq="30min", tz="UTC")
    hours = np.where(moments < "2023-10-29 01:00Z", 2, 1)
    local = moments.tz_localize(None) + pd.to_timedelta(hours, "h")
    cells = [f"{moment.isoformat()}+0{hour}:00" for moment, hour in zip(local, hours, strict=True)]
    np.testing.assert_array_equal(times(tmp_path, cells), seconds(moments))


@pytest.mark.parametrize("order", [1, -1])
def test_times_of_day_over_two_midnights_and_a_gap(tmp_path, order):
    elapsed = 600 * np.r_[0:50, 70:350]
    moments = pd.Timestamp("2024-01-01") + pd.to_timedelta(elapsed, "s")
    np.testing.assert_array_equal(times(tmp_path, moments.strftime("%H:%M:%S")[::order]), elapsed)


def test_a_clock_without_seconds_is_asked_about(tmp_path):
    cells = ["10:05", "10:06", "10:08"]
    with pytest.raises(gb.InputError, match=r"date_format=hh:mm\) or .*date_format=mm:ss"):
        times(tmp_path, cells)
    assert np.diff(times(tmp_path, cells, date_format="hh:mm")).tolist() == [60, 120]
    assert np.diff(times(tmp_path, cells, date_format="mm:ss")).tolist() == [1, 2]
    assert np.diff(times(tmp_path, ["23:58", "23:59", "00:01"])).tolist() == [60, 120]
    assert np.diff(times(tmp_path, ["30:58", "30:59", "31:01"])).tolist() == [1, 2]


def test_a_column_of_dates_goes_with_the_times_of_day(tmp_path):
    moments = pd.date_range("2024-01-20 06:00", periods=9, freq="31h")
    content = lines(
        "Date,Time,level", moments.strftime("%d/%m/%Y"), moments.strftime("%H:%M"), range(9)
    )
    log = read_log(tmp_path / "log", content)
    np.testing.assert_array_equal(log.columns["time"], seconds(moments))


def test_the_year_one_is_a_date(tmp_path):
    log = read_log(tmp_path / "log", lines("level,serviced", [1, 2], ["0001-01-01T00:00:00"] * 2))
    assert log.columns["serviced"][0] == np.datetime64("0001-01-01", "s").astype(float)


@pytest.mark.parametrize(
    ("kind", "cells"),
    [("serial", [45_322, 45_323, 45_324]), ("yyyymmdd", [20240131, 20240201, 20240202])],
)
def test_dates_that_were_saved_as_numbers(tmp_path, kind, cells):
    content = lines("date,level", cells, range(3))
    with pytest.warns(gb.GpboundsWarning, match=f"give log.date_format={kind}"):
        read_log(tmp_path / "log", content)
    assert read_log(tmp_path / "log", date_format="number").columns["date"].tolist() == cells
    dates = read_log(tmp_path / "log", date_format=kind).columns["date"]
    np.testing.assert_array_equal(dates, seconds(pd.date_range("2024-01-31", periods=3)))


@pytest.mark.parametrize(
    "spelling",
    ["%a %b %d %H:%M:%S %Y", "%Y:%m:%d %H:%M:%S", "[%Y-%m-%d_%H-%M-%S]", "%H:%M:%S %d/%m/%Y"],
)
def test_rarer_spellings(tmp_path, spelling):
    moments = pd.date_range("2024-03-14 22:00", periods=20, freq="10min")
    np.testing.assert_array_equal(times(tmp_path, moments.strftime(spelling)), seconds(moments))


def test_a_date_without_its_year_is_refused(tmp_path):
    with pytest.raises(gb.InputError, match="is no time"):
        times(tmp_path, ["Mar 14 23:00:00", "Mar 15 00:00:00"])
