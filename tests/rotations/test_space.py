import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

import gpbounds as gb
from gpbounds.bounds.least_angle import SLACK, least_squares
from gpbounds.bounds.tails.rotations import RotationCloud
from gpbounds.spaces import quaternions
from gpbounds.spaces.rotations import average, evaluate
from gpbounds.spaces.space import Space
from gpbounds.spaces.variances import variances_of
from gpbounds.views import inner
from tests.rotations.bodies import stored, turn_of

# A number, a quaternion with its scalar part last, an angle, and one with it first.
MIXED = Space(10, angles=(5,), rotations=((4, 1, 2, 3), (6, 7, 8, 9)))
ALONE = Space(4, rotations=((0, 1, 2, 3),))


def points(rng, count):
    return MIXED.normalised(rng.normal(size=(10, count)))


@pytest.mark.parametrize("size", [0, 1e-9, 1e-3, 0.7])
def test_an_error_is_a_turn_about_the_bodys_axes_and_subtracting_finds_it(size):
    rng = np.random.default_rng(0)
    x, errors = points(rng, 50), size * rng.normal(size=(8, 50))
    moved = MIXED.add(x, errors)
    expected = Rotation.from_quat(x[1:5].T) * Rotation.from_rotvec(errors[1:4].T)
    np.testing.assert_allclose(moved[1:5].T, expected.as_quat(), atol=1e-14)
    np.testing.assert_allclose(moved[[0, 5]], x[[0, 5]] + errors[[0, 4]])
    moved[5] += 4 * np.pi
    moved[6:] *= -1
    np.testing.assert_allclose(MIXED.subtract(moved, x), errors, atol=1e-14)


def test_the_tilt_is_that_of_the_vertical_whatever_the_heading():
    rng = np.random.default_rng(1)
    truth, headings, tilts = Rotation.random(40, rng), rng.uniform(-3, 3, 40), rng.uniform(0, 3, 40)
    error = Rotation.from_euler("xz", np.c_[tilts, headings])
    signs = rng.choice([-1, 1], 40)
    found = ALONE.errors(signs * stored(error * truth).T, stored(truth).T)
    np.testing.assert_allclose(found, [error.magnitude(), tilts, headings], atol=1e-12)


def test_a_covariance_splits_as_the_errors_that_are_drawn_from_it():
    rng = np.random.default_rng(2)
    q, root = stored(Rotation.random(None, rng)), 1e-3 * rng.normal(size=(3, 3))
    drawn = ALONE.add(q[:, None], root @ rng.normal(size=(3, 100_000)))
    squares = ALONE.errors(drawn, q[:, None]) ** 2
    gap = np.abs(variances_of(ALONE, q, root @ root.T) - squares.mean(1))
    assert (gap < 4 * squares.std(1) / 100_000**0.5).all()


@pytest.mark.parametrize("size", [0, 0.005, 1.5])
def test_the_slope_of_the_exponential_is_that_of_differences(size):
    turn = size * np.array([0.6, -0.5, 0.62])
    rows = (
        Rotation.from_rotvec(turn).inv() * Rotation.from_rotvec(turn + 1e-7 * np.eye(3))
    ).as_rotvec()
    np.testing.assert_allclose(
        evaluate(quaternions.exp_slope, turn).reshape(3, 3), rows.T / 1e-7, atol=1e-6
    )


@pytest.mark.parametrize("deviation", [0.05, 0.5, 1.5])
def test_the_density_of_a_measured_rotation_integrates_to_one(deviation):
    noise = gb.Gaussian(cov=[deviation**2] * 3)
    sensor = inner(gb.Additive(np.eye(4), noise, rotations=[[0, 1, 2, 3]]))

    def on_a_shell(angle):
        y = stored(Rotation.from_rotvec([0, angle, 0]))[:, None]
        return (
            16
            * np.pi
            * np.sin(angle / 2) ** 2
            * np.exp(sensor.log_density(y, np.eye(4, 1)[..., None], 1).item())
        )

    assert quad(on_a_shell, 0, np.pi, points=[deviation])[0] == pytest.approx(1, abs=1e-4)


