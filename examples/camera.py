"""A hand-held stereo camera among 20 landmarks, which pitches through 90 degrees.

The log is Barfoot's dataset3.mat, and the variances are those that it states. Run it with

    python examples/camera.py dataset3.mat
"""

import sys

import numpy as np
from scipy.io import loadmat
from scipy.spatial.transform import Rotation

import gpbounds as gb

UNSEEN = -1  # in place of a pixel


def true_poses(log):
    """A row for each step from 0: the position, and the quaternion with its scalar part last."""
    return np.hstack([log["r_i_vk_i"].T, Rotation.from_rotvec(log["theta_vk_i"].T).as_quat()])


def pixels(log):
    """A row for each step from 1: each landmark's u and v in the left image, and in the right."""
    by_step = np.moveaxis(log["y_k_j"], 0, -1).reshape(len(log["t"]), -1)[1:]
    return np.where(by_step == UNSEEN, np.nan, by_step)


def move(x, w, k, dt, twist):
    attitude, step = Rotation.from_quat(x[3:]), (twist + w) * dt
    turned = attitude * Rotation.from_rotvec(step[3:])
    return np.append(x[:3] + attitude.apply(step[:3]), turned.as_quat())


def build(log, speed=1.0, rate=1.0, pixel=1.0):
    """The arguments are factors on the standard deviations that the log states."""
    landmarks, mounting, lever = log["rho_i_pj_i"].T, log["C_c_v"], log["rho_v_c_v"]
    focal = np.array([log["fu"], log["fv"]] * 2, float)
    centre = np.array([log["cu"], log["cv"]] * 2, float)
    baseline = np.array([0, 0, float(log["b"]), 0])

    def sense(x, k):
        in_body = Rotation.from_quat(x[3:]).apply(landmarks - x[:3], inverse=True)
        in_camera = (in_body - lever) @ mounting.T
        across, depth = in_camera[:, [0, 1, 0, 1]] - baseline, in_camera[:, 2:]
        return (focal * across / depth + centre).ravel()

    odometry = gb.Gaussian(cov=np.append(speed**2 * log["v_var"], rate**2 * log["w_var"]))
    noise = gb.Gaussian(cov=pixel**2 * np.tile(log["y_var"], len(landmarks)))
    twists = np.vstack([log["v_vk_vk_i"], log["w_vk_vk_i"]]).T
    return gb.Model(
        states=["x", "y", "z", "qx", "qy", "qz", "qw"],
        rotations={"attitude": ["qw", "qx", "qy", "qz"]},
        groups={"position": ["x", "y", "z"]},
        units={"position": "m"},
        inputs={"dt": np.diff(log["t"]), "twist": twists[1:]},
        prior=gb.Gaussian(true_poses(log)[0], cov=np.full(6, 0.01**2)),
        transition=gb.Driven(move, odometry, names=["speed"] * 3 + ["turn rate"] * 3),
        measurement=gb.Additive(sense, noise, names=["u", "v"] * 2 * len(landmarks)),
    )


if __name__ == "__main__":
    log = loadmat(sys.argv[1], squeeze_me=True)
    result = gb.check(build(log), pixels(log), "ekf", truth=true_poses(log))
    print(result)
    result.plot().savefig("camera.png")
