"""Surveys in the forms in which people publish them."""

import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpbounds.errors import GpboundsWarning, InputError
from gpbounds.survey.ground import in_degrees
from gpbounds.survey.reading import SurveyFiles, read_survey
from tests.survey.logs import HEADER, NODES, as_text, node_rows, packets, wide, workbook
from tests.survey.test_reading import SAVINGS, assert_holds

RESAVED = ["byte-order mark", "UTF-16 and tabs", "Windows", "quotes", "parquet", "xlsx"]


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("nodes.csv", node_rows())


def save(name, table, saving="quotes"):
    if not isinstance(table, bytes):
        text = saving == "parquet"
        table = SAVINGS[saving]([[str(c) if text else c for c in row] for row in table])
    Path(name).write_bytes(table)


def read(table, saving="quotes", **keys):
    save("log.csv", table, saving)
    return read_survey(SurveyFiles(**{"train": "log.csv", "beacons": "nodes.csv"} | keys))


def renamed(names):
    names = dict(zip(NODES, names, strict=True))
    return [[t, names[name], *rest] for t, name, *rest in packets()]


@pytest.mark.parametrize(
    "names", [["1:11", "11:1", "111", "1:12"], ["a", "A", "07", "7"], ["# 1", "# 2", "#", "B"]]
)
def test_ids_that_differ_within_a_log_are_different_nodes(names):
    rows = [[name, t, *rest] for t, name, *rest in [HEADER, *renamed(names)]]
    survey = read(as_text([*rows[:5], ["# a remark"], *rows[5:]]).encode(), beacons=None)
    assert survey.nodes.ids == tuple(sorted(names))
    assert np.isfinite(survey.readings).sum() == len(rows) - 1


def test_an_address_that_is_spelt_twice_is_one_node():
    rows = renamed(["AA:0B:CC:DD:EE:01", "b", "c", "d"])
    rows[0][1] = "aa-0b-cc-dd-ee-01"
    assert len(read([HEADER, *rows], beacons=None).nodes.ids) == 4


def test_a_gap_between_spaces_is_refused_and_not_shifted():
    table = wide(packets(), "rssi_{}")
    line = 1 + next(i for i, row in enumerate(table) if "" in row)
    with pytest.raises(InputError, match=f"line {line}: the row is short"):
        read(as_text(table, "  ").encode())


@pytest.mark.parametrize("column", ["FloorID", "building", "Floor no."])
@pytest.mark.parametrize("saving", RESAVED)
def test_several_floors_are_refused_and_one_can_be_chosen(column, saving):
    table = [[*HEADER, column], *([*r, f] for f in (1.0, 2.0) for r in packets(int(f) - 1))]
    with pytest.raises(InputError, match=f'"{column}" has the values 1, 2.*survey.where'):
        read(table, saving)
    assert_holds(read(table, saving, where={column.lower().strip("."): 1}), packets())
    with pytest.raises(InputError, match=r"leaves no row.*has 1, 2"):
        read(table, saving, where={column: 3})


def test_floors_in_files_of_their_own_are_refused_too():
    for floor in 1, 2:
        save(f"log{floor}.csv", [[*HEADER, "floor"], *([*row, floor] for row in packets(floor))])
    with pytest.raises(InputError, match="values 1, 2"):
        read_survey(SurveyFiles(train="log?.csv"))


def test_sheets_of_another_radio_get_a_warning_and_can_be_chosen():
    weaker = [[t, name, rss - 20, *place] for t, name, rss, *place in packets(1)]
    book = workbook({"one": [HEADER, *packets()], "two": [HEADER, *weaker]})
    with pytest.warns(GpboundsWarning, match=r"differs by 2. dB.*survey.sheet"):
        read(book)
    assert_holds(read(book, sheet="one"), packets())


def test_hidden_sheets_error_cells_and_far_formats():
    rows, content = packets(), io.BytesIO()
    book = openpyxl.load_workbook(
        io.BytesIO(workbook({"a": [HEADER, *rows], "b": [HEADER, *packets(1)]}))
    )
    book["b"].sheet_state, book["a"]["C3"], rows[1][2] = "hidden", "#DIV/0!", np.nan
    book["a"]["XFD900000"].number_format = "0.0"
    book.save(content)
    assert_holds(survey := read(content.getvalue()), rows)
    assert "1 hidden sheet(s), 1 error cell(s)" in survey.notes[0]
    book["a"]["XFD900000"] = 1
    book.save(content := io.BytesIO())
    with pytest.raises(InputError, match="past the limit"):
        read(content.getvalue())


@pytest.mark.parametrize("header", ["rssi_mean", "RSSI (max)x", "max RSSI", "true rssi"])
def test_a_summary_column_is_no_node(header):
    table = [[*row, -60 if i else header] for i, row in enumerate(wide(packets(), "rssi_{}"))]
    survey = read(table, beacons=None)
    assert len(survey.nodes.ids) == 4
    assert header in survey.notes[-1]


