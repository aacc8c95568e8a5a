"""A log reads the same however it was saved."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import gpbounds as gb
from gpbounds.logs.files import LogFiles

TABLE = pd.DataFrame(
    {
        "time": [0.0, 0.5, 1.25, 2.0, 2.5],
        "range": [10.5, np.nan, 1200.25, np.nan, 9.0],
        "bearing": [-0.25, 0.5, np.nan, np.nan, 1e-5],
    }
)
Y = TABLE[["range", "bearing"]].to_numpy()
ARRAYS = {name: column.to_numpy() for name, column in TABLE.items()}
PLAIN = TABLE.to_csv(index=False)


def read(path, y=("range", "bearing"), **keys):
    usual = dict.fromkeys(("valid", "missing", "sheet", "encoding")) | {
        "truth": {},
        "first_step": 1,
    }
    (log,) = LogFiles(str(path), y and list(y), **usual | keys).read()
    return log


def text(content, encoding="utf-8"):
    return lambda path: path.write_bytes(content.encode(encoding))


def workbook(path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame({"notes": ["a drive"]}).to_excel(book, sheet_name="about")
        TABLE.to_excel(book, sheet_name="log", startrow=2, startcol=1, index=False)


def npz(path):
    with path.open("wb") as file:
        np.savez_compressed(file, **ARRAYS)


SAVINGS = {
    "plain": text(PLAIN),
    "index": text(TABLE.to_csv(na_rep="NA")),
    "european": text(
        TABLE.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n"), "utf-8-sig"
    ),
    "utf-16 tabs": text(TABLE.to_csv(index=False, sep="\t"), "utf-16"),
    "spaces under a comment": text(
        "# a drive\n# " + TABLE.to_csv(index=False, sep=" ", na_rep="nan")
    ),
    "title and units": text(
        "Drive 3, 2 laps\n\n" + PLAIN.replace("bearing\n", "bearing\ns,m,rad\n")
    ),
    "dashes for units": text(PLAIN.replace("bearing\n", "bearing\n,-,-\n")),
    "units in the header": text(PLAIN.replace("range,bearing", "Range (m),BEARING [rad]")),
    "double spacing": text(PLAIN.replace("\n", "\n\n")),
    "totals": text(PLAIN + "Total,1219.75,0.25\n"),
    "xlsx": workbook,
    "parquet": TABLE.to_parquet,
    "npz": npz,
    "matlab rows": lambda path: savemat(path, ARRAYS, appendmat=False),
    "matlab struct": lambda path: savemat(
        path, {"drive": ARRAYS}, appendmat=False, do_compression=True
    ),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_each_saving_reads_the_same(tmp_path, saving):
    SAVINGS[saving](path := tmp_path / "log.dat")
    log = read(path)
    np.testing.assert_array_equal(log.y, Y)
    np.testing.assert_array_equal(log.columns["time"], TABLE.time)


@given(
    st.lists(st.none() | st.floats(-1e6, 1e6), min_size=2, max_size=12).filter(any),
    st.sampled_from(["csv", "parquet"]),
    st.integers(1, 2),
)
def test_an_empty_row_is_a_silent_step(tmp_path, values, kind, width):
    table = pd.DataFrame(dict.fromkeys(["range", "bearing"][:width], values), dtype=float)
    getattr(table, f"to_{kind}")(path := tmp_path / "log", index=False)
    np.testing.assert_array_equal(read(path, table.columns.tolist()).y, table.to_numpy())


def test_a_lone_column_needs_no_name_and_its_empty_lines_are_silences(tmp_path):
    for content in "flow rate\n1\n\n3\n4\n\n", "1\n\n3\n4\n":
        (path := tmp_path / "log.csv").write_text(content)
        np.testing.assert_array_equal(read(path, None).y[:, 0], [1, np.nan, 3, 4])


def test_times_become_seconds_and_words_stay_words(tmp_path):
    (path := tmp_path / "log.csv").write_text(
        "stamp,kind,ok,range\n2024-05-31 23:59:59.5,gps,true,1\n2024-06-01 00:00:01,wifi,False,2\n"
    )
    log = read(path, ["range"], truth={"x": "range"}, valid="ok")
    assert np.diff(log.columns["stamp"]) == 1.5
    assert log.columns["kind"].tolist() == ["gps", "wifi"]
    np.testing.assert_array_equal(log.truth["x"], [1, np.nan])


def test_a_matrix_is_a_column_for_each_component(tmp_path):
    savemat(path := tmp_path / "log.mat", {"z": np.nan_to_num(Y, nan=-999).T, "x": Y})
    log = read(path, ["z"], missing=-999, first_step=0, truth={"a": "x[1]"})
    np.testing.assert_array_equal(log.y, Y[1:])
    np.testing.assert_array_equal(log.truth["a"], Y[1:, 1])
    assert (log.names, len(log.columns["x"])) == (["z[0]", "z[1]"], 5)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (PLAIN.replace("bearing", "angle"), 'no column "bearing". It has: time, range, angle'),
        ("a,b,c\n1,2,3\n", 'no column "range". It has: a, b, c'),
        (PLAIN.replace("9.0", "9.O"), 'line 6: "range" is "9.O"'),
        (PLAIN.replace("9.0", "9,0"), "line 6: the row has 4 cells"),
        (PLAIN[:-9] + "\n", "line 6: the last row is cut short"),
        (PLAIN.replace("time", "range"), 'two columns "range"'),
        (PLAIN.replace("9.0", "inf"), "range is infinite at step 5"),
        ("range,bearing\n", "no rows"),
        ("MATLAB 5.0 MAT-file, and nothing more", "damaged, and cannot be read"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, content, words):
    (path := tmp_path / "log.csv").write_text(content)
    with pytest.raises(gb.InputError, match=words):
        read(path)


def test_a_fault_in_a_column_that_is_not_used_does_not_matter(tmp_path):
    Path(path := tmp_path / "log.csv").write_text(PLAIN.replace("1.25", "1.2S"))
    np.testing.assert_array_equal(read(path).y, Y)
    with pytest.raises(gb.InputError, match="line 4"):
        read(path).columns["time"]


@pytest.mark.parametrize("rows", [9, 199, 500])
def test_two_columns_are_told_from_one_with_decimal_commas(tmp_path, rows):
    (path := tmp_path / "log.csv").write_text("range,bearing\n" + "1,5\n" * rows)
    np.testing.assert_array_equal(read(path, ["range", "bearing"]).y, [[1, 5]] * rows)
    path.write_text("range\n" + "1,5\n" * rows)
    np.testing.assert_array_equal(read(path, ["range"]).y, [[1.5]] * rows)
