"""A model that is built anew is not traced again, unless something that it reads has changed."""

import numpy as np
import pytest

import gpbounds as gb

GAIN, TABLE = 1.0, np.ones(2)
Y = np.random.default_rng(0).normal(size=(400, 2))


def build(offset=0.0, variance=1.0):
    def sensor(i):
        def sense(x, k):
            return GAIN * TABLE[i] * np.sin(x[0]) + offset

        return gb.Sensor(gb.Additive(sense, gb.Gaussian(cov=variance)))

    step = gb.Additive(0.9, gb.Gaussian(cov=0.1))
    sensors = [sensor(0), sensor(1)]
    return gb.Model(states=["x"], prior=step.noise, transition=step, measurement=sensors)


def likelihood(compile=True, **arguments):
    return gb.estimate(build(**arguments), Y, "ekf", compile=compile).log_likelihood


@pytest.mark.parametrize("change", ["global", "entry", "closure", "noise"])
def test_each_change_is_noticed(change, monkeypatch):
    monkeypatch.setitem(globals(), "TABLE", np.ones(2))
    before = likelihood()
    assert likelihood() == before
    if change == "global":
        monkeypatch.setitem(globals(), "GAIN", 2.0)
    if change == "entry":
        TABLE[1] = 3
    arguments = {"closure": {"offset": 0.5}, "noise": {"variance": 2}}.get(change, {})
    after = likelihood(**arguments)
    assert after != pytest.approx(before)
    assert after == pytest.approx(likelihood(compile=False, **arguments), rel=1e-7)
