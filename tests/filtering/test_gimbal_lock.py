"""Euler angles near a pitch of 90 degrees get a warning, and other angles do not."""

import numpy as np
import pytest

import gpbounds as gb

STEPS = 20


def axes(x, k):
    roll, pitch, yaw = x
    level = np.cos(pitch)
    return level * np.cos(yaw), level * np.sin(yaw), np.sin(pitch), level * np.sin(roll)


def arm(x, k):
    joints = x[0], x[0] + x[1], x[0] + x[1] + x[2]
    return sum(np.cos(a) for a in joints), sum(np.sin(a) for a in joints), x[0], x[2]


def turning(states, sense, degrees):
    """Return a model whose middle angle turns so far, and a log of it."""
    turn = np.radians(degrees) / STEPS
    noise = gb.Gaussian([0, turn, 0], cov=[1e-6] * 3)
    model = gb.Model(
        states=states,
        prior=gb.Gaussian(cov=[1e-6] * 3),
        transition=gb.Additive(np.eye(3), noise, angles=[0, 1, 2]),
        measurement=gb.Additive(sense, gb.Gaussian(cov=[1e-4] * 4)),
    )
    return model, gb.simulate(model, runs=1, steps=STEPS, compile=False).y[0]


@pytest.mark.parametrize("examine", [gb.check, gb.estimate])
@pytest.mark.parametrize(
    ("states", "degrees"),
    [(["roll", "pitch", "yaw"], 150), (["phi_b", "theta_b", "psi_b"], -84), (["a", "b", "c"], 150)],
)
def test_a_pitch_through_or_near_a_right_angle_is_named(examine, states, degrees):
    with pytest.warns(gb.GpboundsWarning, match=f"{states[1]} passes.*as a quaternion.*rotations="):
        examine(*turning(states, axes, degrees), "ekf", compile=False)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("states", "sense", "degrees"),
    [
        (["roll", "pitch", "yaw"], axes, 60),
        (["roll", "yaw", "pitch"], arm, 150),
        (["theta1", "theta2", "theta3"], arm, 150),
    ],
    ids=["a small pitch", "a heading", "a triple pendulum"],
)
def test_other_angles_may_pass_a_right_angle(states, sense, degrees):
    gb.check(*turning(states, sense, degrees), "ekf", compile=False)


def test_simulated_runs_are_warned_of_too():
    model, _ = turning(["roll", "pitch", "yaw"], axes, 150)
    with pytest.warns(gb.GpboundsWarning, match="gimbal lock"):
        gb.run(model, estimators="ekf", bounds=[], runs=4, steps=STEPS, compile=False)
