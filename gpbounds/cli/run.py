"""`gpbounds run` and `gpbounds plot`."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpbounds.cli.arguments import Request, parse
from gpbounds.cli.config import configure
from gpbounds.cli.stored import Config, announce_code, dump, read_stored, without_targets
from gpbounds.errors import InputError, check_choice


def base_of(request: Request, command: str = "run") -> Config | None:
    """The stored config, with its folder as `simulated` if `gpbounds simulate` wrote it."""
    if request.config is None:
        return None
    from gpbounds.cli.handover import handed_over  # pandas is slow to import.
    from gpbounds.results.exchange import run_files

    path = Path(request.config).expanduser()
    base = read_stored(path)
    if base.pop("out", None) is not None:  # A config from elsewhere must not choose where to write.
        print(f'The out in "{path}" is ignored. Give out= on the command line.', file=sys.stderr)
    folder = path if path.is_dir() else path.parent
    base = handed_over(base, folder, command)
    return base | {"simulated": str(folder) if run_files(folder) else None}


def show(request: Request, command: str) -> None:
    """`--cfg job`: print the config of each point, and run nothing."""
    base = base_of(request, command)
    documents = []
    for point in request.points:
        part: Any = without_targets(configure(point, base, command))
        part["model"].pop("survey", None)
        for name in filter(None, str(request.shown).split(".")):
            check_choice("key of --package", name, part if isinstance(part, dict) else ())
            part = part[name]
        documents.append(dump(part).removesuffix("...\n"))
    print(*documents, sep="---\n", end="")


def run(words: Sequence[str]) -> int:
    request = parse(words)
    if request.shown is not None:
        show(request, "run")
        return 0
    base = base_of(request)
    if request.multirun:
        from gpbounds.cli.sweep import as_started, sweep

        return sweep(as_started(request, parse(words, binary_ranges=True)), base)
    config = configure(request.points[0], base)
    if base:
        announce_code([config])
    from gpbounds.cli.job import run_job  # after the keys are checked, as it is slow to import

    print(run_job(config, config["out"]))
    return 0


def plot(words: Sequence[str]) -> None:
    if not words:
        raise InputError("plot needs the folder of a run or a sweep: gpbounds plot DIR.")
    from gpbounds.cli.terminal import messages
    from gpbounds.results.files import write_pictures
    from gpbounds.results.loading import load

    whole = Path(" ".join(words)).expanduser()  # The shell may have split a path at its spaces.
    folders = [whole] if whole.exists() else [Path(word).expanduser() for word in words]
    for folder in folders:
        with messages([]):
            print(*write_pictures(folder, load(folder)), sep="\n")
