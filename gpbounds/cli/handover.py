"""The stored config of one command as the start of another: of a fit for a run, say."""

import sys
from pathlib import Path

from gpbounds.cli.families import LOGS
from gpbounds.cli.stored import Config, put
from gpbounds.errors import InputError
from gpbounds.results.loading import read_record
from gpbounds.results.record import blamed_on

FITS = "fit", "repair"
OF_FIT = "free", "limits", "effort"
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


def _fitted(base: Config, folder: Path, record: Config | None, keeps_free: bool) -> Config:
    """The config of a fit or a repair, with the values and the error terms that it found."""
    command = "repair" if "effort" in base else "fit"
    if not record or record["command"] != command:
        raise InputError(
            f'This is the config of a {command}, and "{folder}" has no run.json with the fitted '
            f"values. Give --config the folder that gpbounds {command} wrote."
        )
    left_out = ["effort"] if keeps_free else OF_FIT
    base = {key: value for key, value in base.items() if key not in left_out}
    with blamed_on(folder / "run.json"):
        for name, value in record["parameters"].items():
            if "args" in base["model"]:
                base["model"]["args"][name] = value
            else:
                put(base["model"], name, value)
        if command == "repair":
            if record["errors"]:
                base["model"]["errors"] = record["errors"]
            base["estimator"] = _with_its_filter(base["estimator"], record)
            if keeps_free and record["repair"]["is_tuned"]:
                note = "were tuned to the truth. fit goes by the readings alone, and undoes that."
                print(f'warning: The noises in "{folder}" {note}', file=sys.stderr)
    return base


def _with_its_filter(filters: Config, record: Config) -> Config:
    """A repaired model's claims are those of the filter that it was repaired with."""
    name, chosen = record["filter"], record["estimator"]
    options = {k: v for k, v in chosen.items() if k != "use"} if isinstance(chosen, dict) else {}
    others = {key: own for key, own in filters.items() if key not in (name, "kf")}
    return {name: filters.get(name, {}) | options} | others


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
    is_repair = is_fit and "effort" in base
    if is_fit and command not in (FITS[1:] if is_repair else FITS):
        base = _fitted(base, folder, record, keeps_free=command == "fit")
    if command in LOGS.files:
        return {key: value for key, value in base.items() if key not in (*OF_RUN, *ASKED)}
    if record:
        name = record["filter"]
        runnable = {n: own for n, own in base["estimator"].items() if own.get("use", n) != "file"}
        filters: Config = {name: {}} | runnable
        is_picked = record["reason"] and not is_repair
        return base | {"estimator": filters, "checked_by": None if is_picked else name}
    return base
