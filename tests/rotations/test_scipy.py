"""SciPy's Rotation is traced, with its own values and the right derivatives."""

import logging
from itertools import product

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gpbounds as gb
from gpbounds.codegen.derivatives import SparseJacobian
from gpbounds.codegen.in_numpy import evaluated
from gpbounds.tracing.trace import trace
from tests.rotations.bodies import body, stored, variances

FIXED = Rotation.from_rotvec([0.3, -0.2, 1.0])
EACH_STEP = Rotation.from_rotvec(np.arange(12).reshape(4, 3) / 7)
RATES = np.arange(12).reshape(4, 3) / 5
SEQUENCES = [a + b + c for a, b, c in product("xyz", repeat=3) if a != b != c]


def of(x):
    return Rotation.from_quat(x[:4])


USES = {
    "quat": lambda x, k: of(x).as_quat(scalar_first=True),
    "canonical": lambda x, k: Rotation.from_quat(x[:4], scalar_first=True).as_quat(canonical=True),
    "constructor": lambda x, k: Rotation(x[:4]).inv().as_quat(),
    "list": lambda x, k: Rotation.from_quat([x[1], x[2], x[3], x[0]]).as_matrix().ravel(),
    "rotvec": lambda x, k: Rotation.from_rotvec(x[4:]).as_quat(),
    "degrees": lambda x, k: Rotation.from_rotvec(9 * x[4:], degrees=True).as_rotvec(degrees=True),
    "log": lambda x, k: of(x).as_rotvec(),
    "mrp": lambda x, k: (of(x) * Rotation.from_mrp(x[4:])).as_mrp(),
    "matrix": lambda x, k: Rotation.from_matrix(of(x).as_matrix()).as_quat(),
    "one axis": lambda x, k: Rotation.from_euler("z", x[4]).apply(x[4:]),
    "two axes": lambda x, k: Rotation.from_euler("XY", x[4:6], degrees=True).as_quat(),
    "magnitude": lambda x, k: (of(x) * FIXED.inv()).magnitude(),
    "many vectors": lambda x, k: of(x).apply(RATES, inverse=True).ravel(),
    "fixed on the left": lambda x, k: (FIXED * of(x)).apply([1, 0, 0]),
    "fixed applied": lambda x, k: FIXED.apply(x[4:]),
    "unbound": lambda x, k: Rotation.apply(of(x), x[4:]) + Rotation.apply(FIXED, x[4:]),
    "stack": lambda x, k: (EACH_STEP * of(x))[1:3].apply(x[4:]).ravel(),
    "of the step": lambda x, k: (EACH_STEP[k] * of(x) * EACH_STEP[k - 1]).as_quat(),
    "of the step applied": lambda x, k: EACH_STEP[k].inv().apply(x[4:]),
    "of an input": lambda x, k: (of(x) * Rotation.from_rotvec(RATES[k])).as_quat(),
    "a method of SciPy's alone": lambda x, k: (
        Rotation.from_euler("z", [[k], [1.5]]).mean().apply(x[4:])
    ),
    "powers": lambda x, k: (of(x) ** 0.3 * of(x) ** -1 * FIXED ** x[4]).as_quat(),
    "identity": lambda x, k: (Rotation.identity() * of(x)).as_quat(),
}
for sequence in SEQUENCES + [s.upper() for s in SEQUENCES]:
    USES[sequence] = lambda x, k, s=sequence: np.append(
        of(x).as_euler(s), Rotation.from_euler(s, x[4:]).as_quat()
    )


def traced(function, size):
    found = trace(function, (7,), size, [1, 2, 3])
    assert found.program, found.reason
    return found.program


@pytest.mark.parametrize("use", USES)
def test_the_trace_has_scipys_values(use):
    x = np.random.default_rng(0).normal(size=(7, 20))
    expected = {k: np.transpose([np.ravel(USES[use](own, k)) for own in x.T]) for k in (1, 3)}
    program = traced(USES[use], len(expected[1]))
    for k, values in expected.items():
        np.testing.assert_allclose(evaluated(program, x, k), values, atol=1e-12)


@pytest.mark.parametrize("use", ["rotvec", "degrees", "log", "mrp", "matrix", "ZYX"])
@pytest.mark.parametrize("turn", [0, 1e-12, 1e-5, 0.4])
def test_derivatives_are_right_at_and_near_a_turn_of_zero(use, turn):
    x = np.array([0, 0, 0, 1, 0, 0, 0]) + turn * np.arange(1, 8) / 7
    size = len(USES[use](x, 1))
    exact = SparseJacobian.of(traced(USES[use], size)).at(x[:, None], 1)[0][..., 0]
    expected = [(USES[use](x + h, 1) - USES[use](x - h, 1)) / 2e-6 for h in 1e-6 * np.eye(7)]
    np.testing.assert_allclose(exact, np.transpose(expected), atol=1e-7)


def product_by_hand(q, d):
    return np.append(
        q[0] * d[0] - q[1:] @ d[1:], q[0] * d[1:] + d[0] * q[1:] + np.cross(q[1:], d[1:])
    )


def with_sinc(turn):
    half = np.sqrt(turn @ turn) / 2
    return np.append(np.cos(half), turn / 2 * np.sinc(half / np.pi))


def with_a_guard(turn):
    angle = np.linalg.norm(turn)
    if angle < 1e-10:
        return np.array([1.0, 0, 0, 0])
    return np.append(np.cos(angle / 2), np.sin(angle / 2) * turn / angle)


def with_scipy(turn):
    return stored(Rotation.from_rotvec(turn))


@pytest.mark.parametrize("exp", [with_sinc, with_a_guard, with_scipy])
@pytest.mark.parametrize("compile", [True, False])
def test_a_gyroscope_that_reads_exactly_zero_at_some_steps_still_adds_its_noise(
    exp, compile, caplog
):
    rates = np.full((150, 3), 0.02)
    rates[103:107] = 0

    def move(x, w, k, rate):
        return product_by_hand(x, exp(rate + w))

    model = body(transition=gb.Driven(move, variances(0.01, 0.01, 0.01)), inputs={"rate": rates})
    with caplog.at_level(logging.WARNING):
        cov = gb.estimate(model, np.full((150, 6), np.nan), "ekf", compile=compile).cov
    np.testing.assert_allclose(np.diff(np.trace(cov, axis1=1, axis2=2)), 3e-4, rtol=1e-3)
    assert not (compile and caplog.text)
