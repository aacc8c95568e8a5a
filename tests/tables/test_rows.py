"""Which rows are data, and in what order. None goes without a note."""

import numpy as np
import pandas as pd
import pytest

import gpbounds as gb
from tests.tables.reading import lines, read_log

TIMES = np.arange(40) / 2
LEVELS = np.round(np.random.default_rng(0).normal(100, 10, 40), 2)
PLAIN = lines("time,level", TIMES, LEVELS)


def saved(rows):
    return lines("time,level", TIMES[rows], LEVELS[rows])


def assert_whole(log, note):
    np.testing.assert_array_equal(log.y[:, 0], LEVELS)
    assert note in " ".join(log.account)


@pytest.mark.parametrize(
    ("rows", "note"),
    [
        (np.arange(40)[::-1], "rows reversed"),
        (np.r_[0:30, 15:40], "15 row(s) that copy another"),
        (np.r_[20:40, 0:20], "rows sorted by time"),
        (np.r_[0:9, 10, 9, 11:40], "rows sorted by time"),
        (np.arange(40).repeat(2), "40 row(s) that copy another"),
        (np.random.default_rng(0).permutation(40), "rows sorted by time"),
    ],
)
def test_rows_are_put_in_the_order_of_their_times(tmp_path, rows, note):
    log = read_log(tmp_path / "log", saved(rows), truth={"x": "level"})
    assert_whole(log, note)
    np.testing.assert_array_equal([log.columns["time"], log.truth["x"]], [TIMES, LEVELS])


def test_the_order_of_the_file_can_be_kept(tmp_path):
    log = read_log(tmp_path / "log", saved(np.arange(40)[::-1]), order="file")
    np.testing.assert_array_equal(log.y[::-1, 0], LEVELS)


@pytest.mark.parametrize("second_start", [0, 0.1])
def test_a_clock_that_starts_again_is_refused_to_a_model_that_reads_it(tmp_path, second_start):
    content = lines("time,level", np.r_[TIMES[:20], second_start + TIMES[:20]], LEVELS)
    with pytest.warns(gb.GpboundsWarning, match="goes back at row 21"):
        log = read_log(tmp_path / "log", content)
    np.testing.assert_array_equal(log.y[:, 0], LEVELS)
    with pytest.raises(gb.InputError, match=r"log\.order=file"):
        log.columns["time"]
    assert (np.diff(read_log(tmp_path / "log", order="time").columns["time"]) >= 0).all()


def test_equal_rows_under_a_coarse_clock_all_stay(tmp_path):
    counts = np.random.default_rng(0).integers(2, size=40)
    log = read_log(tmp_path / "log", lines("time,level", TIMES // 2, counts))
    np.testing.assert_array_equal(log.y[:, 0], counts)
    assert "30 row(s) repeat the time" in log.account[0]


def test_a_falling_temperature_and_the_lengths_of_steps_are_no_clocks(tmp_path):
    log = read_log(tmp_path / "log", lines("T,level", 90 - TIMES, LEVELS))
    np.testing.assert_array_equal(log.y[:, 0], LEVELS)
    with pytest.warns(gb.GpboundsWarning, match="may be no clock"):
        log = read_log(tmp_path / "log", lines("time,level", LEVELS[::-1], LEVELS))
    np.testing.assert_array_equal([log.y[:, 0], log.columns["time"]], [LEVELS, LEVELS[::-1]])


@pytest.mark.parametrize(
    "footer",
    [
        f"Max,{LEVELS.max()}",
        f",{LEVELS.mean():.2f}",
        f"{TIMES.mean()},{LEVELS.mean()}",
        f"Mittelwert,{LEVELS.mean():.2f}\nStreuung,{LEVELS.std():.2f}",
        "Exported by the logger",
        f"\nTotal,{LEVELS.sum():.2f}\nEnd of file",
    ],
)
def test_a_footer_is_no_reading(tmp_path, footer):
    assert_whole(read_log(tmp_path / "log", f"{PLAIN}{footer}\n"), "summary or footer row(s)")


def test_the_mean_under_a_lone_column_is_no_reading(tmp_path):
    content = lines("level", [*LEVELS, LEVELS.mean()])
    assert_whole(read_log(tmp_path / "log", content), "1 summary")


def test_subtotals_between_the_rows(tmp_path):
    content = PLAIN.replace("\n10.0,", "\nSubtotal,2000\n10.0,")
    assert_whole(read_log(tmp_path / "log", content), "1 summary")


@pytest.mark.parametrize("modes", [["average"] * 25 + ["raw"] * 15, ["raw"] * 39 + ["max"]])
@pytest.mark.parametrize("timed", [True, False])
def test_a_mode_that_is_called_average_is_data(tmp_path, modes, timed):
    content = (
        lines("mode,time,level", modes, TIMES, LEVELS)
        if timed
        else lines("mode,level", modes, LEVELS)
    )
    log = read_log(tmp_path / "log", content)
    assert (log.y[:, 0].tolist(), log.account) == (LEVELS.tolist(), [])


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("Gauge 7\nRate,2\n" * 40 + PLAIN, "80 row(s) above the header"),
        (PLAIN.replace("\n", "\ns,m\n", 1), "1 row(s) of units"),
        (PLAIN.replace("\n10.0,", "\ntime,level\n10.0,"), "1 repeated header"),
        (PLAIN.replace("\n10.0,", "\n#9.7,3\n% paused\n10.0,"), "2 comment row(s)"),
        (PLAIN.replace("\n10.0,", "\n,\n10.0,"), "1 blank row(s)"),
    ],
)
def test_whatever_is_dropped_is_counted(tmp_path, content, note):
    assert_whole(read_log(tmp_path / "log", content), note)


