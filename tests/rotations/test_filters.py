from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

import gpbounds as gb
from tests.examples import radar
from tests.rotations.bodies import (
    ATTITUDE,
    SEEN,
    START,
    STATES,
    STEP,
    angles_between,
    body,
    directions,
    flyer,
    spin,
    star_tracker,
    stored,
    turn_of,
    variances,
    whole,
)

ITERATED = {"use": "ekf", "iterations": 10}
KALMAN = {"ekf": {}, "ukf": {}, "iterated": ITERATED}


def textbook(y, size=0.01):
    """The multiplicative filter of `body`, with Jacobians by hand."""
    attitude, P = START, np.diag(np.square([2, 3, 4])) * size**2
    Q, R = np.diag(np.square([1, 1 / 2, 1 / 3])) * size**2, np.diag(np.repeat([1, 9], 3)) * size**2
    for reading in y:
        attitude, P = attitude * STEP, STEP.as_matrix().T @ P @ STEP.as_matrix() + Q
        seen = attitude.apply(SEEN, inverse=True)
        H = np.vstack([np.cross(np.eye(3), direction) for direction in seen])
        gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
        attitude = attitude * Rotation.from_rotvec(gain @ (reading - seen.ravel()))
        P = P - gain @ H @ P
        yield stored(attitude), P


@pytest.mark.parametrize("compile", [True, False])
def test_the_ekf_is_the_textbooks_multiplicative_filter(compile):
    y = gb.simulate(body(), runs=1, steps=15).y[0]
    found = gb.estimate(body(), y, "ekf", compile=compile)
    means, covs = map(np.array, zip(*textbook(y), strict=True))
    np.testing.assert_allclose(found.mean, means, atol=1e-9)
    np.testing.assert_allclose(found.cov, covs, atol=1e-12)


def two_bodies():
    """The second hangs from the first, and its scalar part is stored last."""

    def move(x, k):
        hanging = turn_of(x[:4]) * Rotation.from_quat(x[5:])
        return np.concatenate([spin(x, k), [x[4] + 1], hanging.as_quat()])

    def relative(x, k):
        return np.append(x[4], (turn_of(x[:4]).inv() * Rotation.from_quat(x[5:])).as_quat())

    encoder = gb.Additive(
        relative, variances(0.02, 0.01, 0.02, 0.03), angles=[0], rotations=[[4, 1, 2, 3]]
    )
    return gb.Model(
        states=[*STATES, "wheel", "ax", "ay", "az", "aw"],
        rotations={"arm": ["aw", "ax", "ay", "az"], **ATTITUDE},
        groups={"both": ["attitude", "ax", "ay", "az", "aw"]},
        prior=gb.Gaussian([*stored(START), 3, 0, 0, 0, 1], cov=np.full(7, 1e-4)),
        transition=gb.Additive(move, gb.Gaussian(cov=np.full(7, 5e-5)), angles=[4]),
        measurement=[
            gb.Sensor(encoder, detection_probability=0.8),
            gb.Sensor(star_tracker(), due=lambda k: k % 2),
        ],
    )


def rough_and_calm():
    modes = [gb.Additive(spin, variances(q, q, q)) for q in (0.003, 0.03)]
    return body(transition=gb.Switching(modes, [[0.9, 0.1], [0.2, 0.8]]))


def drawn_turn(x, k, rng):
    return stored(turn_of(spin(x, k)) * Rotation.from_rotvec(rng.normal(0, 0.01, 3)))


def terrain():
    heights = gb.GaussianProcess(
        [0.0, 1, 2], [0.0, 1, 0], states=["bias"], variance=1, length=1, noise=0.01
    )
    return replace(flyer(), measurement=[flyer().measurement, heights])


