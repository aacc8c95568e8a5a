"""Names of components, and the times of steps."""

from dataclasses import replace

import numpy as np
import pytest

import gpbounds as gb
from gpbounds.models.names import name_groups, reading_names
from gpbounds.models.timing import step_seconds
from gpbounds.views import inner

PAIR = gb.Gaussian(cov=[1, 1])
PLACES = np.column_stack([np.arange(5.0), np.arange(5.0) ** 2])
KINDS = {
    "additive": lambda names: gb.Additive(np.eye(2), PAIR, names=names),
    "conditional": lambda names: gb.ConditionalGaussian(
        lambda x, k: x, lambda x, k: 1 + x**2, names=names
    ),
    "custom": lambda names: gb.Custom(
        lambda x, k, rng: rng.normal(x), lambda y, x, k: -((y - x) ** 2).sum(0) / 2, names=names
    ),
    "gp": lambda names: gb.GaussianProcess(
        PLACES, PLACES, variance=1, length=1, noise=0.1, names=names
    ),
}


def plane(**changes):
    plain = gb.Additive(np.eye(2), PAIR)
    parts = {"prior": PAIR, "transition": plain, "measurement": plain}
    return gb.Model(states=["east", "north"], **parts | changes)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_measurement_keeps_and_counts_its_names(kind):
    model = plane(measurement=KINDS[kind](np.array(["range", "bearing"])))
    assert model.measurement.names == reading_names(inner(replace(model))) == ["range", "bearing"]
    assert type(model.measurement.names[0]) is str
    assert plane(measurement=KINDS[kind](None)).measurement.names is None
    with pytest.raises(gb.InputError, match=r"names has 3 name.* has 2 component"):
        plane(measurement=KINDS[kind](["range"] * 3))


def test_the_names_of_sensors_follow_the_order_of_y():
    sensors = [KINDS["additive"](None), gb.Sensor(KINDS["additive"](["fix", "fix"]))]
    names = reading_names(inner(plane(measurement=sensors)))
    assert names == [None, None, "fix", "fix"]
    assert name_groups(names) == {"fix": [2, 3]}
    assert reading_names(inner(plane())) == [None, None]


def test_the_names_of_driven_are_those_of_its_noise():
    driven = gb.Driven(lambda x, w, k: x + w[0], gb.Gaussian(cov=1), names=["wind"])
    assert plane(transition=driven).transition.names == ["wind"]
    switching = gb.Switching([driven, driven], np.eye(2))
    assert plane(transition=switching).transition.transitions[1].names == ["wind"]


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ("ab", "must be a list"),
        (["=1+1", "b"], "must start with a letter"),
        ([1, 2], "must start with a letter"),
        (["a\nb", "b"], "on one line"),
        (["all", "b"], "is taken"),
    ],
)
def test_unsafe_names_are_refused_also_when_they_are_assigned(names, cause):
    with pytest.raises(gb.InputError, match=cause):
        KINDS["additive"](names)
    with pytest.raises(gb.InputError, match=cause):
        plane().measurement.names = names


@pytest.mark.filterwarnings("ignore:No function has a parameter")
def test_seconds_come_from_the_input_dt_and_else_from_the_models_dt():
    def seconds(**fields):
        return step_seconds(inner(plane(**fields)), 3)

    assert seconds() is None
    np.testing.assert_array_equal(seconds(dt=0.5), [0, 0.5, 1, 1.5])
    np.testing.assert_array_equal(seconds(dt=0.5, inputs={"dt": [0, 2, 1, 7]}), [0, 0, 2, 3])
    for no_durations in np.ones((3, 2)), [1, np.nan, 1], [1, -1, 1], [1, 1]:
        assert seconds(inputs={"dt": no_durations}) is None
