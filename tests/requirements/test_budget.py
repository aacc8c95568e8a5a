"""Error budgets, and filters that ignore some states."""

from dataclasses import replace

import numpy as np
import pytest

import gpbounds as gb
from tests.requirements.cases import GLIDE, bent, biased_cart, cart, figure

pytestmark = pytest.mark.filterwarnings("ignore::gpbounds.errors.NeesWarning")
REFERENCE = {"prior": 0.0190, "transition": 0.0151, "measurement": 0.9659}


def shares(result, source, component="position", k=8):
    rows = result.tables["budget"].query("source == @source & component == @component")
    return rows[rows.k.isna() if k is None else rows.k.isin([k])]


def budget(model, estimators, bounds=None, **more):
    return gb.run(model, estimators=estimators, bounds=bounds, steps=8, budget=True, **more)


@pytest.mark.parametrize("source", ["kf", "ukf", "best"])
def test_a_linear_models_budget_is_the_references(source):
    found = budget(cart(), ["kf", "ukf"], "best", runs=8)
    rows = shares(found, source)
    assert dict(rows.groupby("part").share.sum()) == pytest.approx(REFERENCE, abs=5e-5)
    assert (rows.share.sum(), rows.se.max()) == (pytest.approx(1), 0)
    assert list(rows.noise) == ["position", "speed", "position+speed", "y0"]
    assert figure(found, "kf", "exact_rmse", "position", 8)[0] == pytest.approx(1.28684, abs=1e-5)


def test_a_filter_that_ignores_the_bias_pays_what_the_reference_says():
    found = budget(biased_cart(), {"naive": {"use": "kf", "model": cart()}}, "best", runs=4000)
    assert figure(found, "naive", "exact_rmse", "position", 8)[0] == pytest.approx(
        1.63529, abs=1e-5
    )
    value, se = figure(found, "naive", "rmse", "position", 8)
    assert abs(value - 1.63529) < 3 * se
    (share,) = shares(found, "naive").query("noise == 'bias'").share
    assert share == pytest.approx(1 - (1.28684 / 1.63529) ** 2, abs=1e-4)
    scored = found.metrics.query("source == 'naive' & metric != 'diverged'").component
    assert set(scored) == {"position", "speed"}
    assert "naive does not estimate all of bias" in found.summary(component="bias")


def test_a_filter_may_have_a_state_more_but_needs_one_in_common():
    found = budget(cart(), {"wary": {"use": "kf", "model": biased_cart()}}, runs=4000)
    value, se = figure(found, "wary", "rmse", "position", 8)
    assert abs(value - figure(found, "wary", "exact_rmse", "position", 8)[0]) < 3 * se
    with pytest.raises(gb.InputError, match="a state with the same name"):
        budget(cart(), {"other": {"use": "kf", "model": replace(cart(), states=["a", "b"])}})
    with pytest.raises(gb.InputError, match="lacks some of the states"):
        gb.estimate(biased_cart(), [1.0, 2.0], {"use": "kf", "model": cart()})


def sensors(hidden):
    """A driven motion, and sensors with heavy tails, an offset, and noise that varies."""

    def move(x, w, k):
        return GLIDE @ x + np.array([w[0] / 2 + w[1], w[0]])

    place, speed = (bent(row) if hidden else row for row in ([[1, 0]], [[0, 1]]))
    return gb.Model(
        states=["position", "speed"],
        prior=gb.Uniform([-4, 0], [4, 2]),
        transition=gb.Driven(move, gb.Gaussian([0.1, 0], cov=[0.2, 0.1])),
        measurement=[
            gb.Sensor(gb.Additive(place, gb.StudentT(9, 1, [3])), due=lambda k: k % 3 == 0),
            gb.Additive(speed, gb.GaussianMixture([0.8, 0.2], [0, 1], [0.1, 1])),
            gb.ConditionalGaussian(lambda x, k: x[0] + x[1], lambda x, k: 1 + k),
        ],
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "build", [lambda hidden: cart(hidden=hidden), sensors], ids=["cart", "sensors"]
)
@pytest.mark.parametrize("k", [8, None])
def test_the_simulated_budget_agrees_with_covariance_analysis(build, k):
    exact, found = (shares(budget(build(hidden), "ekf"), "ekf", k=k) for hidden in (False, True))
    assert list(exact.noise) == list(found.noise)
    assert exact.se.max() == 0 < found.se.min() <= found.se.max() < 0.03
    assert (np.abs(exact.share.values - found.share) < 4 * found.se).all()


