"""The univariate non-stationary growth model (Fritsche et al. 2014, eq. 40)."""

import math

from gpbounds.arrays import Array
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.errors import check_number
from gpbounds.models.model import Model


def growth(
    alpha: float, beta: float, gamma: float, kappa: float, q: float, r: float, p0: float
) -> Model:
    for name, value in {"alpha": alpha, "beta": beta, "gamma": gamma, "kappa": kappa}.items():
        check_number(f"model.{name}", value)
    for name, value in {"q": q, "r": r, "p0": p0}.items():
        check_number(f"The variance model.{name}", value, least=0)

    def move(x: Array, k: int) -> Array:
        return x * (alpha + beta / (1 + x * x)) + gamma * math.cos(1.2 * k)

    def move_slope(x: Array, k: int) -> list[Array]:
        return [alpha + beta * (1 - x * x) / (1 + x * x) ** 2]

    def sense(x: Array, k: int) -> Array:
        return kappa * x * x

    def sense_slope(x: Array, k: int) -> list[Array]:
        return [2 * kappa * x]

    return Model(
        states=("x",),
        prior=Gaussian(cov=p0),
        transition=Additive(move, Gaussian(cov=q), jacobian=move_slope),
        measurement=Additive(sense, Gaussian(cov=r), jacobian=sense_slope, steady=True),
    )
