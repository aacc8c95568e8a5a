"""Making a model ready for a log at once, if one with the same functions has been before.

A user's loop builds a model anew for each call. It counts as the same if all that its functions can
read is equal, so an edited global or array makes it another.
"""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

from gpbounds.distributions.protocols import untried
from gpbounds.errors import noting_warnings
from gpbounds.models.checks import callings_of, functions_of
from gpbounds.models.compiling import follow_singular_steps, prepared
from gpbounds.models.likeness import outline_of
from gpbounds.models.model import Model

MOST_MODELS, MOST_STEPS = 2, 100_000  # that are kept, with their tables


class _Recalled(NamedTuple):
    key: object
    ready: Model


_LATEST = deque[_Recalled](maxlen=MOST_MODELS)


def _key(model: Model, steps: int) -> object:
    """The noises are no part of it. They only say where a function is tried."""
    outline = outline_of(model) if steps <= MOST_STEPS else None
    if outline is None:
        return None
    prior = model.prior.mean.tobytes(), model.prior.cov.tobytes()
    return steps, prior, model.setting.tunables.tobytes(), outline


def _is_plainly_compiled(ready: Model) -> bool:
    """A Jacobian that is taken across a kink depends on the noises."""
    forms = [function.form for function in functions_of(ready)]
    compiled = all(f.program and (not f.jacobians or f.jacobians.offset is None) for f in forms)
    return compiled and not any(calling.exclusive for calling in callings_of(ready))


def _as_ready(model: Model, known: Model) -> Model:
    with untried():
        model = replace(model, compiled=True)
    for function, other in zip(functions_of(model), functions_of(known), strict=True):
        function.calling.follow(other.calling)
        vars(function.form).update(vars(other.form))
    follow_singular_steps(model, known)
    return model


def recalled_or_prepared(model: Model, steps: int, compiled: bool) -> Model:
    """Return what `prepared` does. A model that it has warned of is checked again each time."""
    key = _key(model, steps) if compiled else None
    if key is None:
        return prepared(model, steps, compiled)
    for other in list(_LATEST):
        if other.key == key:
            return _as_ready(model, other.ready)
    with noting_warnings() as warnings:
        ready = prepared(model, steps, compiled)
    if not warnings and _is_plainly_compiled(ready):
        _LATEST.append(_Recalled(key, ready))
    return ready
