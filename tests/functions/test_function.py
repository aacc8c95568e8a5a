import numpy as np
import pytest

import gpbounds as gb


def line(measure, jacobian=None):
    return gb.Model(
        states=["p", "v"],
        prior=gb.Gaussian([5, 1], cov=[0.01, 0.01]),
        transition=gb.Additive([[1, 1], [0, 1]], gb.Gaussian(cov=[0.001, 0.001])),
        measurement=gb.Additive(measure, gb.Gaussian(cov=1), jacobian),
    )


def short_table(x, k):
    return x[0] - [0, 1, 2, 3][k]


def root(x, k):
    return np.sqrt(7.5 - x[0])


def pair(x, k):
    return x[0], x[1]


def forgetful(x, k):
    x[0] + 1


def noisy(x, k):
    return x[0] + np.random.default_rng().normal()


def stepless(x):
    return x[0]


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (short_table, r"raised IndexError.*test_function.py, line \d+\) at step 4 for x = \[9"),
        (root, r"gives NaN in component 0 at step [23] for x = \[[78]"),
        (pair, r"returns \[an array of shape .* at step 1 for x = .* must return 1 component"),
        (forgetful, "returns None at step 1"),
        (noisy, "gives two different values"),
        (stepless, r"must take the state and the step"),
    ],
)
def test_a_faulty_function_is_named_with_the_step_and_an_input(function, cause):
    with pytest.raises(gb.InputError, match=f"The function {function.__name__} {cause}"):
        gb.run(line(function), runs=5)


def test_a_jacobian_that_is_wrong_only_later_is_caught():
    model = line(lambda x, k: k * x[0], lambda x, k: [1, 0])
    with pytest.raises(gb.InputError, match="row 0, column 0: at step 2 "):
        gb.run(model)


def test_a_function_may_write_to_x_and_return_constants():
    def in_place(x, k):
        x[0] += x[1]
        return x[0], 1

    def pure(x, k):
        return x[0] + x[1], np.ones_like(x[1])

    def metrics(move):
        parts = vars(line(lambda x, k: x[0])) | {
            "transition": gb.Additive(move, gb.Gaussian(cov=[1, 1]))
        }
        return gb.run(gb.Model(**parts), estimators=["pf", "ekf", "ukf"], runs=4, steps=3).metrics

    assert metrics(in_place).equals(metrics(pure))


def test_nan_at_a_particle_alone_is_a_warning():
    def narrow(x, k):
        return np.where(x[0] < 6.5, x[0], np.nan)

    with pytest.warns(gb.GpboundsWarning, match="narrow gives NaN in component 0 at step 1 for x"):
        metrics = gb.run(
            line(narrow), estimators={"pf": {"particles": 9999}}, runs=8, steps=1
        ).metrics
    assert np.isfinite(metrics.value).all()
