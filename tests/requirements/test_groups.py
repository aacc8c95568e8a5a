"""Budgets speak of named groups, plots of seconds, and titles of the model's file."""

from dataclasses import replace

import numpy as np
import pytest

import gpbounds as gb
from gpbounds.models.noises import noises_of
from gpbounds.plots.timeline import Timeline, thinned_times
from gpbounds.views import inner

PAIR = gb.Gaussian(cov=[1, 2])


def plane(named=True, bend=0.0, **parts):
    def names(*given):
        return given if named else None

    def move(x, w, k):
        return x[0] + w[0] + w[2], x[1] + w[1] + (bend * np.sin(x[0]) if bend else 0)

    noise = gb.Gaussian(cov=[0.1, 0.2, 0.3])
    usual = {
        "transition": gb.Driven(move, noise, names=names("wind", "wind", "slip")),
        "measurement": [
            gb.Additive(np.eye(2), PAIR, names=names("fix", "compass")),
            gb.Additive([[1, 1]], gb.Gaussian(cov=3)),
            gb.ConditionalGaussian(lambda x, k: x, lambda x, k: [2, k], names=names("fix", "fix")),
        ],
    }
    return gb.Model(states=["east", "north"], prior=PAIR, **usual | parts)


def shares(model, runs=4):
    found = gb.run(model, estimators="ekf", bounds=[], runs=runs, steps=4, budget=True)
    rows = found.tables["budget"].query("component == 'all'")
    return rows[rows.k.isna()].set_index("noise")


@pytest.mark.filterwarnings("ignore::gpbounds.errors.NeesWarning")
def test_a_group_is_one_row_with_the_shares_of_its_components():
    named, plain = shares(plane()).share, shares(plane(named=False)).share
    assert list(named.index) == ["east", "north", "wind", "slip", "fix", "compass", "sensor 1"]
    assert named["wind"] == pytest.approx(plain["w0"] + plain["w1"])
    assert named["fix"] == pytest.approx(plain["sensor 0: y0"] + plain["sensor 2"])
    assert named["sensor 1"] == pytest.approx(plain["sensor 1"])


def test_the_simulated_share_of_a_group_is_the_exact_one():
    exact, simulated = shares(plane(), 64), shares(plane(bend=1e-6), 4000)
    assert simulated.se.between(1e-4, 0.02).all()
    assert ((simulated.share - exact.share).abs() < 4 * simulated.se).all()


def test_only_names_whose_noises_are_dependent_share_a_row():
    def sources(measurement):
        noises = noises_of(inner(plane(measurement=measurement)))
        return {noise.name: noise.rows for noise in noises if noise.part == "measurement"}

    cov = np.eye(4)
    cov[1, 2] = cov[2, 1] = 0.5
    linked = gb.Additive(np.ones((4, 2)), gb.Gaussian(cov=cov), names=["a", "a", "b", "c"])
    assert sources(linked) == {"a+b": {None: (0, 1, 2)}, "c": {None: (3,)}}
    for cov, wanted in ([1, 1], ["a", "b"]), (np.eye(2), ["a+b"]):
        part = gb.ConditionalGaussian(lambda x, k: x, lambda x, k, cov=cov: cov, names=["a", "b"])
        assert list(sources(part)) == wanted


def test_plots_show_uneven_seconds():
    step = gb.Additive(lambda x, k, dt: x / (1 + dt), PAIR)
    model = replace(plane(), transition=step, inputs={"dt": [0.5, 2, 0.25]})
    found = gb.run(model, estimators="kf", bounds=[], runs=64, budget=True)
    for figure in found.plot(), found.plot(metric="budget"):
        assert figure.axes[0].get_xlabel() == "time (s)"
        np.testing.assert_array_equal(figure.axes[0].lines[0].get_xdata(), [0, 0.5, 2.5, 2.75])


def test_a_record_keeps_few_times_of_a_long_run():
    seconds = np.arange(100_001.0) ** 1.1
    times = thinned_times(seconds)
    assert len(times["k"]) <= 2001
    places = Timeline.of({"times": times}).places(np.arange(len(seconds)))
    np.testing.assert_allclose(places, seconds, atol=1e-4 * seconds[-1])
    assert thinned_times(np.arange(11) / 10) == {"k": [0, 10], "seconds": [0, 1]}
    assert Timeline.of({"dt": 0.5, "steps": 8}).places(3) == 1.5  # as the releases stored it


MODEL_FILE = """
import gpbounds as gb

def build(r=1.0):
    step, sensor = (gb.Additive(1, gb.Gaussian(cov=v)) for v in (1, r))
    return gb.Model(states=["x"], prior=step.noise, transition=step, measurement=sensor)
"""


def test_a_users_model_is_titled_by_its_file(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda self, path, **_: path.touch())
    (tmp_path / "walk.py").write_text(MODEL_FILE)
    keys = "model=python model.file=walk.py estimator=none bound=pcrb steps=2"
    assert cli(f"run -m {keys} +model.args.r=1,2 out=a")[0] == 0
    sweep = gb.load("a").record
    assert sweep["title"] == "walk.py"
    assert gb.load(f"a/{min(sweep['points'])}").record["title"] == "walk.py (model.args.r=1)"
