"""The `particles` library.

The tasks ending in `ssm` are written as its manual teaches. The others subclass FeynmanKac in plain
NumPy, which skips its distributions and is several times faster.
"""

from functools import partial

import numpy as np
import particles
from harness import PARTICLES, THRESHOLD, serve
from particles import distributions as dists
from particles import state_space_models as ssm
from scipy.ndimage import map_coordinates

rng = np.random.default_rng(0)


def grow(x, k):
    return x * (1 + 5 / (1 + x * x)) + 8 * np.cos(1.2 * k)


def unmeasured(x):
    """Step 0 has no measurement, so all particles get one weight."""
    return dists.Normal(np.zeros(len(x)))


class Model(particles.FeynmanKac):
    """Its time 0 is step 1."""

    def __init__(self, data, y):
        self.data = data
        self.y = y
        self.T = len(y)

    def M0(self, N):
        mean = self.data["m0"]
        x = mean + rng.standard_normal((N, len(mean))) @ np.linalg.cholesky(self.data["P0"]).T
        return self.M(0, x[:, 0] if len(mean) == 1 else x)


class Growth(Model):
    def M(self, t, xp):
        return grow(xp, t + 1) + rng.standard_normal(len(xp))

    def logG(self, t, xp, x):
        return -0.5 * (self.y[t, 0] - 0.05 * x * x) ** 2


class Radar(Model):
    def M(self, t, xp):
        return xp @ self.data["F"].T + rng.standard_normal(xp.shape) @ self.data["root"].T

    def logG(self, t, xp, x):
        miss = self.y[t, 1] - np.arctan2(x[:, 2], x[:, 0])
        miss -= 2 * np.pi * np.rint(miss / (2 * np.pi))
        return -((self.y[t, 0] - np.hypot(x[:, 0], x[:, 2])) ** 2) / 50 - miss**2 / 2e-4


class Case3(Model):
    def M(self, t, xp):
        mean, deviation = self.data["transition"](xp)
        return (mean + deviation * rng.standard_normal(mean.shape)).T

    def logG(self, t, xp, x):
        mean, deviation = self.data["measurement"](x)
        return -(((self.y[t, :, None] - mean) / deviation) ** 2 / 2 + np.log(deviation)).sum(0)


class GrowthSSM(ssm.StateSpaceModel):
    def PX0(self):
        return dists.Normal()

    def PX(self, t, xp):
        return dists.Normal(loc=grow(xp, t))

    def PY(self, t, xp, x):
        return dists.Normal(loc=0.05 * x * x) if t else unmeasured(x)


class RadarSSM(ssm.StateSpaceModel):
    def PX0(self):
        return dists.MvNormal(loc=self.data["m0"], cov=self.data["P0"])

    def PX(self, t, xp):
        return dists.MvNormal(loc=xp @ self.data["F"].T, cov=self.data["Q"])

    def PY(self, t, xp, x):
        if not t:
            return unmeasured(x)
        distance, bearing = np.hypot(x[:, 0], x[:, 2]), np.arctan2(x[:, 2], x[:, 0])
        return dists.IndepProd(dists.Normal(distance, 5), dists.Normal(bearing, 0.01))


def filtering(model, data):
    def one(run):
        y = data["y"][..., run]
        if issubclass(model, Model):
            fk = model(data, y)
        else:
            fk = ssm.Bootstrap(
                ssm=model(data=data), data=[0, *(y[:, None] if y.shape[1] > 1 else y)]
            )
        smc = particles.SMC(fk=fk, N=PARTICLES, ESSrmin=THRESHOLD, collect="off")
        means = np.array([smc.W @ smc.X for _ in smc])[-len(y) :].reshape(len(y), -1)
        return ((means - data["x"][1:, :, run])[:, data["scored"]] ** 2).sum(1)

    return lambda runs: [one(run) for run in runs]


def exact_gps(data, part):
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

    fits = []
    for j, (variance, length, noise) in enumerate(data[f"{part} kernels"]):
        kernel = ConstantKernel(variance) * RBF(length) + WhiteKernel(noise)
        gp = GaussianProcessRegressor(kernel, alpha=0, optimizer=None)
        fits.append(gp.fit(data[f"{part} inputs {j}"].T, data[f"{part} rests {j}"]))
    x0, y0, height, power, decay = data[f"{part} means"].T[:, :, None]

    def predict(x):
        mean, deviation = np.array([gp.predict(x, return_std=True) for gp in fits]).swapaxes(0, 1)
        squares = (x[:, 0] - x0) ** 2 + (x[:, 1] - y0) ** 2 + height**2
        return mean + power + decay * np.log10(squares) / 2, deviation

    return predict


def tables(data, part, reader):
    from scipy.interpolate import RegularGridInterpolator

    knots = [data[f"{part} knots {a}"] for a in (0, 1)]
    values = data[f"{part} table"]
    if reader == "grid":
        read = RegularGridInterpolator(knots, values, bounds_error=False, fill_value=None)
        return lambda x: read(x).transpose(1, 2, 0)
    layers = np.ascontiguousarray(values.transpose(2, 3, 0, 1))

    def predict(x):
        at = np.array([np.interp(v, a, np.arange(len(a))) for v, a in zip(x.T, knots, strict=True)])
        return np.array([[map_coordinates(a, at, order=1) for a in half] for half in layers])

    return predict


def case3(predictor, data):
    return filtering(Case3, data | {p: predictor(data, p) for p in ("transition", "measurement")})


if __name__ == "__main__":
    serve(
        {
            "growth": partial(filtering, Growth),
            "growth ssm": partial(filtering, GrowthSSM),
            "radar": partial(filtering, Radar),
            "radar ssm": partial(filtering, RadarSSM),
            "case3 scikit-learn": partial(case3, exact_gps),
            "case3 RegularGridInterpolator": partial(case3, partial(tables, reader="grid")),
            "case3 map_coordinates": partial(case3, partial(tables, reader="layers")),
        }
    )
