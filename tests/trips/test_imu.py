"""An IMU from its data sheet."""

import numpy as np
import pytest

import gpbounds as gb
from tests.support import curve

G = 9.80665


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        (
            "angle_random_walk",
            [0.6, "0.6 °/√hr", "0.01 deg/s/sqrt(Hz)", "10 mdps/rtHz", "36 °/h/√Hz"],
        ),
        (
            "angle_random_walk",
            [60 * 180 / np.pi, "1 rad/s/√Hz", "1 rad/sqrt(s)", "1000 mrad/sec/√Hz rms"],
        ),
        ("velocity_random_walk", [60e-4 * G, "100 µg/√Hz", "100 μg/√(Hz)", "0.1mg/sqrt(Hz)"]),
        ("velocity_random_walk", [0.6, "0.6 m/s/√h", "1e-2 m/s²/√Hz", "0.01 m/s^2/sqrt(Hz)"]),
        ("gyroscope_bias", [3600, "3600", "1 °/s", "1 dps", "1000 mdps", "3600 deg/hour"]),
        ("accelerometer_instability", [0.04, "±40 ug", "4e-5 g", f"{4e-5 * G} m/s2"]),
    ],
)
def test_each_spelling_of_a_figure_gives_the_same_imu(name, figures):
    usual = {"angle_random_walk": 1, "velocity_random_walk": 1}
    first, *others = (gb.Imu(**usual | {name: figure}) for figure in figures)
    for other in others:
        np.testing.assert_allclose(other.noise.cov, first.noise.cov)
        np.testing.assert_allclose(other.bias_variances, first.bias_variances)


@pytest.mark.parametrize(
    "figure",
    [-1, np.nan, None, "", "fast", "1 mg", "1,5 °/√h", "1 mrad/√h", "-1 deg/sqrt(h)", "1e999"],
)
def test_a_wrong_figure_is_refused_by_its_name(figure):
    with pytest.raises(gb.InputError, match="angle_random_walk"):
        gb.Imu(figure, 1)


def test_any_text_is_read_or_refused():
    rng = np.random.default_rng(0)
    pieces = ["1", ".", "e", "-", " ", "°", "/", "√", "h", "Hz", "s", "(", ")", "deg", "\n", "2"]
    for _ in range(500):
        try:
            imu = gb.Imu("".join(rng.choice(pieces, rng.integers(1, 7))), 1)
        except gb.InputError:
            continue
        assert np.isfinite(imu.noise.cov).all()


def coasting(imu, seconds, dt):
    """Return the errors of the integrals of an IMU's readings, with nothing to correct them."""

    def move(x, w, k):
        gained, turn, biases = imu.step(x[6:], w, dt, np.zeros(3), np.zeros(3))
        return np.concatenate([x[:3] + gained, x[3:6] + turn, biases])

    model = gb.Model(
        states=["vx", "vy", "vz", "ax", "ay", "az", *imu.states],
        dt=dt,
        prior=gb.Gaussian(cov=[0] * 6 + [*imu.bias_variances]),
        transition=gb.Driven(move, imu.noise, names=imu.names),
        measurement=gb.Additive(np.eye(1, 12), gb.Gaussian(cov=1)),
    )
    metrics = gb.run(model, estimators=None, outage={"start": 0, "length": seconds}).metrics
    return {state: curve(metrics, "pcrb", component=state)[0][-1] for state in ("vx", "az", "bgx")}


@pytest.mark.parametrize("dt", [10, 100])
def test_after_an_hour_the_errors_are_the_figures_of_the_sheet(dt):
    walks = coasting(gb.Imu(0.3, 0.05), 3600, dt)
    assert (np.degrees(walks["az"]), walks["vx"]) == pytest.approx((0.3, 0.05))
    biases = coasting(gb.Imu(0, 0, gyroscope_bias=7, accelerometer_bias=2), 3600, dt)
    assert (np.degrees(biases["az"]), biases["vx"]) == pytest.approx((7, 2e-3 * G * 3600))
    drift = coasting(gb.Imu(0, 0, gyroscope_instability=5, correlation_time=2400), 3600, dt)
    assert np.degrees(drift["bgx"]) * 3600 == pytest.approx(5 * (1 + 2 * 3600 / 2400) ** 0.5)


def test_each_grade_is_better_than_the_one_before_in_every_figure():
    grades = [gb.Imu.of_grade(g) for g in ("consumer", "industrial", "tactical", "navigation")]
    figures = np.array([[*np.diag(imu.noise.cov), *imu.bias_variances] for imu in grades])
    assert (np.diff(figures, axis=0) < 0).all()
    with pytest.raises(gb.InputError, match='Did you mean "tactical"'):
        gb.Imu.of_grade("tactic")
