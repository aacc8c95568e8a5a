"""Each command counts the chance of detection in the likelihood, with each filter."""

import numpy as np
import pytest
from scipy.special import ndtr

import gpbounds as gb
from tests.logs.test_fit import fit

STEP = gb.Additive([[0.5]], gb.Gaussian(cov=1))
READ = gb.Additive([[1]], gb.Gaussian(cov=1))


def model_with(measurement, chance=1.0, transition=STEP):
    return gb.Model(
        states=["x"],
        prior=gb.Gaussian(cov=1),
        transition=transition,
        measurement=measurement,
        detection_probability=chance,
    )


def checked_likelihood(result):
    return result.metrics.query("metric == 'log_likelihood' and component == 'all'").value.item()


def two_sensors(chance, first, second, transition=STEP):
    sensors = [gb.Sensor(READ, None, first), gb.Sensor(READ, lambda k: k % 2 == 0, second)]
    return model_with(sensors, chance, transition)


@pytest.mark.parametrize(
    "name",
    [
        "kf",
        "ukf",
        "imm",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("pf", "guided_pf", "grid")),
    ],
)
def test_the_chances_of_the_model_and_of_its_sensors_are_counted_together(name):
    y = np.array(
        [[0.3, np.nan], [np.nan, 1], [np.nan, np.nan], [np.nan, np.nan], [1, np.nan], [0, 1]]
    )
    chances = [0.8 * 0.6, 0.8 * 0.4 * 0.3, 0.2 + 0.8 * 0.4, 0.2 + 0.8 * 0.4 * 0.7]
    chances += [0.8 * 0.6, 0.8 * 0.6 * 0.3]
    wanted = gb.estimate(two_sensors(1, 1, 1), y, "kf").log_likelihood + np.log(chances).sum()
    motion = gb.Switching([STEP, STEP], [[0.9, 0.1], [0.3, 0.7]]) if name == "imm" else STEP
    model = two_sensors(0.8, 0.6, 0.3, motion)
    total = gb.estimate(model, y, name).log_likelihood
    assert total == pytest.approx(
        wanted, abs={"pf": 0.2, "guided_pf": 0.2, "grid": 0.01}.get(name, 1e-9)
    )
    assert checked_likelihood(gb.check(model, y, name)) == pytest.approx(total)


def test_a_fit_reports_the_likelihood_that_it_maximised():
    y = gb.simulate(model_with(READ, 0.5), runs=1, steps=100).y[0]
    fitted, heard = fit(lambda p: model_with(READ, p), y, {"p": (0.9, 0, 1)}), np.isfinite(y).mean()
    wanted = gb.estimate(model_with(READ), y, "gsf_r").log_likelihood
    wanted += 100 * (heard * np.log(heard) + (1 - heard) * np.log(1 - heard))
    assert fitted.log_likelihood == pytest.approx(wanted)
    believed = {"use": "kf", "model": fitted.model}
    assert gb.estimate(model_with(READ), y, believed).log_likelihood == pytest.approx(wanted)


@pytest.mark.parametrize("name", ["ekf", "ukf", pytest.param("grid", marks=pytest.mark.slow)])
def test_a_chance_that_varies_is_averaged_over_the_state(name):
    """The states are independent, so the probit's average has a closed form."""
    fresh = gb.Additive([[0]], gb.Gaussian(cov=1))
    model = model_with([gb.Sensor(READ, None, lambda x, k: ndtr(x[0] + 0.5))], transition=fresh)
    y = np.array([0.4, np.nan, -1, np.nan, 2])
    heard = y[np.isfinite(y)]
    wanted = np.log(ndtr((heard / 2 + 0.5) / 1.5**0.5)).sum() + 2 * np.log(ndtr(-0.5 / 2**0.5))
    wanted -= (heard**2 / 4 + np.log(4 * np.pi) / 2).sum()
    assert gb.estimate(model, y, name).log_likelihood == pytest.approx(wanted, abs=0.02)
