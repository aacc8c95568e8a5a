"""The scalar model of Zhao et al. 2019, section VII-A: both parts learnt from one track.

The paper names no f and g. Ours are f(x) = 2 tanh(x) and g(x) = 2 x + sin(x), with its unit noises.
"""

from functools import partial

import numpy as np

from gpbounds.distributions.gaussian import Gaussian
from gpbounds.distributions.gp_conditional import GPConditional
from gpbounds.distributions.gp_draws import WHITE
from gpbounds.errors import check_choice, check_count
from gpbounds.gp.fitting import MOST_POINTS, Samples, fit
from gpbounds.gp.kernels import KERNELS
from gpbounds.gp.means import Zero
from gpbounds.models.model import Model, Setting


def scalar_gp(training_size: int, training_seed: int, kernel: str, gp_error: str = WHITE) -> Model:
    check_count("model.training_size", training_size, MOST_POINTS, least=2)
    check_count("model.training_seed", training_seed, 2**63, least=0)
    check_choice("model.kernel", kernel, KERNELS)
    # Step by step, so that a smaller training set is the start of a larger one.
    process, sensor = np.random.default_rng(training_seed).normal(size=(training_size + 1, 2)).T
    x = process.copy()
    for k in range(1, len(x)):
        x[k] += 2 * np.tanh(x[k - 1])
    y = 2 * x + np.sin(x) + sensor

    def learnt(samples: Samples) -> GPConditional:
        return GPConditional(partial(fit, [samples], KERNELS[kernel], shared=True), 1, (0,))

    return Model(
        states=("x",),
        prior=Gaussian(cov=1),
        transition=learnt(Samples(x[None, :-1], x[1:], Zero())),
        measurement=learnt(Samples(x[None, 1:], y[1:], Zero())),
        gp_error=gp_error,
        setting=Setting(f"trained on {training_size} generated points"),
    )
