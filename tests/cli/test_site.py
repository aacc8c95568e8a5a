from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import gpbounds as gb
from tests.support import whole_run
from tests.survey.logs import HEADER, NODES, as_text, node_rows, packets, wide, write_survey

SURVEY = "survey.train=walk.csv survey.beacons=nodes.csv"
REPLAY = f"replay {SURVEY} survey.test=check.csv runs=2 estimator.pf.particles=300"


def write(name, rows):
    Path(name).write_text(as_text(rows), "utf-8")


@pytest.fixture(autouse=True)
def _files(cli):
    write_survey(Path(), packets(bursts=120))
    write("check.csv", [HEADER, *packets(1, bursts=40)])


@pytest.mark.slow
def test_on_the_real_survey_the_gp_map_tracks_within_1_4_m_and_beats_log_distance(cli, real_survey):
    errors = {}
    for case in "case0", "case1":
        quicker = ["model.radio.training_size=600"] * (case == "case1")
        code, out, _ = cli(
            ["replay", f"model={case}", *real_survey, *quicker, "runs=4", f"out={case}"]
        )
        result = gb.load(case)
        errors[case] = whole_run(result.metrics, "pf", "rmse", "position")[0]
        assert errors[case] == pytest.approx(
            np.sqrt((result.tables["estimates"].query("source == 'pf'").error ** 2).mean())
        )
    assert code == 0
    assert errors["case1"] < min(1.4, errors["case0"])
    assert "errors are correlated" in out
    assert whole_run(result.metrics, "model", "residual_variance")[0] == pytest.approx(
        1.06, abs=0.04
    )
    lag_one = whole_run(result.metrics, "model", "residual_autocorrelation")[0]
    assert lag_one == pytest.approx(0.28, abs=0.02)


