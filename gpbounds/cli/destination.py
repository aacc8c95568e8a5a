"""Claiming a result folder: for one process, and without overwriting another job's results."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from gpbounds.cli.differences import EXTENDING, FREE, differences
from gpbounds.cli.stored import Config, read_stored
from gpbounds.errors import InputError, warn
from gpbounds.experiment.checkpoint import CHECKPOINT, saved_job
from gpbounds.experiment.study import NAMED_INPUTS
from gpbounds.locks import lock
from gpbounds.logs.checkpoint import saved_fit
from gpbounds.results.files import FIT_CHECKPOINT, FLOOR_PLAN, WRITING, check_writable, new_folder
from gpbounds.results.loading import read_record
from gpbounds.storage import scraps

RUNS = Path("runs")
LOCK = ".lock"
TABLES = {
    "run": ["metrics"],
    "sweep": ["sweep"],
    "solve": ["metrics", "trials"],
    "replay": ["metrics", "nodes", "walks", "estimates", "test_walks"],
    "map": ["metrics", "nodes", "walks", "map", "radio"],
    "place": ["metrics", "nodes", "walks", "bounds"],
    "check": ["metrics", "estimates", "innovations", "drawn_fixes"],
    "fit": ["metrics", "parameters", "estimates", "innovations", "drawn_fixes"],
    "repair": ["metrics", "parameters", "estimates", "innovations", "drawn_fixes", "terms"],
}


def _files_of(command: str, more: Sequence[str]) -> list[str]:
    tables = [f"{name}.{kind}" for name in (*TABLES[command], *more) for kind in ("csv", "parquet")]
    return [
        "run.json",
        "config.yaml",
        "plot.png",
        "radio.png",
        *(["terms.png"] if command == "repair" else []),
        FLOOR_PLAN,
        *tables,
        *(f"{name}.png" for name in more),
    ]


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
    if (folder / FIT_CHECKPOINT).exists():
        stopped = "repair" if "effort" in saved_fit(folder)["config"] else "fit"
        if command != stopped:
            raise InputError(
                f'"{folder}" holds a {stopped} that has not finished. Choose another out.'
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
    files = [name for name in changed if not name.endswith(NAMED_INPUTS)]
    if changed and not files:
        return [f"the {name}" for name in changed]
    some_gone = set(before.values()) - set(inputs.values())
    if some_gone or any(not name.endswith(".py") for name in changed):
        return [f"the input file {name}" for name in files] or ["the input files"]
    if changed:  # Release 28800c1 kept no hash of a module that is imported inside a function.
        warn(f"The saved runs have no record of {changed[0]}. If it has changed, start afresh.")
    return []


def check_same_job(
    folder: Path, config: Config, inputs: Mapping[str, str] | None, command: str = "run"
) -> None:
    """`config` is in its stored form. `inputs` is None while the files have not been read."""
    more = ["budget"] if config.get("budget") else []
    record = check_no_other(folder, command, is_config_of(folder, config), more)
    jobs = [(record, read_stored(folder))] if record else []
    if (folder / CHECKPOINT).exists():
        saved = saved_job(folder)
        jobs.append((saved, saved["config"]))
    if (folder / FIT_CHECKPOINT).exists():
        saved = saved_fit(folder)
        jobs.append((saved, saved["config"]))
    free = FREE + EXTENDING if command == "run" else FREE
    for job, before in jobs:
        keys = differences(before, config, free)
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
