"""Running the points of a sweep through one of Hydra's launchers.

Hydra sweeps over the points' numbers. Each point leaves a report in a file, since a launcher
raises, and returns nothing at all, when one of its processes is killed.
"""

import os
import shutil
import sys
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import psutil
from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from gpbounds.catalogue import CONF, choices
from gpbounds.cli.points import Point, PointResult, leave_report, left_report
from gpbounds.cli.slurm import watched_queue
from gpbounds.errors import InputError, check_choice, missing_extra
from gpbounds.experiment.threads import available_cores
from gpbounds.functions.user_code import describe
from gpbounds.processes import children_ignore_ctrl_c, end_with
from gpbounds.storage import cache_folder

FOLDER = str((CONF / "launcher").absolute())
VARIABLE = "GPBOUNDS_LAUNCH"  # carries a path past Hydra's grammar


def _task(
    points: Sequence[Point],
    cwd: Path,
    sweep: Path,
    logs: Path,
    threads: int,
    parent: int | None,  # the sweep's process, if it is on this machine
    job: DictConfig,
) -> None:
    if parent:
        end_with(parent)
    with suppress(OSError):  # A Slurm node may lack it, and do with absolute paths.
        os.chdir(cwd)  # joblib reuses workers, which stay where they were started.
    point = points[job.point]
    (logs / f"{job.point}.started").touch()
    point.config["threads"] = min(point.config["threads"] or threads, threads)
    leave_report(logs / f"{job.point}.json", point.run(sweep))


def _override(key: str, text: str) -> str:
    """An entry inside one of the launcher's options may be new, which Hydra must be told."""
    return f"++{key}={text}" if key.count(".") > 2 else f"{key}={text}"


def _await_local_jobs() -> None:
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if "submitit.local._local" in child.cmdline():
                child.wait()


@dataclass(frozen=True)
class Launcher:
    name: str
    overrides: Sequence[str]
    settings: Mapping[str, Any]

    @classmethod
    def of(cls, keys: Mapping[str, str]) -> "Launcher | None":
        """None for Hydra's basic launcher, which is a loop in this process."""
        name = keys.get("hydra/launcher", "basic")
        check_choice("hydra/launcher", name, ["basic", *choices("launcher")])
        own = {key: text for key, text in keys.items() if key != "hydra/launcher"}
        if name == "basic":
            if own:
                raise InputError(f"{next(iter(own))} needs a launcher, as hydra/launcher=joblib.")
            return None
        if name.startswith("submitit") and sys.platform == "win32":
            raise InputError(
                f"hydra/launcher={name} needs Unix signals, which Windows lacks. Use "
                "hydra/launcher=joblib."
            )
        extra = name.partition("_")[0]
        if not (find_spec("hydra_plugins") and find_spec(f"hydra_plugins.hydra_{extra}_launcher")):
            raise missing_extra(f"hydra/launcher={name}", extra)
        overrides = [_override(key, text) for key, text in own.items()]
        try:
            with initialize_config_dir(FOLDER, version_base="1.3"):
                known = compose(name, return_hydra_config=True).hydra.launcher
                options = [option for option in known if option != "_target_"]
                for key in own:
                    words = key.split(".")  # hydra.launcher.OPTION, and perhaps more
                    check_choice(f"option of {name}", words[2] if len(words) > 2 else "", options)
                settings = compose(name, overrides, return_hydra_config=True).hydra.launcher
        except (HydraException, OmegaConfBaseException) as error:
            raise InputError(f"hydra.launcher: {str(error).splitlines()[0]}.") from None
        if name == "submitit_slurm" and not shutil.which("sbatch"):
            raise InputError(
                "Slurm's sbatch was not found. Try hydra/launcher=submitit_local here."
            )
        if name == "joblib" and (settings.prefer, settings.require) != ("processes", None):
            raise InputError("Points need processes of their own. Leave out prefer and require.")
        return cls(name, overrides, settings)

    def _shares(self, points: int, threads: int | None) -> tuple[int, int]:
        """How many points run at once, and the threads of each."""
        cores = available_cores()
        if self.name == "submitit_slurm":
            return points, self.settings["cpus_per_task"] or 1
        if self.name == "joblib" and self.settings["n_jobs"] > 0:
            at_once = min(points, self.settings["n_jobs"])
        else:
            each = self.settings.get("cpus_per_task") or threads or 1
            at_once = max(1, min(points, cores // each))
        return at_once, max(1, cores // at_once)

    def _launch(self, points: Sequence[Point], numbers: list[int], sweep: Path, logs: Path) -> str:
        """Returns what went wrong, if anything did."""
        at_once, threads = self._shares(len(numbers), points[0].config["threads"])
        if self.name == "joblib" and len(numbers) == 1:
            at_once = 2  # With one, joblib would run the point in this process.
        limit = "launcher.n_jobs" if self.name == "joblib" else "sweeper.max_batch_size"
        overrides = [
            *self.overrides,
            f"hydra.{limit}={at_once}",
            f"point={','.join(map(str, numbers))}",
        ]
        # Submitit and Slurm would read a % in the folder's own path as a placeholder.
        elsewhere = cache_folder().absolute() / "launcher" / logs.name
        os.environ[VARIABLE] = str(elsewhere if "%" in str(logs) else logs)
        on_slurm = self.name == "submitit_slurm"
        parent = None if on_slurm else os.getpid()
        task = partial(_task, points, Path.cwd(), sweep, logs, threads, parent)
        with watched_queue() if on_slurm else children_ignore_ctrl_c() as queue:
            try:
                with initialize_config_dir(FOLDER, job_name="gpbounds", version_base="1.3"):
                    hydra = GlobalHydra.instance().hydra
                    assert hydra is not None
                    hydra.multirun(self.name, task, overrides, with_log_configuration=False)
            except Exception as error:
                # Submitit's launchers raise at the first job that fails, while the rest go on.
                if queue:
                    queue.wait()
                else:
                    _await_local_jobs()
                return describe(error)
        return ""

    def run(self, points: Sequence[Point], sweep: Path) -> list[PointResult]:
        logs = sweep.absolute() / ".launcher" / uuid.uuid4().hex[:8]
        logs.mkdir(parents=True)
        waiting = list(range(len(points)))
        reports = {}
        while waiting:
            fault = self._launch(points, waiting, sweep, logs)
            started = [n for n in waiting if (logs / f"{n}.started").exists()] or waiting
            if self.name == "submitit_slurm":  # All were submitted, so the rest were cancelled.
                started = waiting
            for number in started:
                path = logs / f"{number}.json"
                # joblib ends all its workers when one is killed, so each gets a try of its own.
                if self.name == "joblib" and not path.exists():
                    fault = self._launch(points, [number], sweep, logs)
                lost = PointResult(
                    1, f"Its process ended without a result: {fault}. See {os.environ[VARIABLE]}."
                )
                reports[number] = left_report(path) or lost
            waiting = [number for number in waiting if number not in reports]
        return [reports[number] for number in sorted(reports)]