@pytest.mark.slow
def test_long_wide_and_utm_give_the_same_results(cli):
    results = []
    for number, (form, origin) in enumerate(
        [("long", (0, 0)), ("wide", (0, 0)), ("long", (5e5, 6e6))]
    ):
        write("nodes.csv", node_rows(origin))
        for name, seed in ("walk.csv", 0), ("check.csv", 1):
            rows = [[t // 0.5 / 2, *rest] for t, *rest in packets(seed, origin=origin)]
            write(name, [HEADER, *rows] if form == "long" else wide(rows))
        assert cli(f"{REPLAY} out={number}")[0] == 0
        results.append(gb.load(str(number)))
    for other in results[1:]:
        pd.testing.assert_frame_equal(results[0].metrics, other.metrics, check_exact=True)
    first, _, last = (result.tables["estimates"] for result in results)
    np.testing.assert_allclose(
        last[["x", "y"]] - np.array([5e5, 6e6]), first[["x", "y"]], atol=1e-6
    )
    assert first.time[2] == 1_700_000_001


OWN_EKF = """
import numpy as np

def estimate(model, y):
    nodes = np.loadtxt("nodes.csv", delimiter=",", skiprows=1, usecols=(1, 2), encoding="utf-8")
    at_nodes = np.zeros((4, 4))
    at_nodes[[model.states.index("px"), model.states.index("py")]] = nodes.T
    motion, sensor, x, P = model.transition, model.measurement, model.prior.mean, model.prior.cov
    assert sensor.mean(at_nodes, 1).argmax(0).tolist() == [0, 1, 2, 3]
    means = []
    for k, z in enumerate(y, 1):
        F, heard = motion.slope(x, k), ~np.isnan(z)
        x, P = motion.mean(x, k), F @ P @ F.T + motion.cov(x, k)
        H, R = sensor.slope(x, k)[heard], sensor.cov(x, k)[np.ix_(heard, heard)]
        gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
        x, P = x + gain @ (z - sensor.mean(x, k))[heard], P - gain @ H @ P
        means.append(x)
    return means
"""


@pytest.mark.slow
@pytest.mark.parametrize("line", [REPLAY, f"run {SURVEY} runs=3 steps=5"], ids=["replay", "run"])
def test_a_users_filter_works_in_the_surveys_coordinates_and_order_of_nodes(cli, line):
    origin = 5e5, 6e6
    write_survey(Path(), packets(bursts=120, origin=origin), origin)
    write("check.csv", [HEADER, *packets(1, bursts=40, origin=origin)])
    header, *nodes = node_rows(origin)
    write("nodes.csv", [header, *nodes[::-1]])
    Path("own.py").write_text(OWN_EKF)
    line = line.replace(" estimator.pf.particles=300", "")
    keys = "model=case0 estimator=[ekf,python] estimator.python.file=own.py out=a"
    code, _, error = cli(f"{line} {keys}")
    assert code == 0, error
    ours, own = (whole_run(gb.load("a").metrics, s, "rmse", "position") for s in ("ekf", "python"))
    assert own[0] == pytest.approx(ours[0], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["case1", "case2"])
def test_a_walk_with_a_gap_and_no_positions_gets_estimates_and_changes_no_fit(cli, model):
    rows = [row for row in packets(2) if not 10 < row[0] - 1_700_000_000 < 16]
    line = f"{REPLAY} model={model} estimator.pf.particles=8000"  # enough to outlive the gap
    write("check.csv", [HEADER, *rows])
    write("other.csv", [HEADER, *packets(3, bursts=5)])
    assert cli(f"{line} estimator=[pf,ukf] out=a")[0] == 0
    write("check.csv", [row[:3] for row in [HEADER, *rows]])
    code, out, _ = cli(f"{line} out=b")
    assert code == 0
    assert "not checked" in out
    assert cli(f"{REPLAY} model={model} survey.test=other.csv out=c")[0] == 0
    assert gb.load("a").record["fits"] == gb.load("c").record["fits"]
    # Only the prior differs, and the filter forgets it.
    told, untold = (gb.load(out).tables["estimates"].query("source == 'pf'")[-15:] for out in "ab")
    assert np.hypot(told.x - untold.x, told.y - untold.y).mean() < told.x_std.mean() / 2


@pytest.mark.slow
def test_a_map_has_its_table_share_and_pictures_and_is_drawn_again_from_its_files(cli):
    Image.new("L", (90, 70), 200).save("plan.jpg")
    line = f"map {SURVEY} accuracy=0.8 cell=0.5 reach=1 floor_plan=plan.jpg out=m"
    assert "floor_extent" in cli(line)[2]
    code, out, _ = cli(f"{line} floor_extent=[-1,9,-1,7]")
    cells = pd.read_csv("m/map.csv")
    assert code == 0
    assert (cells.tracking < cells.one_fix).all()
    assert not cells.surveyed[np.hypot(cells.x - 4, cells.y - 3) < 0.8].any()
    assert f"{(cells.tracking[cells.surveyed] <= 0.8).mean():.0%}" in out
    pictures = {path: path.read_bytes() for path in map(Path, ["m/plot.png", "m/radio.png"])}
    for path in (*pictures, Path("plan.jpg"), Path("walk.csv")):
        path.unlink()
    assert cli("plot m")[0] == 0
    assert pictures == {path: path.read_bytes() for path in pictures}


@pytest.mark.slow
def test_without_times_or_a_node_list_map_and_place_work_and_ids_stay_text(cli):
    names = {"NA": "=1+$\\x$"}
    write("walk.csv", [[names.get(n, n), *rest] for _, n, *rest in [HEADER, *packets()]])
    code, out, _ = cli("map model=case0 survey.train=walk.csv out=m")
    assert code == 0
    assert "estimated" in out
    assert "tracking" not in gb.load("m").tables["map"]
    assert "'=1+" in Path("m/nodes.csv").read_text("utf-8")
    assert names["NA"] in set(gb.load("m").tables["nodes"].id)
    assert cli("place model=case0 survey.train=walk.csv keep=3 add=1")[0] == 0
    assert "has no times" in cli("run model=case0 survey.train=walk.csv")[2]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"replay {SURVEY}", "needs survey.test"),
        (f"{REPLAY} estimator=[pf,grid]", "pf, ekf, ukf and python"),
        (f"place {SURVEY}", "keep=N"),
        (f"place {SURVEY} keep=5", "more than the 4 nodes"),
        (f"map {SURVEY} cell=0.0001", "past the limit"),
        (f"map {SURVEY} floor_plan=walk.csv", "no whole PNG"),
        (f"map {SURVEY} out=.", "already holds a nodes.csv"),
        ("map model=growth", "model of a survey"),
        ("map acuracy=1", "Did you mean accuracy"),
    ],
)
def test_a_mistake_is_named(cli, line, message):
    code, _, error = cli(line)
    assert code == 2
    assert message in error


