"""The inertial example and the robot's log in JAX, for `with_jax.py`.

The plain filter multiplies whole matrices. The tuned one knows the Jacobian's blocks, has the runs
along the last axis, and draws single-precision normals inside the loop. Both score one step in a
hundred, and gpbounds every step.
"""

import os
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

DT, GRAVITY, DEGREE, SECONDS, FIXES = 0.01, 9.80665, np.pi / 180, 60, 40
NOISE = np.repeat([1e-3, 0.3 * DEGREE / 60, 2e-4, 1e-6], 3) * DT**0.5
START = 15 * np.eye(15)[3]
SPREAD = np.r_[[3] * 3, [0.1] * 3, np.r_[0.5, 0.5, 3] * DEGREE, [1e-3 * GRAVITY] * 3]
SPREAD = np.r_[SPREAD, [10 * DEGREE / 3600] * 3]
FIX = np.array([1.5, 1.5, 3])


def imu():
    t = np.arange(100 * SECONDS) * DT
    turn = 0.08 * np.sin(t / 14)
    still = 0 * t
    columns = 5 / 9 * np.cos(t / 9), (15 + 5 * np.sin(t / 9)) * turn, still + GRAVITY
    return np.column_stack([*columns, still, still, turn]).reshape(SECONDS, 100, 6)


def turned(a, b, angle):
    cosine, sine = jnp.cos(angle), jnp.sin(angle)
    return a * cosine - b * sine, a * sine + b * cosine


def rates(angles, sensed):
    """The acceleration, and the rates of the Euler angles."""
    roll, pitch, yaw = angles
    fx, fy, fz, p, q, r = sensed
    fy, fz = turned(fy, fz, roll)
    q, r = turned(q, r, roll)
    fz, fx = turned(fz, fx, pitch)
    fx, fy = turned(fx, fy, yaw)
    return jnp.stack([fx, fy, fz - GRAVITY, p + r * jnp.tan(pitch), q, r / jnp.cos(pitch)])


def move(x, w, reading):
    change = rates(x[6:9], reading - x[9:] + w[:6] / DT)
    position = x[:3] + x[3:6] * DT + change[:3] * DT**2 / 2
    return jnp.concatenate([position, x[3:9] + change * DT, x[9:] + w[6:]])


def corrected(mean, cov, y, due):
    gain = due * jnp.linalg.solve(cov[:3, :3] + np.diag(FIX**2), cov[:3]).T
    cov = cov - gain @ cov[:3]
    return mean + gain @ (y - mean[:3]), (cov + cov.T) / 2


def plain_inertial(key, runs):
    def predict(state, given):
        x, mean, cov = state
        reading, white = given
        none = jnp.zeros(12)
        by_state, by_noise = jax.jacfwd(move, (0, 1))(mean, none, reading)
        cov = by_state @ cov @ by_state.T + (by_noise * NOISE**2) @ by_noise.T
        return (move(x, NOISE * white, reading), move(mean, none, reading), cov), None

    def second(state, given):
        white = jax.random.normal(given[2], (101, 12))
        x, mean, cov = jax.lax.scan(predict, state, (given[0], white[1:]))[0]
        mean, cov = corrected(mean, cov, x[:3] + FIX * white[0, :3], given[1])
        return (x, mean, cov), jnp.sum((mean - x)[:2] ** 2)

    def run(key):
        keys = jax.random.split(key, SECONDS + 1)
        state = START + SPREAD * jax.random.normal(keys[0], (15,)), START, np.diag(SPREAD**2)
        return jax.lax.scan(second, state, (imu(), np.arange(SECONDS) < FIXES, keys[1:]))[1][-1]

    return jax.vmap(run)(jax.random.split(key, runs)).mean()


def quaternion_product(a, b):
    vector = a[0] * b[1:] + b[0] * a[1:] + jnp.cross(a[1:], b[1:])
    return jnp.concatenate([a[:1] * b[0] - a[1:] @ b[1:], vector])


