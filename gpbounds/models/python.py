"""The model that a user's Python file builds."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpbounds.errors import InputError, check_choice
from gpbounds.functions.user_code import describe, function_in, imported_hashes, importing_from
from gpbounds.models.model import Model
from gpbounds.views import inner


def _check_arguments(signature: inspect.Signature, args: Mapping[str, Any]) -> None:
    parameters = signature.parameters
    if not any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
        for name in args:
            check_choice("argument of build", name, parameters)
    for name, p in parameters.items():
        single = p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
        if single and p.default is p.empty and name not in args:
            cure = "log.file=FILE" if name == "log" else f"+model.args.{name}=VALUE"
            raise InputError(f'build needs its argument "{name}". Add {cure}.')


def arguments_of(file: str | None) -> dict[str, Any]:
    """Those of its `build` but the log, each with its default or None."""
    each = inspect.signature(function_in("model.file", file, "build()")[0]).parameters.values()
    single = (p for p in each if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL))
    return {p.name: None if p.default is p.empty else p.default for p in single if p.name != "log"}


def python_model(file: str | None, args: Mapping[str, Any], log: Any = None) -> Model:
    """`log` has the columns of a recorded log, for a `build` that asks for them."""
    build, hashes = function_in("model.file", file, "build()")
    path = Path(next(iter(hashes)))
    signature = inspect.signature(build)
    if log is not None and "log" in signature.parameters:
        args = {"log": log, **args}
    _check_arguments(signature, args)
    try:
        with importing_from(path.parent):
            model = inner(build(**args))
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error
    except (Exception, SystemExit) as error:
        raise InputError(f"build in {path.name} raised {describe(error)}.") from error
    if not isinstance(model, Model):
        raise InputError(
            f"build in {path.name} must return a gpbounds.Model, not {type(model).__name__}."
        )
    inputs = {**model.setting.inputs, **hashes, **imported_hashes(path.parent)}
    return replace(model, setting=replace(model.setting, description=path.name, inputs=inputs))
