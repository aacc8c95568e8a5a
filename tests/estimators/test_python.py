from dataclasses import replace

import numpy as np
import pytest

import gpbounds as gb
from gpbounds.models.public import public_model
from tests.support import curve, experiment_of, linear_model, whole_run

WALK = linear_model([[1]], [[1]], [[1]], [[4]], [[1]])


def kalman(model, y):
    mean, variance, found = model.prior.mean, model.prior.cov[0, 0], []
    for measured in y:
        variance += 1
        if not np.isnan(measured).any():
            gain = variance / (variance + 4)
            mean += gain * (measured - mean)
            variance *= 1 - gain
        found.append((mean[0], variance))
    means, variances = np.array(found).T
    return means, variances[:, None, None]


@pytest.mark.parametrize("more", [{}, {"detection_probability": 0.6}, {"track": np.arange(9.0)}])
def test_a_users_kalman_filter_equals_ours(more):
    bounds = ["pcrb", "parametric"] if "track" in more else "pcrb"
    metrics = gb.run(
        replace(WALK, **more), estimators=["kf", kalman], bounds=bounds, runs=70, steps=8
    ).metrics
    ours, theirs = (metrics[metrics.source == name] for name in ("kf", "kalman"))
    assert list(ours.metric) == list(theirs.metric)
    np.testing.assert_allclose(theirs.value, ours.value, atol=1e-12)


def test_a_filter_that_draws_from_numpy_gives_the_same_numbers_on_any_threads():
    def shaky(model, y):
        return y + np.random.normal(size=y.shape)  # noqa: NPY002

    first, second = (gb.run(WALK, estimators=shaky, runs=200, threads=n).metrics for n in (1, 2))
    assert first.equals(second)
    value, se = whole_run(first, "shaky", "rmse")
    assert abs(value - np.sqrt(5)) < 4 * se


def test_a_filter_that_looks_ahead_is_caught():
    def centred(model, y):
        weights = 0.61 ** np.abs(np.arange(len(y))[:, None] - np.arange(len(y)))
        return weights @ y / weights.sum(1, keepdims=True)

    with pytest.warns(gb.GpboundsWarning, match="centred is well below the bound pcrb.*leak"):
        gb.run(WALK, estimators=[centred], runs=300)


@pytest.mark.parametrize("failure", [np.nan, np.inf, 1e9, "singular"])
def test_runs_that_diverge_are_counted_and_reported(failure):
    failed = []

    def fragile(model, y):
        if y[0, 0] > 3:
            failed.append(1)
            y[4:] = np.linalg.inv(np.zeros((1, 1))) if failure == "singular" else failure
        return y

    with pytest.warns(gb.GpboundsWarning, match="diverged") as said:
        metrics = gb.run(WALK, estimators=[fragile], runs=300).metrics
    assert f"fragile: in {len(failed)} of 300 runs" in str(said[0].message)
    assert whole_run(metrics, "fragile", "diverged")[0] == pytest.approx(len(failed) / 300)
    value, se = curve(metrics, "fragile", "rmse")
    assert value[-1] > 1e7 if failure == 1e9 else abs(value[-1] - 2) < 4 * se[-1]


@pytest.mark.parametrize(
    ("estimate", "cause"),
    [
        (lambda model, y: y[1:], r"returned the shape \(29, 1\).* must return the shape \(30, 1\)"),
        (lambda model, y: None, "returned None"),
        (lambda model, y: model.F, r"raised AttributeError.*line \d+\) in run 0, whose y"),
        (lambda model, y: y * np.nan, "NaN in all of the first 64 run.s., first at step 1"),
    ],
)
def test_a_faulty_filter_is_named(estimate, cause):
    with pytest.raises(gb.InputError, match=cause):
        gb.run(WALK, estimators=[estimate])


def test_filters_of_one_name_are_told_apart():
    def kf(model, y):
        return y

    metrics = gb.run(WALK, estimators=[kf, "kf", lambda m, y: y, lambda m, y: y], runs=2).metrics
    assert list(metrics.source.unique()) == ["kf_2", "kf", "python", "python_2", "pcrb"]


def test_a_filter_can_ask_any_model_for_its_moments():
    sensor = public_model(experiment_of("model=growth").model).measurement
    assert sensor.mean([2], 1) == pytest.approx([0.2])
    np.testing.assert_allclose(sensor.slope([[2, 4]], 1), [[[0.2, 0.4]]])
    assert sensor.cov([[2, 4]], 1).tolist() == [[[1, 1]]]
