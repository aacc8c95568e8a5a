import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import gpbounds as gb
from gpbounds.compiled.stream import Stream
from gpbounds.views import inner
from tests.support import central_difference, curve, random_covariance

SPIKE = gb.GaussianMixture([0.7, 0.3], [0, 2], [0.01, 9])
PLANE = gb.GaussianMixture(
    [0.6, 0.4], [[0, 1], [2, -1]], [[[1, 0.5], [0.5, 2]], [[3, -1], [-1, 1]]]
)


def log_pdf(mixture, x, kept=slice(None)):
    parts = zip(mixture.weights, mixture.means, mixture.covs, strict=True)
    terms = [
        np.log(w) + stats.multivariate_normal(m[kept], c[kept, kept]).logpdf(x.T)
        for w, m, c in parts
    ]
    return special.logsumexp(terms, axis=0)


def test_samples_follow_the_distribution():
    x = inner(SPIKE).sample(100, 1000, Stream.of(0), np.float32).ravel()
    assert (
        stats.kstest(
            x, lambda v: 0.7 * stats.norm.cdf(v, 0, 0.1) + 0.3 * stats.norm.cdf(v, 2, 3)
        ).pvalue
        > 1e-3
    )
    x = inner(PLANE).sample(1, 100_000, Stream.of(1), float)[:, 0] - PLANE.mean[:, None]
    for terms, expected in (x, 0), (x[:, None] * x, PLANE.cov):
        assert (np.abs(terms.mean(-1) - expected) < 4 * terms.std(-1) / np.sqrt(100_000)).all()


def test_the_density_and_its_derivatives_also_far_out_and_with_a_missing_reading():
    x, heard = (
        np.random.default_rng(0).normal(size=(2, 2, 30)) * np.geomspace(1, 100, 30),
        np.ones((2, 2), bool),
    )
    heard[1, 1] = False
    found = inner(PLANE).log_density(x, heard)
    np.testing.assert_allclose(
        found, [log_pdf(PLANE, x[:, 0]), log_pdf(PLANE, x[:1, 1], slice(1))], atol=1e-6
    )
    gradient, hessian = inner(PLANE).derivatives(x[:, :1])
    expected = -central_difference(lambda at: log_pdf(PLANE, at), x[:, 0])
    np.testing.assert_allclose(gradient[:, 0], expected, atol=1e-5)
    expected = central_difference(lambda at: inner(PLANE).derivatives(at)[0], x[:, :1])
    np.testing.assert_allclose(hessian, expected, atol=1e-6)


@pytest.mark.slow
def test_information_and_divergence_on_the_line_equal_adaptive_quadrature():
    def expect(function):
        def integrand(v):
            return np.exp(log_pdf(SPIKE, np.array([v]))) * function(np.array([v]))

        return integrate.quad(integrand, -40, 40, points=[-1, -0.3, 0, 0.3, 1], limit=500)[0]

    information = expect(lambda x: central_difference(lambda at: log_pdf(SPIKE, at), x)[0] ** 2)
    matched = stats.norm(SPIKE.mean[0], np.sqrt(SPIKE.cov[0, 0]))
    divergence = expect(lambda x: log_pdf(SPIKE, x) - matched.logpdf(x[0]))
    assert SPIKE.fisher_information() == (pytest.approx(information, rel=1e-6), 0)
    assert SPIKE.divergence() == (pytest.approx(divergence, rel=1e-6), 0)


def test_in_the_plane_they_equal_a_sum_over_a_grid_within_their_standard_errors():
    x = np.mgrid[-14:14:0.1, -14:14:0.1].reshape(2, -1)
    logs, score = log_pdf(PLANE, x), central_difference(lambda at: log_pdf(PLANE, at), x)
    masses, matched = 0.01 * np.exp(logs), stats.multivariate_normal(PLANE.mean, PLANE.cov)
    expected = score * masses @ score.T, masses @ (logs - matched.logpdf(x.T))
    for (value, se), exact in zip(
        [PLANE.fisher_information(), PLANE.divergence()], expected, strict=True
    ):
        assert (np.abs(value - exact) < 5 * se).all()
        assert (se < 1e-3).all()


@given(st.integers(0, 2**32 - 1), st.integers(1, 5), st.floats(-3, 4), st.floats(-6, 3))
def test_information_lies_between_the_gaussians_and_the_clusters(seed, count, apart, unit):
    rng = np.random.default_rng(seed)
    weights, variances = rng.dirichlet(np.ones(count)), 10 ** (2 * unit + rng.uniform(-2, 2, count))
    mixture = gb.GaussianMixture(weights, 10 ** (apart + unit) * rng.normal(size=count), variances)
    information = mixture.fisher_information().value.item()
    assert (1 - 1e-8) / mixture.cov.item() < information < (1 + 1e-8) * weights @ (1 / variances)
    assert mixture.divergence().value >= 0


