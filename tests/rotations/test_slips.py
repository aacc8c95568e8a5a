import copy
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest

import gpbounds as gb
from tests.rotations.bodies import (
    ATTITUDE,
    STATES,
    body,
    flyer,
    spin,
    star_tracker,
    turn_of,
    variances,
    whole,
)

FOUR = gb.Gaussian(cov=[1e-4] * 4)
LEVEL = [1, 0, 0, 0]
SLIPS = {
    "prior of four rows": (
        lambda: body(prior=gb.Gaussian(LEVEL, cov=[1] * 4)),
        "4 rows.*three rows",
    ),
    "process noise of four rows": (
        lambda: body(transition=gb.Additive(spin, FOUR)),
        "4 rows.*three",
    ),
    "sensor noise of four rows": (
        lambda: body(measurement=gb.Additive(lambda x, k: x, FOUR, rotations=[[0, 1, 2, 3]])),
        "4 rows.*three rows",
    ),
    "matrix and four rows": (
        lambda: body(measurement=gb.Additive(np.eye(4), FOUR, rotations=[[0, 1, 2, 3]])),
        "4 rows.*three rows",
    ),
    "function of four rows": (
        lambda: body(transition=gb.ConditionalGaussian(spin, lambda x, k: [1.0] * 4)),
        "4 rows.*three rows",
    ),
    "long mean": (lambda: body(prior=gb.Gaussian([1, 1, 0, 0], cov=[1] * 3)), "length 1.414"),
    "mean of zeros": (lambda: body(prior=gb.Gaussian([0] * 4, cov=[1] * 3)), "length 0"),
    "Euler angles as the mean": (
        lambda: body(prior=gb.Gaussian([0, 0, 1], cov=[1] * 3)),
        "whole q",
    ),
    "long track": (lambda: body(track=np.ones((5, 4))), "length 2 at step 0"),
    "one infinite variance": (lambda: gb.Gaussian(LEVEL, cov=[1, 1, np.inf]), "all three rows"),
    "infinite beside it": (
        lambda: replace(flyer(), prior=gb.Gaussian(flyer().prior.mean, cov=[np.inf] * 3 + [1] * 4)),
        "all three rows",
    ),
    "not declared": (
        lambda: body(rotations={}),
        "only for the prior of a Model that has rotations",
    ),
    "as a noise": (
        lambda: gb.Additive(spin, gb.Gaussian(LEVEL, cov=[1] * 3)),
        "only for the prior",
    ),
    "uniform prior": (
        lambda: body(prior=gb.Uniform([0] * 3, [1] * 3)),
        "Gaussian or a GaussianMix",
    ),
    "a list": (lambda: body(rotations=[STATES]), "must name each rotation"),
    "three states": (lambda: body(rotations={"a": STATES[:3]}), "four adjacent states"),
    "apart": (lambda: replace(flyer(), rotations={"a": ["bias", "x", "qx", "qy"]}), "adjacent"),
    "twice": (lambda: body(rotations={"a": STATES, "b": STATES}), "shares a state"),
    "taken name": (lambda: body(rotations={"qw": STATES}), "is taken"),
    "part in a group": (lambda: body(groups={"g": STATES[:2]}), "a part of the quaternion"),
    "degrees": (lambda: body(units={"attitude": "deg"}), "in radians"),
    "flat places": (
        lambda: gb.Additive(spin, variances(1, 1, 1), rotations=[0, 1, 2, 3]),
        r"\[\[0, 1",
    ),
    "also an angle": (
        lambda: body(transition=gb.Additive(spin, variances(1, 1, 1), angles=[1])),
        "Leave it out",
    ),
    "clutter": (
        lambda: body(
            measurement=gb.Sensor(star_tracker(), clutter=gb.Clutter(1, [-1] * 4, [1] * 4))
        ),
        "no clutter",
    ),
    "sensor not declared": (
        lambda: body(measurement=gb.Additive(lambda x, k: x, variances(1, 1, 1))),
        "If it measures a rotation",
    ),
    "a Rotation returned": (
        lambda: gb.simulate(
            body(transition=gb.Additive(lambda x, k: turn_of(x), variances(1, 1, 1)))
        ),
        "a Rotation.*as_quat",
    ),
    "a Rotation as the truth": (
        lambda: gb.check(body(), np.ones((2, 6)), truth={"attitude": turn_of([LEVEL] * 2)}),
        "as_quat",
    ),
    "three true columns": (
        lambda: gb.check(body(), np.ones((2, 6)), truth={"attitude": np.ones((2, 3))}),
        "columns qw, qx",
    ),
    "long result": (
        lambda: gb.simulate(body(transition=gb.Additive(lambda x, k: 2 * x, variances(1, 1, 1)))),
        "length 2 .* unit length",
    ),
    "long reading": (
        lambda: gb.estimate(body(measurement=star_tracker()), [LEVEL, [0, 0, 0, 0]], "ekf"),
        "length 0 at step 2",
    ),
    "filter of four rows": (
        lambda: gb.run(
            body(), estimators=lambda model, y: (np.ones((2, 4)), np.ones((2, 4, 4))), steps=2
        ),
        "4 rows.*three rows",
    ),
    "no iteration": (lambda: gb.run(body(), estimators={"ekf": {"iterations": 0}}), "iterations"),
}


