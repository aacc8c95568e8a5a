"""The two examples of Fritsche et al. 2014. scripts/bench_growth.py runs them at full size."""

import numpy as np
import pytest

from gpbounds.bounds import predictive
from gpbounds.estimators.pf import ParticlePass
from tests.reference import GROWTH
from tests.support import curve, metrics_of

each_example = pytest.mark.parametrize("model", GROWTH)


def assert_meets(metrics, model, source, metric="lower_bound", column=None):
    """Within the reference's own error and four of ours at each step, and 2% on average."""
    value, se = np.array(curve(metrics, source, metric))[:, 1:]
    expected = np.array(GROWTH[model][column or source][: len(value)])
    value, se = value[: len(expected)], se[: len(expected)]
    own = 1e-4 if source in ("pcrb", "mean_jacobian") else 0.01 * expected
    assert (np.abs(value - expected) < own + 4 * se).all()
    assert np.mean(value / expected) == pytest.approx(1, abs=0.02)


@each_example
def test_b1_and_the_mean_jacobian(model):
    metrics = metrics_of(f"model={model} estimator=none bound=[pcrb,mean_jacobian] runs=100000")
    assert_meets(metrics, model, "pcrb")
    assert_meets(metrics, model, "mean_jacobian", "approximation")


@pytest.mark.slow
@each_example
def test_b2_and_b4(model):
    metrics = metrics_of(
        f"model={model} estimator=none bound=[marginal,marginal_conditional] runs=5000"
    )
    assert_meets(metrics, model, "marginal")
    assert_meets(metrics, model, "marginal_conditional")


@pytest.mark.slow
@each_example
def test_the_path_score_gives_the_same_b2_and_b4(model, monkeypatch):
    monkeypatch.setattr(predictive, "SMOOTH", 0)
    metrics = metrics_of(f"model={model} bound=[marginal,marginal_conditional] runs=1500 steps=10")
    assert_meets(metrics, model, "marginal")
    assert_meets(metrics, model, "marginal_conditional")


@pytest.mark.slow
@each_example
def test_b3_and_the_order_of_the_four(model):
    names = "pcrb,marginal,joint_conditional,marginal_conditional"
    metrics = metrics_of(f"model={model} estimator=none bound=[{names}] runs=3000 steps=15")
    assert_meets(metrics, model, "joint_conditional")
    b1, b2, b3, b4 = (curve(metrics, name) for name in names.split(","))

    def lead(high, low):
        return (high[0] - low[0])[1:] / np.hypot(high[1], low[1])[1:]

    for high, low in (b4, b2), (b2, b1), (b4, b3), (b3, b1):
        # Where two are equal in theory, a finite cloud may put one 0.5% lower.
        assert (high[0] > 0.995 * low[0] - 4 * np.hypot(high[1], low[1])).all()
        assert lead(high, low).max() > 4
    if model == "growth":
        assert lead(b3, b2).min() < -4 < 4 < lead(b3, b2).max()


@pytest.mark.slow
@each_example
def test_the_grid_filter_has_the_optimal_error(model):
    metrics = metrics_of(f"model={model} estimator=grid bound=none runs=8000")
    assert_meets(metrics, model, "grid", "rmse", "optimal_rmse")


@pytest.mark.slow
def test_a_few_points_leave_b4_unbiased():
    line = "model=growth_bimodal estimator=none bound=marginal_conditional runs=1000 steps=20"
    few, many = (
        curve(metrics_of(f"{line} bound.marginal_conditional.points={n}"), "marginal_conditional")[
            0
        ]
        for n in (8, 100)
    )
    # The same filter runs, so the differences are the points' noise alone, new at each step.
    gaps = (few / many - 1)[1:]
    assert abs(gaps.mean()) < 4 * gaps.std(ddof=1) / np.sqrt(len(gaps))


@pytest.mark.slow
def test_bounds_share_the_filters_pass_and_do_not_change_each_other(monkeypatch):
    line, passes, original = "model=growth runs=20 steps=4", [], ParticlePass.__call__
    alone = [metrics_of(f"{line} bound=none"), metrics_of(f"{line} estimator=none bound=marginal")]

    def counted(self, data, *rest):
        passes.append(data.start.shape[1])
        return original(self, data, *rest)

    monkeypatch.setattr(ParticlePass, "__call__", counted)
    together = metrics_of(f"{line} bound=[marginal,joint_conditional,marginal_conditional]")
    assert passes.count(20) == 1
    for source, metrics in zip(["pf", "marginal"], alone, strict=True):
        assert together[together.source == source].value.tolist() == metrics.value.tolist()
