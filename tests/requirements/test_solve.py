"""Finding the parameter that meets a target, or that does best."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import gpbounds as gb
from gpbounds.requirements.searches import find_crossing
from gpbounds.requirements.trials import Figure
from tests.examples import EXAMPLES
from tests.requirements.cases import bent, cart

AT = {"component": "position", "step": "last", "steps": 8, "progress": False}
SIGMA = {"sigma": (0.1, 10)}


@pytest.mark.parametrize(
    "keys",
    [
        {"target": 1},
        {"target": 1, "source": "kf"},
        {"target": 1, "source": "pcrb"},
        {"target": norm.ppf(0.975), "metric": "p95_error"},
        {"target": 2 * norm.cdf(2) - 1, "metric": "share_within", "accuracy": 2},
    ],
)
def test_the_references_sensor_is_found_exactly(keys):
    found = gb.solve(cart, SIGMA, **keys, **AT)
    assert found.parameters["sigma"] == pytest.approx(1.5407, abs=5e-5)
    assert found.interval == pytest.approx([found.parameters["sigma"]] * 2)
    assert "met with sigma below that" in str(found)


def test_on_simulated_runs_the_interval_holds_it_and_the_figure_is_fresh():
    found = gb.solve(lambda sigma: cart(sigma, hidden=True), SIGMA, 1, source="ekf", **AT)
    low, high = found.interval
    # The RMSE of 1,000 runs has a relative error of 1 / sqrt(2000), and grows as sigma^0.96.
    assert math.log(high / low) == pytest.approx(2 * 1.96 / 2000**0.5 / 0.96, rel=0.4)
    assert low - (high - low) / 4 < 1.5407 < high + (high - low) / 4
    assert abs(found.figure - 1) < 4 * 2**0.5 * found.se
    assert found.result.record["seed"] == 1


def test_nineteen_intervals_in_twenty_hold_the_answer():
    rng, hits = np.random.default_rng(0), 0
    for error in 0.05 * rng.normal(size=400):

        def figure(place, error=error):
            value = math.exp(3 * place**2 + error)
            return Figure(value, value, 0.05 * value)

        low, high = find_crossing(figure, math.exp(0.75)).interval
        hits += low < 0.5 < high
    assert abs(hits / 400 - 0.95) < 3 * (0.05 * 0.95 / 400) ** 0.5


@pytest.mark.parametrize(("target", "words"), [(1e-3, "No value of sigma"), (99, "Every value")])
def test_it_says_when_no_value_is_on_the_target(target, words):
    with pytest.warns(gb.GpboundsWarning, match=words):
        found = gb.solve(cart, SIGMA, target, **AT)
    assert (found.found, found.interval) == (False, None)
    assert math.isnan(found.parameters["sigma"])
    assert words in str(found)


def test_a_target_that_only_the_middle_of_the_range_meets_is_found():
    with pytest.warns(gb.GpboundsWarning, match="more than once"):
        found = gb.solve(lambda at: cart(0.5407 + at**2), {"at": (-3, 3)}, 1, **AT)
    assert found.parameters["at"] == pytest.approx(-1, abs=1e-4)


@pytest.mark.filterwarnings("ignore::gpbounds.errors.NeesWarning")
def test_tuning_a_filter_finds_the_true_noises():
    def build(sigma, q):
        return cart(q=30), {"mine": {"use": "kf", "model": cart(sigma, q)}}

    found = gb.solve(lambda q: build(2, q), {"q": (1, 1000)}, runs=8, **AT)
    assert found.parameters["q"] == pytest.approx(30, rel=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpbounds.errors.NeesWarning")
def test_tuning_two_noises_finds_both():
    def build(sigma, q):
        return cart(q=30), {"mine": {"use": "kf", "model": cart(sigma, q)}}

    found = gb.solve(build, SIGMA | {"q": (1, 1000)}, runs=8, steps=8, component="position")
    assert found.parameters == pytest.approx({"sigma": 2, "q": 30}, rel=0.01)


def test_it_goes_on_after_a_stop_and_notices_another_model(tmp_path):
    built = []

    def build(sigma):
        built.append(sigma)
        if len(built) == 7:
            raise KeyboardInterrupt
        return cart(sigma)

    with pytest.raises(KeyboardInterrupt):
        gb.solve(build, SIGMA, 1, out=tmp_path, **AT)
    saved = [at["sigma"] for at, _ in json.loads((tmp_path / "trials.json").read_text())["trials"]]
    found = gb.solve(build, SIGMA, 1, out=tmp_path, **AT)
    assert found.parameters == gb.solve(cart, SIGMA, 1, **AT).parameters
    assert len(saved) == 4
    assert not set(saved[1:]) & set(built[7:])
    with pytest.raises(gb.InputError, match="trials of another search"):
        gb.solve(lambda sigma: cart(2 * sigma), SIGMA, 1, out=tmp_path, **AT)


@pytest.mark.parametrize(
    ("parameters", "keys", "words"),
    [
        ({"sigma": 1}, {}, "needs a range"),
        ({"sigma": (2, 1)}, {}, "from low to high"),
        ({"sigm": (1, 2)}, {}, "build cannot take sigm"),
        (SIGMA | {"q": (1, 2)}, {"target": 1}, "A target fixes one parameter"),
        (SIGMA, {"component": "place"}, "position"),
        (SIGMA, {"metric": "share_within"}, "needs an accuracy"),
        (SIGMA, {"metric": "lost", "source": "kf"}, "needs a lost_distance"),
        (SIGMA, {"source": "ekff"}, 'Did you mean "ekf"'),
        (SIGMA, {"step": 99}, "from 0 to 30"),
    ],
)
def test_a_mistake_is_named(parameters, keys, words):
    with pytest.raises(gb.InputError, match=words):
        gb.solve(cart, parameters, **keys)


@pytest.mark.slow
def test_the_commands_folder_loads_repeats_and_starts_a_run(cli):
    keys = "model=python steps=70 vary.model.args.slip=[0.01,1] target=0.7 report.step=last"
    code, out, error = cli(
        ["solve", *keys.split(), f"model.file={EXAMPLES / 'tunnel.py'}", "out=a"]
    )
    assert code == 0, error
    found = gb.load("a")
    assert str(found) in out
    assert Path("a/plot.png").stat().st_size > 10_000
    assert cli("solve --config a out=b")[0] == cli("solve --config a out=a")[0] == 0
    assert gb.load("b").record["solution"] == found.record["solution"]
    assert "Best possible error: 0.7000 m (RMSE of position, last step)" in cli("run --config a")[1]
    assert "differs in target" in cli("solve --config a target=0.8 out=a")[2]
    assert "Say what to vary" in cli("solve model=growth target=1")[2]
    assert 'Unknown key "model.rr"' in cli("solve model=growth vary.model.rr=[1,2]")[2]


def _forgetful(sigma):
    """Only the last reading tells of the state, so the error is sigma until that nears 10,000."""
    wide = gb.Gaussian(cov=1e8)
    sensor = gb.Additive(bent([[1]]), gb.Gaussian(cov=sigma**2))
    return gb.Model(
        states=["position"], prior=wide, transition=gb.Additive([[0]], wide), measurement=sensor
    )


@pytest.mark.parametrize(("ends", "least"), [((1e-6, 1e12), 0), ((0, 1e4), 0.01)])
def test_a_trial_far_above_the_target_is_not_on_it_however_noisy(ends, least):
    solution = gb.solve(
        lambda more: _forgetful(least + more), {"more": ends}, 1, source="ekf", runs=200, **AT
    )
    # The RMSE of 200 runs has a relative error of 1 / sqrt(400).
    assert least + solution.parameters["more"] == pytest.approx(1, rel=4 / 400**0.5)


def test_where_a_figure_stays_on_the_target_the_solution_is_where_it_leaves():
    def minus_share(place):
        value = -min(1, 1.4 - place)
        return Figure(value, value, 0)

    assert find_crossing(minus_share, -1).place == pytest.approx(0.4, abs=2e-3)


@pytest.mark.slow
def test_a_figure_that_jumps_past_the_target_gets_a_warning():
    with pytest.warns(gb.GpboundsWarning, match="far from the target"):
        gb.solve(lambda at: cart(0.5 if at < 3 else 5), {"at": (1, 10)}, 1, source="pcrb", **AT)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpbounds.errors.NeesWarning")
def test_the_least_bias_is_none_and_not_the_most_negative():
    def shifted(offset):
        return replace(cart(), measurement=gb.Additive([[1, 0]], gb.Gaussian([offset], cov=4)))

    def build(offset):
        return shifted(1), {"mine": {"use": "kf", "model": shifted(offset)}}

    solution = gb.solve(build, {"offset": (-3, 4)}, metric="bias", runs=400, **AT)
    assert abs(solution.parameters["offset"] - 1) < 4 * solution.se


def test_saved_trials_are_refused_where_the_first_hides_that_the_model_has_changed(tmp_path):
    keys = {"target": 1, "source": "pcrb", "out": tmp_path, "runs": np.int64(8), **AT}
    gb.solve(lambda more: cart(0.5 + more), {"more": (0, 5)}, **keys)
    for ends in (0, 5), (0.1, 5):
        with pytest.raises(gb.InputError, match="trials of another search"):
            gb.solve(lambda more: cart(0.5 + 3 * more), {"more": ends}, **keys)


@pytest.mark.slow
def test_a_run_from_a_search_without_a_solution_says_so(cli):
    assert (
        cli(
            "solve model=growth steps=2 runs=40 estimator=ekf vary.model.r=[1,2] target=1e-3 out=a"
        )[0]
        == 0
    )
    assert "had no solution" in cli("run --config a")[2]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:On fresh runs")
@pytest.mark.parametrize(("target", "cure"), [(0.99, "runs=1000"), (1, "a target below 1")])
def test_a_share_that_the_runs_cannot_confirm_gets_a_warning(target, cure):
    keys = {"metric": "share_within", "accuracy": 2, "source": "kf", "runs": 200, **AT}
    with pytest.warns(gb.GpboundsWarning, match=cure):
        gb.solve(cart, SIGMA, target, **keys)