@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_is_refused_with_its_cause(slip):
    make, cause = SLIPS[slip]
    with pytest.raises(gb.InputError, match=cause):
        make()


def test_a_typed_quaternion_is_brought_to_unit_length_and_none_means_no_rotation():
    typed = gb.simulate(body(prior=gb.Gaussian([0.71, 0, 0, 0.71], cov=[0] * 3)), runs=1).x[0]
    np.testing.assert_allclose(np.linalg.norm(typed, axis=1), 1, 1e-12)
    assert gb.simulate(body(prior=gb.Gaussian(cov=[0] * 3)), runs=1).x[0, 0].tolist() == LEVEL


def test_a_model_with_rotations_can_be_changed_copied_and_replaced():
    model = body(prior=gb.Gaussian(LEVEL, cov=[np.inf] * 3), groups={"attitude": STATES})
    assert isinstance(model.prior, gb.Gaussian)
    for other in replace(model, dt=1), copy.deepcopy(model), pickle.loads(pickle.dumps(model)):
        assert np.isinf(other.prior.cov.diagonal()).all()
        np.testing.assert_array_equal(gb.simulate(other, runs=2).x, gb.simulate(model, runs=2).x)
    model.prior.cov = [0, 0, 0]
    model.prior.mean[:] = [0, 1, 0, 0]
    assert gb.simulate(model, runs=1).x[0, 0].tolist() == [0, 1, 0, 0]


MISREAD = {
    "moved from the last place to the first:": lambda q: np.roll(q, -1, axis=-1),
    "moved from the first place to the last:": lambda q: np.roll(q, 1, axis=-1),
    "far better inverted": lambda q: q * [1, -1, -1, -1],
    "to the first and inverted": lambda q: np.roll(q * [1, -1, -1, -1], -1, axis=-1),
}


@pytest.mark.parametrize("cause", MISREAD)
def test_a_truth_or_a_filter_in_another_convention_is_a_warning(cause):
    runs = gb.simulate(body(), runs=1, steps=40)
    with pytest.warns(gb.GpboundsWarning, match=f"the true quaternions.*{cause}"):
        gb.check(body(), runs.y[0], "ekf", truth=MISREAD[cause](runs.x[0]))

    def misread(model, y):
        return MISREAD[cause](gb.estimate(body(), y, "ekf").mean)

    with pytest.warns(gb.GpboundsWarning, match=f"misread: its quaternions.*{cause}"):
        gb.run(body(), estimators=misread, bounds=None, runs=1, steps=40)


