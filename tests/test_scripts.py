from dataclasses import replace

import numpy as np

from gpbounds.compiled.stream import Stream
from gpbounds.estimators.pf import ParticleFilter, ParticlePass
from gpbounds.models.simulation import simulate
from scripts.bench_case3 import ScikitLearn
from tests.support import experiment_of


def test_the_benchmarks_peer_is_the_same_filter():
    sizes = "model.radio.training_size=150 model.motion.training_size=100"
    model, settings = experiment_of(f"model=case3 {sizes}").model, ParticleFilter(200, threshold=0)
    parts = {name: ScikitLearn(getattr(model, name)) for name in ("transition", "measurement")}
    data = simulate(model, 3, 2, Stream.of(0)).observations
    ours = settings.prepare(model, 3)(data, Stream.of(1))
    peer = ParticlePass(settings, replace(model, **parts), np.float64)(data, Stream.of(1))
    # The same draws, and no resampling: only the tables' error of 1% of a deviation is left.
    np.testing.assert_allclose(ours.mean, peer.mean, atol=0.02)