BIASED = gb.Gaussian([0.3, 0, -0.5], cov=[1e-4, 1e-5, 4e-4])
GROWING = gb.ConditionalGaussian(spin, lambda x, k: 1e-4 * (1 + directions(x, k)[:3] ** 2))
FULL = np.array([[2, 1, 0], [1, 2, 0], [0, 0, 1]]) * 1e-4
TWO_STARTS = gb.GaussianMixture([0.3, 0.7], [[1, 0, 0, 0], [-1, 0, 0, 0.01]], [[1e-4] * 3] * 2)
KINDS = {
    "directions": (body, KALMAN | {"pf": {}}),
    "flyer": (flyer, KALMAN),
    "two bodies": (two_bodies, KALMAN),
    "star tracker": (lambda: body(measurement=star_tracker()), KALMAN | {"pf": {}}),
    "matrices": (
        lambda: body(
            transition=gb.Additive(np.eye(4), variances(0.01, 0.02, 0.01)),
            measurement=gb.Additive(np.eye(4), gb.Gaussian(cov=FULL), rotations=[range(4)]),
        ),
        KALMAN,
    ),
    "noise with a mean": (lambda: body(transition=gb.Additive(spin, BIASED)), KALMAN),
    "conditional": (
        lambda: body(
            transition=GROWING,
            measurement=gb.ConditionalGaussian(
                lambda x, k: x, lambda x, k: FULL, rotations=[[0, 1, 2, 3]]
            ),
        ),
        {"ekf": {}, "pf": {}},
    ),
    "mixture prior": (lambda: body(prior=TWO_STARTS), {"ekf": {}, "pf": {}}),
    "switching": (rough_and_calm, {"imm": {}}),
    "learnt sensor": (terrain, {"ekf": {}}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_at_small_noise_the_nees_is_one_for_each_row(kind):
    build, filters = KINDS[kind]
    model = build()
    result = gb.run(model, estimators=filters, bounds=None, runs=256, steps=8)
    for name in filters:
        for component, rows in ("attitude", 3), ("all", len(model.states) - len(model.rotations)):
            value, se = whole(result, name, "nees", component)
            assert abs(value - rows) < 4 * se + (
                0.3 if name == "pf" else 0
            )  # It has 1,000 particles.


def test_a_sampler_may_move_a_rotation():
    sampled = gb.run(
        body(transition=gb.Custom(drawn_turn)),
        estimators={"pf": {"particles": 400}},
        bounds=None,
        runs=4,
        steps=3,
    )
    assert 0.01 < whole(sampled, "pf", "rmse")[0] < 0.05


@pytest.mark.parametrize("name", KALMAN)
@pytest.mark.parametrize("build", [flyer, two_bodies])
def test_the_loop_and_the_steps_agree_also_in_the_smoother(build, name):
    y = gb.simulate(build(), runs=3, steps=5).y
    options = {"use": name, "gate": 2.5} | KALMAN[name]
    quick, slow = (gb.estimate(build(), y, options, smooth=True, compile=c) for c in (True, False))
    np.testing.assert_allclose(quick.mean, slow.mean, atol=1e-8)
    np.testing.assert_allclose(quick.cov, slow.cov, atol=1e-10)
    np.testing.assert_allclose(quick.log_likelihood, slow.log_likelihood, atol=1e-5)


@pytest.mark.parametrize("name", [*KALMAN, "pf"])
def test_the_smoothers_are_better_than_the_filter_and_know_their_errors(name):
    runs, options = (
        gb.simulate(body(), runs=200 if name != "pf" else 40, steps=8),
        {"use": name} | KALMAN.get(name, {}),
    )
    filtered, smoothed = (gb.estimate(body(), runs.y, options, smooth=s) for s in (False, True))
    errors = (turn_of(smoothed.mean).inv() * turn_of(runs.x[:, 1:])).as_rotvec().reshape(-1, 8, 3)
    nees = np.einsum("rka,rkab,rkb->r", errors, np.linalg.inv(smoothed.cov), errors) / 8
    assert abs(nees.mean() - 3) < 4 * nees.std() / len(nees) ** 0.5
    assert (errors**2).sum(2).mean() < 0.9 * (
        angles_between(filtered.mean, runs.x[:, 1:]) ** 2
    ).mean()


def test_the_likelihoods_of_the_filters_agree_on_a_measured_rotation_of_either_sign():
    model = body(measurement=star_tracker())
    y = gb.simulate(model, runs=1, steps=10).y[0]
    y[3, 1] = np.nan  # which makes the whole reading missing
    flipped = y * np.resize([1, -1, -1], 10)[:, None]
    exact = gb.estimate(model, y, "ekf").log_likelihood
    assert gb.estimate(model, flipped, "ekf").log_likelihood == pytest.approx(exact, abs=1e-9)
    assert gb.estimate(model, flipped, "ukf").log_likelihood == pytest.approx(exact, abs=0.1)
    logs = gb.estimate(model, [flipped] * 8, "pf", particles=8000).log_likelihood
    assert abs(logs.mean() - exact) < 4 * logs.std() / 8**0.5 + 0.02


FILTERS = {"ekf": {}, "ukf": {}, "pf": {"particles": 300}}


def results_of(model):
    bounds = {"van_trees": {}, "hidden_truth": {"particles": 100}}
    return gb.run(
        model, estimators=FILTERS, bounds=bounds, runs=64, steps=5, percentiles=[50]
    ).metrics


@pytest.mark.parametrize("other", [{"scalar_first": False}, {"sign": -1}])
def test_the_stored_order_and_the_sign_change_no_result(other):
    plain, changed = (results_of(flyer(**keys)) for keys in ({}, other))
    assert list(plain.component) == list(changed.component)
    assert not {*STATES} & {*plain.component}
    np.testing.assert_allclose(changed.value, plain.value, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("turn", [[0, 0, 2.5], [1.5, 0.3, -0.4]])
def test_turning_the_world_changes_no_result_beyond_its_standard_error(turn):
    kept = ["attitude", "position", "bias"] + (
        ["attitude_tilt", "attitude_heading"] if not turn[0] else []
    )
    plain, turned = (
        results_of(flyer(world)).query(
            "k.isna() and component in @kept and metric != 'bias'", local_dict={"kept": kept}
        )
        for world in (None, Rotation.from_rotvec(turn))
    )
    assert (np.abs(plain.value - turned.value) <= 4 * np.hypot(plain.se, turned.se)).all()


def about_one_axis(axis, prior=0.5):
    """A heading that is measured as an angle, and the same as a rotation about the axis."""
    axis = np.divide(axis, np.linalg.norm(axis))
    across = np.linalg.svd(axis[None])[2][1]
    aside = np.cross(axis, across)

    def heading(x, k):
        pointing = turn_of(x).apply(across)
        return np.arctan2(pointing @ aside, pointing @ across)

    flat = gb.Model(
        states=["attitude"],
        prior=gb.Gaussian(cov=prior**2),
        transition=gb.Additive(lambda x, k: x + 0.7, variances(0.2), angles=[0]),
        measurement=gb.Additive(1, variances(0.4), angles=[0]),
    )
    step, along = Rotation.from_rotvec(0.7 * axis), np.outer(axis, axis)
    return flat, body(
        prior=gb.Gaussian([1, 0, 0, 0], cov=prior**2 * along),
        transition=gb.Additive(
            lambda x, k: stored(turn_of(x) * step), gb.Gaussian(cov=0.04 * along)
        ),
        measurement=gb.Additive(heading, variances(0.4), angles=[0]),
    )


@pytest.mark.parametrize("axis", [[0, 0, 1], [1, -2, 0.5]])
def test_a_rotation_about_one_axis_is_the_model_with_an_angle(axis):
    flat, turning = about_one_axis(axis)
    y = gb.simulate(flat, runs=4, steps=12).y
    for name, options in KALMAN.items():
        a, b = (gb.estimate(m, y, {"use": name} | options, smooth=True) for m in (flat, turning))
        expected = Rotation.from_rotvec(a.mean.reshape(-1, 1) * axis / np.linalg.norm(axis))
        assert angles_between(b.mean.reshape(-1, 4), stored(expected)).max() < 1e-7
        np.testing.assert_allclose(np.trace(b.cov, axis1=2, axis2=3), a.cov[..., 0, 0], rtol=1e-6)
        np.testing.assert_allclose(b.log_likelihood, a.log_likelihood, rtol=1e-6)
    bounds = {"pcrb": {}, "van_trees": {}, "hidden_truth": {"particles": 200}}
    a, b = (gb.run(m, bounds=bounds, runs=200, steps=8) for m in (flat, turning))
    for source, metric in [("pf", "rmse"), *((name, "lower_bound") for name in bounds)]:
        (one, se), (other, other_se) = whole(a, source, metric), whole(b, source, metric)
        assert abs(one - other) < 4 * np.hypot(se, other_se) + 1e-6


def test_the_iterated_update_finds_the_peak_of_the_posterior():
    model, y = radar(start=(30, 0, 20, 0)), np.array([[25.0, 1.2]])
    before = gb.estimate(model, y * np.nan, "ekf")
    white = np.linalg.inv(np.linalg.cholesky(before.cov[0]))

    def misfits(x):
        return np.append(
            white @ (x - before.mean[0]), (model.measurement.mean(x, 1) - y[0]) / [5, 0.01]
        )

    peak = least_squares(misfits, before.mean[0], xtol=1e-14, ftol=1e-14, gtol=1e-14)
    for compile in True, False:
        found = gb.estimate(model, y, "ekf", iterations=30, compile=compile)
        np.testing.assert_allclose(found.mean[0], peak.x, atol=1e-4)
        np.testing.assert_allclose(
            found.cov[0], np.linalg.inv(peak.jac.T @ peak.jac), rtol=1e-3, atol=1e-6
        )
    assert np.abs(gb.estimate(model, y, "ekf").mean[0] - peak.x).max() > 1


def test_iterations_bring_an_unknown_heading_to_the_bound():
    still = gb.Additive(np.eye(4), variances(0.01, 0.01, 0.01))
    model = body(prior=gb.Gaussian([1, 0, 0, 0], cov=[1e-3, 1e-3, 3]), transition=still)
    result = gb.run(
        model,
        estimators={"ekf": {}, "iterated": ITERATED | {"iterations": 20}},
        bounds=None,
        runs=500,
        steps=5,
    )
    value, se = whole(result, "iterated", "nees")
    assert abs(value - 3) < 4 * se
    assert whole(result, "ekf", "rmse")[0] > 10 * whole(result, "iterated", "rmse")[0]


@pytest.mark.parametrize("name", ["ukf", "iterated"])
def test_a_heading_that_no_sensor_sees_stays_as_uncertain_as_it_is(name):
    level = gb.Additive(lambda x, k: directions(x, k)[:3], variances(0.05, 0.05, 0.05))
    model = body(prior=gb.Gaussian([1, 0, 0, 0], cov=[1e-3, 1e-3, 0.25]), measurement=level)
    found = gb.estimate(
        model, gb.simulate(model, runs=20, steps=60).y, {"use": name} | KALMAN[name]
    )
    assert np.linalg.eigvalsh(found.cov[:, -1])[:, -1].min() > 0.25


@pytest.mark.parametrize("name", KALMAN)
def test_a_measured_rotation_leaves_its_own_covariance_after_a_wide_prior(name):
    model = body(prior=gb.Gaussian([1, 0, 0, 0], cov=[0.09] * 3), measurement=star_tracker(0.001))
    value, se = whole(
        gb.run(model, estimators={name: KALMAN[name]}, bounds=None, runs=400, steps=1), name, "nees"
    )
    assert abs(value - 3) < 4 * se


def test_a_filter_may_believe_a_model_with_another_order_and_fewer_states():
    see = gb.Additive(
        lambda x, k: np.append(np.zeros(3), directions(x, k)),
        variances(*[1e3] * 3, *[0.02] * 3, *[0.05] * 3),
    )
    filters = {"ekf": {}, "other": {"use": "ekf", "model": flyer(scalar_first=False)}}
    filters["less"] = {"use": "ekf", "model": body(measurement=see)}
    result = gb.run(flyer(), estimators=filters, bounds=None, runs=64, steps=5)
    for metric in "rmse", "nees":
        assert whole(result, "other", metric) == pytest.approx(whole(result, "ekf", metric))
    assert 1 < whole(result, "less", "rmse")[0] / whole(result, "ekf", "rmse")[0] < 2
    assert "position" not in set(result.metrics.query("source == 'less'").component)


def own_filter(model, y):
    """A multiplicative filter from the model's own means, slopes and covariances."""
    q, P, means, covs = model.prior.mean, model.prior.cov, [], []
    for k, reading in enumerate(y, 1):
        F = model.transition.slope(q, k)
        q, P = model.transition.mean(q, k), F @ P @ F.T + model.transition.cov(q, k)
        H = model.measurement.slope(q, k)
        gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + model.measurement.cov(q, k))
        turn = gain @ (reading - model.measurement.mean(q, k))
        q, P = stored(turn_of(q) * Rotation.from_rotvec(turn)), P - gain @ H @ P
        means.append(q * (-1) ** k)
        covs.append(P)
    return np.array(means), np.array(covs)


def test_a_users_filter_is_scored_by_the_angle_whatever_its_signs():
    result = gb.run(body(), estimators=["ekf", own_filter], bounds=None, runs=6, steps=4)
    for metric in "rmse", "nees", "bias":
        assert whole(result, "own_filter", metric) == pytest.approx(whole(result, "ekf", metric))
    runs = gb.simulate(body(), runs=6, steps=4)
    angles = angles_between(gb.estimate(body(), runs.y, "ekf").mean, runs.x[:, 1:])
    assert whole(result, "ekf", "rmse")[0] == pytest.approx(np.sqrt((angles**2).mean()))


@pytest.mark.parametrize("kind", ["npz", "csv"])
def test_a_file_is_scored_likewise(kind, tmp_path):
    found = gb.estimate(flyer(), gb.simulate(flyer(), runs=60, steps=4).y, "ekf")
    mean = found.mean.copy()
    mean[..., 3:7] *= np.random.default_rng(0).choice([-1, 1], (60, 4, 1))
    path = tmp_path / f"estimates.{kind}"
    if kind == "npz":
        np.savez(path, mean=mean, cov=found.cov)
    else:
        axes = ["x", "y", "z", "attitude_x", "attitude_y", "attitude_z", "bias"]
        header = ["run", "k", *flyer().states, *(f"cov_{a}_{b}" for a in axes for b in axes)]
        places = np.indices((60, 4)).reshape(2, -1).T + np.arange(2)
        table = np.hstack([places, mean.reshape(240, -1), found.cov.reshape(240, -1)])
        np.savetxt(path, table, delimiter=",", header=",".join(header), comments="")
    result = gb.run(
        flyer(), estimators={"ekf": {}, "file": {"path": str(path)}}, bounds=None, runs=60, steps=4
    )
    for metric in "rmse", "nees":
        assert whole(result, "file", metric) == pytest.approx(whole(result, "ekf", metric))


@pytest.mark.parametrize("columns", [3, 4])
def test_a_users_jacobian_may_be_in_the_turn_or_in_the_quaternion(columns):
    def jacobian(x, k):
        if columns == 3:
            return np.cross(np.eye(3), directions(x, k)[:3])
        w, a, b, c = 2 * x
        return [[-b, c, -w, a], [a, w, c, b], [0, -2 * a, -2 * b, 0]]

    noise = variances(0.01, 0.02, 0.01)
    plain, given = (
        body(measurement=gb.Additive(lambda x, k: directions(x, k)[:3], noise, j))
        for j in (None, jacobian)
    )
    y = gb.simulate(plain, runs=1, steps=5).y[0]
    for compile in True, False:
        np.testing.assert_allclose(
            gb.estimate(given, y, "ekf", compile=compile).cov,
            gb.estimate(plain, y, "ekf").cov,
            atol=1e-11,
        )
