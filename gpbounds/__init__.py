"""How well any filter could do on a tracking problem, and how far a given filter is from that.

The names exported here are the public API. The modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gpbounds.errors import GpboundsWarning, InputError

__version__ = "0.1.0"
__all__ = [
    "Additive",
    "Committee",
    "ConditionalGaussian",
    "Gaussian",
    "GaussianMixture",
    "GaussianProcess",
    "GpboundsWarning",
    "InputError",
    "Model",
    "Result",
    "load",
    "run",
]

if TYPE_CHECKING:
    from gpbounds.distributions.public import (
        Additive,
        ConditionalGaussian,
        Gaussian,
        GaussianMixture,
        GaussianProcess,
    )
    from gpbounds.experiment.api import run
    from gpbounds.gp.committee import Committee
    from gpbounds.models.public import Model
    from gpbounds.results.loading import load
    from gpbounds.results.result import Result

# Imported at first use, so that `gpbounds --help` waits for no numerical library.
_DISTRIBUTIONS = "Additive", "ConditionalGaussian", "Gaussian", "GaussianMixture", "GaussianProcess"
_HOMES = dict.fromkeys(_DISTRIBUTIONS, "distributions.public") | {
    "Committee": "gp.committee",
    "Model": "models.public",
    "Result": "results.result",
    "load": "results.loading",
    "run": "experiment.api",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'gpbounds' has no attribute {name!r}")
    return getattr(import_module(f"gpbounds.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