def quaternion_of(turn):
    """By the series, which is exact to rounding for the turns of one step or one correction."""
    square = turn @ turn / 4
    sine = 1 - square / 6 * (1 - square / 20 * (1 - square / 42))
    cosine = 1 - square / 2 * (1 - square / 12 * (1 - square / 30 * (1 - square / 56)))
    return jnp.concatenate([cosine[None], turn * sine / 2])


def plus(x, error):
    q = quaternion_product(x[6:10], quaternion_of(error[6:9]))
    return jnp.concatenate([x[:6] + error[:6], q, x[10:] + error[9:]])


def quaternion_move(x, w, reading):
    q, sensed = x[6:10], reading - x[10:] + w[:6] / DT
    twice = 2 * jnp.cross(q[1:], sensed[:3])
    acceleration = sensed[:3] + q[0] * twice + jnp.cross(q[1:], twice) - np.array([0, 0, GRAVITY])
    position = x[:3] + x[3:6] * DT + acceleration * DT**2 / 2
    q = quaternion_product(q, quaternion_of(sensed[3:] * DT))
    return jnp.concatenate([position, x[3:6] + acceleration * DT, q, x[10:] + w[6:]])


def quaternion_inertial(key, runs):
    """The multiplicative filter, with whole matrices and automatic Jacobians."""
    start = np.r_[START[:6], 1, np.zeros(9)]

    def predict(state, given):
        (x, mean, cov), (reading, white) = state, given
        moved = quaternion_move(mean, jnp.zeros(12), reading)

        def error(before, w):
            after = quaternion_move(plus(mean, before), w, reading)
            turn = 2 * quaternion_product(moved[6:10] * np.array([1, -1, -1, -1]), after[6:10])[1:]
            return jnp.concatenate([after[:6], turn, after[10:]])

        by_state, by_noise = jax.jacfwd(error, (0, 1))(jnp.zeros(15), jnp.zeros(12))
        cov = by_state @ cov @ by_state.T + (by_noise * NOISE**2) @ by_noise.T
        return (quaternion_move(x, NOISE * white, reading), moved, cov), None

    def second(state, given):
        white = jax.random.normal(given[2], (101, 12))
        x, mean, cov = jax.lax.scan(predict, state, (given[0], white[1:]))[0]
        miss = x[:3] + FIX * white[0, :3] - mean[:3]
        shift, cov = corrected(jnp.zeros(15), cov, miss, given[1])
        mean = plus(mean, shift)
        return (x, mean, cov), jnp.sum((mean - x)[:2] ** 2)

    def run(key):
        keys = jax.random.split(key, SECONDS + 1)
        state = plus(start, SPREAD * jax.random.normal(keys[0], (15,))), start, np.diag(SPREAD**2)
        return jax.lax.scan(second, state, (imu(), np.arange(SECONDS) < FIXES, keys[1:]))[1][-1]

    return jax.vmap(run)(jax.random.split(key, runs)).mean()


def tuned_inertial(key, runs):
    def pushed(rows, change):
        """The Jacobian times `rows`, given what it adds to the velocity's and the angles'."""
        position = rows[:3] + rows[3:6] * DT + change[:3] * (DT / 2)
        return jnp.concatenate([position, rows[3:9] + change, rows[9:]])

    def predict(state, given):
        x, mean, cov = state
        reading = given[0][:, None]
        both = jax.vmap(jax.jacfwd(rates, (0, 1)), -1, -1)(mean[6:9], reading - mean[9:])
        slopes = jnp.concatenate([both[0], -both[1]], 1) * DT
        for _ in range(2):
            cov = pushed(cov, sum(slopes[:, j, None] * cov[6 + j] for j in range(9))).swapaxes(0, 1)
        roots = pushed(jnp.zeros((15, 6, runs)), both[1] * NOISE[:6, None])
        cov += sum(roots[:, None, j] * roots[:, j] for j in range(6))
        cov += np.diag(np.r_[np.zeros(9), NOISE[6:] ** 2])[..., None]
        w = NOISE[:, None] * jax.random.normal(given[1], (12, runs), jnp.float32)
        return (move(x, w, reading), move(mean, 0 * w, reading), cov), None

    def second(state, given):
        keys = jax.random.split(given[2], 101)
        x, mean, cov = jax.lax.scan(predict, state, (given[0], keys[1:]))[0]
        y = x[:3] + FIX[:, None] * jax.random.normal(keys[0], (3, runs))
        mean, cov = jax.vmap(corrected, (-1, -1, -1, None), -1)(mean, cov, y, given[1])
        return (x, mean, cov), jnp.sum((mean - x)[:2] ** 2, 0).mean()

    keys = jax.random.split(key, SECONDS + 1)
    mean = np.tile(START[:, None], runs)
    x = mean + SPREAD[:, None] * jax.random.normal(keys[0], (15, runs))
    state = x, mean, np.tile(np.diag(SPREAD**2)[..., None], runs)
    return jax.lax.scan(second, state, (imu(), np.arange(SECONDS) < FIXES, keys[1:]))[1][-1]


