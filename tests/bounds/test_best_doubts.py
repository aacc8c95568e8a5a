"""`best` claims no more than it knows."""

import re
import warnings

import numpy as np
import pytest

import gpbounds as gb
from gpbounds.bounds.best_pilot import _best_at_each_step
from tests.problems import direct, scalar
from tests.support import curve, whole_run

OUTLIERS = gb.GaussianMixture([1 - 1e-4, 1e-4], [0, 0], [1, 1e4])


def warnings_of(model, **settings):
    with warnings.catch_warnings(record=True, action="always") as seen:
        result = gb.run(model, **{"estimators": None, "bounds": "best"} | settings)
    return result, " ".join(str(warning.message) for warning in seen)


def _rare_mode():
    modes = [gb.Additive(0.9, gb.Gaussian(cov=q)) for q in (0.1, 100)]
    return gb.Switching(modes, [[1 - 1e-4, 1e-4], [0.5, 0.5]], [1, 0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parts", "named"),
    [
        ({"prior": OUTLIERS}, "component 1 of the prior"),
        ({"transition": gb.Additive(0, OUTLIERS)}, "component 1 of the process noise"),
        ({"transition": gb.Driven(lambda x, w, k: w, OUTLIERS)}, "1 of the process noise"),
        ({"measurement": [direct(1), gb.Additive(1, OUTLIERS)]}, "1 of the measurement noise"),
        ({"transition": _rare_mode()}, "mode 1 of the transition"),
    ],
)
def test_a_component_too_rare_to_be_drawn_is_named(parts, named):
    options = {"best": {"tolerance": 1e-6, "effort": 1e-4}}
    model = scalar(**{"measurement": direct(1)} | parts)
    result, said = warnings_of(model, bounds=options, runs=64, steps=3)
    assert named in said
    assert "Both ends hold" not in said
    assert result.record["best"]["doubts"]


def test_a_rare_component_that_adds_no_variance_is_no_cause_for_a_warning():
    harmless = gb.GaussianMixture([1 - 1e-4, 1e-4], [0, 0], [1, 2])
    assert not warnings_of(scalar(gb.Additive(1, harmless)), runs=64, steps=3)[1]


def test_a_few_runs_that_carry_the_mean_are_a_warning():
    """The sensor is blind beyond 2.5, and there the state is then thrown far."""
    move = gb.Driven(lambda x, w, k: np.where(x > 2.5, 100 * w, w), gb.Gaussian(cov=1))
    model = scalar(gb.Additive(lambda x, k: np.tanh(x), gb.Gaussian(cov=0.1)), transition=move)
    _, said = warnings_of(model, runs=320, steps=2, bounds={"best": {"effort": 0.001}})
    assert "a few runs carry" in said


def test_the_ends_are_never_reversed():
    """The lower end is pcrb, which is exact here, and the upper is a mean over runs."""
    sense = gb.Additive(lambda x, k: x[0] + 1e-4 * np.sin(x[0]), gb.Gaussian(cov=4))
    model = gb.Model(
        states=["p", "v"],
        prior=gb.Gaussian(cov=[4, 1]),
        transition=gb.Additive([[1, 1], [0, 1]], gb.Gaussian(cov=[0, 0.01])),
        measurement=sense,
    )
    for seed in range(3):
        metrics = gb.run(
            model, estimators=None, bounds="best", runs=40, steps=12, seed=seed
        ).metrics
        ends = [
            metrics[metrics.metric == end].value.to_numpy()
            for end in ("lower_bound", "upper_bound")
        ]
        assert (ends[0] <= ends[1]).all()


def test_another_filter_takes_over_only_at_steps_where_it_is_clearly_better():
    rng = np.random.default_rng(0)
    usual = 1 + rng.exponential(size=(3, 1, 200))
    other = usual * np.array([0.5, 0.995, 2])[:, None, None]
    names, errors = _best_at_each_step({"pf": usual, "ukf": other}, "pf")
    assert names[:, 0].tolist() == ["ukf", "pf", "pf"]
    np.testing.assert_array_equal(errors, [other[0], *usual[1:]])


def _first_wild_then_precise():
    """Only particles see through the outliers at first; then they fail on a precise sensor."""
    wild = gb.GaussianMixture([0.7, 0.3], [0, 0], [0.3, 100])
    return gb.Model(
        states=["x", "a", "b"],
        prior=gb.Gaussian([0.5, 0, 0], cov=[9, 1e-2, 1e-2]),
        transition=gb.Additive(np.diag([0.9, 1, 1]), gb.Gaussian(cov=[1, 0, 0])),
        measurement=[
            gb.Sensor(gb.Additive(lambda x, k: x[0] + np.sin(x[0]) / 9, wild), lambda k: k < 9),
            gb.Sensor(gb.Additive(np.eye(3), gb.Gaussian(cov=[1e-6] * 3)), lambda k: k >= 9),
        ],
    )


@pytest.mark.slow
def test_at_each_step_the_upper_end_is_the_best_of_its_filters():
    options = {"best": {"effort": 0.003}}
    model, settings = _first_wild_then_precise(), {"runs": 400, "steps": 10}
    result, _ = warnings_of(model, estimators=["ekf", "ukf"], bounds=options, **settings)
    upper, se = curve(result.metrics, "best", "upper_bound", "x")
    room = [curve(result.metrics, name, "headroom", "x")[0][2:9].mean() for name in ("ekf", "ukf")]
    own = 1 - curve(result.metrics, "best", "lower_bound", "x")[0] / upper
    assert own[2:9].mean() < min(room) - 0.1
    assert abs(upper[10] - 1e-3) < 4 * se[10] + 1e-5 < 1e-3


MODEL = """
import numpy as np
import gpbounds as gb

def build():
    sense = lambda x, k: x[0] ** 2 * (1000 if k == 20 else 0.1)
    return gb.Model(
        states=["x"],
        prior=gb.Gaussian(mean=10, cov=1),
        transition=gb.Additive(1, gb.Gaussian(cov=0.1)),
        measurement=gb.Custom(
            lambda x, k, rng: rng.normal(sense(x, k))[None],
            lambda y, x, k: -((y[0] - sense(x, k)) ** 2) / 2,
        ),
    )
"""


@pytest.mark.slow
def test_the_summary_has_the_error_of_the_range_and_names_a_step_that_is_much_wider(cli, tmp_path):
    (tmp_path / "m.py").write_text(MODEL)
    line = "run model=python model.file=m.py estimator=none bound=best steps=20 runs=200 out=a"
    _, summary, error = cli(f"{line} bound.best.effort=0.002")
    shown = re.search(r"error: (\S+) to (\S+) ± (\S+) ", summary)
    se = whole_run(gb.load("a").metrics, "best", "upper_bound")[1]
    assert float(shown[3]) == pytest.approx(se, rel=0.5)
    assert "much wider at 1 step(s). At step 20" in summary
    assert "at step 20 the range for x" in error


@pytest.mark.parametrize(
    ("groups", "units", "first"),
    [
        ({"position": "ab"}, {"position": "m", "f": "ns"}, ("position", "m")),
        ({"pose": "abc", "rate": "de"}, {"a": "m", "c": "rad"}, ("rate", "")),
        ({}, {"a": "m", "f": "ns"}, ("a", "m")),
        ({}, {}, ("a", "")),
        ({}, dict.fromkeys("abcdef", "K"), ("all", "K")),
    ],
)
def test_the_headline_is_never_a_sum_of_mixed_units(groups, units, first):
    noise = gb.Gaussian(cov=np.ones(6))
    parts = dict.fromkeys(["transition", "measurement"], gb.Additive(np.eye(6), noise))
    groups = {name: list(members) for name, members in groups.items()}
    model = gb.Model(states=list("abcdef"), groups=groups, units=units, prior=noise, **parts)
    assert tuple(gb.run(model, estimators=[], steps=2).record["headline"]) == first
