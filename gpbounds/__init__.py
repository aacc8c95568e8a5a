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
    from gpbounds.experiment.api import run
    from gpbounds.experiment.loading import load
    from gpbounds.experiment.result import Result
    from gpbounds.gp.committee import Committee
    from gpbounds.models.additive import Additive
    from gpbounds.models.conditional_gaussian import ConditionalGaussian
    from gpbounds.models.gaussian_process import GaussianProcess
    from gpbounds.models.mixture import GaussianMixture
    from gpbounds.models.model import Model
    from gpbounds.models.noise import Gaussian

# Imported at first use, so that `gpbounds --help` waits for no numerical library.
_HOMES = {
    "Additive": "models.additive",
    "Committee": "gp.committee",
    "ConditionalGaussian": "models.conditional_gaussian",
    "GaussianProcess": "models.gaussian_process",
    "Gaussian": "models.noise",
    "GaussianMixture": "models.mixture",
    "Model": "models.model",
    "Result": "experiment.result",
    "load": "experiment.loading",
    "run": "experiment.api",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'gpbounds' has no attribute {name!r}")
    return getattr(import_module(f"gpbounds.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
