"""Making sure that a run will overwrite no other run's results."""

import json
import logging
from pathlib import Path

from gpbounds.cli.config import Config, flatten, read_stored, stored
from gpbounds.errors import InputError
from gpbounds.experiment.files import FILES, check_writable
from gpbounds.experiment.plan import Plan, inputs_of

log = logging.getLogger(__name__)


def _differences(folder: Path, config: Config, experiment: Plan) -> list[str]:
    before, now = dict(flatten(read_stored(folder))), dict(flatten(stored(config)))
    keys = [key for key in before | now if before.get(key, ...) != now.get(key, ...)]
    inputs = json.loads((folder / "run.json").read_text(encoding="utf-8"))["inputs"]
    same_inputs = sorted(inputs.values()) == sorted(inputs_of(experiment).values())
    return [key for key in keys if key != "threads"] or ([] if same_inputs else ["the input files"])


def check_destination(folder: Path, config: Config, experiment: Plan) -> None:
    check_writable(folder)
    present = [name for name in FILES if (folder / name).exists()]
    if not present:
        return
    try:
        differences = _differences(folder, config, experiment)
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(
            f'"{folder}" already holds a {present[0]}, which this run would overwrite. Choose '
            "another out, or move the file."
        ) from None
    if differences:
        more = f" and {len(differences) - 5} more" if len(differences) > 5 else ""
        raise InputError(
            f'"{folder}" holds the results of another run, which differs in '
            f"{', '.join(differences[:5])}{more}. Choose another out, or delete the folder."
        )
    log.info("%s holds the results of this same run; they will be written again.", folder)


def check_sweep(folder: Path, points: list[str]) -> None:
    others = [
        *folder.glob("run.json"),
        *(p for p in folder.glob("*/run.json") if p.parent.name not in points),
    ]
    if others:
        raise InputError(
            f'"{others[0].parent}" holds results that are not of this sweep. Choose another out.'
        )
