"""Surveys in the forms in which they are published."""

import re
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.io import savemat

import gpbounds as gb
from gpbounds.site.fitting.screening import check_against_distances
from gpbounds.survey.reading import SurveyFiles, read_survey
from tests.survey.logs import workbook

IDS, CORNERS = ["1", "2", "3", "4"], np.array([[0, 12, 12, 0], [0, 0, 9, 9]])
TIMES = np.arange(200) / 2
PATH = np.round([6 + 4 * np.cos(TIMES / 5), 4.5 + 3 * np.sin(TIMES / 3)], 3)
RANGES = np.hypot(*(PATH[:, None] - CORNERS[..., None]))
RANGES = np.round(RANGES + np.random.default_rng(0).normal(0, 0.05, RANGES.shape), 3)
RSS = np.round(-45 - 20 * np.log10(RANGES) + np.random.default_rng(1).normal(0, 2, RANGES.shape))
LONG = pd.DataFrame(
    {"time": TIMES.repeat(4), "beacon": IDS * 200, "rss": RSS.T.ravel(), "range": RANGES.T.ravel()}
    | dict(zip("xy", PATH.repeat(4, 1), strict=True))
)
WIDE = pd.DataFrame(
    {"time": TIMES, "x": PATH[0], "y": PATH[1]}
    | {f"rss_{i}": row for i, row in zip(IDS, RSS, strict=True)}
)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"id": IDS, "x": CORNERS[0], "y": CORNERS[1]}).to_csv("nodes.csv", index=False)


def saved(table, name="log.csv", **how):
    table.to_csv(name, index=False, **how)
    return name


def read(train, **keys):
    return read_survey(SurveyFiles(train, **keys))


def assert_whole(survey, readings=RSS, timed=True):
    (walk,) = survey.train
    order = np.lexsort(walk.positions), np.lexsort(PATH)
    np.testing.assert_allclose(walk.readings[:, order[0]], readings[:, order[1]])
    np.testing.assert_allclose(walk.positions[:, order[0]], PATH[:, order[1]])
    np.testing.assert_allclose(walk.times, TIMES if timed else np.nan, atol=1e-3)


@pytest.mark.parametrize("prefix", ["msg.", "scan.result.", "msg_"])
def test_the_fields_of_a_message_are_no_single_node(prefix):
    table = LONG.drop(columns="range").rename(
        columns={"beacon": f"{prefix}id", "rss": f"{prefix}rssi"}
    )
    assert_whole(read(saved(table.assign(**{"acc.z": 9.8}))))


def test_files_of_the_same_times_with_other_nodes_are_one_walk_unless_their_places_differ():
    for node, own in LONG.groupby("beacon"):
        saved(own, f"a{node}.csv")
        saved(own.assign(x=own.x + 2 * int(node)), f"b{node}.csv")
    assert_whole(read("a*.csv"))
    assert len(read("b*.csv").train) == 4


def test_two_tags_at_once_are_refused_with_the_keys_that_help():
    saved(pd.concat([LONG.assign(from_id=7), LONG.assign(from_id=8, rss=LONG.rss - 1)]))
    with pytest.raises(gb.InputError, match=r"survey\.where\.from_id=7.*header\.device=from_id"):
        read("log.csv")
    assert_whole(read("log.csv", where={"from_id": 7}))
    assert len(read("log.csv", header={"device": "from_id"}).train) == 2
    assert_whole(read(saved(LONG.assign(device_name="beacon " + LONG.beacon))))


def test_several_phones_are_brought_to_one_level():
    offsets = {"a": 0, "b": -12, "c": 0.0, "d": 6}
    phones = (
        LONG.assign(phone=n, rss=LONG.rss + o, time=LONG.time + 200 * i)
        for i, (n, o) in enumerate(offsets.items())
    )
    survey = read(saved(pd.concat(phones).assign(rss=lambda t: t.rss + np.arange(len(t)) / 1e6)))
    for walk in survey.train:
        np.testing.assert_allclose(walk.readings, RSS, atol=0.1)
    assert survey.notes[-1].endswith("b -12 dB, d +6 dB")


def test_nodes_that_a_test_log_puts_elsewhere_are_named():
    carried = LONG.assign(anchor_x=np.tile(CORNERS[0], 200), anchor_y=np.tile(CORNERS[1], 200))
    moved = carried.assign(anchor_y=carried.anchor_y + [0, 3, 0, 3] * 200)
    with pytest.raises(gb.InputError, match="These have moved: 2, 4"):
        read(saved(carried), test=saved(moved, "test.csv"))


@pytest.mark.parametrize("tile", [0.5, 0.6, 2])
def test_positions_in_tiles_show_in_the_ranges_scale(tile):
    nodes = pd.read_csv("nodes.csv").assign(x=CORNERS[0] / tile, y=CORNERS[1] / tile)
    table = LONG.assign(x=LONG.x / tile, y=LONG.y / tile)
    survey = read(saved(table), beacons=saved(nodes, "nodes.csv"), use="range")
    with pytest.warns(gb.GpboundsWarning, match="times the true distances") as caught:
        check_against_distances(survey)
    assert float(str(caught[0].message).split()[3]) == pytest.approx(tile, rel=0.05)


def test_static_points_with_time_stamps():
    saved(WIDE.sample(frac=1, random_state=0).assign(time=1.7e9 + 4 * TIMES))
    with pytest.warns(gb.GpboundsWarning, match="survey.header.time=none"):
        read("log.csv")
    assert_whole(read("log.csv", header={"time": "none"}), timed=False)


