"""Following and cancelling the jobs of a sweep on Slurm."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

LONGEST_PAUSE = 30  # seconds between looks at the queue


def _slurm(command: str, *arguments: str) -> "subprocess.CompletedProcess[str]":
    """Without the user's variables such as SQUEUE_PARTITION, which would hide some jobs."""
    env = {k: v for k, v in os.environ.items() if not k.startswith(f"{command.upper()}_")}
    return subprocess.run(
        [command, *arguments], capture_output=True, text=True, errors="replace", env=env
    )


class Queue:
    """Takes the place of submitit's watcher, which asks `sacct`. On a cluster without accounting,
    that floods the terminal, and never learns that a job was cancelled. `squeue` always works."""

    def __init__(self) -> None:
        self._states: dict[str, str] = {}  # of our jobs that are still queued or running
        self._started = time.monotonic()
        self._due = 0.0

    def register_job(self, job_id: str) -> None:
        if "_" in job_id:  # An array's own number stands for its tasks, which follow.
            self._states.pop(job_id.partition("_")[0], None)
        self._states[job_id] = "PENDING"

    def _look(self) -> None:
        now = time.monotonic()
        if now < self._due:
            return
        self._due = now + min(LONGEST_PAUSE, max(2, (now - self._started) / 10))
        # Without --all, the jobs of hidden partitions are left out.
        options = "--all", "--noheader", "--array", f"--user={os.getuid()}", "--format=%i %T"
        answer = _slurm("squeue", *options)
        if not answer.returncode:  # A busy controller is asked again later.
            queued = dict(line.strip().partition(" ")[::2] for line in answer.stdout.splitlines())
            self._states = {job: queued[job] for job in self._states if job in queued}

    def get_state(self, job_id: str, mode: str = "") -> str:
        self._look()
        return self._states.get(job_id, "ENDED")

    def get_info(self, job_id: str, mode: str = "") -> dict[str, str]:
        return {"State": self.get_state(job_id)}

    def is_done(self, job_id: str, mode: str = "") -> bool:
        return self.get_state(job_id) == "ENDED"

    def wait(self) -> None:
        while not all(map(self.is_done, list(self._states))):
            time.sleep(1)

    def cancel(self) -> None:
        if jobs := list(dict.fromkeys(job.partition("_")[0] for job in self._states)):
            failed = _slurm("scancel", *jobs).returncode
            told = (
                "These may still run, so scancel them:" if failed else "Cancelled the Slurm job(s)"
            )
            print(told, *jobs, file=sys.stderr, flush=True)


@contextmanager
def watched_queue() -> Iterator[Queue]:
    """Jobs that are submitted inside are cancelled if it is interrupted."""
    job = import_module("submitit").SlurmJob
    before = job.watcher
    job.watcher = Queue()
    try:
        yield job.watcher
    except KeyboardInterrupt:
        job.watcher.cancel()
        raise
    finally:
        job.watcher = before
