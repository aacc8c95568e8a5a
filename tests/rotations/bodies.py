"""Small models with rotations, and SciPy's statement of their errors."""

import numpy as np
from scipy.spatial.transform import Rotation

import gpbounds as gb

STATES = ["qw", "qx", "qy", "qz"]
ATTITUDE = {"attitude": STATES}
STEP = Rotation.from_rotvec([0.1, 0.2, -0.05])
START = Rotation.from_rotvec([0.4, -1.1, 2.0])
SEEN = np.array([[0, 0, 1.0], [1.0, 0, 0]])


def turn_of(q):
    """For quaternions along the last axis, with the scalar part first."""
    return Rotation.from_quat(np.reshape(q, (-1, 4)) if np.ndim(q) > 1 else q, scalar_first=True)


def stored(rotation):
    return rotation.as_quat(scalar_first=True)


def angles_between(a, b):
    return (turn_of(a).inv() * turn_of(b)).magnitude().reshape(np.shape(a)[:-1])


def spin(x, k):
    return stored(turn_of(x[:4]) * STEP)


def directions(x, k):
    return turn_of(x[:4]).apply(SEEN, inverse=True).ravel()


def variances(*deviations):
    return gb.Gaussian(cov=np.square(deviations))


def body(size=0.01, **more):
    """It spins and sees two directions. All its noises go with `size`, and none is round."""
    parts = {
        "states": STATES,
        "rotations": ATTITUDE,
        "prior": gb.Gaussian(stored(START), cov=np.square([2 * size, 3 * size, 4 * size])),
        "transition": gb.Additive(spin, variances(size, size / 2, size / 3)),
        "measurement": gb.Additive(directions, variances(*[size] * 3, *[3 * size] * 3)),
    }
    return gb.Model(**parts | more)


def star_tracker(size=0.01, **more):
    noise = variances(size, size, 5 * size)
    return gb.Additive(lambda x, k: x[:4], noise, rotations=[[0, 1, 2, 3]], **more)


def flyer(world=None, scalar_first=True, sign=1, size=0.01):
    """It flies along its own x axis, with a gyroscope's bias, a fix and two seen directions."""
    world = world or Rotation.identity()
    seen = world.apply(SEEN)

    def attitude(x):
        return Rotation.from_quat(x[3:7], scalar_first=scalar_first)

    def move(x, w, k):
        turned = attitude(x) * Rotation.from_rotvec(STEP.as_rotvec() + w[:3] + x[7] * np.eye(3)[0])
        position = x[:3] + attitude(x).apply([1 + w[3], 0, 0])
        return np.concatenate(
            [position, sign * turned.as_quat(scalar_first=scalar_first), x[7:] + w[4]]
        )

    def sense(x, k):
        return np.append(x[:3], attitude(x).apply(seen, inverse=True))

    q = sign * (world * START).as_quat(scalar_first=scalar_first)
    names = STATES if scalar_first else [*STATES[1:], STATES[0]]
    return gb.Model(
        states=["x", "y", "z", *names, "bias"],
        rotations=ATTITUDE,
        groups={"position": ["x", "y", "z"]},
        prior=gb.Gaussian([0, 0, 0, *q, 0], cov=np.square([3, 3, 3, 2, 3, 4, 1]) * size**2),
        transition=gb.Driven(move, variances(size, size / 2, size / 3, size, size / 4)),
        measurement=gb.Additive(
            sense, variances(*[5 * size] * 3, *[2 * size] * 3, *[5 * size] * 3)
        ),
    )


def whole(result, source, metric, component="attitude"):
    rows = result.metrics.query(
        "source == @source and metric == @metric and component == @component"
    )
    (row,) = rows[rows.k.isna()].itertuples()
    return row.value, row.se
