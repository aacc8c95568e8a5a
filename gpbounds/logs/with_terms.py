"""The error terms of a model that goes with a log: by that log's names and clock."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

from gpbounds.logs.log import Log
from gpbounds.models.extension.extending import extended
from gpbounds.models.model import Model

DIGITS = 12  # of a file's hash


def marks_of(log: Log) -> list[str]:
    """Return what tells the log's files from any others."""
    return sorted({sha[:DIGITS] for sha in log.inputs.values()})


def is_same_recording(marks: object, log: Log) -> bool:
    """Also if one has more streams than the other, such as a truth."""
    own, other = set(marks_of(log)), set(map(str, marks)) if isinstance(marks, list) else set()
    return bool(own and other) and (own <= other or other <= own)


def _is_of_another(term: object, log: Log) -> bool:
    marks = term.get("log") if isinstance(term, Mapping) else None
    return bool(marks and log.inputs) and not is_same_recording(marks, log)


def _with_setting(model: Model, **changes: Any) -> Model:
    model = copy(model)
    object.__setattr__(model, "setting", replace(model.setting, **changes))
    return model


def with_clock(model: Model, log: Log) -> Model:
    return model if log.seconds is None else _with_setting(model, seconds=log.seconds)


def extended_for(
    model: Model, terms: Sequence[Any], log: Log, *, is_tunable: bool = False
) -> Model:
    """The bad stretches of another log are left out, with a note."""
    if not terms:
        return model
    kept = [term for term in terms if not _is_of_another(term, log)]
    if len(kept) < len(terms):
        note = (
            "without the bad stretches of the log that it was repaired on; repair finds this one's"
        )
        model = _with_setting(model, account=[*model.setting.account, note])
    has_its_names = len(log.names) == model.measurement.size  # Else the log's own check says why.
    labels = log.innovation_names(model) if has_its_names else None
    return extended(with_clock(model, log), kept, labels, is_tunable=is_tunable)