def test_a_block_of_summaries_under_a_column_of_text(tmp_path):
    content = lines("mode,time,level", ["raw"] * 40, TIMES, LEVELS)
    content += f"Min,0,{LEVELS.min()}\nMax,{TIMES.max()},{LEVELS.max()}\n"
    assert_whole(read_log(tmp_path / "log", content), "2 summary")


def test_a_time_of_flight_that_is_measured_is_no_clock(tmp_path):
    log = read_log(tmp_path / "log", lines("flight time,u", 90 - TIMES, LEVELS), ["flight time"])
    np.testing.assert_array_equal(log.y[:, 0], 90 - TIMES)


def test_a_file_without_a_header_may_start_with_silent_steps(tmp_path):
    log = read_log(tmp_path / "log", "NaN\nNaN\n3\n4\n5\n", None)
    np.testing.assert_array_equal(log.y[:, 0], [np.nan, np.nan, 3, 4, 5])


AUTUMN = pd.Timestamp("2023-10-29") + pd.to_timedelta(np.r_[0:18, 12:34] * 10, "min")


@pytest.mark.parametrize(
    "times",
    [
        (65_000 + 20 * np.arange(40)) % 2**16,
        np.r_[900:910, 0:30],
        np.r_[0:3, 0:37],
        np.where(np.arange(40) == 25, 0, 1.7e9 + TIMES),
        AUTUMN,
    ],
    ids=["wrap", "reboot", "early reboot", "glitch", "autumn"],
)
def test_rows_that_are_in_order_under_a_faulty_clock_are_never_sorted(tmp_path, times):
    with pytest.warns(gb.GpboundsWarning, match="the rows stay as they are"):
        log = read_log(tmp_path / "log", lines("time,level", times, LEVELS))
    np.testing.assert_array_equal(log.y[:, 0], LEVELS)


def test_a_date_in_several_columns_orders_the_rows(tmp_path):
    moments = pd.date_range("2023-12-28", periods=40, freq="6h")[::-1]
    content = lines(
        "#YY MM DD hh level", moments.strftime("%Y %m %d %H"), LEVELS[::-1], separator=" "
    )
    assert_whole(read_log(tmp_path / "log", content), "rows reversed")


def test_limits_under_the_header_are_no_readings(tmp_path):
    content = PLAIN.replace("\n", "\nHigh limit,130\nLow limit,70\n", 1)
    assert_whole(read_log(tmp_path / "log", content), "2 row(s) of units or names")


def test_a_stray_quote_swallows_no_rows(tmp_path):
    notes = np.where(np.isin(np.arange(40), [5, 9]), '"', "ok")
    log = read_log(tmp_path / "log", lines("time,level,note", TIMES, LEVELS, notes))
    np.testing.assert_array_equal(log.y[:, 0], LEVELS)


@pytest.mark.parametrize(("word", "missing"), [("---", None), ("#NV", None), ("MM", "MM")])
@pytest.mark.parametrize("header", ["time,level", "level,time"])
def test_a_word_for_no_value_in_the_first_row(tmp_path, word, missing, header):
    columns = {"time": TIMES + 2, "level": [word, *LEVELS[1:]]}
    content = lines(header, *(columns[name] for name in header.split(",")))
    log = read_log(tmp_path / "log", content, missing=missing)
    np.testing.assert_array_equal(log.y[:, 0], [np.nan, *LEVELS[1:]])
