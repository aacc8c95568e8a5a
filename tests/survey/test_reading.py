import contextlib
import warnings
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpbounds.errors import GpboundsWarning, InputError
from gpbounds.site.fitting.locating import with_located_nodes
from gpbounds.survey.reading import SurveyFiles, read_survey
from tests.survey.logs import (
    HEADER,
    NODES,
    as_text,
    node_rows,
    packets,
    wide,
    workbook,
    write_survey,
)


def read(folder, rows=None, **more):
    return read_survey(SurveyFiles(**write_survey(folder, rows) | more))


def assert_holds(survey, rows):
    rss = np.full((4, 60), np.nan)
    for time, name, value, _, _ in rows:
        rss[list(NODES).index(name), round(2 * (time - rows[0][0]))] = value
    np.testing.assert_array_equal(survey.readings, rss)
    np.testing.assert_allclose(survey.positions.T, [row[3:] for row in rows if row[1] == "007"])
    np.testing.assert_array_equal(survey.nodes.positions.T, list(NODES.values()))
    assert survey.period == pytest.approx(0.5, abs=1e-3)


@given(seed=st.integers(0, 1000), order=st.permutations(range(5)))
def test_packets_in_any_order_of_rows_and_columns_become_their_bursts(tmp_path, seed, order):
    rows, files = packets(seed), write_survey(tmp_path)
    shuffled = [rows[i] for i in np.random.default_rng(seed).permutation(len(rows))]
    Path(files["train"]).write_text(
        as_text([[row[i] for i in order] for row in [HEADER, *shuffled]]), "utf-8"
    )
    assert_holds(read_survey(SurveyFiles(**files)), rows)


