"""Repairs of logs that plain NumPy has made, with one known fault or none."""

import numpy as np
import pytest

import gpbounds as gb
from scripts.fault_models import FAULTS, PLANTS, made_log
from scripts.planted_faults import outcome, repaired


def build(q=1.0, r=1.0):
    step = gb.Additive(1, gb.Gaussian(cov=q))
    sensor = gb.Additive(1, gb.Gaussian(cov=r), names=["level"])
    return gb.Model(states=["x"], prior=gb.Gaussian(cov=1e4), transition=step, measurement=sensor)


def too_high(steps=300):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(steps, 1)).cumsum(0)
    return x, x + 3 + rng.normal(size=x.shape)


def repair(y, **options):
    return gb.repair(build, y, {"q": 2.0, "r": 2.0}, progress=False, **options)


def test_an_offset_is_found_from_part_of_a_truth_and_holds_on_the_rest():
    x, y = too_high()
    is_early = np.arange(len(x))[:, None] < 150
    done = repair(y, truth=np.where(is_early, x, np.nan))
    (term,) = done.errors
    assert (term["kind"], term["value"]) == ("offset", pytest.approx(3, abs=4 / 150**0.5))
    assert "level reads" in str(done)
    later = gb.check(done.model, y, done.estimator, truth=np.where(is_early, np.nan, x))
    assert later.record["error_ratio"] == pytest.approx(1, abs=4 / 150**0.5)
    again = gb.extend(build(**done.parameters), done.errors)
    assert gb.estimate(again, y, "ekf").mean == pytest.approx(
        gb.estimate(done.model, y, "ekf").mean
    )


def test_without_a_truth_an_offset_that_the_state_takes_up_is_left_alone():
    y = too_high()[1]
    done = repair(y)
    assert done.errors == []
    assert done.parameters == pytest.approx(
        gb.fit(build, y, {"q": 2.0, "r": 2.0}, progress=False).parameters, rel=1e-3
    )


@pytest.mark.slow
def test_the_picture_of_outliers_shows_them_where_they_are():
    y, rows = too_high()[1], np.arange(20, 300, 30)
    y[rows] += 40
    points = repair(y).check.tables["terms"].query("series == 'term'")
    assert points.x.tolist() == (rows + 1).tolist()
    assert points.y.min() > 15


def test_a_search_without_effort_says_that_it_has_stopped():
    x, y = too_high()
    done = repair(y, truth=x, effort=1e-6)
    assert done.errors == []
    assert "limit on effort" in str(done)


def test_a_model_with_heavy_tails_is_refused():
    def heavy(q):
        step, sensor = gb.Additive(1, gb.Gaussian(cov=q)), gb.Additive(1, gb.StudentT(dof=3))
        return gb.Model(states=["x"], prior=step.noise, transition=step, measurement=sensor)

    with pytest.raises(gb.InputError, match="Gaussian noises"):
        gb.repair(heavy, too_high()[1], {"q": 1.0})


@pytest.mark.slow
def test_the_slow_way_finds_the_same():
    x, y = too_high(80)
    slow, quick = (repair(y, truth=x, compile=own).errors for own in (False, True))
    assert [term["value"] for term in slow] == pytest.approx([t["value"] for t in quick], rel=0.01)
    assert len(slow) == 1


@pytest.mark.slow
def test_several_logs_share_their_terms():
    x, y = too_high()
    (term,) = repair([y[:150], y[150:]], truth=[x[:150], x[150:]]).errors
    assert term["value"] == pytest.approx(3, abs=4 / 300**0.5)


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_each_planted_fault_is_named(fault):
    assert outcome("cart", fault, has_truth=True, seed=0)[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", PLANTS)
def test_a_true_model_is_not_changed(name):
    assert not outcome(name, None, has_truth=True, seed=0)[0]


@pytest.mark.slow
def test_on_another_log_the_claims_are_as_true_as_those_of_the_true_model():
    plant = PLANTS["cart"]
    done, other = repaired("cart", "drift", seed=1), made_log(plant, "drift", seed=2)

    def ratio(parameters, errors):
        model = gb.extend(plant.build(other.inputs, **parameters), errors)
        return gb.check(model, other.y, "ekf", truth=other.truth).record["error_ratio"]

    true = ratio(plant.deviations, {"kind": "drift", "where": "laser", "std": 0.15, "seconds": 2})
    plain = done.check.tables["parameters"].set_index("parameter").plain.to_dict()
    assert ratio(done.parameters, done.errors) == pytest.approx(true, rel=0.2)
    assert ratio(plain, []) > 2 * true