def ranges(seed, bursts):
    rng = np.random.default_rng(seed)
    rows = packets(seed, bursts)
    for row in rows:
        blocked = rng.exponential(2) * (rng.uniform() < 0.1)
        row.append(
            round(
                1 + np.hypot(*np.subtract(row[3:], NODES[row[1]])) + rng.normal(0, 0.2) + blocked, 3
            )
        )
    return [[*HEADER, "range"], *rows]


@pytest.mark.slow
@pytest.mark.parametrize(("use", "model"), [("range", "case0"), ("both", "case1")])
def test_ranges_work_in_every_command(cli, use, model):
    write("walk.csv", ranges(0, 130))
    write("check.csv", ranges(1, 40))
    keys = f"model={model} survey.use={use}"
    assert cli(f"{REPLAY} {keys} estimator=[pf,ukf] out=r")[0] == 0
    assert whole_run(gb.load("r").metrics, "pf", "rmse", "position")[0] < 0.35
    assert cli(f"map {SURVEY} {keys} cell=1 out=m")[0] == 0
    assert gb.load("m").tables["radio"].range.count() == 4 * len(gb.load("m").tables["map"])
    assert cli(f"place {SURVEY} {keys} keep=3 add=1 cell=2 out=p")[0] == 0
    assert sorted(gb.load("p").tables["nodes"].status) == ["added", "dropped", *["kept"] * 3]
    bounds = "bound=[pcrb,best] bound.best.tolerance=0.2 bound.best.effort=0.02"
    assert cli(f"run {SURVEY} {keys} {bounds} runs=200 steps=4 out=b")[0] == 0
    metrics = gb.load("b").metrics
    pcrb, best = (
        whole_run(metrics, source, component="position")[0] for source in ("pcrb", "best")
    )
    error, se = whole_run(metrics, "pf", "rmse", "position")
    assert 0.98 * pcrb < best < error + 4 * se


@pytest.mark.slow
def test_a_site_is_planned_from_its_nodes_and_a_range_noise(cli):
    line = "survey.beacons=nodes.csv survey.range_std=0.2 cell=1"
    code, out, _ = cli(f"map {line} out=m")
    assert code == 0
    assert "No forecast" in out
    for cell in gb.load("m").tables["map"].query("surveyed")[::7].itertuples():
        offsets = np.array([cell.x, cell.y]) - list(NODES.values())
        slopes = offsets / np.sqrt((offsets**2).sum(1, keepdims=True) + 0.3**2)
        assert cell.one_fix == pytest.approx(
            0.2 * np.trace(np.linalg.inv(slopes.T @ slopes)) ** 0.5, 1e-3
        )
    assert cli(f"place {line} survey.area=[0,30,0,6] add=1 out=p")[0] == 0
    assert gb.load("p").tables["nodes"].x.iloc[-1] > 15


@pytest.mark.slow
def test_keys_are_taken_as_typed_and_degrees_come_back(cli):
    header = ["t [s]", "beacon", "Level ${x}", "lat", "lon", "Floor no."]
    rows = [
        [t, n, rss, 58 + y / 111e3, 15 + x / 59e3, f]
        for f in (1, 2)
        for t, n, rss, x, y in packets(f)
    ]
    write("walk.csv", [header, *rows])
    words = [
        "map",
        "model=case0",
        "survey.train=walk.csv",
        "survey.header.rss=Level ${x}",
        "threads=1",
    ]
    assert "'survey.where.Floor no.=1'" in cli(words)[2]
    assert (
        cli([*words, "survey.where.Floor no.=1", "out=a"])[0] == cli("map --config a out=b")[0] == 0
    )
    first, again = (gb.load(folder).tables for folder in "ab")
    pd.testing.assert_frame_equal(first["map"], again["map"])
    assert first["walks"].loc[0, ["latitude", "longitude"]].tolist() == pytest.approx(
        rows[0][3:5], abs=1e-8
    )