def test_a_reading_that_may_be_flipped_is_as_likely_on_both_sides_of_half_a_turn():
    noise = gb.GaussianMixture([0.7, 0.3], [[0, 0, 0], [0, 0, np.pi]], [[4e-4] * 3] * 2)
    sensor = inner(gb.Additive(np.eye(4), noise, rotations=[[0, 1, 2, 3]]))
    y = stored(Rotation.from_rotvec([[0, 0, np.pi - 0.01], [0, 0, np.pi + 0.01]])).T
    before, after = sensor.log_density(y, np.tile(np.eye(4, 1), 2)[..., None], 1)[:, 0]
    assert before == pytest.approx(after, abs=0.02)


def cloud_of(rng, kind, count=300):
    spreads = {"tiny": [1e-7] * 3, "narrow": [0.1, 0.2, 0.1], "ring": [0.1, 0.1, 3], "any": [9] * 3}
    turns = rng.normal(size=(count, 3)) * spreads.get(kind, 0.1)
    if kind == "modes":
        turns += 2 * rng.normal(size=(3, 3))[rng.integers(3, size=count)]
    q = stored(Rotation.random(None, rng) * Rotation.from_rotvec(turns)) * rng.choice(
        [-1, 1], (count, 1)
    )
    weights = rng.exponential(size=count)
    return q, weights / weights.sum()


@pytest.mark.parametrize("kind", ["tiny", "narrow", "ring", "any", "modes"])
@pytest.mark.parametrize("seed", range(2))
def test_the_least_squared_angle_is_just_below_that_of_a_thorough_search(kind, seed):
    rng = np.random.default_rng(seed)
    q, weights = cloud_of(rng, kind)
    cloud = q.T[:, None].copy()
    found = least_squares(cloud, weights[None], average(cloud, weights[None]))[:, 0]
    if kind == "tiny":
        turns = (turn_of(q[0]).inv() * turn_of(q)).as_rotvec()
        least = weights @ ((turns - weights @ turns) ** 2).sum(1)
    else:

        def mean_squares(m):
            cosines = np.abs(m @ q.T) / np.linalg.norm(m, axis=-1, keepdims=True)
            return (2 * np.arccos(cosines.clip(0, 1))) ** 2 @ weights

        tried = np.vstack([q, rng.normal(size=(5000, 4))])
        starts = tried[mean_squares(tried).argsort()[:6]]
        least = min(minimize(mean_squares, m, method="Nelder-Mead").fun for m in starts)
    assert (1 - 1.3 * SLACK) * least < found[0] <= least * (1 + 1e-6)
    ups = turn_of(q).apply([0, 0, 1], inverse=True)
    if kind != "tiny":
        assert found[1] <= (np.arccos((ups @ ups.T).clip(-1, 1)) ** 2 @ weights).min()


@pytest.mark.parametrize("kind", ["narrow", "ring", "any", "modes"])
@pytest.mark.parametrize("error", range(3))
def test_no_ball_of_rotations_holds_more_than_the_search_allows(kind, error):
    rng = np.random.default_rng(3)
    q, weights = cloud_of(rng, kind)
    cloud, radii = (
        RotationCloud(q.T[:, None].copy(), weights[None], error),
        np.array([0.1, 0.3, 1, 2.5]),
    )
    most, centres = cloud.best(radii, 0.05)
    tried = np.vstack([q, rng.normal(size=(1000, 4))])
    if error == 2:  # A heading is that of an estimate with the cloud's own tilt.
        around = Rotation.from_euler("z", np.linspace(-np.pi, np.pi, 1000)[:, None])
        tried = stored(around * turn_of(cloud.mean[:, 0]))
    errors = np.abs(ALONE.errors(tried.T[:, :, None], q.T[:, None])[error])
    held = np.array([((errors <= radius) @ weights).max() for radius in radii])
    assert (held <= most[:, 0] + 1e-6).all()
    if kind == "narrow":
        reached = [cloud.within(centres[:, j], radii[[j]] * 1.001).item() for j in range(4)]
        assert (most[:, 0] < np.add(reached, 0.03)).all()
