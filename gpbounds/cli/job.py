"""One run, from its config to its folder."""

import shlex
from dataclasses import replace
from pathlib import Path
from warnings import simplefilter

from gpbounds.cli.build import build, logs_and_first, options_of
from gpbounds.cli.destination import check_same_job, locked
from gpbounds.cli.stored import Config, dump, stored
from gpbounds.cli.terminal import messages, progress_bar
from gpbounds.cli.trips import logged_trip
from gpbounds.errors import NeesWarning
from gpbounds.experiment.checkpoint import CHECKPOINT, Checkpoint
from gpbounds.experiment.memory import check_memory
from gpbounds.experiment.runner import run_experiment
from gpbounds.experiment.threads import thread_count
from gpbounds.models.components import components
from gpbounds.results.files import note_on_files, write_pictures, write_result
from gpbounds.results.report import Report


def run_job(config: Config, out: str | Path | None, label: str = "", drawn: bool = True) -> str:
    """Run the config into its folder, and return the summary."""
    name = config["model"]["name"]
    warnings: list[str] = []
    with messages(warnings):
        if not drawn:  # The papers' figures are about such filters, and show their errors.
            simplefilter("ignore", NeesWarning)
        options = options_of(config)
        logs, log = logs_and_first(config)
        experiment = build(config, log)
        sources = [*experiment.estimators, *experiment.bounds]
        Report(**config["report"]).check(components(experiment.model), sources, experiment.steps)
        check_memory(experiment, thread_count(options.threads))
        kept = stored(config)
        inputs = experiment.inputs
        bar = progress_bar(experiment.runs, experiment.has_pilot)
        with locked(out, name) as folder, bar as progress:
            check_same_job(folder, kept, inputs)
            checkpoint = Checkpoint(folder, {"config": kept, "inputs": inputs})
            options = replace(options, checkpoint=checkpoint, progress=progress)
            try:
                if log:  # The model is built last, as others may share what its functions read.
                    trip = logged_trip(config, logs, checks_changes=not label)
                    experiment = build(config, log, trip)
                more = {"report": config["report"], "warnings": warnings}
                result = run_experiment(experiment, options, f"{name} ({label})" if label else name)
                result = replace(result, record={**result.record, **more})
                write_result(folder, result, dump(kept))
                if drawn:
                    write_pictures(folder, result)
            except (KeyboardInterrupt, OSError) as stop:
                if (folder / CHECKPOINT).exists() and not label:
                    where = shlex.quote(f"out={folder}")
                    stop.add_note(
                        f"Finished runs are saved. To go on, repeat the command with {where}"
                    )
                raise
    return "\n".join([f"{result}\n\nResults: {folder}", *note_on_files(result)])
