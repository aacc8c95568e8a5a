"""The share of a Gaussian within a radius, and the inverse, however unequal its spreads are."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import chi

import gpbounds as gb
from gpbounds.bounds.tails.clouds import gaussian_radius, gaussian_share, mixture_radius
from tests.requirements.cases import figure


@pytest.mark.parametrize("variances", [[4, 0], [1e-20, 4], [0, 0, 4], [4, 0, 4], [4, 4], [4, 4, 4]])
def test_a_needle_a_disc_and_a_ball_have_the_chi_distribution(variances):
    law, radii = chi(variances.count(4), scale=2), np.geomspace(1e-4, 100, 50)
    rows = np.array([variances], float)
    np.testing.assert_allclose(gaussian_share(rows, radii), law.cdf(radii), atol=1e-10)
    for share in 0.01, 0.05, 0.5, 0.99999:
        assert gaussian_radius(rows, share) == pytest.approx(law.ppf(share), rel=1e-4)


def test_a_state_that_is_known_has_no_radius():
    variances = np.array([[0.0, 0], [0, 0], [1, 1]])
    assert list(gaussian_radius(variances, 0.5)[:2]) == [0, 0]
    assert mixture_radius(variances, 0.5) == 0
    assert mixture_radius(variances, 5 / 6) == pytest.approx(chi.ppf(0.5, 2))


@pytest.mark.parametrize("prior", [1, 1e12, 1e16])
def test_the_percentile_over_the_whole_run_holds_under_a_wide_prior(prior):
    """The sensor first reports at step 2, so step 1 is as wide as the prior."""
    sensor = gb.Sensor(gb.Additive(1, gb.Gaussian(cov=1e-4)), due=lambda k: k > 1)
    still = gb.Additive(1, gb.Gaussian(cov=0))
    model = gb.Model(
        states=["x"], prior=gb.Gaussian(cov=prior), transition=still, measurement=[sensor]
    )
    result = gb.run(model, estimators=None, bounds="best", runs=8, steps=20, percentiles=[50])
    deviations = (1 / prior + np.arange(20) / 1e-4) ** -0.5
    expected = brentq(lambda radius: chi.cdf(radius / deviations, 1).mean() - 0.5, 0, 1)
    assert figure(result, "best", "median_error_lower")[0] == pytest.approx(expected, rel=1e-6)