SAVINGS = {
    "byte-order mark": lambda rows: as_text(rows).encode("utf-8-sig"),
    "UTF-16 and tabs": lambda rows: as_text(rows, "\t").encode("utf-16"),
    "UTF-16 unmarked": lambda rows: as_text(rows).encode("utf-16-be"),
    "Windows": lambda rows: as_text(rows).replace("\n", "\r\n").encode("cp1252"),
    "old Mac lines": lambda rows: as_text(rows).replace("\n", "\r").encode(),
    "decimal commas": lambda rows: ("sep=;\n" + as_text(rows, ";").replace(".", ",")).encode(),
    "title and blanks": lambda rows: (
        "Floor 2\n,,\n" + as_text(rows).replace("\n", "\n\n")
    ).encode(),
    "stray spaces": lambda rows: as_text(rows, " , ").encode(),
    "spaces alone": lambda rows: as_text(rows, "  ").encode(),
    "quotes": lambda rows: as_text([[f'"{cell}"' for cell in row] for row in rows]).encode(),
    "index": lambda rows: as_text([[i or "", *row] for i, row in enumerate(rows)]).encode(),
    "capitals": lambda rows: as_text(rows).upper().replace("RSS", "RSSI (dBm)").encode(),
    "units row": lambda rows: as_text(
        [rows[0], ["-"] * (len(rows[0]) - 2) + ["m", "m"], *rows[1:]]
    ).encode(),
    "totals": lambda rows: as_text([*rows, ["Total", "", "12"]]).encode(),
    "joined files": lambda rows: as_text([*rows[:3], rows[0], *rows[3:]]).encode(),
    "typographic minus": lambda rows: as_text(rows).replace("-", "\N{MINUS SIGN}").encode(),
    "parquet": lambda rows: pd.DataFrame(rows[1:], columns=rows[0]).to_parquet(),
    "xlsx": lambda rows: workbook({"notes": [["by the door"]], "log": [["Floor 2"], [], *rows]}),
    "zeros lost": lambda rows: as_text(rows).replace("007,", "7,").encode(),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("key", ["train", "beacons"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, saving, key):
    files, rows = write_survey(tmp_path), packets()
    Path(files[key]).write_bytes(
        SAVINGS[saving]([HEADER, *rows] if key == "train" else node_rows())
    )
    assert_holds(read_survey(SurveyFiles(**files)), rows)


@pytest.mark.parametrize(
    "written",
    [
        lambda t: round(t * 1e3),
        lambda t: round(t * 1e9),
        lambda t: round(t * 1e3) - 1_700_000_000_000,
        lambda t: round((t - 1_700_000_000) * 1e9),
        lambda t: datetime.fromtimestamp(t, UTC),
        lambda t: f"{datetime.fromtimestamp(t + 6390, UTC):%H:%M:%S.%f}",  # over midnight
        lambda t: f"{datetime.fromtimestamp(t + 6390, UTC):%d/%m/%Y %I:%M:%S.%f %p}",
    ],
)
def test_times_in_other_units_and_as_text(tmp_path, written):
    assert_holds(read(tmp_path, [[written(t), *rest] for t, *rest in packets()]), packets())


def test_columns_by_position_without_a_header(tmp_path):
    files = write_survey(tmp_path)
    Path(files["train"]).write_text(as_text([["tag", *row, 1] for row in packets()]), "utf-8")
    assert_holds(read_survey(SurveyFiles(**files, columns=["_", *HEADER])), packets())


def test_impossible_readings_are_counted_and_become_missing(tmp_path):
    rows = packets()
    rows[5][2], rows[9][2], rows[20][2] = 42, -400, ""
    with pytest.warns(GpboundsWarning, match="dropped 1 impossible .* line 7"):
        survey = read(tmp_path, rows)
    rows[5][2] = rows[9][2] = rows[20][2] = np.nan
    assert_holds(survey, rows)


def test_no_training_pair_spans_two_files_or_a_gap(tmp_path):
    write_survey(tmp_path, packets(bursts=20), name="first.csv")
    later = [
        *packets(bursts=10, start=10),
        *packets(bursts=10, start=16),
        *packets(bursts=10, start=99),
    ]
    survey = read(tmp_path, later, train=str(tmp_path))
    assert [len(walk.times) for walk in survey.train] == [20, 20, 10]
    assert survey.pairs()[0].shape == (2, 19 + 3 * 9)


def test_nodes_that_are_not_in_step_still_form_bursts(tmp_path):
    rows = [[k + i / 4, name, -70 - i, k, 0] for k in range(30) for i, name in enumerate(NODES)]
    survey = read(tmp_path, rows)
    assert survey.period == 1
    np.testing.assert_array_equal(survey.readings, np.tile([[-70], [-71], [-72], [-73]], 30))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ([1, "B7", -70, 1, 1], 'line 5: node "B7" is not in survey.beacons'),
        ([1, "007", "weak", 1, 1], 'line 5: "rss" is "weak"'),
        ([1, "007", -70, "inf", 1], 'line 5: "x" is "inf"'),
        (["", "007", -70, 1, 1], 'line 5: "" is no time'),
        ([1, "007", -70], "line 5: the row has 3 cells"),
        ([1, "007", -70, "1,5", 1], "line 5: the row has 6 cells"),
    ],
)
def test_a_bad_row_is_named_by_file_and_line(tmp_path, row, cause):
    rows = packets()
    with pytest.raises(InputError, match=f"walk.csv, {cause}"):
        read(tmp_path, [*rows[:3], row, *rows[3:]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"time,beacon,rss,x,y\n", "no rows"),
        (b"1,007,-70,1,1\n", "survey.columns="),
        (b"time,beacon,rss,x,y,X\n1,007,-70,1,1,2\n", 'line 1: two columns are headed "x"'),
        (b"time,x,y,rssi_007,rssi_9\n1,1,1,-70,-70\n", 'line 1: node "9" is not in'),
        (b"time,beacon,rss,x,y\n1,007,70,1,1\n", "in dBm"),
        (b"time,beacon,rss,x,y\n0,007,-70,1,1\n20,007,-70,1,1\n", "survey.time_unit"),
        (b"PK\x03\x04\x00\x00" + b"x" * 40, "damaged"),
        (b"PAR1 and no more", "damaged"),
        (b"\x89PNG\x00\x00" + b"x" * 41, "not a text file"),
    ],
)
def test_a_file_that_is_no_log_is_refused_with_the_cause(tmp_path, content, cause):
    files = write_survey(tmp_path)
    Path(files["train"]).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_survey(SurveyFiles(**files))


