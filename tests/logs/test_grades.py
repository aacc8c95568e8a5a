"""The first lines of a check, and whom it blames."""

import numpy as np
import pytest

import gpbounds as gb
from gpbounds.logs.grades import at_usual_claim

STEPS = 3000


def build(q=1.0, r=1.0):
    step, sensor = (gb.Additive(1, gb.Gaussian(cov=v)) for v in (q, r))
    return gb.Model(states=["x"], prior=gb.Gaussian(cov=1), transition=step, measurement=sensor)


def made(steps=STEPS):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(steps, 1)).cumsum(0)
    return x, x + rng.normal(size=x.shape)


@pytest.mark.parametrize(
    ("factor", "words"),
    [(1, "come true"), (1.2, "are close to"), (4, "far too small"), (0.5, "are too large")],
)
@pytest.mark.parametrize("has_truth", [True, False])
def test_noises_that_are_all_off_by_a_factor_give_that_ratio(factor, words, has_truth):
    x, y = made()
    checked = gb.check(build(factor**-2, factor**-2), y, truth=x if has_truth else None)
    assert checked.record["error_ratio"] == pytest.approx(factor, rel=4 / np.sqrt(STEPS))
    assert words in str(checked).splitlines()[0]
    assert checked.record["believable"] == (factor == 1)


def test_a_large_claim_is_scaled_to_the_usual_one_and_a_small_one_stays():
    real, claimed = np.array([[6.0, 2, 2, 2, 300], [1, 2, 2, 2, 200]])
    expected = np.sqrt(np.mean(np.square([[6, 2, 2, 2, 3], [1, 2, 2, 2, 2]]), axis=1))
    assert at_usual_claim(real, claimed)[:2] == pytest.approx(expected)


def test_the_readings_that_a_model_was_fitted_to_cannot_grade_it():
    checked = gb.fit(build, made(200)[1], {"q": 2.0, "r": 2.0}, progress=False).check
    assert checked.record["error_ratio"] is None
    assert str(checked).startswith("The log cannot tell")


@pytest.mark.parametrize(("source", "length"), [("motion", 500), ("sensor", 1), ("sensor", 3)])
def test_jumps_are_blamed_on_their_source_and_listed(source, length):
    y, rows = made(500)[1], [100, 250, 400]
    for row in rows:
        y[row : row + length] += 30
    checked = gb.check(build(), y)
    assert list(checked.record["jumps"]) == [source]
    assert "at step 101, step 251 and step 401." in str(checked)
    assert "gpbounds repair" in str(checked)


def test_repeated_readings_are_named():
    checked = gb.check(build(), np.repeat(made(500)[1][::5], 5, axis=0))
    assert "80% of the readings only repeat the one before" in str(checked)


def test_a_fit_that_makes_the_real_error_larger_says_so():
    """The fit takes the sensor's slow error for motion, and follows it."""
    rng = np.random.default_rng(0)
    x = 0.01 * rng.normal(size=(600, 1)).cumsum(0)
    y = x + np.sin(np.arange(600) / 5)[:, None] + 0.3 * rng.normal(size=x.shape)
    fitted = gb.fit(build, y, {"q": 1e-4, "r": 0.5}, truth=x, progress=False)
    assert "WORSE" in str(fitted)
