import contextlib
import warnings
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpbounds.errors import GpboundsWarning, InputError
from gpbounds.survey.reading import SurveyFiles, read_survey
from tests.survey.logs import HEADER, NODES, as_text, node_rows, packets, write_survey


def read(folder, rows=None, **more):
    return read_survey(SurveyFiles(**write_survey(folder, rows) | more))


def assert_holds(survey, rows):
    rss = np.full((4, 60), np.nan)
    for time, name, value, _, _ in rows:
        rss[list(NODES).index(name), round(2 * (time - rows[0][0]))] = value
    np.testing.assert_array_equal(survey.rss, rss)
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
    [lambda t: round(t * 1e3), lambda t: round(t * 1e9), lambda t: datetime.fromtimestamp(t, UTC)],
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
    with pytest.warns(GpboundsWarning, match="dropped 2 impossible .* line 7"):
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
    np.testing.assert_array_equal(survey.rss, np.tile([[-70], [-71], [-72], [-73]], 30))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ([1, "B7", -70, 1, 1], 'line 5: node "B7" is not in survey.beacons'),
        ([1, "007", "weak", 1, 1], 'line 5: rss is "weak"'),
        ([1, "007", -70, "inf", 1], 'line 5: x is "inf"'),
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
        (b"time,beacon,rss,lat,lon\n1,007,-70,58.4,15.6\n", "latitude"),
        (b"time,beacon,rss,x (cm),y (cm)\n1,007,-70,1,1\n", "no column headed x, y"),
        (b"time,beacon,rss,x,y\n1,007,70,1,1\n", "in dBm"),
        (b"time,beacon,rss,x,y\n0,007,-70,1,1\n455,007,-70,1,1\n", "in seconds"),
        (b"PK\x03\x04\x00\x00" + b"x" * 40, "not a text file"),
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
