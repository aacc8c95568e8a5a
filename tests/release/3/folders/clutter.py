import gpbounds as gb


def build():
    unit = gb.Gaussian(cov=1)
    clutter = gb.Clutter(2, low=[-20], high=[20])
    sensor = gb.Sensor(gb.Additive(1, unit), detection_probability=0.9, clutter=clutter)
    return gb.Model(states=["x"], prior=unit, transition=gb.Additive(0.5, unit), measurement=sensor)
