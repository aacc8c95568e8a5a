import numpy as np
import pandas as pd
import pytest

from gpbounds.errors import GpboundsWarning, InputError
from gpbounds.site import office
from tests.support import central_difference, experiment_of, metrics_of
from tests.survey.logs import packets, write_survey


def keys(files):
    return [f"survey.{key}={path}" for key, path in files.items()]


@pytest.mark.slow
def test_the_real_survey_gives_the_reference_parameters(real_survey):
    with pytest.warns(GpboundsWarning, match="straight_05.*dropped 2 impossible"):
        model = experiment_of("model=case1", *real_survey).model
    assert "6 walk(s), 1,080 bursts, period 0.455 s" in model.setting.account[0]
    assert model.transition.function.matrix[0, 1] == pytest.approx(0.455, abs=1e-3)
    gps = model.measurement.gps
    assert np.sqrt(gps[0].kernel.variance) == pytest.approx(2.6, rel=0.05)
    assert gps[0].kernel.length == pytest.approx(0.87, rel=0.05)
    assert np.sqrt(gps[0].noise) == pytest.approx(4.6, rel=0.02)
    # The reference fits the means by least squares, and we by maximum likelihood.
    assert np.median([gp.mean.power for gp in gps]) == pytest.approx(-60.7, abs=1)
    assert np.median([gp.mean.decay for gp in gps]) == pytest.approx(-15.8, abs=1)


@pytest.mark.slow
def test_the_fit_recovers_what_the_office_was_generated_with():
    assert office.generated_office().readings.shape == (12, 1000)
    gp = experiment_of("model=case1").model.measurement.gps[0]
    assert np.sqrt(gp.kernel.variance) == pytest.approx(office.SHADOWING, rel=0.15)
    assert gp.kernel.length == pytest.approx(office.SHADOWING_LENGTH, rel=0.15)
    assert np.sqrt(gp.noise) == pytest.approx(office.NOISE, rel=0.03)
    assert gp.mean.height == office.NODE_HEIGHT - office.DEVICE_HEIGHT


def test_the_log_distance_jacobian_matches_differences_even_at_a_node():
    sensor = experiment_of("model=case0").model.measurement
    x = np.random.default_rng(0).normal(0, 5, (4, 20, 1))
    x[::2, 0, 0] = sensor.function.means[0].node
    expected = central_difference(lambda at: sensor.moments(at, 1).mean, x).swapaxes(0, 1)
    np.testing.assert_allclose(sensor.sensitivity(x, 1).jacobian, expected, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        "case0 model.motion.sigma_w=0.1 model.position_std=0.3",
        "case3",
        "case2 model.motion.mean=identity",
    ],
)
def test_moving_the_origin_changes_no_result(tmp_path, case):
    here, there = (
        metrics_of(
            f"model={case} estimator=none runs=50 steps=4", *keys(write_survey(tmp_path, origin=o))
        )
        for o in [(0, 0), (500_000, 6_400_000)]
    )
    pd.testing.assert_frame_equal(here, there, rtol=1e-3)


def test_a_node_that_is_hardly_heard_is_left_out_with_a_warning(tmp_path):
    rows = [row for i, row in enumerate(packets()) if row[1] != "NA" or i < 12]
    with pytest.warns(GpboundsWarning, match="Left out 1 node.*NA"):
        assert (
            experiment_of("model=case1", *keys(write_survey(tmp_path, rows))).model.measurement.size
            == 3
        )


def test_tracks_that_leave_the_survey_get_a_warning():
    with pytest.warns(GpboundsWarning, match="left the surveyed area"):
        metrics_of("model=case0 estimator=none runs=50 steps=150")


def test_a_survey_whose_geometry_cannot_be_right_is_questioned(tmp_path):
    with pytest.warns(GpboundsWarning, match="same units and origin"):
        experiment_of("model=case0", *keys(write_survey(tmp_path, packets(), origin=(500, 0))))
    with pytest.warns(GpboundsWarning, match="one line"):
        experiment_of(
            "model=case2", *keys(write_survey(tmp_path, [[*r[:4], 3] for r in packets()]))
        )
    with pytest.raises(InputError, match="span only 0 m"):
        experiment_of(
            "model=case0", *keys(write_survey(tmp_path, [[*r[:3], 1, 3] for r in packets()]))
        )
