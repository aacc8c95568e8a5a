"""One run, from its config to its folder."""

import shlex
from dataclasses import replace
from pathlib import Path
from warnings import simplefilter

from gpbounds.cli.build import build, conduct_of
from gpbounds.cli.destination import check_same_job, locked
from gpbounds.cli.stored import Config, as_yaml, stored
from gpbounds.cli.summary import summary
from gpbounds.cli.terminal import messages, progress_bar
from gpbounds.errors import NeesWarning
from gpbounds.experiment.checkpoint import CHECKPOINT, Checkpoint
from gpbounds.experiment.files import write_pictures, write_result
from gpbounds.experiment.plan import inputs_of
from gpbounds.experiment.runner import check_fits_in_memory, run_experiment


def run_job(config: Config, out: str | Path | None, label: str = "", drawn: bool = True) -> str:
    """Returns the summary."""
    name, warnings = config["model"]["name"], list[str]()
    with messages(warnings):
        if not drawn:  # The papers' figures are about such filters, and show their errors.
            simplefilter("ignore", NeesWarning)
        conduct, experiment = conduct_of(config), build(config)
        check_fits_in_memory(experiment, conduct)
        inputs = inputs_of(experiment)
        with locked(out, name) as folder, progress_bar(experiment.runs) as progress:
            check_same_job(folder, config, inputs)
            checkpoint = Checkpoint(folder, {"config": stored(config), "inputs": inputs})
            conduct = replace(conduct, checkpoint=checkpoint, progress=progress)
            try:
                result = run_experiment(experiment, conduct, f"{name} ({label})" if label else name)
                result = replace(result, record={**result.record, "warnings": warnings})
                write_result(folder, result, as_yaml(config))
                if drawn:
                    write_pictures(folder, result)
            except (KeyboardInterrupt, OSError) as stop:
                if (folder / CHECKPOINT).exists() and not label:
                    where = shlex.quote(f"out={folder}")
                    stop.add_note(
                        f"Finished runs are saved. To go on, repeat the command with {where}"
                    )
                raise
    return summary(experiment, result, folder)
