"""Surveys and estimates go through the same rules as logs."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import gpbounds as gb
from gpbounds.results.estimates import LogShape, estimates_of_log
from gpbounds.survey.reading import SurveyFiles, read_survey
from gpbounds.tables.formats import TableFile
from gpbounds.tables.keys import ReadingKeys
from gpbounds.tables.notes import Notes
from tests.survey.logs import workbook
from tests.tables.reading import lines

RNG = np.random.default_rng(0)
PLACES = RNG.integers(1, 20, (50, 2))
LEVELS = RNG.integers(-80, -45, (50, 3))
WIDE = pd.DataFrame(np.c_[PLACES, LEVELS], columns=["x", "y", "rss_a", "rss_b", "rss_c"])


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_holds(walks, rows):
    (walk,) = walks
    read = np.vstack([walk.positions, walk.readings]).T.tolist()
    assert sorted(read) == sorted(WIDE[rows].to_numpy().tolist())


@pytest.mark.parametrize("split", [25, 40])
def test_two_sets_in_one_file_of_arrays(split):
    sets = {"trainLevels": LEVELS[:split], "trainPlaces": PLACES[:split]}
    savemat("a.mat", {"db": sets | {"testLevels": LEVELS[split:], "testPlaces": PLACES[split:]}})
    with pytest.raises(gb.InputError, match=r"survey\.test=a\.mat:test"):
        read_survey(SurveyFiles("a.mat", "a.mat"))
    survey = read_survey(SurveyFiles("a.mat:train", "a.mat:test"))
    assert_holds(survey.train, slice(split))
    assert_holds(survey.test, slice(split, None))


def test_two_sets_on_two_sheets():
    rows = WIDE.to_numpy().tolist()
    sheets = {"Monday": [list(WIDE), *rows[:30]], "Friday": [list(WIDE), *rows[30:]]}
    Path("a.xlsx").write_bytes(workbook(sheets))
    survey = read_survey(SurveyFiles("a.xlsx:Monday", "a.xlsx:friday"))
    assert_holds(survey.train, slice(30))
    assert_holds(survey.test, slice(30, None))


@pytest.mark.parametrize("first", [PLACES[:, 0], np.arange(50)], ids=["scattered", "in a line"])
def test_x_y_and_floor_are_not_taken_for_time_x_and_y(first):
    np.savetxt("levels.csv", LEVELS, "%d", ",")
    np.savetxt("places.csv", np.c_[first, PLACES[:, 1], np.ones(50)], "%d", ",")
    keys = {"truth": "places.csv", "columns": ["rss"] * 3}
    with pytest.raises(gb.InputError, match=r"survey\.truth_columns=\[x,y\]"):
        read_survey(SurveyFiles("levels.csv", **keys))
    survey = read_survey(SurveyFiles("levels.csv", truth_columns=["x", "y", "_"], **keys))
    assert sorted(survey.positions[0]) == sorted(first)


def test_a_survey_picks_among_repeated_names_and_under_two_header_rows():
    columns = [*(PLACES.T + 50), *WIDE.to_numpy().T]
    Path("a.csv").write_text(lines("x,y,x,y,rss_a,rss_b,rss_c", *columns))
    assert_holds(
        read_survey(SurveyFiles("a.csv", header={"x": "x[1]", "y": "y[1]"})).train, slice(None)
    )
    Path("a.csv").write_text("Plan,,Tag,,Radio,,\n" + Path("a.csv").read_text())
    assert_holds(
        read_survey(SurveyFiles("a.csv", header={"x": "Tag x", "y": "Tag.y"})).train, slice(None)
    )


def test_a_packed_survey_with_a_footer_and_a_filled_position():
    text = (
        WIDE.to_csv(index=False)
        + "-999,-999,-50,-50,-50\nMean,"
        + ",".join(map(str, WIDE.mean()[1:]))
    )
    Path("a.gz").write_bytes(gzip.compress(text.encode()))
    with pytest.warns(gb.GpboundsWarning, match=r"survey\.missing=-999"):
        read_survey(SurveyFiles("a.gz"))
    with pytest.warns(gb.GpboundsWarning, match="without a position"):
        survey = read_survey(SurveyFiles("a.gz", missing=-999))
    assert_holds(survey.train, slice(None))
    assert "1 summary" in survey.notes[0]


MEAN, VARIANCE = np.round(RNG.uniform(1, 9, (2, 20)), 3)
STEPS = np.arange(1, 21)


def estimates(content, rows_moved=False, times=None):
    file = TableFile(Path("e.csv"), content.encode(), ReadingKeys("estimator.file"), Notes())
    mean, cov = estimates_of_log(
        file, LogShape(["x", "v"], ["x", "v"], ["x"], 20, rows_moved, times)
    )
    return mean[:, 0], cov[:, 0, 0]


@pytest.mark.parametrize(
    "header", ["K,X,COV_X_X", "Step,x (m),cov_x_x", "time,x,cov_x_x", "# k,x,cov_x_x"]
)
def test_estimates_of_a_log_are_found_by_name_and_put_in_order(header):
    content = lines(header, STEPS[::-1], MEAN[::-1], VARIANCE[::-1])
    np.testing.assert_array_equal(estimates(content), [MEAN, VARIANCE])


def test_rows_without_numbers_do_not_go_with_a_log_that_was_sorted():
    content = lines("x,cov_x_x", MEAN, VARIANCE)
    np.testing.assert_array_equal(estimates(content), [MEAN, VARIANCE])
    with pytest.raises(gb.InputError, match="put in order"):
        estimates(content, rows_moved=True)


def test_estimates_meet_the_log_at_its_times():
    content = lines("time,x,cov_x_x", [0, *STEPS], [0, *MEAN], [9, *VARIANCE])
    np.testing.assert_array_equal(estimates(content, times=STEPS[::-1] + 0.0)[0], MEAN[::-1])
    with pytest.warns(gb.GpboundsWarning, match="not all those of the log"):
        estimates(lines("time,x", STEPS + 1, MEAN), times=STEPS + 0.0)


def test_a_gain_is_no_step_and_a_time_is_no_state():
    np.testing.assert_array_equal(estimates(lines("K,x", VARIANCE / 10, MEAN))[0], MEAN)
    with pytest.raises(gb.InputError, match="has no header"):
        estimates(lines("# made by hand", STEPS, MEAN))


def test_the_true_position_goes_before_the_devices_own():
    WIDE.assign(x=0, y=0, gt_x=WIDE.x, gt_y=WIDE.y).to_csv("a.csv", index=False)
    assert_holds(read_survey(SurveyFiles("a.csv")).train, slice(None))


@pytest.mark.parametrize(
    "header",
    ["x,y,rss_a,rss_b,rss_c\n# cm,cm,,,", "Length Units,Centimeters\nx,y,rss_a,rss_b,rss_c"],
)
def test_the_unit_of_a_survey_wherever_it_stands(header):
    Path("a.csv").write_text(lines(header, *(100 * PLACES.T), *LEVELS.T))
    assert sorted(read_survey(SurveyFiles("a.csv")).positions[0].round(9)) == sorted(PLACES[:, 0])


def test_the_slots_of_a_scan_are_no_nodes():
    WIDE.assign(mac_a=np.resize(["B1", "B2"], 50)).to_csv("a.csv", index=False)
    with pytest.raises(gb.InputError, match='"mac_a" changes from row to row'):
        read_survey(SurveyFiles("a.csv"))
