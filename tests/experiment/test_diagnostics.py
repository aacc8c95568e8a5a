"""A wrong number comes with a warning, and a right one without."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import gpbounds as gb
from tests.examples import EXAMPLES, compass, falling_body, radar, scalar


def warnings_of(model, **options):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        gb.run(model, **{"estimators": None, "runs": 40, "steps": 10} | options)
    return " ".join(str(warning.message) for warning in seen)


JUMPING = {
    "quantiser": scalar(lambda x, k: np.round(x)),
    "fine quantiser": scalar(lambda x, k: np.round(x, 4), 1),
    "small step on a slope": scalar(lambda x, k: np.exp(x) + 0.05 * (x > 1.5)),
    "at one step": scalar(lambda x, k: np.sign(x) if k == 7 else x),
    "friction": scalar([[1]], move=lambda x, k: x - 0.2 * np.sign(x)),
    "noise": replace(
        scalar([[1]]),
        measurement=gb.ConditionalGaussian(lambda x, k: x, lambda x, k: 1.0 + (x > 0)),
    ),
}
SMOOTH = {
    "kink": scalar(lambda x, k: np.abs(x) + np.maximum(x, 0.5)),
    "table": scalar(lambda x, k: np.interp(x, [-1, 0, 0.1, 2], [0, 1, 5, 6])),
    "cusp": scalar(lambda x, k: np.cbrt(x)),
    "steep": scalar(lambda x, k: np.tanh(100 * x)),
    "step in time": scalar(lambda x, k: x + 5 * (k > 3)),
    "bearing across its cut": radar(start=(-800, 2, 20, -4)),
    "far from the origin": radar(at=5e6),
    "wrapped heading": replace(
        compass(0.01),
        prior=gb.Gaussian([3], cov=0.1),
        transition=gb.Additive(
            lambda x, k: (x + 1) % (2 * np.pi), gb.Gaussian(cov=0.1), angles=[0]
        ),
    ),
}


@pytest.mark.parametrize("name", JUMPING)
def test_a_jump_is_noticed(name):
    assert "not smooth, so the Cramér-Rao bounds (pcrb) do not hold" in warnings_of(JUMPING[name])


@pytest.mark.parametrize("name", SMOOTH)
def test_a_kink_or_a_wrapped_angle_is_no_cause_for_alarm(name):
    assert not warnings_of(SMOOTH[name])


def test_a_bound_on_an_angle_that_is_past_any_error_round_the_circle_is_named():
    assert "The angle heading" in warnings_of(compass(noise=100))


def test_the_summary_marks_a_bound_that_does_not_hold(cli, tmp_path):
    source = "from tests.examples import scalar\nbuild = lambda: scalar(lambda x, k: x.round())"
    (tmp_path / "model.py").write_text(source)
    summary = cli("run model=python model.file=model.py runs=40")[1]
    assert "pcrb, lower bound (does not hold)" in summary
    assert "ratio" not in summary


@pytest.mark.slow
@pytest.mark.parametrize(("model", "steps"), [(radar(), 30), (falling_body(), 100)])
def test_an_overconfident_particle_filter_is_named_with_a_cure(model, steps):
    told = warnings_of(model, estimators=["pf", "ukf"], bounds=None, runs=300, steps=steps)
    assert "pf: its NEES" in told
    assert "Raise estimator.pf.particles" in told
    assert "ukf: its NEES" not in told


@pytest.mark.parametrize(("factor", "way"), [(0.1, "larger"), (10, "smaller"), (1, None)])
def test_a_users_filter_is_held_to_its_covariance(factor, way):
    def mine(model, y):
        return y, np.full((len(y), 1, 1), factor)

    told = warnings_of(scalar([[1]], 1), estimators=[mine], bounds=None, runs=100)
    assert f"errors are far {way} than it claims" in told if way else not told


@pytest.mark.slow
def test_few_runs_raise_no_false_alarm():
    for seed in range(30):
        assert not warnings_of(scalar([[1]]), estimators="kf", runs=2, steps=1, seed=seed)


def turning(variance):
    def turn(x, k):
        p, w = x
        return p + np.sin(w) / w, w

    return gb.Model(
        states=["p", "w"],
        prior=gb.Gaussian(cov=[1, variance]),
        transition=gb.Additive(turn, gb.Gaussian(cov=[0.1, 1e-4])),
        measurement=gb.Additive([[1, 0]], gb.Gaussian(cov=1)),
    )


@pytest.mark.parametrize("variance", [0.01, 0], ids=["at the estimate", "on the track"])
def test_zero_over_zero_names_its_input(variance):
    with pytest.raises(gb.InputError, match=r"The cause is w = 0: .*return the limit") as raised:
        gb.run(turning(variance), estimators="ekf", runs=40)
    assert "fewer steps" not in str(raised.value)


def test_leaving_a_domain_names_its_input():
    model = replace(
        turning(1),
        measurement=gb.Additive(lambda x, k: x[0] + np.sqrt(1 + x[1]), gb.Gaussian(cov=1)),
    )
    with pytest.raises(gb.InputError, match=r"The cause is w = -\d\.\d+\. "):
        gb.run(model, runs=40)


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        *(f"model={name}" for name in ("case0", "case1", "case2", "case3", "linear", "pendulum")),
        *(f"model={name}" for name in ("growth", "growth_bimodal", "scalar_gp")),
        "model=gm estimator=[kf,matched]",
        f"model=python model.file={EXAMPLES}/terrain.py",
        f"model=python model.file={EXAMPLES}/radar.py estimator=[ekf,ukf]",
        f"model=python model.file={EXAMPLES}/bearings_only.py estimator=[ekf,ukf] steps=40",
        f"model=agile_radar config_dir={EXAMPLES}/conf",
    ],
    ids=lambda line: line.replace(str(EXAMPLES), ""),
)
def test_no_new_warning_fires_where_nothing_is_wrong(cli, line):
    assert cli(f"run {line} out=a")[0] == 0
    assert all("left the surveyed area" in told for told in gb.load("a").record["warnings"])