def test_a_role_that_repeats_makes_a_wide_log():
    columns = ["time", "x", "y", *["rss"] * 4]
    assert_whole(read(saved(WIDE, header=False), columns=columns))
    assert_whole(read("log.csv", columns=columns, beacons="nodes.csv"))
    with pytest.raises(gb.InputError, match=r"3 columns of rss, and survey\.beacons lists 4"):
        read("log.csv", columns=columns[:-1], beacons="nodes.csv")


@pytest.mark.parametrize("headed", [True, False])
def test_a_truth_without_times_is_paired_by_row(headed):
    keys = {} if headed else {"columns": ["rss"] * 4, "truth_columns": ["x", "y"]}
    log, truth = (
        saved(WIDE.iloc[:, 3:], header=headed),
        saved(WIDE[["x", "y"]], "truth.csv", header=headed),
    )
    assert_whole(read(log, truth=truth, **keys), timed=False)
    saved(WIDE[["x", "y"]][1:], "truth.csv", header=headed)
    with pytest.raises(gb.InputError, match="has 200 rows, and the truth 199"):
        read(log, truth=truth, **keys)


def test_the_columns_of_a_truth_can_be_named():
    how = {"header": False, "sep": " "}
    log = saved(LONG.assign(tag="dist")[["tag", "time", "beacon", "range"]], **how)
    truth = saved(WIDE.assign(tag="pos")[["tag", "time", "x", "y"]], "truth.txt", **how)
    keys = {"truth": truth, "columns": ["_", "time", "beacon", "range"]}
    with pytest.raises(gb.InputError, match=r"survey.truth_columns=\[_,time,x,y\]"):
        read(log, **keys)
    assert_whole(read(log, truth_columns=["_", "time", "x", "y"], **keys), RANGES)


def test_a_refusal_asks_only_for_what_is_missing():
    with pytest.raises(gb.InputError, match=r'columns for beacon are(?s:.*)beacon="to_id"\n'):
        read(saved(LONG.drop(columns="rss").rename(columns={"beacon": "to_id"})))
    with pytest.raises(gb.InputError, match="gpbounds check"):
        read(saved(WIDE.iloc[:, :3].assign(tdoa_2_1=0.1, tdoa_3_1=0.2)))


def test_the_kinds_of_reading_that_are_named_are_used():
    table = WIDE.assign(**{f"{i} flight": row for i, row in zip(IDS, RANGES, strict=True)})
    assert_whole(read(saved(table), header={"range": "* flight"}), RANGES)
    assert_whole(
        read("log.csv", header={"range": "* flight", "rss": "rss_*"}), np.vstack([RSS, RANGES])
    )


def test_longitudes_from_0_to_360():
    def positions(east):
        table = WIDE.assign(lon=east + WIDE.x / 8e4, lat=40 + WIDE.y / 11e4).drop(
            columns=["x", "y"]
        )
        return read(saved(table)).positions

    np.testing.assert_allclose(positions(286), positions(-74), atol=1e-3)


@pytest.mark.parametrize(
    "kind", [pa.large_list(pa.float64()), pa.list_(pa.float64(), 2), pa.list_(pa.int32())], ids=str
)
def test_a_position_in_any_list_of_parquet(kind):
    cells = pa.array((1000 * PATH.T).round().astype(int).tolist(), kind)
    pq.write_table(pa.table(WIDE.drop(columns=["x", "y"])).append_column("position", cells), "log")
    assert_whole(read("log", length_unit="mm"))


START = datetime(2024, 5, 31, 23, 59, 50)


@pytest.mark.parametrize(
    "spelt",
    [
        lambda t: f"{START + timedelta(seconds=t):%d-%b-%Y %H:%M:%S.%f}",
        lambda t: "{:.0f}:{:02.0f}:{:04.1f}".format(*divmod((t + 86390) // 60, 60), (t + 50) % 60),
        lambda t: timedelta(seconds=t + 86390),
        lambda t: (
            datetime(1899, 12, 31) + timedelta(seconds=t + 86390)
            if t >= 10
            else (START + timedelta(seconds=t)).time()
        ),
    ],
    ids=["matlab", "hours", "duration", "clock"],
)
def test_times_that_pass_midnight(spelt):
    rows = [list(WIDE), *([spelt(t), *rest] for t, *rest in WIDE.to_numpy().tolist())]
    Path("log.xlsx").write_bytes(workbook({"log": rows}))
    assert_whole(read("log.xlsx"))


def test_matlab_files():
    savemat("vectors.mat", {name: LONG[name].to_numpy() for name in LONG} | {"rate": 2})
    savemat("struct.mat", {"log": {"t": TIMES, "position": PATH.T, "rssi": RSS}})
    savemat("matrix.mat", {"data": WIDE.to_numpy()})
    assert_whole(read("vectors.mat"))
    assert_whole(read("struct.mat"))
    assert_whole(read("matrix.mat", columns=["time", "x", "y", *["rss"] * 4]))


@pytest.mark.slow
def test_a_large_site_is_reported_without_exponents(cli):
    saved(WIDE.assign(x=WIDE.x * 200, y=WIDE.y * 200).drop(columns="time"))
    code, out, error = cli("map survey.train=log.csv cell=100")
    assert code == 0, error
    assert re.search(r"forecast .* \d{3} \(\d+0 to \d+0\)", out)
    assert "e+0" not in out
