"""A function means what it returns for one point, given as a fresh vector."""

import numpy as np
import pytest

import gpbounds as gb
from gpbounds.compiled.stream import Stream
from gpbounds.models.compiling import prepared
from gpbounds.views import inner

STEPS, LATE = 120, 113
UNIT = gb.Gaussian(cov=[1, 1])
POINTS = np.array([[0.3, -1.2, 9.0, 2.0, -8.0], [1.0, 0.4, -0.5, 7.5, 0.1]])
BUFFER, LISTED = np.zeros(2), [0.0, 0.0]


def plane(**parts):
    usual = {
        "prior": UNIT,
        "transition": gb.Additive(np.zeros((2, 2)), UNIT),
        "measurement": gb.Additive(np.eye(2), UNIT),
    }
    return gb.Model(states=["a", "b"], **usual | parts)


def one_by_one(function, x, k):
    return np.array([np.array(function(point.copy(), k), float).ravel() for point in x.T]).T


def shears(x, k):
    first, second = x
    x[0] = 0.5 * first + 0.3 * second
    x[1] = 0.5 * second - 0.3 * first
    return x


def swaps(x, k):
    x[0], x[1] = x[1], x[0]
    return x


def adds_to_a_row(x, k):
    place = x[0]
    place += x[1]
    return place, x[0]


def has_a_real_view(x, k):
    head = x[:1]
    head *= 3
    return x[0], head[0] + x[1]


def swaps_late(x, k):
    return swaps(x, k) if k == LATE else x


def aliases_rarely(x, k):
    before = x[0]
    x[0] = np.minimum(x[0], 6)
    return x[0], np.where(before > 6, before, x[1])


def aliases_late_rarely_and_untraced(x, k):
    np.sort(x)
    return aliases_rarely(x, k) if k == LATE else x


def fills_an_array(x, k):
    BUFFER[:] = x[1], x[0] * x[1]
    return BUFFER[:1], BUFFER[1:]


def fills_a_list(x, k):
    LISTED[:] = float(x[1]), float(x[0] * x[1])
    return LISTED


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    "function",
    [
        shears,
        swaps,
        adds_to_a_row,
        has_a_real_view,
        swaps_late,
        aliases_rarely,
        aliases_late_rarely_and_untraced,
        fills_an_array,
        fills_a_list,
    ],
)
def test_writes_in_place_mean_what_they_do_for_a_vector(function, compiled):
    model, wanted = (
        plane(measurement=gb.Additive(function, UNIT)),
        one_by_one(function, POINTS, LATE),
    )
    checked = prepared(inner(model), STEPS, compiled).measurement.checked
    np.testing.assert_allclose(checked.values(POINTS, LATE), wanted)
    np.testing.assert_allclose(gb.Additive(function, UNIT).mean(POINTS, LATE), wanted)
    np.testing.assert_allclose(model.measurement.mean(POINTS[:, 2], LATE), wanted[:, 2])


def _variances(x, k):
    first = x[0]
    x[0] = 1 + x[1] ** 2
    x[1] = 1 + first**2
    return x


def _chance(x, k):
    distance = x[0]
    distance *= distance
    return 1 / (2 + distance + x[0])


def _slopes(x, k):
    x[0], x[1] = x[1], x[0]
    return [x[0], x[1]], [0, 1]


def _pushed(x, w, k):
    push = w[0]
    push *= 0.5
    return 0.5 * x[0] + push, 0.5 * x[1] + w[0] + w[1]


def _drawn(x, k, rng):
    return shears(x, k) + rng.normal(size=x.shape)


def _density(y, x, k):
    return -((y - shears(x, k)) ** 2).sum(0) / 2


def _on_numbers(function):
    """The same function, with no way to run on many points."""

    def of_one_point(*given):
        float(given[0][0] + np.zeros(()))
        assert given[0].ndim == 1
        return function(*given)

    return of_one_point


ROLES = {
    "cov": lambda style: {"measurement": gb.ConditionalGaussian(style(shears), style(_variances))},
    "jacobian": lambda style: {
        "measurement": gb.Additive(lambda x, k: (x[0] * x[1], x[1]), UNIT, style(_slopes))
    },
    "driven": lambda style: {"transition": gb.Driven(style(_pushed), UNIT)},
    "custom": lambda style: {"measurement": gb.Custom(style(_drawn), style(_density))},
    "detection": lambda style: {
        "measurement": gb.Sensor(gb.Additive(np.eye(2), UNIT), None, style(_chance))
    },
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpbounds.GpboundsWarning")
@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("role", ROLES)
def test_that_holds_for_every_kind_of_function(role, compiled):
    estimators = {"pf": {"particles": 20}} if role == "custom" else ["ekf"]
    got, wanted = (
        gb.run(
            plane(**ROLES[role](style)), estimators=estimators, runs=6, steps=3, compile=compiled
        ).metrics
        for style in (lambda function: function, _on_numbers)
    )
    np.testing.assert_allclose(got.value, wanted.value, 0.05 if role == "custom" else 1e-6)


def test_a_sampler_whose_alias_shows_only_in_a_rare_draw_is_called_for_each_point():
    def sample(x, k, rng):
        before = x[0]
        x[0] = 0
        x[1] = np.where(rng.random(np.shape(before)) < 0.01, before, 0)
        return x + rng.normal(size=x.shape) * 1e-3

    motion = prepared(inner(plane(transition=gb.Custom(sample))), 3, True).transition
    share = (motion.sample(np.full((2, 1, 4000), 5.0), 2, Stream.of(0, "test"))[1] > 4).mean()
    assert abs(share - 0.01) < 4 * np.sqrt(0.01 / 4000)


ANCHORS = np.array([[3.0, -4.0], [1.0, 5.0]])  # a column for each


def fills_columns(x, k):
    out = np.empty((2, x.shape[1]))
    out[0], out[1] = x[0] * x[1], x[1, :]
    return out


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    "function",
    [
        fills_columns,
        lambda x, k: x - ANCHORS[:, :1],
        lambda x, k: np.linalg.norm(x[:, None] - ANCHORS[:, :, None], axis=0),
        lambda x, k: fills_columns(x, k) if k == LATE else x,
    ],
)
def test_code_that_works_only_for_many_points_keeps_its_meaning(function, compiled):
    model = prepared(inner(plane(measurement=gb.Additive(function, UNIT))), STEPS, compiled)
    checked = model.measurement.checked
    np.testing.assert_allclose(checked.values(POINTS, LATE), function(POINTS, LATE))
    assert not checked.calling.loops
    assert bool(checked.form.program) == compiled
