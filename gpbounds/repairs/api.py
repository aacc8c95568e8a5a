"""Repairing a model from Python."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from gpbounds.experiment.api import Choices
from gpbounds.logs.api import detached, filters_of, fitting_of
from gpbounds.models import public
from gpbounds.models.extension.terms import listed_terms
from gpbounds.models.outage import Outage
from gpbounds.repairs.repairing import USUAL_EFFORT, Repairing
from gpbounds.results.result import Result


@dataclass(frozen=True, eq=False)
class Repair:
    parameters: dict[str, Any]
    errors: list[dict[str, Any]]
    estimator: str | dict[str, Any]
    model: public.Model = field(repr=False)  # of the first log, if each has its own
    check: Result = field(repr=False)  # of the repaired model

    def __str__(self) -> str:
        return str(self.check)


def repair(
    build: Callable[..., public.Model],
    y: Any,
    parameters: Mapping[str, Any],
    estimator: Choices = None,
    *,
    truth: Any = None,
    log: Any = None,
    errors: Sequence[Mapping[str, Any]] = (),
    effort: float = USUAL_EFFORT,
    seed: int = 0,
    compile: bool = True,
    progress: bool = True,
    outage: Mapping[str, Any] | None = None,
    **options: Any,
) -> Repair:
    """Fit a model to a recorded log, and add the error terms that make its claims come true.

    The arguments are those of `fit`, and the `truth` may cover only a part of the log. A term is
    kept only if it predicts held-out stretches of the log better. `errors` are terms that the model
    has in any case. `effort` limits the search, in about minutes.

    The result has the `parameters` and the `errors`, with which `extend` gives its `model`. Its
    `estimator` is the filter to give to `estimate`, and `check` is the `Result` to print or plot.
    If the search is stopped with Ctrl-C, the `KeyboardInterrupt` has a note with the terms so far.

    >>> def build(q, r):
    ...     step, sensor = (gb.Additive(1, gb.Gaussian(cov=v)) for v in (q, r))
    ...     return gb.Model(states=["x"], prior=step.noise, transition=step, measurement=sensor)
    >>> run = gb.simulate(build(1, 1), runs=1, steps=300)
    >>> repaired = gb.repair(build, run.y[0] + 3, {"q": 1, "r": 1}, truth=run.x[0], progress=False)
    >>> [(term["kind"], round(term["value"])) for term in repaired.errors]
    [('offset', 3)]
    """
    filters = filters_of(estimator, options)
    settings = {"seed": seed, "compile": compile, "progress": progress, "outage": Outage.of(outage)}
    fitting = fitting_of("repair", build, y, parameters, filters, truth, log, settings)
    repairing = Repairing(fitting, listed_terms(errors), effort)
    result, arguments, found, chosen = repairing()
    model = detached(partial(repairing.model, found), fitting, arguments)
    return Repair(arguments, found, chosen, model, result)