def robot_pass(log, spread):
    """The log likelihood per reading, and the position's mean squared error.

    Its update is in information form.
    """
    truth = np.c_[log["x_true"], log["y_true"], log["th_true"]]

    def drive(x, w, speed, turn):
        return x + 0.1 * jnp.stack([*turned(speed + w[0], w[1], x[2]), turn + w[2]])

    def sense(x):
        dx, dy = log["l"].T - (x[:2] + jnp.stack(turned(log["d"], 0, x[2])))[:, None]
        return jnp.concatenate([jnp.hypot(dx, dy), jnp.arctan2(dy, dx) - x[2]])

    def step(state, given):
        mean, cov = state
        speed, turn, y, heard = given
        none = jnp.zeros(3)
        by_state, by_noise = jax.jacfwd(drive, (0, 1))(mean, none, speed, turn)
        cov = by_state @ cov @ by_state.T + (by_noise * spread[:3] ** 2) @ by_noise.T
        mean = drive(mean, none, speed, turn)
        miss = y - sense(mean)
        miss -= np.repeat([0, 2 * np.pi], len(log["l"])) * jnp.round(miss / (2 * np.pi))
        weights = heard / jnp.repeat(spread[3:], len(log["l"]))
        rows = weights[:, None] * jax.jacfwd(sense)(mean)
        growth = jnp.eye(3) + cov @ rows.T @ rows
        cov = jnp.linalg.solve(growth, cov)
        white = weights * miss
        score = rows.T @ white
        change = cov @ score
        twice = white @ white - score @ change + jnp.log(jnp.linalg.det(growth))
        own = jnp.log(weights + ~heard).sum() - twice / 2
        return (mean + change, (cov + cov.T) / 2), (own, mean + change)

    given = log["v"], log["om"], np.c_[log["r"], log["b"]], np.tile(log["r"] > 0, 2)
    logs, means = jax.lax.scan(step, (truth[0], np.diag([1, 1, 0.1])), [a[1:] for a in given])[1]
    return logs.sum() / given[3][1:].sum(), jnp.sum((means - truth[1:])[:, :2] ** 2, 1).mean()


def robot(key, runs):
    log = dict(np.load(os.environ["ROBOT_LOG"]))
    return robot_pass(log, log["deviations"])[1]


@cache
def _robot_cost():
    log = dict(np.load(os.environ["ROBOT_LOG"]))

    def cost(logs):
        likelihood, square = robot_pass(log, jnp.exp(logs))
        return -likelihood, square

    return jax.jit(jax.value_and_grad(cost, has_aux=True)), np.log(log["deviations"])


def robot_fit(key, runs):
    """By L-BFGS-B on exact gradients. Returns the mean squared error at the optimum."""
    cost, start = _robot_cost()

    def plain(logs):
        (value, _), gradient = cost(logs)
        return float(value), np.asarray(gradient)

    options = {"ftol": 1e-12, "gtol": 1e-7}
    return cost(minimize(plain, start, jac=True, method="L-BFGS-B", options=options).x)[0][1]


TASKS = {"inertial plain": plain_inertial, "inertial tuned": tuned_inertial, "robot plain": robot}
TASKS |= {"inertial quaternion": quaternion_inertial, "robot fit": robot_fit}
