"""The results behind the papers' figures, each in a folder named by a hash of what makes it."""

import json
import shlex
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gpbounds import __version__
from gpbounds.cli.arguments import parse
from gpbounds.cli.build import build
from gpbounds.cli.config import configure
from gpbounds.cli.points import Point
from gpbounds.cli.site import site_of
from gpbounds.cli.small_points import SmallPoints
from gpbounds.cli.stored import stored
from gpbounds.errors import InputError
from gpbounds.experiment.checkpoint import SUMS_VERSION
from gpbounds.experiment.threads import thread_count
from gpbounds.papers import illustrations
from gpbounds.results.loading import is_whole, load
from gpbounds.results.sweeps import sweep_table
from gpbounds.site.model import Site
from gpbounds.storage import atomically, fingerprint

ALONG_THE_WALK = "zhao_fig5"
ON_A_SURVEY = (ALONG_THE_WALK, "zhao_fig7", "zhao_fig8", "zhao_fig9")
SIZES = [500, 1000, 2000, 4000, 10_000]
TIMED = {"tiny": ([256, 400], 2), "default": (SIZES, 3), "paper": (SIZES, 5)}


def is_on_a_survey(experiment: str) -> bool:
    return experiment.partition(" ")[0] in ON_A_SURVEY


@dataclass
class FigureCache:
    folder: Path
    scale: str
    survey: Mapping[str, str]  # the user's survey.* keys
    others: Mapping[str, str]  # seed and threads
    _points: dict[str, list[Point]] = field(default_factory=dict)
    _by_need: dict[str, Any] = field(default_factory=dict)

    def words(self, experiment: str) -> list[str]:
        """`experiment` is a name, and after it any keys that it is changed by."""
        name, *changes = experiment.split()
        keys = {"experiment": name, "scale": self.scale, **self.others}
        if is_on_a_survey(experiment):
            keys |= self.survey
        if self.survey and experiment == ALONG_THE_WALK:
            keys |= self._shorter_walk
        return [*(f"{key}={text}" for key, text in keys.items()), *changes]

    def command(self, experiment: str) -> str:
        return shlex.join(["gpbounds", "run", *self.words(experiment)])

    def points(self, experiment: str) -> list[Point]:
        if experiment not in self._points:
            request = parse(self.words(experiment))
            points = [Point({k: p[k] for k in request.swept}, configure(p)) for p in request.points]
            self._points[experiment] = points
        return self._points[experiment]

    @cached_property
    def _workers(self) -> SmallPoints:
        return SmallPoints(thread_count(self.points(ON_A_SURVEY[-1])[0].config["threads"]))

    def close(self) -> None:
        if "_workers" in vars(self):
            self._workers.close()

    @cached_property
    def _site(self) -> Site:
        return site_of(self.points(ON_A_SURVEY[-1])[0].config)

    @cached_property
    def _shorter_walk(self) -> dict[str, str]:
        wanted = parse([f"experiment={ALONG_THE_WALK}", f"scale={self.scale}"]).points[0]["steps"]
        track = self._site.model.track
        assert track is not None
        return {} if int(wanted) < len(track) else {"steps": str(len(track) - 1)}

    def _home(self, experiment: str) -> Path:
        configs = [stored(point.config) | {"threads": None} for point in self.points(experiment)]
        own = self.survey and is_on_a_survey(experiment)
        inputs = sorted(self._site.survey.hashes.values()) if own else []
        digest = fingerprint([json.dumps(configs), inputs, __version__, SUMS_VERSION])
        return self.folder / f"{experiment.split()[0]}-{digest[:10]}"

    def _table(self, experiment: str) -> Any:
        points = self.points(experiment)
        home = self._home(experiment)
        folders = [home / point.subfolder if point.values else home for point in points]
        if due := [i for i, folder in enumerate(folders) if not is_whole(folder)]:
            size = f"{len(due)} point(s) of {points[0].config['runs']:,} runs"
            print(f"Running {experiment}: {size}", file=sys.stderr, flush=True)
        try:
            self._workers.run([(points[i], folders[i]) for i in due])
        except InputError as error:
            raise InputError(f"{experiment}: {error}") from None
        return sweep_table([point.values for point in points], list(map(load, folders)))

    def _compute(self, illustration: str, experiment: str) -> illustrations.Arrays:
        if illustration == "timing":
            print("Timing the likelihood", file=sys.stderr, flush=True)
            return illustrations.likelihood_times(*TIMED[self.scale])
        configs = [point.config for point in self.points(experiment)]
        if illustration == "layout":
            return illustrations.layout(site_of(configs[0]), configs[0]["steps"])
        plans: list[Any] = list(map(build, configs))
        if illustration == "routes":
            return illustrations.routes(plans)
        return getattr(illustrations, illustration)(*plans)

    def _illustration(self, illustration: str, experiment: str) -> illustrations.Arrays:
        timed = f"{illustration}-{fingerprint([*TIMED[self.scale]])[:10]}"
        home = self._home(experiment) if experiment else self.folder / timed
        path = home / f"{illustration}.npz"
        if not path.exists():
            arrays: dict[str, Any] = self._compute(illustration, experiment)
            home.mkdir(parents=True, exist_ok=True)
            with atomically(path) as scratch:
                np.savez(scratch, **arrays)
        with np.load(path) as archive:
            return dict(archive)

    def __getitem__(self, need: str) -> Any:
        if need not in self._by_need:
            illustration, _, experiment = need.rpartition(":")
            if illustration:
                self._by_need[need] = self._illustration(illustration, experiment)
            else:
                self._by_need[need] = self._table(experiment)
        return self._by_need[need]