def test_true_quaternions_of_another_length_are_refused_or_left_out():
    runs = gb.simulate(body(), runs=1, steps=40)
    with pytest.raises(gb.InputError, match="truth of y has a quaternion of length 2 at step 1"):
        gb.check(body(), runs.y[0], "ekf", truth=2 * runs.x[0])
    with pytest.raises(gb.InputError, match='a part of the rotation "attitude"'):
        gb.check(body(), runs.y[0], "ekf", truth={"qw": runs.x[0, :, 0]})
    runs.x[0, 7] = 0
    with pytest.warns(gb.GpboundsWarning, match="1 true quaternion.*step 7"):
        result = gb.check(body(), runs.y[0], "ekf", truth={"attitude": runs.x[0]})
    assert whole(result, "ekf", "rmse")[0] < 0.03


def test_a_truth_with_an_empty_column_is_a_warning():
    runs = gb.simulate(body(), runs=1, steps=10)
    with pytest.warns(gb.GpboundsWarning, match="no step has all four numbers"):
        gb.check(body(), runs.y[0], "ekf", truth={"attitude": runs.x[0] * [1, 1, 1, np.nan]})


@pytest.mark.parametrize("names", [STATES, ["qx", "qy", "qz", "qw"]])
def test_the_warning_on_an_undeclared_quaternion_gives_the_line_to_add(names):
    start = np.isin(names, "qw").astype(float)
    parts = {"states": names, "measurement": gb.Additive(np.eye(4), FOUR)}
    turn = gb.Driven(lambda x, w, k: (x + w) / np.linalg.norm(x + w), FOUR)
    model = gb.Model(prior=gb.Gaussian(start, cov=[1e-4] * 4), transition=turn, **parts)
    with pytest.warns(
        gb.GpboundsWarning, match=re.escape('rotations={"attitude": ["qw", "qx", "qy", "qz"]}')
    ):
        plain = gb.run(model, estimators="ekf", bounds=None, runs=8, steps=3)
    assert set(plain.metrics.component) == {*names, "all"}
    declared = replace(
        model,
        rotations=ATTITUDE,
        prior=gb.Gaussian(start, cov=[4e-4] * 3),
        measurement=measuring(np.eye(4), [names.index(name) for name in STATES]),
    )
    assert "attitude" in set(
        gb.run(declared, estimators="ekf", bounds=None, runs=8).metrics.component
    )


@pytest.mark.parametrize("cause", MISREAD)
def test_readings_in_another_convention_are_a_warning(cause):
    model = body(measurement=star_tracker())
    y = MISREAD[cause](gb.simulate(model, runs=1, steps=40).y[0])
    with pytest.warns(
        gb.GpboundsWarning, match=f"quaternions in y0, y1, y2, y3.*{cause.rstrip(':')}"
    ):
        gb.check(model, y, "ekf")


def measuring(function, places):
    return gb.Additive(function, variances(0.01, 0.01, 0.01), rotations=[places])


STILL = gb.Additive(np.eye(4), variances(0.01, 0.01, 0.01))
DOUBTED = {
    "lists qx first.*seems to be qw": lambda: body(
        states=["qx", "qy", "qz", "qw"],
        rotations={"attitude": ["qx", "qy", "qz", "qw"]},
        transition=STILL,
        measurement=star_tracker(),
    ),
    "lists d first.*seems to be a": lambda: body(
        states=list("abcd"), rotations={"r": list("dabc")}
    ),
    "component 3 first.*be component 0": lambda: body(
        measurement=measuring(lambda x, k: x, [3, 0, 1, 2])
    ),
    "component 0 first.*be component 3": lambda: body(
        measurement=measuring(lambda x, k: turn_of(x).inv().as_quat(), [0, 1, 2, 3])
    ),
    "components 0 to 3 of a sensor": lambda: body(measurement=[gb.Additive(np.eye(4), FOUR)]),
}


@pytest.mark.parametrize("cause", DOUBTED)
def test_a_declaration_that_the_model_itself_contradicts_is_a_warning(cause):
    with pytest.warns(gb.GpboundsWarning, match=cause):
        gb.run(DOUBTED[cause](), estimators="ekf", bounds=None, runs=2, steps=2)