def test_singular_noise_is_that_of_its_one_direction():
    push = np.array([0.1, 1, -2])
    wide = gb.GaussianMixture(SPIKE.weights, SPIKE.means * push, SPIKE.covs * np.outer(push, push))
    assert wide.divergence() == pytest.approx(SPIKE.divergence())
    assert push @ wide.fisher_information().value @ push == pytest.approx(
        SPIKE.fisher_information().value.item()
    )
    np.testing.assert_allclose(inner(wide).root @ inner(wide).root.T, wide.cov)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1, 1e-6])
def test_a_fit_finds_the_clusters_and_their_number(unit):
    truth, count = gb.GaussianMixture([0.8, 0.2], [0, 5], [0.25, 2]), 1500
    fitted = gb.GaussianMixture.fit(
        unit * inner(truth).sample(1, count, Stream.of(2), float).ravel()
    )
    members, variances = count * truth.weights, truth.covs.ravel()
    assert (np.abs(fitted.weights - truth.weights) < 4 * np.sqrt(0.16 / count)).all()
    assert (np.abs(fitted.means.ravel() / unit - [0, 5]) < 4 * np.sqrt(variances / members)).all()
    assert (np.abs(fitted.covs.ravel() / unit**2 / variances - 1) < 4 * np.sqrt(2 / members)).all()


def test_a_fit_to_vectors_keeps_their_moments():
    x = inner(PLANE).sample(1, 1000, Stream.of(3), float)[:, 0]
    fitted = gb.GaussianMixture.fit(x.T, clusters=2)
    np.testing.assert_allclose(fitted.mean, x.mean(1))
    np.testing.assert_allclose(fitted.cov, np.cov(x, ddof=0), atol=1e-5)


def test_a_fit_to_rounded_readings_does_not_collapse_onto_them():
    readings = np.random.default_rng(4).normal(0, 3, 1000).round()
    assert gb.GaussianMixture.fit(readings).fisher_information().value.item() < 1.5 / 9


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: gb.GaussianMixture([0.5, 0.4], [0, 1], [1, 1]), "weights must sum to one"),
        (lambda: gb.GaussianMixture([2, -1], [0, 1], [1, 1]), "weights must not be negative"),
        (lambda: gb.GaussianMixture([0.5, 0.5], [0], [1, 1]), "means has 1 entries for 2"),
        (lambda: gb.GaussianMixture([0.5, 0.5], [0, 1], [1, 1, 1]), "covs has 3 entries for 2"),
        (lambda: gb.GaussianMixture([0.5, 0.5], [0, 1], [1, -1]), r"covs\[1\].*negative"),
        (lambda: gb.GaussianMixture([0.5, 0.5], [0, 1], [1, 0]), "no density"),
        (lambda: gb.GaussianMixture([0.5, 0.5], np.eye(2), [[1, 0], [1, 0]]), "no density"),
        (lambda: gb.GaussianMixture.fit([1, 2, np.nan] * 9), "not finite"),
        (
            lambda: gb.GaussianMixture.fit(random_covariance(np.random.default_rng(0), 9)[:2]),
            "too few",
        ),
    ],
)
def test_bad_input_is_named(make, cause):
    with pytest.raises(gb.InputError, match=cause):
        make()


@pytest.mark.slow
def test_every_bound_and_the_particle_filter_take_it_on_a_nonlinear_model():
    model = gb.Model(
        states=["x"],
        prior=gb.Gaussian(cov=1),
        transition=gb.Additive(
            lambda x, k: x / 2 + np.sin(x), gb.GaussianMixture([0.5, 0.5], [-1, 1], [0.5, 1])
        ),
        measurement=gb.Additive(
            lambda x, k: x[0] + x[0] ** 3 / 20, gb.GaussianMixture([0.8, 0.2], [0, 1], [1, 6])
        ),
    )
    names = ["pcrb", "marginal", "joint_conditional", "marginal_conditional"]
    metrics = gb.run(model, estimators=["pf", "grid"], bounds=names, runs=600, steps=5).metrics
    (best, best_se), (first, first_se) = curve(metrics, "grid", "rmse"), curve(metrics, "pcrb")
    assert (np.abs(curve(metrics, "pf", "rmse")[0] - best) <= best_se / 2).all()
    for name in names:
        value, se = curve(metrics, name)
        assert (value < best + 4 * np.hypot(se, best_se)).all()
        assert (value > 0.995 * first - 4 * np.hypot(se, first_se)).all()
