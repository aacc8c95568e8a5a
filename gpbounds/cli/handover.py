"""The stored config of one command as the start of another: of a fit for a run, say."""

import sys
from pathlib import Path

from gpbounds.cli.families import LOGS
from gpbounds.cli.stored import Config, put
from gpbounds.errors import InputError
from gpbounds.results.loading import read_record
from gpbounds.results.record import blamed_on

OF_FIT = "free", "limits"
OF_RUN = "bound", "runs", "steps", "precision", "threads", "checked_by", "tracks", "logged_model"
ASKED = ("percentiles", "accuracy", "budget", "lost_distance", "report")


def _solved(base: Config, folder: Path) -> Config:
    """The config of a search, with the values that it found."""
    base = {key: value for key, value in base.items() if key not in ("vary", "target")}
    with blamed_on(folder / "run.json"):
        solution = read_record(folder)["solution"]
        if not solution["found"]:
            note = "had no solution. This starts from the trial that came closest to the target."
            print(f'warning: The search in "{folder}" {note}', file=sys.stderr)
        for key, value in solution["parameters"].items():
            put(base, key, value)
    return base


def handed_over(base: Config, folder: Path, command: str) -> Config:
    """A fit's config has the starts, so that it repeats. Other commands get what it found."""
    if command in ("replay", "place") and "forecast" not in base:
        # A config of release 0.1.0 lacks the keys that now change the filter and the choice.
        base = base | {"tuned" if command == "replay" else "forecast": False}
    if "vary" in base and command != "solve":
        base = _solved(base, folder)
    is_fit = "free" in base
    is_check = "log" in base and "bound" not in base
    record = read_record(folder) if is_check and (folder / "run.json").exists() else None
    if is_fit and command != "fit":
        if not record or record["command"] != "fit":
            raise InputError(
                f'This is the config of a fit, and "{folder}" has no run.json with the fitted '
                "values. Give --config the folder that gpbounds fit wrote."
            )
        base = {key: value for key, value in base.items() if key not in OF_FIT}
        with blamed_on(folder / "run.json"):
            for name, value in record["parameters"].items():
                if "args" in base["model"]:
                    base["model"]["args"][name] = value
                else:
                    put(base["model"], name, value)
    if command in LOGS.files:
        return {key: value for key, value in base.items() if key not in (*OF_RUN, *ASKED)}
    if record:
        name = record["filter"]
        runnable = {n: own for n, own in base["estimator"].items() if own.get("use", n) != "file"}
        filters: Config = {name: {}} | runnable
        return base | {"estimator": filters, "checked_by": None if record["reason"] else name}
    return base
