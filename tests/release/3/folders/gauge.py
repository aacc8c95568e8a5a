import numpy as np

import gpbounds as gb


def build(log, q=1.0, r=1.0):
    dt = np.diff(log["time"], prepend=log["time"][0] - 1)
    move = gb.Driven(lambda x, w, k: x + np.sqrt(dt[k - 1]) * w, gb.Gaussian(cov=q))
    sensor = gb.Additive(1, gb.Gaussian(cov=r))
    return gb.Model(states=["x"], prior=gb.Gaussian(cov=1), transition=move, measurement=sensor)