def test_a_guessed_encoding_is_noted_and_can_be_given():
    names = ["Офис", "Склад", "Холл", "Цех"]
    content = as_text([HEADER, *renamed(names)]).encode("cp1251")
    assert "survey.encoding" in read(content, beacons=None).notes[-1]
    assert read(content, beacons=None, encoding="cp1251").nodes.ids == tuple(names)


@pytest.mark.parametrize(
    ("header", "written"),
    [
        ("time (min)", lambda t: t / 60),
        ("Time [hours]", lambda t: t / 3600),
        ("time_min", lambda t: t / 60),
        ("time", lambda t: pd.Timedelta(seconds=t)),
        ("time", lambda t: f"{int(t // 60):02}:{t % 60:06.3f}"),
    ],
)
def test_times_as_minutes_and_durations(header, written):
    rows = [[written(t), *rest] for t, *rest in packets(start=50)]
    assert_holds(read([[header, *HEADER[1:]], *rows]), packets())


def test_slow_unix_times_are_seconds_and_an_unknown_unit_is_refused():
    rows = [[1.7e9 + 50 * t, *rest] for t, *rest in packets(start=0)]
    assert read([HEADER, *rows]).period == pytest.approx(25, 0.01)
    with pytest.raises(InputError, match=r"survey.time_unit"):
        read([["time (ticks)", *HEADER[1:]], *rows])
    with pytest.warns(GpboundsWarning, match=r'survey.header.time="Sample Time"'):
        read([["Sample Time", *HEADER[1:]], *rows])


def test_lengths_and_readings_on_other_scales():
    rows = [[t, name, -rss, x / 0.3048, y / 0.3048] for t, name, rss, x, y in packets()]
    table = [[*HEADER[:3], "x (feet)", "y [ft]"], *rows]
    with pytest.raises(InputError, match=r"positive.*survey.rss_scale=-1"):
        read(table)
    assert_holds(read(table, rss_scale=-1), packets())
    save("nodes.csv", [["id", "x", "y"], *([n, x / 0.5, y / 0.5] for n, (x, y) in NODES.items())])
    rows = [[t, name, 2 * (rss + 110), 2 * x, 2 * y] for t, name, rss, x, y in packets()]
    assert_holds(read([HEADER, *rows], length_unit=0.5, rss_scale=0.5, rss_offset=-110), packets())


@pytest.mark.parametrize("first", [[["", "x", "y"]], []])
@pytest.mark.parametrize("saving", RESAVED[:4])
def test_a_list_of_nodes_may_lack_its_header_or_a_name_for_the_ids(first, saving):
    save("nodes.csv", first + node_rows()[1:], saving)
    assert_holds(read([HEADER, *packets()]), packets())


def phone_log(saving):
    plain = saving in ("byte-order mark", "Windows")  # These quote no cell.
    kinds = "True Distance (m)", "RTT Distance (mm)", "RTT std (m)", "RSS (dBm)"
    table = [["P1 Time Stamp (ms)", *(f"{n} {k}" for n in NODES for k in kinds), "P1 Ground Truth"]]
    for time, x, y, _, *heard in wide(packets(), unheard=0)[1:]:
        cells = [cell for rss in heard for cell in (1, -100 * rss, 0.1, rss)]
        table.append([1000 * (time - 1.7e9), *cells, f"[{x} {y}]" if plain else f"[{x}, {y}]"])
    return table


@pytest.mark.parametrize("saving", RESAVED)
def test_a_phones_log_is_read_with_the_keys_that_its_refusal_gives(saving):
    keys = 'survey.header.time="P1 Time Stamp .ms." survey.header.position="P1 Ground Truth"'
    with pytest.raises(InputError, match=keys):
        read(phone_log(saving), saving)
    header = {"time": "* Time Stamp (ms)", "position": "* ground truth"}
    assert_holds(rss := read(phone_log(saving), saving, header=header), packets())
    for more in {}, {"range": "* RTT Distance (mm)"}:
        both = read(phone_log(saving), saving, header=header | more, use="both")
        np.testing.assert_allclose(both.readings, np.vstack([rss.readings, rss.readings / -10]))
        assert both.nodes.ranging.tolist() == [False] * 4 + [True] * 4


def test_a_true_distance_is_never_guessed_to_be_a_range():
    table = [["time", "beacon", "True Distance", "x", "y"], *packets()]
    with pytest.raises(InputError, match=r'survey.header.range="HEADER"'):
        read(table, use="range")


