"""From a log to a fitted model to its best possible error, by commands."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpbounds as gb

EXAMPLES = Path(__file__).parents[2] / "examples"
MODEL = """
import numpy as np
import gpbounds as gb

def build(log, q=1.0, r=1.0):
    dt = np.diff(log["t"], prepend=0)
    return gb.Model(
        states=["x"],
        prior=gb.Gaussian(cov=1),
        transition=gb.ConditionalGaussian(
            lambda x, k: x + log["u"][k - 1] * dt[k - 1], lambda x, k: q * dt[k - 1]
        ),
        measurement=gb.Additive([[1]], gb.Gaussian(cov=r)),
    )
"""
KEYS = "model=python model.file=m.py log.file=log.csv log.y=z"


def write_log(name="log.csv", seed=0, steps=120):
    rng = np.random.default_rng(seed)
    dt, u = rng.uniform(0.1, 3, steps), rng.normal(size=steps)
    x = rng.normal() + np.cumsum(u * dt + rng.normal(size=steps) * np.sqrt(0.3 * dt))
    z = np.where(rng.random(steps) < 0.3, np.nan, x + rng.normal(0, 2, steps))
    pd.DataFrame({"t": dt.cumsum(), "u": u, "z": z, "true x": x}).to_csv(name, index=False)
    Path("m.py").write_text(MODEL)
    return dt, z, x


def value(result, metric, component="all", source=None):
    rows = result.metrics[result.metrics.k.isna()].query(
        "metric == @metric and component == @component"
    )
    (found,) = rows.value if source is None else rows.value[rows.source == source]
    return found


@pytest.mark.slow
def test_the_loop_closes_on_the_logs_own_times_and_silences(cli):
    dt, z, _ = write_log(seed=1)
    code, out, error = cli([*f"fit {KEYS} free=[q,r] out=fitted".split(), "log.truth.x=true x"])
    assert code == 0, error
    assert "The model can be believed" in out
    fitted = gb.load("fitted")
    q, r = fitted.record["parameters"].values()
    assert (np.abs(np.array([q - 0.3, r - 4])) < 3 * fitted.tables["parameters"].se).all()
    code, out, error = cli("run --config fitted bound=best out=best")
    assert code == 0, error
    variance, variances = 1, []
    for step, reading in zip(dt, z, strict=True):
        variance += q * step
        variances.append(variance := variance if np.isnan(reading) else 1 / (1 / variance + 1 / r))
    best = gb.load("best")
    assert value(best, "lower_bound", source="best") == pytest.approx(np.mean(variances) ** 0.5)
    assert f"Real error of kf on the log: {value(fitted, 'rmse'):.4g}" in out

    Path("fitted/plot.png").unlink()
    assert cli("plot fitted")[0] == 0
    assert Path("fitted/plot.png").exists()
    assert cli("fit --config fitted out=again")[0] == cli("check --config fitted out=c")[0] == 0
    pd.testing.assert_frame_equal(
        gb.load("again").tables["parameters"], fitted.tables["parameters"]
    )
    pd.testing.assert_frame_equal(gb.load("c").metrics, fitted.metrics)
    assert cli("run --config best out=repeated")[0] == 0
    pd.testing.assert_frame_equal(gb.load("repeated").metrics, best.metrics)
    assert "differs in free" in cli("fit --config fitted free=q out=fitted")[2]
    assert "at most those of log.csv" in cli("run --config fitted steps=121")[2]
    shutil.copy("fitted/config.yaml", "alone.yaml")
    assert "no run.json with the fitted values" in cli("run --config alone.yaml")[2]


@pytest.mark.slow
def test_a_run_of_a_model_that_fails_its_check_says_so_first(cli):
    write_log()
    assert "z is too noisy" in cli(f"check {KEYS} +model.args.q=0.3 out=checked")[1]
    out = cli("run --config checked bound=best")[1]
    assert out.index("NOT to be believed") < out.index("Best possible error")


@pytest.mark.slow
def test_several_logs_and_limits(cli):
    Path("logs").mkdir()
    write_log("logs/a.csv"), write_log("logs/b.csv", 1, 70)
    code, _, error = cli(f"fit {KEYS} log.file=logs free=[q,r] limits.r=[0.5,2] out=f")
    assert (code, "r ran to its limit of 2" in error) == (0, True)
    assert gb.load("f").tables["estimates"].groupby("log").k.max().to_dict() == {
        "a.csv": 120,
        "b.csv": 70,
    }


@pytest.mark.slow
def test_other_programs_are_scored_against_the_truth(cli):
    _, _, x = write_log()
    pd.DataFrame({"k": range(121), "x": np.append(0, x + 0.5)})[::-1].to_csv("theirs.csv")
    Path("f.py").write_text("def estimate(model, y):\n    return 0 * (y > 0)\n")
    keys = "estimator=[file,python] estimator.file.path=theirs.csv estimator.python.file=f.py out=c"
    code, _, error = cli([*f"check {KEYS} {keys}".split(), "log.truth.x=true x"])
    assert code == 0, error
    assert value(gb.load("c"), "rmse", "x", "file") == pytest.approx(0.5)
    assert value(gb.load("c"), "rmse", "x", "python") == pytest.approx(np.mean(x**2) ** 0.5)


def test_a_columns_name_stays_text_in_a_spreadsheet(cli):
    Path("log.csv").write_text("=1+1\n1\n2\n")
    assert cli("check model=linear log.file=log.csv out=c")[0] == 0
    assert "'=1+1" in Path("c/innovations.csv").read_text()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"fit {KEYS}", "The model has: q, r"),
        (f"fit {KEYS} free=[q,s]", 'parameter in free "s"'),
        (f"fit {KEYS} free=q limits.q=3", "must be [low,high]"),
        (f"check {KEYS} log.y=null", "log.csv has: t, u, z, true x"),
        (f"check {KEYS} log.y=[z,u]", "measures 1 component(s), and log.y names 2"),
        (f"check {KEYS} r=2", "its key is model.args.r"),
        (f"check {KEYS} log.truth.y=z", 'state in the truth "y"'),
        (f"check {KEYS} log.flie=a", "Did you mean log.file"),
        ("check model.file=m.py", "Give log.file"),
        ("run model=python model.file=m.py", "Add log.file"),
    ],
)
def test_mistakes_are_named_and_leave_no_folder(cli, line, words):
    write_log()
    code, _, error = cli(line)
    assert (code, words in error, Path("runs").exists()) == (2, True, False), error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        (lambda log: log.fillna(-999), 0, "exactly -999. If that stands for no reading"),
        (lambda log: log.assign(z=1000 * log.z), 0, "check the units"),
        (
            lambda log: log.assign(t=log.t + 1e19 * (log.index == 119), z=log.z.fillna(0)),
            0,
            "times as uncertain",
        ),
        (lambda log: log.assign(u=log.u.mask(log.index == 6)), 2, "which is empty in row 7"),
        (lambda log: log.assign(z=3 * log.z), 0, "gpbounds fit --config"),
    ],
)
def test_a_slip_in_the_log_is_named(cli, change, code, words):
    write_log(seed=1)
    keys = f"check {KEYS} +model.args.q=0.3 +model.args.r=4"
    assert words not in "".join(cli(keys)[1:])
    change(pd.read_csv("log.csv")).to_csv("log.csv", index=False)
    found, out, error = cli(keys)
    assert (found, words in out + error) == (code, True), out + error


@pytest.mark.slow
def test_the_nile_by_keys_alone(cli, real_data):
    keys = "model=linear model.F=[[1]] model.H=[[1]] model.Q=[1] model.m0=[1000] model.P0=[1e7]"
    code, _, error = cli(
        [*f"fit {keys} log.y=volume free=[Q,R] out=f".split(), f"log.file={real_data}/nile"]
    )
    assert code == 0, error
    tables = gb.load("f").tables
    np.testing.assert_allclose(
        tables["parameters"][["value", "se"]], [[1469, 1280], [15099, 3146]], 1e-3
    )
    row = tables["estimates"].query("k == 28").iloc[0]
    np.testing.assert_allclose(
        [row.x0, row.x0_smoothed, row.x0_smoothed_std**2], [1133.126, 999.585, 2326.6], 1e-4
    )
    assert cli("run --config f bound=best")[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "wanted"),
    [
        ("check", [171793.94, 0.0637, 0.0101, 0.0561, 2.384, 0.91]),
        ("fit free=[speed,slip,turn,range,bearing]", [287824.65, 0.0293, 0.0132, 0.0294, 1, 0.58]),
    ],
)
def test_the_robot_meets_the_reference(cli, real_data, command, wanted):
    keys = "log.y=[r,b] log.missing=0 log.first_step=0 log.valid=true_valid out=robot"
    keys += " log.truth.x=x_true log.truth.y=y_true"
    files = f"model.file={EXAMPLES}/robot.py", f"log.file={real_data}/robot-landmarks/dataset2.mat"
    code, _, error = cli([*f"{command} {keys}".split(), *files])
    assert code == 0, error
    found = gb.load("robot")
    figures = [value(found, metric, "position") for metric in ("rmse", "std", "smoothed_rmse")]
    figures = [value(found, "log_likelihood"), *figures, value(found, "nis")]
    figures.append(value(found, "innovation_autocorrelation"))
    assert (np.abs(np.subtract(figures, wanted)) < [0.01, 5e-5, 5e-5, 5e-5, 5e-4, 5e-3]).all()
    causes = pd.Series([doubt["cause"] for doubt in found.record["doubts"]]).value_counts()
    assert (found.record["believable"], causes.index[0]) == (False, "correlated")
    assert (causes.get("noisy", 0) >= 17) == (command == "check")
