"""Making a model ready for a run: its functions are checked, and compiled where they can be."""

import logging
import time
from dataclasses import replace

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.custom import Custom
from gpbounds.distributions.driven import Driven
from gpbounds.distributions.protocols import Capable, looped_functions, probed
from gpbounds.functions.compiling import Visits, compile_slopes, compile_values
from gpbounds.functions.function import Function
from gpbounds.functions.tracing import NotTraced
from gpbounds.models.checks import check_functions, visits
from gpbounds.models.model import Model

log = logging.getLogger(__name__)

COMPARED_STEPS = 6


def _spaced(states: Visits) -> Visits:
    return states[:: 1 + len(states) // COMPARED_STEPS]


def _usual(function: Function, tried: Visits, part: Capable) -> Visits:
    """The prior's mean, and typical states with one entry each as it is there."""
    assert function.centre is not None
    centre, found = function.centre[:, None], []
    for k, x in tried[:1] + tried[-1:]:
        mixed = np.where(np.eye(len(x), dtype=bool), centre, x[:, :1])
        if isinstance(part, Driven):
            mixed[part.size :] = centre[part.size :]
        found.append((k, np.hstack([centre, mixed])))
    return found


def _note(function: Function, reason: NotTraced, x: Array, k: int) -> None:
    many, start = np.tile(x, 1 if function.form.loops else 40), time.perf_counter()
    function.as_written(many, k)
    log.info(
        "%s is not compiled, as %s. Calling it takes about %.2g s for each million points, and "
        "loops go back to Python at each step, which makes them 2 to 10 times slower.",
        function.name,
        reason,
        1e6 * (time.perf_counter() - start) / many.shape[1],
    )


def _compile_part(part: Capable, states: Visits, steps: int) -> None:
    tried: dict[Function, Visits] = {}
    given = part.slopes if isinstance(part, Additive) else None
    for k, x in _spaced(states):
        for function, at in probed(part, x, k) + ([(given, x)] if given else []):
            tried.setdefault(function, []).append((k, at[..., 0]))
    for function, points in tried.items():
        try:
            compile_values(function, points, steps)
        except NotTraced as reason:
            _note(function, reason, points[0][1], points[0][0])
            continue
        if not given:
            compile_slopes(function, _usual(function, points, part))


def prepared(model: Model, steps: int, compiled: bool) -> Model:
    """A copy for one run, since what a function reads from outside may change before the next."""
    model = replace(model, compiled=False)
    visited = check_functions(model, steps)
    with np.errstate(all="ignore"):
        for whole, states in zip((model.transition, model.measurement), visited, strict=True):
            for part, own in visits(whole, states).items() if compiled else ():
                if not isinstance(part, Custom):  # Its sampler draws from NumPy's generator.
                    _compile_part(part, own, steps)
    looped = looped_functions(model.transition) | looped_functions(model.measurement)
    for name, form in looped.items():
        log.info(
            "%s is written for one point, so it is called in a loop: about %.2g s for each million "
            "points, on one core.",
            name,
            1e6 * form.seconds,
        )
    object.__setattr__(model, "compiled", compiled)
    return model
