"""`gpbounds simulate`."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from gpbounds.cli.arguments import parse_single
from gpbounds.cli.build import logs_and_first, simulated
from gpbounds.cli.config import configure
from gpbounds.cli.destination import is_config_of, locked
from gpbounds.cli.differences import FREE
from gpbounds.cli.run import base_of, show
from gpbounds.cli.stored import Config, announce_code, dump, stored
from gpbounds.cli.terminal import messages
from gpbounds.distributions.scans import layout_of
from gpbounds.errors import InputError, check_choice
from gpbounds.estimators.matching import SAME_RUNS
from gpbounds.experiment import runs
from gpbounds.experiment.checkpoint import CHECKPOINT
from gpbounds.models.model import Model
from gpbounds.results.exchange import FORMATS, departure, stored_runs, write_runs
from gpbounds.storage import atomically


def _check_no_other_config(folder: Path, config: Config) -> None:
    theirs = [path.name for path in folder.iterdir()]
    results = {"run.json", CHECKPOINT} & set(theirs)
    if results or (
        any(name.startswith(("config.", "runs.", "truth.", "measurements.")) for name in theirs)
        and not is_config_of(folder, config, FREE)
    ):
        raise InputError(f'"{folder}" holds other runs or results. Choose another out.')


def simulate(words: Sequence[str]) -> None:
    request = parse_single("simulate", words)
    kind = request.points[0].pop("format", "csv")
    check_choice("format", kind, FORMATS)
    if request.shown is not None:
        show(request, "run")
        return
    config = configure(request.points[0], base_of(request))
    if request.config:
        announce_code([config])
    with messages([]), locked(config["out"], "simulate") as folder:
        _check_no_other_config(folder, stored(config))
        model, count, steps = simulated(config, logs_and_first(config)[1])
        if not isinstance(model, Model):
            raise InputError("simulate takes any model but wsn, whose returns are no fixed vector.")
        if model.recorded:
            raise InputError(
                "simulate writes drawn tracks only, as its files have no room for the known inputs "
                "of a recorded trip. Give tracks=drawn."
            )
        settings = {key: config[key] for key in ("seed", "compile")}
        drawn = runs.simulate(model, runs=count, steps=steps, **settings)  # type: ignore[arg-type]
        layout = layout_of(model.measurement)
        for path, name, before in stored_runs(folder, layout):
            fresh = getattr(drawn, name)
            if (before.shape != fresh.shape and not layout) or departure(before, fresh) > SAME_RUNS:
                raise InputError(
                    f'"{path}" holds other runs, so the model has changed since they were '
                    "simulated. Choose another out."
                )
        with atomically(folder / "config.yaml") as path:
            path.write_bytes(dump(stored(config)).encode())
        paths = write_runs(folder, kind, model.states, drawn.x, drawn.y, layout)
    print(f"{count:,} runs of {steps:,} steps:", *paths, sep="\n  ")
    print(
        "To score your estimates of them:\n  gpbounds run --config",
        shlex.quote(str(folder)),
        "estimator=file estimator.file.path=estimates.csv bound=best",
    )
