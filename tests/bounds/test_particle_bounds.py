"""The parts of the particle-based bounds, and those bounds on GP models."""

import numpy as np
import pytest
from scipy import special

import gpbounds as gb
from gpbounds.compiled.information import carry_forward, smoothed_blocks
from gpbounds.compiled.mixture import add_terms, mean_pull, pick
from gpbounds.distributions.covariance import inverses
from gpbounds.distributions.gp_conditional import GPConditional
from gpbounds.errors import GpboundsWarning
from tests.support import (
    central_difference,
    experiment_of,
    metrics_of,
    random_covariance,
    whole_run,
)

SMALL = "model.radio.training_size=150 model.motion.training_size=100"


@pytest.mark.parametrize("size", [1, 3])
def test_the_mixture_kernels(size):
    rng = np.random.default_rng(0)
    centres, points = rng.normal(size=(size, 2, 70)), rng.normal(size=(size, 2, 5))
    weights, scales = (
        rng.dirichlet(np.ones(70), 2).astype(np.float32),
        rng.uniform(0.5, 2, centres.shape),
    )
    gaps = centres[:, :, None] - points[..., None]

    def shares(scale):
        return special.softmax(np.log(weights)[:, None] - ((gaps * scale) ** 2).sum(0) / 2, axis=2)

    pull, squares = mean_pull(centres, weights, points)
    np.testing.assert_allclose(pull, (shares(1) * gaps).sum(3), atol=2e-4)  # rough_exp2
    np.testing.assert_allclose(squares, (shares(1) ** 2).sum(2), 4e-4)
    terms = np.zeros((2, 5, 70), np.float32)
    add_terms(centres, scales, weights, points, terms)
    np.testing.assert_allclose(
        terms / terms.sum(2, keepdims=True), shares(scales[:, :, None]), atol=1e-6
    )
    positions = np.sort(rng.uniform(size=(2, 9)))
    expected = [np.searchsorted(np.cumsum(w), p) for w, p in zip(weights, positions, strict=True)]
    np.testing.assert_array_equal(pick(weights, positions), expected)


def test_smoothing_follows_each_particles_line_of_descent():
    rng = np.random.default_rng(1)
    blocks, weights = (
        rng.normal(size=(6, 1, 20, 3)),
        rng.dirichlet(np.ones(20), 1).astype(np.float32),
    )
    parents, line = np.sort(rng.integers(0, 20, (6, 1, 20), np.uint32)), np.arange(20)
    found = smoothed_blocks(blocks, parents, weights)
    for step in reversed(range(6)):
        np.testing.assert_allclose(found[step, :, 0], weights[0] @ blocks[step, 0, line])
        line = parents[step - 1, 0, line]


def test_elimination_equals_the_corner_of_the_dense_inverse():
    rng, dense, blocks = np.random.default_rng(2), np.zeros((10, 10)), []
    dense[:2, :2] = start = random_covariance(rng, 2)
    for k in range(4):
        pair = random_covariance(rng, 4)
        dense[2 * k : 2 * k + 4, 2 * k : 2 * k + 4] += pair
        blocks.append([pair[:2, :2], pair[2:, :2], pair[2:, 2:]])
    found, sound = carry_forward(start[..., None], np.array(blocks)[..., None])
    assert sound.all()
    np.testing.assert_allclose(inverses(found)[..., 0], np.linalg.inv(dense)[-2:, -2:])
    assert np.isnan(inverses(np.array([[1.0, 2], [2, 1]])[..., None])).all()


@pytest.mark.parametrize(
    "line", ["model=growth", "model=pendulum", "model=case0", f"model=case3 {SMALL}"]
)
@pytest.mark.parametrize("part", ["transition", "measurement"])
def test_scores_and_curvatures_are_the_derivatives_of_the_log_density(line, part):
    model, rng = experiment_of(line).model, np.random.default_rng(3)
    conditional, states = getattr(model, part), len(model.states)
    if isinstance(conditional, GPConditional):
        conditional = GPConditional(conditional._train, conditional.size, conditional.inputs, False)
    x = model.prior.mean[:, None, None] + rng.normal(size=(states, 5, 1))
    mean, root = conditional.moments(x, 3)
    both = np.concatenate([x, mean + (root * rng.normal(size=mean.shape)).sum(1)])

    def score(at):
        return np.concatenate(conditional.score(at[states:], at[:states], 3))

    def assert_close(found, expected):
        np.testing.assert_allclose(
            found + 0 * expected, expected, atol=2e-4 * np.abs(expected).max()
        )

    def density(at):
        return conditional.log_density(at[states:, :, 0], at[:states], 3)

    assert_close(score(both), central_difference(density, both))
    given, cross, own = conditional.curvature(both[states:], x, 3, np.full((states, 5, 1), 1e-5))
    hessian = -central_difference(score, both)
    assert_close(given, hessian[:states, :states])
    assert_close(cross, hessian[states:, :states])
    assert_close(own, hessian[states:, states:])


@pytest.mark.parametrize("line", ["model=scalar_gp", f"model=case3 {SMALL}"])
@pytest.mark.slow
def test_on_gp_models_the_tighter_bounds_lie_between_pcrb_and_the_optimum(line):
    names = ["marginal", "joint_conditional", "marginal_conditional"]
    metrics = metrics_of(f"{line} estimator=grid bound=[pcrb,{','.join(names)}] runs=100 steps=6")
    (low, low_se), (high, high_se) = whole_run(metrics, "pcrb"), whole_run(metrics, "grid", "rmse")
    for name in names:
        value, se = whole_run(metrics, name)
        assert low - 4 * np.hypot(se, low_se) < value < high + 4 * np.hypot(se, high_se)
    assert whole_run(metrics, "marginal_conditional")[0] > low


@pytest.mark.parametrize("name", ["marginal", "joint_conditional"])
def test_few_particles_get_a_warning(name):
    with pytest.warns(GpboundsWarning, match="too few to trust"):
        metrics = metrics_of(
            f"model=growth estimator=none bound={name} bound.{name}.particles=5 runs=50"
        )
    assert np.isfinite(metrics.value).all()


def saturating(steepness):
    return gb.Model(
        states=["x"],
        prior=gb.Gaussian(cov=1),
        transition=gb.Additive(lambda x, k: x, gb.Gaussian(cov=1)),
        measurement=gb.Additive(lambda x, k: np.tanh(steepness * x), gb.Gaussian(cov=0.1)),
    )


@pytest.mark.parametrize("steepness", [3, 5, 10])
def test_b4_meets_quadrature_where_the_measurements_information_is_peaked(steepness):
    x = np.linspace(-6, 6, 20_001)
    peak = (steepness / np.cosh(steepness * x) ** 2) ** 2 / 0.1
    exact = (1 / 2 + np.trapezoid(peak * np.exp(-(x**2) / 4), x) / np.sqrt(4 * np.pi)) ** -0.5
    result = gb.run(saturating(steepness), estimators=[], bounds="marginal_conditional", steps=1)
    value, se = whole_run(result.metrics, "marginal_conditional")
    assert abs(value - exact) < 4 * se + 0.005 * exact


@pytest.mark.parametrize("steepness", [20, 100])
def test_b4_warns_where_it_is_too_peaked_for_the_particles(steepness):
    with pytest.warns(GpboundsWarning, match="too noisy"):
        gb.run(saturating(steepness), estimators=[], bounds="marginal_conditional", steps=1)
