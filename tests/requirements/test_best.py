"""The best possible percentiles and shares."""

import math
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import chi, norm

import gpbounds as gb
from gpbounds.bounds.hidden_truth import ConditionalPass
from gpbounds.bounds.tails import clouds
from gpbounds.bounds.tails.aims import AIMED, Aim
from gpbounds.bounds.tails.clouds import Cloud, gaussian_radius, gaussian_share
from gpbounds.bounds.tails.shares import Shares
from gpbounds.compiled.stream import Stream
from gpbounds.filtering.guided import Proposal
from gpbounds.models.compiling import prepared
from gpbounds.models.simulation import simulate
from gpbounds.views import inner
from tests.examples import EXAMPLES
from tests.requirements.cases import figure, walk, walk_variances


def fullest_disc(x, weights, radius):
    """Some fullest disc has two of the points on its rim, or one at its centre."""
    centres = list(x.T)
    for a, b in combinations(x.T, 2):
        if (half := np.linalg.norm(a - b) / 2) < radius:
            across = (a - b)[::-1] * [1, -1] / (2 * half) * math.sqrt(radius**2 - half**2)
            centres += [(a + b) / 2 + across, (a + b) / 2 - across]
    distances = np.linalg.norm(np.array(centres)[:, :, None] - x, axis=1)
    return ((distances <= radius + 1e-12) @ weights).max()


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 2, 3])
def test_the_search_never_falls_short_of_the_fullest_ball_and_is_close_to_it(size):
    rng, radii = np.random.default_rng(size), np.array([0.1, 0.7, 2.0])
    flat = rng.standard_t(3, (2, 12, 30)) * [[[1]], [[size > 1]]]
    weights, turn = rng.dirichlet(np.ones(30), 12), np.linalg.qr(rng.normal(size=(size, size)))[0]
    cloud = Cloud(5e6 + np.einsum("ab,brp->arp", turn[:, :2], flat[:size]), weights)
    most, centres = cloud.best(radii, 0.05)
    for j, radius in enumerate(radii):
        exact, wider = (
            np.array([fullest_disc(flat[:, r], weights[r], own) for r in range(12)])
            for own in (radius, 1.006 * radius)
        )
        assert (most[j] >= exact - 1e-6).all()
        assert (most[j] <= wider + 0.01).all()
        assert (cloud.within(centres[:, j], 1.006 * radii)[j] >= exact - 0.01).mean() > 0.9


def test_an_interval_of_angles_goes_round_the_circle():
    cloud = Cloud(np.array([[[3.1, -3.1, 0.0, 3.1 + 4 * np.pi]]]), np.full((1, 4), 0.25), True)
    most, centres = cloud.best(np.array([0.1, 4.0]), 0.05)
    np.testing.assert_allclose(most[:, 0], [0.75, 1])
    assert cloud.within(centres[:, 0], np.array([0.1])) == pytest.approx(0.75)


@pytest.mark.parametrize("variances", [[2], [1, 1], [4, 0.01], [1, 1, 1], [3, 1, 0.1], [1, 0, 0]])
def test_a_gaussians_radius_holds_its_share_of_draws(variances):
    variances = np.array([variances], float)
    lengths = np.sqrt(
        np.random.default_rng(0).normal(size=(400_000, variances.size)) ** 2 @ variances[0]
    )
    for share in 0.5, 0.95:
        radius = gaussian_radius(variances, share)
        assert gaussian_share(variances, radius) == pytest.approx(share, abs=1e-4)
        assert abs((lengths < radius).mean() - share) < 4 * (share * (1 - share) / 4e5) ** 0.5


def test_it_is_exact_for_the_walk_in_the_plane():
    found, spreads = (
        gb.run(walk(), estimators=None, bounds="best", percentiles=95, accuracy=2),
        walk_variances(30) ** 0.5,
    )
    whole = brentq(lambda r: chi.cdf(r / spreads[1:], 2).mean() - 0.95, 1, 3)
    assert whole == pytest.approx(1.93, abs=0.005)
    for end in "lower", "upper":
        assert figure(found, "best", f"p95_error_{end}") == (pytest.approx(whole, 1e-6), 0)
        share = figure(found, "best", f"share_within_{end}", "x", 1)[0]
        assert share == pytest.approx(2 * norm.cdf(2 / spreads[1]) - 1)


def test_with_missed_readings_it_is_that_of_a_mixture_of_gaussians():
    model = walk(1, detection_probability=0.5)
    found = gb.run(model, estimators=None, bounds="best", percentiles=95, steps=1)
    exact = brentq(lambda r: chi.cdf(r / np.sqrt([2, 2 / 3]), 1).mean() - 0.95, 1, 4)
    (low, se), (high, _) = (figure(found, "best", f"p95_error_{end}") for end in ("lower", "upper"))
    assert low - 3 * se < exact < high + 3 * se
    assert high < 1.01 * low


