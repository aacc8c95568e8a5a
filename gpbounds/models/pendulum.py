"""A pendulum whose angle is measured, stepped by Euler's method."""

from collections.abc import Sequence

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.covariance import as_covariance
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.errors import check_number, check_positive
from gpbounds.models.model import Model


def pendulum(dt: float, g: float, q: Sequence[float], r: float) -> Model:
    check_positive("model.dt", dt)
    check_number("model.g", g)
    check_number("The variance model.r", r, least=0)

    def swing(x: Array, k: int) -> tuple[Array, Array]:
        angle, rate = x
        return angle + rate * dt, rate - g * dt * np.sin(angle)

    def jacobian(x: Array, k: int) -> list[list[float | Array]]:
        return [[1, dt], [-g * dt * np.cos(x[0]), 1]]

    noise = Gaussian(cov=as_covariance("model.q", q, 2))
    return Model(
        states=("angle", "rate"),
        units={"angle": "rad", "rate": "rad/s"},
        prior=Gaussian([np.pi / 2, 0], cov=0.001 * (2 * np.pi) ** 2 * np.eye(2)),
        transition=Additive(swing, noise, jacobian=jacobian, steady=True),
        measurement=Additive(np.array([[1.0, 0]]), Gaussian(cov=r)),
    )