@given(
    at=st.integers(0, 300), junk=st.binary(max_size=8), key=st.sampled_from(["train", "beacons"])
)
def test_damage_gives_a_survey_or_a_clear_error_and_no_crash(tmp_path, at, junk, key):
    files = write_survey(tmp_path)
    content = Path(files[key]).read_bytes()
    Path(files[key]).write_bytes(content[:at] + junk + content[at + 2 :])
    with (
        contextlib.suppress(InputError),
        warnings.catch_warnings(action="ignore", category=GpboundsWarning),
    ):
        assert np.isfinite(read_survey(SurveyFiles(**files)).positions).all()


@given(
    seed=st.integers(0, 1000),
    header=st.sampled_from(["{}", "rssi_{}", "RSSI {}", "{} RSS (dBm)"]),
    unheard=st.sampled_from(["", "NaN", 100, 0, -200]),
    saving=st.sampled_from(["byte-order mark", "decimal commas", "index", "xlsx"]),
)
def test_the_wide_form_gives_the_same_bursts(tmp_path, seed, header, unheard, saving):
    files, rows = write_survey(tmp_path), packets(seed)
    Path(files["train"]).write_bytes(SAVINGS[saving](wide(rows, header, unheard)))
    assert_holds(read_survey(SurveyFiles(**files)), rows)


def test_a_floor_is_suspected_and_can_be_given(tmp_path):
    files = write_survey(tmp_path)
    Path(files["train"]).write_text(as_text(wide(packets(), "{}", -110)), "utf-8")
    with pytest.warns(GpboundsWarning, match="survey.floor=-110"):
        read_survey(SurveyFiles(**files))
    assert_holds(read_survey(SurveyFiles(**files, floor=-110)), packets())


def test_units_in_headers_and_typed_parquet_times(tmp_path):
    files = write_survey(tmp_path)
    table = pd.DataFrame(packets(), columns=["TS", "Anchor", "RSSI", "x (cm)", "y_mm"])
    table["TS"] = pd.to_datetime(table.TS, unit="s", utc=True).dt.tz_convert("Asia/Tokyo")
    table[["x (cm)", "y_mm"]] *= np.array([100, 1000])
    table.astype({"Anchor": "category"}).to_parquet(files["train"])
    assert_holds(read_survey(SurveyFiles(**files)), packets())


@pytest.mark.parametrize("form", ["long", "wide"])
def test_a_log_without_times_keeps_its_bursts(tmp_path, form):
    files, rows = write_survey(tmp_path), packets()
    table = [HEADER, *rows] if form == "long" else wide(rows)
    Path(files["train"]).write_text(as_text([row[1:] for row in table]), "utf-8")
    survey = read_survey(SurveyFiles(**files))
    assert not survey.timed
    np.testing.assert_array_equal(survey.readings, read(tmp_path).readings)


def test_without_a_list_the_nodes_are_found_and_marked(tmp_path):
    spots = np.random.default_rng(0).uniform(0, (8, 6), (400, 2))
    rows = [
        [k, name, -60 - 10 * np.log10(((spot - at) ** 2).sum() + 1), *spot]
        for k, spot in enumerate(spots)
        for name, at in NODES.items()
    ]
    nodes = with_located_nodes(read(tmp_path, rows, beacons=None, header={"time": "none"})).nodes
    assert nodes.estimated
    np.testing.assert_allclose(nodes.positions.T, [NODES[name] for name in nodes.ids], atol=0.05)


def test_two_devices_in_one_log_are_refused(tmp_path):
    with pytest.raises(
        InputError, match="line 2: readings at one time have positions metres apart"
    ):
        read(tmp_path, packets() + packets(origin=(9, 0)))


def test_a_test_walk_inside_the_training_folder_is_not_trained_on(tmp_path):
    check = write_survey(tmp_path, packets(1, bursts=9), name="check.csv")["train"]
    assert_holds(read(tmp_path, train=str(tmp_path), test=check), packets())


@pytest.mark.parametrize("saving", ["quotes", "parquet", "xlsx"])
def test_a_file_past_the_limit_is_refused(tmp_path, monkeypatch, saving):
    files = write_survey(tmp_path)
    Path(files["train"]).write_bytes(SAVINGS[saving]([HEADER, *packets()]))
    monkeypatch.setattr("gpbounds.tables.sheet.MOST_ROWS", 100)
    with pytest.raises(InputError, match="limit of 100 rows"):
        read_survey(SurveyFiles(**files))
