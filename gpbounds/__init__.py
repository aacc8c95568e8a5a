"""How well any filter could do on a tracking problem, and how far a given filter is from that.

The names exported here are the public API. The modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gpbounds.errors import GpboundsWarning, InputError

__version__ = "0.1.0"
__all__ = [
    "Additive",
    "Clutter",
    "Committee",
    "ConditionalGaussian",
    "Custom",
    "Driven",
    "Gaussian",
    "GaussianMixture",
    "GaussianProcess",
    "GpboundsWarning",
    "Imu",
    "InputError",
    "Model",
    "Result",
    "Sensor",
    "StudentT",
    "Switching",
    "Uniform",
    "check",
    "estimate",
    "extend",
    "fit",
    "from_stonesoup",
    "load",
    "read_log",
    "repair",
    "run",
    "simulate",
    "solve",
    "with_log",
]

if TYPE_CHECKING:
    from gpbounds.distributions.imu import Imu
    from gpbounds.distributions.public import (
        Additive,
        Clutter,
        ConditionalGaussian,
        Custom,
        Driven,
        Gaussian,
        GaussianMixture,
        GaussianProcess,
        Sensor,
        StudentT,
        Switching,
        Uniform,
    )
    from gpbounds.experiment.api import run
    from gpbounds.experiment.recorded import estimate
    from gpbounds.experiment.runs import simulate
    from gpbounds.gp.committee import Committee
    from gpbounds.logs.api import check, fit, with_log
    from gpbounds.logs.reading import read_log
    from gpbounds.models.extension.extending import extend
    from gpbounds.models.from_stonesoup import from_stonesoup
    from gpbounds.models.public import Model
    from gpbounds.repairs.api import repair
    from gpbounds.requirements.api import solve
    from gpbounds.results.loading import load
    from gpbounds.results.result import Result

# Imported at first use, so that `gpbounds --help` waits for no numerical library.
_HOMES = dict.fromkeys(__all__, "distributions.public") | {
    "Committee": "gp.committee",
    "Imu": "distributions.imu",
    "Model": "models.public",
    "Result": "results.result",
    "check": "logs.api",
    "estimate": "experiment.recorded",
    "extend": "models.extension.extending",
    "fit": "logs.api",
    "from_stonesoup": "models.from_stonesoup",
    "load": "results.loading",
    "read_log": "logs.reading",
    "repair": "repairs.api",
    "run": "experiment.api",
    "simulate": "experiment.runs",
    "solve": "requirements.api",
    "with_log": "logs.api",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'gpbounds' has no attribute {name!r}")
    return getattr(import_module(f"gpbounds.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
