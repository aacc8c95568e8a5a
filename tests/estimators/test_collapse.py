"""Both particle filters warn of a collapse by one rule, wherever they run."""

import numpy as np
import pytest

import gpbounds as gb

FILTERS = [
    {"use": "pf"},
    {"use": "guided_pf", "proposal": "guided"},
    {"use": "guided_pf", "proposal": "restarted"},
]


def walk(noise):
    unit = gb.Gaussian(cov=1)
    step, sensor = gb.Additive(1, unit), gb.Additive(1, noise)
    return gb.Model(states=["x"], prior=unit, transition=step, measurement=sensor)


def in_run(model, chosen):
    gb.run(model, estimators={"own": chosen}, bounds=None, runs=8, steps=10)


def in_estimate(model, chosen):
    gb.estimate(model, gb.simulate(model, runs=1, steps=10).y[0], chosen)


def in_check(model, chosen):
    gb.check(model, gb.simulate(model, runs=1, steps=10).y[0], {"own": chosen})


@pytest.mark.parametrize("chosen", FILTERS)
@pytest.mark.parametrize("call", [in_run, in_estimate, in_check])
def test_a_likelihood_of_narrow_peaks_gets_the_warning_and_a_broad_one_none(call, chosen):
    chosen = chosen | {"particles": 50}
    call(walk(gb.Gaussian(cov=1)), chosen)
    peaks = gb.GaussianMixture([0.5, 0.5], [-1, 1], [1e-6, 1e-6])
    with pytest.warns(gb.GpboundsWarning) as caught:
        call(walk(peaks), chosen)
    (message,) = (str(own.message) for own in caught if "one particle" in str(own.message))
    assert f"Raise estimator.{chosen['use']}.particles" in message


def test_a_collapse_in_choosing_the_parents_counts_too():
    """The proposal is exact here, so the last weights are all equal. But the precise sensor of b
    tells which a was the parent, and leaves only one."""
    model = gb.Model(
        states=["a", "b"],
        prior=gb.Gaussian(cov=[1, 1]),
        transition=gb.Additive([[0, 0], [1, 0]], gb.Gaussian(cov=[1, 1e-8])),
        measurement=gb.Additive([[0, 1]], gb.Gaussian(cov=1e-8)),
    )
    y = np.random.default_rng(0).normal(size=10)
    with pytest.warns(gb.GpboundsWarning) as caught:
        gb.estimate(model, y, "guided_pf", proposal="guided", particles=50)
    assert any("one particle" in str(own.message) for own in caught)
