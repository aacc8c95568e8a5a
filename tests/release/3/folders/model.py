import gpbounds as gb


def build(r=1):
    unit = gb.Gaussian(cov=1)
    sensor = gb.Additive(lambda x, k: x + x**3, gb.Gaussian(cov=r))
    return gb.Model(states=["x"], prior=unit, transition=gb.Additive(0.5, unit), measurement=sensor)
