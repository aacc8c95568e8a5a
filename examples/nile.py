"""A level that drifts, seen through noise: the usual model of the Nile's yearly flow."""

import gpbounds as gb


def build(q=1.0, r=1.0):
    return gb.Model(
        states=["level"],
        prior=gb.Gaussian([1000], cov=1e7),
        transition=gb.Additive([[1]], gb.Gaussian(cov=q)),
        measurement=gb.Additive([[1]], gb.Gaussian(cov=r)),
    )