def test_ranges_one_at_a_time_with_failures_and_the_nodes_in_the_log():
    rows = [[t, *place, -rss / 10, *NODES[n], n] for t, n, rss, *place in packets()]
    rows[1][3], rows[2][3], rows[3][3], rows[4][3] = 0, -1.5, 65535, 65535
    columns = ["time", "x", "y", "range", "node_x", "node_y", "beacon"]
    survey = read(rows, beacons=None, columns=columns)
    assert "4 failed range(s)" in survey.notes[0]
    np.testing.assert_array_equal(survey.nodes.positions.T, [NODES[n] for n in survey.nodes.ids])
    (walk,) = survey.train
    times = np.sort((walk.start + walk.times + walk.lags)[np.isfinite(walk.readings)])
    np.testing.assert_allclose(times, [row[0] for row in rows[:1] + rows[5:]], 0, 3e-4)
    rows[50][4] += 1
    with pytest.raises(InputError, match="line 51: the node is not where"):
        read(rows, beacons=None, columns=columns)


@given(latitude=st.floats(-70, 70), longitude=st.floats(-179, 179))
def test_degrees_become_metres_and_come_back(latitude, longitude):
    flat = 1 - 0.00669438 * np.sin(np.radians(latitude)) ** 2  # WGS 84's radii of curvature
    north, east = 6335439.3 / flat**1.5, 6378137 * np.cos(np.radians(latitude)) / flat**0.5
    rows = [
        [t, name, rss, latitude + np.degrees(y / north), longitude + np.degrees(x / east)]
        for t, name, rss, x, y in packets()
    ]
    survey = read([[*HEADER[:3], "Lat", "Lon"], *rows], beacons=None)
    true = read([HEADER, *packets()]).positions
    apart = [np.hypot(*(p - p[:, :1])) for p in (survey.positions, true)]
    np.testing.assert_allclose(*apart, 1.1e-3, 1e-5)
    np.testing.assert_allclose(
        in_degrees(survey.crs, *survey.positions[:, 0]), rows[0][:2:-1], 0, 1e-8
    )


@pytest.mark.parametrize("origin", [(-7500, 4.8e6), (0, 0)])
def test_metres_that_are_headed_as_degrees_are_noted(origin):
    rows = packets(origin=origin)
    survey = read([[*HEADER[:3], "LONGITUDE", "LATITUDE"], *rows], beacons=None)
    assert survey.positions[:, 0].tolist() == pytest.approx(rows[0][3:])
    assert "read as metres" in survey.notes[-1]


@pytest.mark.parametrize("saving", RESAVED)
def test_truth_in_a_file_of_its_own_is_interpolated(saving):
    log = [row[:3] for row in [HEADER, *packets(start=100)]]
    save("truth.csv", [["time (ms)", "x", "y"], [99e3, 0, 0], [124e3 - 1, 25, 50]], saving)
    outside = sum(row[0] >= 124 for row in log[1:])
    with pytest.warns(GpboundsWarning, match=f"dropped {outside} reading.s. outside the span"):
        (walk,) = read(log, truth="truth.csv").train
    np.testing.assert_allclose(walk.positions, np.outer([1, 2], walk.start + walk.times - 99), 1e-3)
    save("truth.csv", [["time", "x", "y"], [0, 0, 0], [30, 25, 50]], saving)
    with pytest.raises(InputError, match="do not overlap"):
        read(log, truth="truth.csv")
    save("truth.csv", [["time", "x", "y"], [99, 0, "nan"], [130, 25, "nan"]], saving)
    with pytest.raises(InputError, match="both an x and a y"):
        read(log, truth="truth.csv")


def test_logs_whose_clocks_all_start_at_zero_get_the_truth_of_their_name():
    for number in 1, 2:
        save(f"walk{number}.csv", [row[:3] for row in [HEADER, *packets(number, start=0)]])
        save(f"truth{number}.csv", [[0, number, 0], [30, number, 9]])
    survey = read_survey(SurveyFiles(train="walk?.csv", truth="truth?.csv"))
    assert [walk.positions[0].mean() for walk in survey.train] == pytest.approx([1, 2])


def test_too_many_nodes_are_counted_and_the_most_heard_can_be_kept():
    table = [HEADER, *packets(), *([1.7e9, f"n{i}", -80, 7, 3] for i in range(1196))]
    with pytest.raises(InputError, match=r"1,200 nodes.*survey.most_nodes"):
        read(table, beacons=None)
    assert set(read(table, beacons=None, most_nodes=4).nodes.ids) == set(NODES)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"A1,A2,ECoord,NCoord\n-50,-60,1,2\n", 'x and y are missing(?s:.*)header.x="ECoord"'),
        (
            b"Time: 10:00\n" + b"MAC: 0a:0b, Average RSSI: -60.5 dBm\n" * 9,
            "no table(?s:.*)time,beacon",
        ),
        (b"Dear all, here is\nthe survey of the hall.\n", "no table"),
        (b'time,beacon,rss,position\n1,a,-60,"[1, 2, 3, 4]"\n', "line 2.*is no position"),
    ],
)
def test_a_file_that_is_not_understood_says_what_is_wanted(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content, beacons=None)