def two_clusters():
    """The truth is 4 to the left or to the right, and the readings tell nothing. No ball about the
    mean is any good, and the best one lies about the heavier cluster."""
    prior = gb.GaussianMixture([0.7, 0.3], [[-4, 0], [4, 0]], [np.eye(2) / 4] * 2)
    return gb.Model(
        states=["x", "y"],
        prior=prior,
        transition=gb.Additive(np.eye(2), gb.Gaussian(cov=[0.25, 0.25])),
        measurement=gb.Additive([[0, 0]], gb.Gaussian(cov=1)),
    )


def ends(model, particles, radius, steps, runs):
    """The least share that the bound allows, that of the real filter, and the standard error."""
    model = prepared(inner(model), steps, True)
    aim = Aim("all", "share_within", None, [radius] * 2, [radius] * 2, [AIMED])
    conditional = ConditionalPass(model, particles, Proposal.of("bootstrap", model, steps))
    tracks = simulate(model, steps, runs, Stream.of(1, "truth"))
    terms = Shares(model, [aim], [steps], 1, conditional, {}).terms(tracks, Stream.of(1, "cloud"))
    bound, real = terms["lower 0"][0, 0], terms["upper 0"][0, 0, 0]
    return bound.mean(), real.mean(), max(bound.std(), real.std()) / runs**0.5


CASES = {
    "walk": (walk(hidden=True), 1.9, 3, chi.sf(1.9 / walk_variances(3)[3] ** 0.5, 2)),
    "clusters": (two_clusters(), 1.5, 1, 1 - 0.7 * chi.cdf(1.5 / 0.5**0.5, 2)),
}


@pytest.mark.slow
@pytest.mark.parametrize("particles", [2, 20, 1000])
@pytest.mark.parametrize("case", CASES)
def test_the_least_chance_of_a_miss_lies_between_the_ends(case, particles):
    *given, steps, exact = CASES[case]
    bound, real, se = ends(given[0], particles, given[1], steps, 400)
    assert bound - 3 * se < exact < real + 3 * se
    assert particles < 1000 or real - bound < 0.03


def test_a_search_that_stops_early_still_bounds_and_one_that_falls_short_does_not(monkeypatch):
    model, radius, steps, exact = CASES["clusters"]
    monkeypatch.setattr(clouds, "MOST_CELLS", 3)
    assert ends(model, 1000, radius, steps, 100)[0] < exact
    search = Cloud.best

    def short(self, radii, *more):
        centres = search(self, radii, *more)[1]
        return self.within(centres[:, 0], radii), centres

    monkeypatch.setattr(Cloud, "best", short)
    bound, _, se = ends(model, 1000, radius, steps, 100)
    assert bound - 3 * se > exact


@pytest.mark.slow
def test_a_sharp_edge_keeps_its_percentile_inside_the_range():
    """Each state is new and uniform, and the readings tell nothing, so the answer is 0.95."""
    noise = gb.Uniform(-1, 1)
    blind = gb.Additive([[0]], gb.Gaussian(cov=1))
    model = gb.Model(
        states=["x"], prior=noise, transition=gb.Additive([[0]], noise), measurement=blind
    )
    found = gb.run(model, estimators=None, bounds="best", percentiles=95, runs=200, steps=2)
    (low, _), (high, se) = (figure(found, "best", f"p95_error_{end}") for end in ("lower", "upper"))
    assert 0.9 < low < 0.95 < high + 3 * se < 1


def growth():
    def move(x, k):
        return x / 2 + 25 * x / (1 + x * x) + 8 * np.cos(1.2 * k)

    return gb.Model(
        states=["x"],
        prior=gb.Gaussian(cov=5),
        transition=gb.Additive(move, gb.Gaussian(cov=10)),
        measurement=gb.Additive(lambda x, k: x * x / 20, gb.Gaussian(cov=1)),
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "exact", "doubt"), [(growth(), 9.03, 0.015), (walk(hidden=True), 1.9273, 0)]
)
def test_it_holds_the_reference_and_is_narrow(model, exact, doubt):
    found = gb.run(model, estimators=None, bounds="best", percentiles=95, runs=400)
    (low, se), (high, other) = (
        figure(found, "best", f"p95_error_{end}") for end in ("lower", "upper")
    )
    assert low - 3 * se - doubt * exact < exact < high + 3 * other + doubt * exact
    assert high < 1.05 * low


@pytest.mark.slow
def test_the_carts_range_is_narrow_and_below_the_particle_filters_percentile(cli):
    keys = [
        "model=python",
        "estimator=pf",
        "bound=best",
        "percentiles=[95]",
        "runs=400",
        "out=cart",
    ]
    assert cli(["run", *keys, f"model.file={EXAMPLES / 'cart.py'}"])[0] == 0
    found = gb.load("cart")
    low, high = (figure(found, "best", f"p95_error_{e}", "position")[0] for e in ("lower", "upper"))
    assert low < high < min(1.05 * low, figure(found, "pf", "p95_error", "position")[0])
