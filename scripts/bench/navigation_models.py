"""Models of real size, for the benchmarks and the tests."""

import numpy as np

import gpbounds as gb

DEVIATIONS = 0.10635, 0.07087, 0.12270, 0.02676, 0.01425  # of the robot's noises, as fitted


def chain(states=60):
    """Pendulums in a row that pull on each other. Every fifth is seen."""
    count = states // 2

    def move(x, k):
        angle, rate = x[:count], x[count:]
        pull = np.roll(angle, 1, axis=0) + np.roll(angle, -1, axis=0) - 2 * angle
        return np.concatenate([angle + 0.1 * rate, 0.95 * rate + 0.1 * (pull - np.sin(angle))])

    def sense(x, k):
        return np.sin(x[:count:5])

    return gb.Model(
        states=[f"x{i}" for i in range(states)],
        prior=gb.Gaussian(cov=np.full(states, 0.01)),
        transition=gb.Additive(move, gb.Gaussian(cov=np.full(states, 1e-4))),
        measurement=gb.Additive(sense, gb.Gaussian(cov=np.full(-(-count // 5), 0.1))),
    )


build = chain


def cart(steps, named, deviation=0.1):
    """A cart with recorded odometry: as named inputs, or as arrays that it indexes by the step."""
    rng = np.random.default_rng(0)
    durations, odometry = rng.uniform(0.05, 0.15, steps), rng.normal([1, 0], 0.2, (steps, 2))

    def move(x, w, k, dt, wheels):
        way = dt * (wheels[0] + w[0])
        return x[0] + way * np.cos(x[2]), x[1] + way * np.sin(x[2]), x[2] + dt * (wheels[1] + w[1])

    def move_by_step(x, w, k):
        dt, wheels = durations[k - 1], odometry[k - 1]
        way = dt * (wheels[0] + w[0])
        return x[0] + way * np.cos(x[2]), x[1] + way * np.sin(x[2]), x[2] + dt * (wheels[1] + w[1])

    noise = gb.Gaussian(cov=[deviation**2] * 2)
    return gb.Model(
        states=["east", "north", "heading"],
        inputs={"dt": durations, "wheels": odometry} if named else {},
        prior=gb.Gaussian(cov=[1, 1, 0.01]),
        transition=gb.Driven(move if named else move_by_step, noise, angles=[2]),
        measurement=gb.Additive(np.eye(2, 3), gb.Gaussian(cov=[1, 1])),
    )


def _sensor(landmark, arm, deviations):
    def sense(x, k):
        dx = landmark[0] - x[0] - arm * np.cos(x[2])
        dy = landmark[1] - x[1] - arm * np.sin(x[2])
        return np.hypot(dx, dy), np.arctan2(dy, dx) - x[2]

    return gb.Sensor(gb.Additive(sense, gb.Gaussian(cov=np.square(deviations)), angles=[1]))


def robot_model(log, deviations, with_sensors=False):
    """Barfoot's robot among 17 landmarks, in one measurement or with a `Sensor` for each.

    The deviations are of the speed, the side slip, the turn rate, the range and the bearing.
    """
    speed = log["v"]
    turn = log["om"]
    east, north = log["l"].T
    arm = float(log["d"])

    def move(x, w, k):
        ahead = speed[k] + w[0]
        cosine = np.cos(x[2])
        sine = np.sin(x[2])
        return (
            x[0] + 0.1 * (ahead * cosine - w[1] * sine),
            x[1] + 0.1 * (ahead * sine + w[1] * cosine),
            x[2] + 0.1 * (turn[k] + w[2]),
        )

    def sense(x, k):
        dx, dy = east - x[0] - arm * np.cos(x[2]), north - x[1] - arm * np.sin(x[2])
        return np.concatenate([np.hypot(dx, dy), np.arctan2(dy, dx) - x[2]])

    variances = np.square(deviations)
    count = len(east)
    if with_sensors:
        measurement = [_sensor(landmark, arm, deviations[3:]) for landmark in log["l"]]
    else:
        noise = gb.Gaussian(cov=np.repeat(variances[3:], count))
        measurement = gb.Additive(sense, noise, angles=range(count, 2 * count))
    return gb.Model(
        states=["x", "y", "heading"],
        prior=gb.Gaussian([log[f"{name}_true"][0] for name in ("x", "y", "th")], cov=[1, 1, 0.1]),
        transition=gb.Driven(move, gb.Gaussian(cov=variances[:3]), angles=[2]),
        measurement=measurement,
    )


def robot(log, deviations, with_sensors=False):
    """The model and the readings."""
    y = np.where(np.tile(log["r"] > 0, 2), np.hstack([log["r"], log["b"]]), np.nan)
    if with_sensors:
        y = np.stack(np.split(y, 2, axis=1), axis=2).reshape(y.shape)
    return robot_model(log, deviations, with_sensors), y[1:]
