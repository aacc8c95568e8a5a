"""`gpbounds check`, `gpbounds fit` and `gpbounds repair`."""

import re
import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gpbounds.cli.arguments import parse_single
from gpbounds.cli.build import estimators_of, logs_of, model_of, without_terms
from gpbounds.cli.config import configure
from gpbounds.cli.destination import check_same_job, locked
from gpbounds.cli.run import base_of, show
from gpbounds.cli.stored import Config, announce_code, dump, flatten, put, stored
from gpbounds.cli.terminal import messages
from gpbounds.errors import InputError, check_choice
from gpbounds.logs.checking import check_logs
from gpbounds.logs.checkpoint import FitCheckpoint
from gpbounds.logs.fitting import Fitting
from gpbounds.logs.grades import FittedTo
from gpbounds.logs.likelihood import unheard
from gpbounds.logs.log import Log
from gpbounds.logs.parameters import Parameters
from gpbounds.models.model import Model
from gpbounds.models.outage import Outage
from gpbounds.models.python import arguments_of
from gpbounds.results.files import note_on_files, write_pictures, write_result
from gpbounds.results.loading import read_record


def _starts(config: Config) -> dict[str, Any]:
    model, free = config["model"], config["free"]
    if "args" in model:
        known = arguments_of(model["file"]) | model["args"]
    else:
        known = {key: v for key, v in flatten(model) if isinstance(v, int | float | list)}
    if isinstance(free, str) and free:
        free = [free]
    if not free or not isinstance(free, list):
        raise InputError(f"Say what to fit, as in free=[q,r]. The model has: {', '.join(known)}.")
    starts = {}
    for name in (str(name).removeprefix("model.").removeprefix("args.") for name in free):
        check_choice("parameter in free", name, known)
        start = known[name]
        if isinstance(start, bool | str | None):
            raise InputError(f"{name} needs a number to start from. Add +model.args.{name}=VALUE.")
        starts[name] = np.array(start, object) if isinstance(start, list | tuple) else start
    for name, limits in flatten(config["limits"]):
        check_choice("parameter in limits", name, starts)
        if not isinstance(limits, list) or len(limits) != 2:
            raise InputError(f"limits.{name} must be [low,high], with null for no limit.")
        starts[name] = starts[name], *limits
    return starts


def _remake_filter(config: Config, name: str, log: Log) -> Any:
    return estimators_of(config | {"estimator": {name: config["estimator"][name]}}, log)[name]


def _fitting(
    plain: Config, config: Config, logs: Sequence[Log], filters: Mapping[str, Any]
) -> Fitting:
    """`plain` is the config of the model that is fitted. A repair adds the error terms itself."""

    def build(arguments: Mapping[str, Any], log: Log) -> Model:
        model = deepcopy(plain["model"])
        for name, value in arguments.items():
            if "args" in model:
                model["args"][name] = np.asarray(value).tolist()
            else:
                put(model, name, np.asarray(value).tolist())
        return model_of(config | {"model": model}, log)

    return Fitting(
        build,
        Parameters(_starts(plain)),
        logs,
        filters,
        config["seed"],
        config["compile"],
        remake_filter=partial(_remake_filter, config),
        outage=Outage.of(config["outage"]),
    )


@contextmanager
def _blaming_gaps(logs: Sequence[Log]) -> Iterator[None]:
    """An empty cell among a model's inputs shows only as a NaN from one of its functions."""
    try:
        yield
    except InputError as error:
        gaps = "".join(log.columns.gaps() for log in logs)
        if not (gaps and re.search(r"NaN|finite", str(error))):
            raise
        raise InputError(f"{error}{gaps} Fill the gap, or drop that row.") from error


def _checkpoint(folder: Path, config: Config, fitting: Fitting) -> FitCheckpoint:
    """`config` is in its stored form."""
    with unheard():
        model = fitting.build(
            fitting.parameters.arguments(fitting.parameters.origin), fitting.logs[0]
        )
    inputs = dict(model.setting.inputs)
    for log in fitting.logs:
        inputs |= log.inputs
    return FitCheckpoint(folder, config, inputs)


@contextmanager
def _resumable(checkpoint: FitCheckpoint) -> Iterator[None]:
    """Keep the checkpoint of a fit that is stopped, and of no other."""
    was_there = checkpoint.path.exists()
    try:
        yield
    except InputError:
        if not was_there:  # It would bar the mended command from this folder.
            checkpoint.path.unlink(missing_ok=True)
        raise
    except (KeyboardInterrupt, OSError, MemoryError) as stop:
        if checkpoint.path.exists():
            where = shlex.quote(f"out={checkpoint.folder}")
            stop.add_note(f"To go on from the saved values, repeat the command with {where}")
        raise
    checkpoint.path.unlink(missing_ok=True)


def _fitted_to(config: str | None) -> FittedTo | None:
    """Return what the model of a stored config was fitted to, if its folder says."""
    if config is None:
        return None
    path = Path(config).expanduser()
    folder = path if path.is_dir() else path.parent
    return read_record(folder).get("fitted_to") if (folder / "run.json").exists() else None


def examine(command: str, words: Sequence[str]) -> None:
    request = parse_single(command, words)
    if request.shown is not None:
        show(request, command)
        return
    config = configure(request.points[0], base_of(request, command), command)
    if request.config:
        announce_code([config])
    warnings: list[str] = []
    with messages(warnings):
        logs = logs_of(config)
        kept = stored(config)
        filters = estimators_of(config, logs[0])
        plain, terms = without_terms(config) if command == "repair" else (config, [])
        fitting = None if command == "check" else _fitting(plain, config, logs, filters)
        with locked(config["out"], command) as folder, _blaming_gaps(logs), ExitStack() as stack:
            check_same_job(folder, kept, None, command)
            if fitting:
                start = fitting.parameters.text(fitting.parameters.origin)
                print(f"Fitting from {start}", file=sys.stderr)
                checkpoint = _checkpoint(folder, kept, fitting)
                stack.enter_context(_resumable(checkpoint))
                fitting = replace(fitting, checkpoint=checkpoint)
                if command == "repair":
                    from gpbounds.repairs.repairing import Repairing  # slow to import

                    result = Repairing(fitting, terms, config["effort"])().result
                else:
                    result = fitting()[0]
            else:
                result = check_logs(
                    partial(model_of, config),
                    logs,
                    filters,
                    config["seed"],
                    config["compile"],
                    remake_filter=partial(_remake_filter, config),
                    outage=Outage.of(config["outage"]),
                    fitted=_fitted_to(request.config),
                )
            result = replace(result, record={**result.record, "warnings": warnings})
            write_result(folder, result, dump(kept))
            write_pictures(folder, result)
    again = f"--config {shlex.quote(str(folder))}"
    print(result, "", f"Results: {folder}", *note_on_files(result), sep="\n")
    if command == "check" and not result.record["believable"]:
        print(f'To fit some of its parameters: gpbounds fit {again} "free=[NAME,...]"')
    if command != "repair" and not result.record["believable"]:
        free = ' "free=[NAME,...]"' if command == "check" else ""
        print(f"To find the error terms that it lacks: gpbounds repair {again}{free}")
    print(f"The best possible error: gpbounds run {again} tracks=recorded bound=best")