def test_a_wrong_offset_is_a_bias_that_the_shares_leave_out():
    shifted = gb.Additive([[1, 0]], gb.Gaussian([1], cov=4))
    model = replace(cart(), measurement=shifted)
    found = budget(model, {"naive": {"use": "kf", "model": cart()}})
    # A constant offset of 1 costs what a random one of variance 1 does.
    assert shares(found, "naive").share.sum() == pytest.approx((1.28684 / 1.63529) ** 2, abs=1e-4)
    assert "The shares add up to 61.9%" in found.summary(step=8)


@pytest.mark.slow
def test_bests_shares_are_how_the_least_error_changes_with_each_variance():
    found = shares(budget(cart(hidden=True), None, "best", runs=500), "best").iloc[-1]
    low, high = (
        figure(
            gb.run(cart(2 * f**0.5), estimators=None, bounds="best", steps=8),
            "best",
            "lower_bound",
            "position",
            8,
        )[0]
        for f in (0.999, 1.001)
    )
    assert abs(found.share - np.log(high / low) / 0.001) < 3 * found.se


@pytest.mark.slow
def test_modes_have_shares_and_a_custom_part_has_none():
    modes = [gb.Additive([[0]], gb.Gaussian(cov=variance)) for variance in (1, 3)]
    model = gb.Model(
        states=["position"],
        prior=gb.Gaussian(cov=1),
        transition=gb.Switching(modes, np.full((2, 2), 0.5)),
        measurement=gb.Custom(
            lambda x, k, rng: rng.normal(size=np.shape(x)), lambda y, x, k: 0 * x[0]
        ),
    )
    rows = shares(budget(model, {"zero": lambda model, y: 0 * y}, runs=400), "zero", k=None)
    assert list(rows.noise) == ["position", "mode 0", "mode 1"]
    assert (np.abs(rows.share - [0, 0.25, 0.75]) <= 4 * rows.se).all()


@pytest.mark.slow
def test_the_difference_is_central_in_blocks_of_one_run_too(monkeypatch):
    """The state is w^4, so its mean square goes with the fourth power of the variance of w."""
    model = gb.Model(
        states=["position"],
        prior=gb.Gaussian(cov=0),
        transition=gb.Driven(lambda x, w, k: 0 * x + w**4, gb.Uniform([-1], [1])),
        measurement=gb.Additive(1, gb.Gaussian(cov=1)),
    )
    monkeypatch.setattr("gpbounds.experiment.plan.BATCH", 1)
    zero = {"zero": lambda model, y: 0 * y}
    result = gb.run(model, estimators=zero, bounds=None, steps=20, runs=400, budget=True)
    (row,) = shares(result, "zero", k=None).query("part == 'transition'").itertuples()
    central, forward = (1.25**4 - 0.75**4) / 0.5, (1.25**4 - 1) / 0.25
    assert abs(row.share - central) < 4 * row.se < abs(row.share - forward)


def test_a_model_without_a_noise_to_change_has_an_empty_budget():
    part = gb.Custom(
        lambda x, k, rng: x + rng.normal(size=np.shape(x)),
        lambda y, x, k: -((y[0] - x[0]) ** 2) / 2,
    )
    model = gb.Model(states=["x"], prior=gb.Gaussian(cov=0), transition=part, measurement=part)
    result = budget(model, {"zero": lambda model, y: 0 * y}, runs=8)
    assert result.tables["budget"].empty
    assert not result.plot(metric="budget").axes


def test_a_state_without_an_error_has_no_budget_to_share():
    noise = gb.Gaussian(cov=[1, 0])
    model = replace(cart(), prior=noise, transition=gb.Additive(np.eye(2), noise))
    result = budget(model, ["kf", "ukf"], runs=8)
    assert "ukf has the same budget as kf" in result.summary("position")
    assert "budget" not in result.summary("speed")


@pytest.mark.parametrize(("true", "believed", "is_exact"), [(2, 1, True), (1, 2, False)])
def test_an_exact_error_is_the_simulated_one_whenever_the_sensor_is_due(true, believed, is_exact):
    def every(period):
        sensor = gb.Sensor(cart().measurement, due=lambda k: k % period == 0)
        return replace(cart(), measurement=[sensor])

    mine = {"mine": {"use": "ekf", "model": every(believed)}}
    result = gb.run(every(true), estimators=mine, bounds=None, steps=8, runs=2000)
    value, se = figure(result, "mine", "rmse", "position", 8)
    exact = result.metrics.query("metric == 'exact_rmse' & component == 'position' & k == 8").value
    assert (np.abs(exact - value) < 4 * se).all()
    assert len(exact) == is_exact
