"""Claiming a result folder: for one process, and without overwriting another job's results."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from gpbounds.cli.stored import Config, flatten, read_stored
from gpbounds.errors import InputError, warn
from gpbounds.experiment.checkpoint import CHECKPOINT, saved_job
from gpbounds.locks import lock
from gpbounds.results.asked import percentile_of
from gpbounds.results.files import FLOOR_PLAN, WRITING, check_writable, new_folder
from gpbounds.results.loading import read_record
from gpbounds.storage import scraps

RUNS, LOCK = Path("runs"), ".lock"
TABLES = {
    "run": ["metrics"],
    "sweep": ["sweep"],
    "solve": ["metrics", "trials"],
    "replay": ["metrics", "nodes", "walks", "estimates", "test_walks"],
    "map": ["metrics", "nodes", "walks", "map", "radio"],
    "place": ["metrics", "nodes", "walks", "bounds"],
    "check": ["metrics", "estimates", "innovations"],
    "fit": ["metrics", "parameters", "estimates", "innovations"],
}
# These change how many runs there are or who computes them, but not what a run is.
FREE = ("threads", "executor", "compile")
EXTENDING = ("runs", "precision")
# Keys that release 0.1.0 lacks, where their default is not null.
ADDED: Config = {"survey.where": {}, "survey.rss_scale": 1, "survey.rss_offset": 0}
ADDED_TO_MODELS: Config = {
    "estimator.imm.gate_probability": 0.99,
    "estimator.imm.association": "pda",
    "model.gain": "printed",
    "model.gp_error": "white",
    "model.layout": "random",
}
ADDED_ROUTES = "model.routes.singer.", "model.routes.random_turns."


def _files_of(command: str, more: Sequence[str]) -> list[str]:
    tables = [f"{name}.{kind}" for name in (*TABLES[command], *more) for kind in ("csv", "parquet")]
    return [
        "run.json",
        "config.yaml",
        "plot.png",
        "radio.png",
        FLOOR_PLAN,
        *tables,
        *(f"{name}.png" for name in more),
    ]


def _settings(config: Config) -> Config:
    """A filter or a bound counts as chosen whatever its options, of which a release adds some."""
    groups = (group for group in ("estimator", "bound") if isinstance(config.get(group), dict))
    found: Config = dict(flatten(config)) | {
        f"{g}.{name}": {} for g in groups for name in config[g]
    }
    if "runs" not in config or "bound" not in config or "vary" in config:
        return found
    # The report changes the numbers only by adding a percentile or a step.
    report = {key: found.pop(key) for key in list(found) if key.startswith("report.")}
    listed, step = found.get("percentiles") or [], report.get("report.step")
    listed = listed if isinstance(listed, list) else [listed]
    percentile = percentile_of(str(report.get("report.metric")))
    listed = listed + [percentile] * (percentile not in [None, *listed])
    found |= {"percentiles": sorted(listed, key=str) or None, "budget": found.get("budget") or None}
    asked = any(found.get(key) for key in ("percentiles", "accuracy", "budget"))
    return found | {"report.step": step if asked and isinstance(step, int) else None}


def differences(before: Config, config: Config, free: tuple[str, ...] = FREE) -> list[str]:
    old, new = _settings(before), _settings(config)
    keys = [key for key in old | new if key.partition(".")[0] not in free]
    keys = [key for key in keys if not re.fullmatch(r"estimator\.[^.]+\.simulated", key)]
    if old.get("model.name") != new["model.name"]:
        return ["model"]
    if "survey.train" in old and "survey.use" not in old:  # of release 0.1.0
        old |= {"accuracy": 1.0} if "bound" not in old and "accuracy" not in old else {}
        old, keys = ADDED | old, [key for key in keys if key not in ("tuned", "forecast")]
    old = {key: value for key, value in ADDED_TO_MODELS.items() if key in new} | old
    keys = [key for key in keys if key in old or not key.startswith(ADDED_ROUTES)]
    return [key for key in keys if old.get(key) != new.get(key)]


def is_config_of(folder: Path, config: Config, free: tuple[str, ...] = FREE + EXTENDING) -> bool:
    try:
        return not differences(read_stored(folder), config, free)
    except InputError:
        return False


def check_no_other(
    folder: Path, command: str, ours: bool = False, more: Sequence[str] = ()
) -> Config | None:
    """The record of the result that `folder` holds of this command, if it holds one.

    Files without a record may be overwritten if they are known to be `ours`, or a kill left them.
    """
    present = [name for name in _files_of(command, more) if os.path.lexists(folder / name)]
    if "run.json" in present:
        record = read_record(folder)
        if record["command"] == command:
            return record
        raise InputError(
            f'"{folder}" holds the results of a {record["command"]}. Choose another out.'
        )
    if (folder / CHECKPOINT).exists():
        if command != "run":
            raise InputError(f'"{folder}" holds a run that has not finished. Choose another out.')
    elif present and not (ours or (folder / WRITING).exists()):
        raise InputError(
            f'"{folder}" already holds a {present[0]}, which would be overwritten. Choose another '
            "out, or move the file."
        )
    return None


def _changed_inputs(before: Mapping[str, str], inputs: Mapping[str, str]) -> list[str]:
    changed = [Path(path).name for path, sha in inputs.items() if sha not in before.values()]
    if set(before.values()) - set(inputs.values()) or any(n[-3:] != ".py" for n in changed):
        return [f"the input file {name}" for name in changed] or ["the input files"]
    if changed:  # Release 28800c1 kept no hash of a module that is imported inside a function.
        warn(f"The saved runs have no record of {changed[0]}. If it has changed, start afresh.")
    return []


def check_same_job(
    folder: Path, config: Config, inputs: Mapping[str, str] | None, command: str = "run"
) -> None:
    """`config` is in its stored form. `inputs` is None while the files have not been read."""
    more = ["budget"] * bool(config.get("budget"))
    record = check_no_other(folder, command, is_config_of(folder, config), more)
    jobs = [(record, read_stored(folder))] if record else []
    if (folder / CHECKPOINT).exists():
        jobs.append((saved := saved_job(folder), saved["config"]))
    for job, before in jobs:
        keys = differences(before, config, FREE + EXTENDING * (command == "run"))
        if not keys and inputs is not None:
            keys = _changed_inputs(job["inputs"], inputs)
        if keys:
            rest = f" and {len(keys) - 5} more" if len(keys) > 5 else ""
            raise InputError(
                f'"{folder}" holds the results of another run, which differs in '
                f"{', '.join(keys[:5])}{rest}. Choose another out, or delete the folder."
            )
        if command == "run" and isinstance(config["runs"], int) and job["runs"] > config["runs"]:
            raise InputError(
                f'"{folder}" already holds {job["runs"]:,} runs, more than runs={config["runs"]}. '
                "Ask for at least as many, or choose another out."
            )


@contextmanager
def locked(out: str | Path | None, name: str) -> Iterator[Path]:
    """The folder `out`, or a new one. One that was made for nothing is removed again."""
    folder = RUNS if out is None else Path(out).expanduser()
    check_writable(folder)
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    if out is None:
        folder = new_folder(RUNS, name)
        made.insert(0, folder)
    folder.mkdir(parents=True, exist_ok=True)
    held = ExitStack()
    try:
        held.enter_context(lock(folder / LOCK, timeout=0))
    except TimeoutError:
        raise InputError(
            f'"{folder}" is in use by another gpbounds process. Wait for it, or choose another out.'
        ) from None
    try:
        with held:
            # Release 0.1.0 left no mark of its own when it was killed between its last renames.
            if not (folder / "run.json").exists() and any(scraps(folder, ".json")):
                (folder / WRITING).touch()
            for scrap in scraps(folder):
                scrap.unlink(missing_ok=True)
            yield folder
    finally:
        if made and os.listdir(folder) in ([], [LOCK]):
            with suppress(OSError):
                (folder / LOCK).unlink(missing_ok=True)
                for path in made:
                    path.rmdir()
