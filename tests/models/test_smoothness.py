"""Jumps are found at any step, and what is only a kink is none."""

import numpy as np
import pytest

import gpbounds as gb
from gpbounds.models.compiling import prepared
from gpbounds.models.smoothness import jumps
from gpbounds.views import inner
from tests.problems import scalar

STEPS = 130
STEP_UP = np.where(np.arange(STEPS + 1) == 107, 1.0, 0.0)
MARCH = gb.Additive(1, gb.Gaussian(mean=[1], cov=1e-4))


def found(measurement, compiled=True, transition=MARCH):
    model = inner(scalar(measurement, transition=transition))
    return jumps(prepared(model, STEPS, compiled), STEPS)


def sensing(function):
    return gb.Additive(function, gb.Gaussian(cov=0.01))


JUMPING = {
    "an if": lambda x, k: 1.0 if x[0] > 87 else 0.0,
    "a sign": lambda x, k: np.sign(x[0] - 115),
    "a quotient": lambda x, k: (x[0] - 87) / abs(x[0] - 87),
    "a floor": lambda x, k: np.floor(x[0] / 90),
    "a remainder": lambda x, k: x[0] % 90,
    "one step only": lambda x, k: np.where(x[0] > k, STEP_UP[k], 0),
    "a table": lambda x, k: np.array([0.0, 1.0])[np.searchsorted([87], x[0])],
    "a table, for one point": lambda x, k: [0.0, 1.0][int(x[0] // 87)],
}


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("name", JUMPING)
def test_a_jump_that_the_tracks_pass_late_is_found(name, compiled):
    (jump,) = found(sensing(JUMPING[name]), compiled)
    assert jump.size == pytest.approx(
        {"a sign": 2, "a quotient": 2, "a remainder": 90}.get(name, 1)
    )


def test_a_late_edge_of_coverage_or_of_the_motion_is_found():
    covered = gb.Sensor(sensing(1), detection_probability=lambda x, k: 0.9 * (x[0] < 87))
    (jump,) = found([covered])
    assert jump.size == pytest.approx(0.9)
    motion = gb.Driven(lambda x, w, k: x + 1 + w + 0.5 * (x > 87), gb.Gaussian(cov=1e-4))
    (jump,) = found(sensing(1), transition=motion)
    assert jump.size == pytest.approx(0.5)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, k: np.clip(x[0], 20, 87),
        lambda x, k: x[0] - 87 if x[0] > 87 else 0.0,
        lambda x, k: np.interp(x[0], [0, 87, 200], [0, 1, 90]),
        lambda x, k: 1.0 if x[0] > 400 else 0.0,
        lambda x, k: np.sin(x[0] - k) / (x[0] - k),
        lambda x, k: 0.0 if abs(x[0] - k) < 1e-3 else (1 - np.cos(x[0] - k)) / (x[0] - k),
    ],
)
def test_kinks_limits_and_jumps_out_of_reach_are_let_be(function):
    assert not found(sensing(function))
