"""A change to a distribution gives what a new one would, or is refused."""

import copy

import numpy as np
import pytest

import gpbounds as gb
from tests.problems import direct, scalar


def outcome(model):
    """It uses the draws and the density, and so fills whatever is cached."""
    tracks = gb.simulate(model, runs=2, steps=3)
    estimates = gb.estimate(model, tracks.y[0], "pf", particles=200)
    return np.concatenate([tracks.x.ravel(), tracks.y.ravel(), estimates.mean.ravel()])


NOISES = [
    (gb.Gaussian, {"mean": [0.0], "cov": [[1.0]]}, {"mean": [2.0], "cov": [[9.0]]}),
    (gb.StudentT, {"dof": 5, "scale": [1.0], "mean": [0.0]}, {"dof": 3, "scale": [2.0]}),
    (gb.Uniform, {"low": [-4.0], "high": [4.0]}, {"low": [5.0], "high": [15.0]}),
    (
        gb.GaussianMixture,
        {"weights": [0.5, 0.5], "means": [[0.0], [1.0]], "covs": [[[1.0]], [[2.0]]]},
        {"weights": [0.1, 0.9], "means": [[0.0], [3.0]], "covs": [[[4.0]], [[1.0]]]},
    ),
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpbounds.GpboundsWarning")  # few particles
@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize(("kind", "before", "changes"), NOISES)
def test_a_noise_that_is_changed_after_use_acts_as_a_new_one(kind, before, changes, in_place):
    noise = kind(**before)
    model = scalar(gb.Additive(1, noise), prior=noise)
    outcome(model)
    for name, value in changes.items():
        if in_place and np.ndim(value):
            getattr(noise, name)[...] = value
        else:
            setattr(noise, name, value)
    new = kind(**before | changes)
    np.testing.assert_array_equal(outcome(model), outcome(scalar(gb.Additive(1, new), prior=new)))
    np.testing.assert_array_equal(noise.cov, new.cov)


def test_an_array_that_is_kept_goes_on_counting_and_is_checked():
    sensor = gb.Additive(np.eye(2), gb.Gaussian(cov=[1, 1]))
    cov = sensor.noise.cov
    for correlation in 0.5, -0.2:
        cov[0, 1] = correlation
        sensor.noise.cov[1, 0] = correlation
        np.testing.assert_allclose(sensor.cov([0, 0], 1), [[1, correlation], [correlation, 1]])
    cov[0, 0] = -1
    with pytest.raises(gb.InputError, match="negative eigenvalue"):
        sensor.cov([0, 0], 1)


def test_the_arguments_of_a_part_can_be_changed_in_a_model_too():
    def move(gain):
        return lambda x, w, k: gain * x + w

    unit = gb.Gaussian(cov=1)
    model = scalar(direct(1), transition=gb.Driven(move(1), unit))
    model.transition.move = move(0.25)
    model.measurement.function = lambda x, k: 2 * x
    model.measurement.angles = [0]
    new = scalar(gb.Additive(2, unit, angles=[0]), transition=gb.Driven(move(0.25), unit))
    got, wanted = (gb.simulate(each, runs=2, steps=3) for each in (model, new))
    np.testing.assert_allclose(got.y, wanted.y)
    assert model.measurement.slope([1], 1) == pytest.approx(2)


def test_any_other_change_is_refused():
    unit, sensor = gb.Gaussian(cov=1), gb.Sensor(direct(1))
    mixture = gb.GaussianMixture([0.5, 0.5], [0, 1], [1, 1])
    modes = gb.Switching([direct(1), direct(2)], np.eye(2))
    varying = gb.ConditionalGaussian(lambda x, k: x, lambda x, k: 1)
    for thing, name, value in [
        (unit, "cov", np.eye(2)),
        (unit, "cov", -1),
        (mixture, "cov", [[2.0]]),
        (modes, "chain", np.ones((2, 2))),
        (sensor, "detection_probability", 0.5),
        (varying, "cov", lambda x, k: 2),
        (direct(1), "size", 2),
        (direct(1), "noise", unit),
        (scalar([sensor]).measurement, "angles", [0]),
    ]:
        with pytest.raises(gb.InputError):
            setattr(thing, name, value)
    assert unit.cov == 1
    for array in mixture.cov, gb.Uniform(0, 1).mean, gb.StudentT(3).cov:
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 7
    with pytest.raises(gb.InputError, match="cannot be changed"):
        modes.transitions[0] = direct(3)


def test_a_name_that_nothing_reads_gets_a_warning_unless_it_is_a_label():
    noise = gb.Gaussian(cov=1)
    noise.label = "barometer"
    with pytest.warns(gb.GpboundsWarning, match='no "covariance".*changes no result.*cov'):
        noise.covariance = 4
    assert (noise.label, noise.covariance, noise.cov) == ("barometer", 4, 1)


def test_a_change_to_a_copy_leaves_the_original_alone():
    noise = gb.Gaussian(cov=1)
    other = copy.copy(noise)
    other.cov = 100
    models = [scalar(gb.Additive(1, each)) for each in (noise, other)]
    variances = [gb.estimate(model, [0.0], "kf").cov.item() for model in models]
    predicted = 0.95**2 + 0.1
    np.testing.assert_allclose(variances, [1 / (1 / predicted + 1 / r) for r in (1, 100)])
