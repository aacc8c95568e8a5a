"""`gpbounds simulate`."""

import shlex
from collections.abc import Sequence

from gpbounds.cli.arguments import parse
from gpbounds.cli.build import model_of
from gpbounds.cli.config import configure
from gpbounds.cli.destination import locked
from gpbounds.cli.run import base_of, show
from gpbounds.cli.stored import announce_code, dump, stored
from gpbounds.cli.terminal import messages
from gpbounds.errors import InputError, check_choice
from gpbounds.experiment import runs
from gpbounds.models.model import Model
from gpbounds.results.exchange import FORMATS, write_runs
from gpbounds.storage import atomically


def simulate(words: Sequence[str]) -> None:
    request = parse(words)
    if request.multirun:
        raise InputError("Only gpbounds run takes -m. Call simulate once for each value.")
    kind = request.points[0].pop("format", "csv")
    check_choice("format", kind, FORMATS)
    if request.shown is not None:
        return show(request, "run")
    config = configure(request.points[0], base_of(request))
    announce_code([config] if request.config else [])
    text = dump(stored(config))
    with messages([]), locked(config["out"], "simulate") as folder:
        theirs = [path.name for path in folder.iterdir() if path.name[0] != "."]
        same = "config.yaml" in theirs and (folder / "config.yaml").read_bytes() == text.encode()
        if "run.json" in theirs or (
            not same
            and any(n.startswith(("config.", "runs.", "truth.", "measurements.")) for n in theirs)
        ):
            raise InputError(f'"{folder}" holds other runs or results. Choose another out.')
        if not isinstance(model := model_of(config), Model):
            raise InputError("simulate takes any model but wsn, whose returns are no fixed vector.")
        found = runs.simulate(model, **{key: config[key] for key in ("runs", "steps", "seed")})  # type: ignore[arg-type]
        with atomically(folder / "config.yaml") as path:
            path.write_bytes(text.encode())
        paths = write_runs(folder, kind, model.states, found.x, found.y)
    print(f"{config['runs']:,} runs of {config['steps']:,} steps:", *paths, sep="\n  ")
    print(
        "To score your estimates of them:\n  gpbounds run --config",
        shlex.quote(str(folder)),
        "estimator=file estimator.file.path=estimates.csv bound=best",
    )
