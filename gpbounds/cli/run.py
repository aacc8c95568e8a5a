"""`gpbounds run` and `gpbounds plot`."""

from collections.abc import Sequence
from pathlib import Path

from gpbounds.cli.arguments import parse
from gpbounds.cli.config import configure, read_stored
from gpbounds.errors import InputError


def run(words: Sequence[str]) -> int:
    request = parse(words)
    base = None if request.config is None else read_stored(Path(request.config).expanduser())
    if request.multirun:
        from gpbounds.cli.sweep import sweep

        return sweep(request, base)
    config = configure(request.points[0], base)
    from gpbounds.cli.job import run_job  # after the keys are checked, as it is slow to import

    print(run_job(config, config["out"]))
    return 0


def plot(words: Sequence[str]) -> None:
    if not words:
        raise InputError("plot needs the folder of a run or a sweep: gpbounds plot DIR.")
    from gpbounds.experiment.files import write_pictures
    from gpbounds.experiment.loading import load

    whole = Path(" ".join(words)).expanduser()  # The shell may have split a path at its spaces.
    for folder in [whole] if whole.exists() else [Path(word).expanduser() for word in words]:
        print(*write_pictures(folder, load(folder)), sep="\n")
