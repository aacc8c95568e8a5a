"""The study of the sensor network, whose returns are no fixed vector of measurements."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.bounds.best import Best
from gpbounds.bounds.hidden_truth import HiddenTruth
from gpbounds.bounds.pcrb import PosteriorCrb
from gpbounds.bounds.protocol import Pilot, Terms
from gpbounds.catalogue import chosen
from gpbounds.compiled.stream import Stream
from gpbounds.errors import InputError, warn
from gpbounds.experiment.metrics import error_figures, rows
from gpbounds.experiment.percentiles import error_lengths
from gpbounds.experiment.ranges import range_figures, range_record
from gpbounds.experiment.study import Footprint, Study
from gpbounds.experiment.sums import Source, Sums, by_group, root, with_whole_run
from gpbounds.experiment.tally import Outcome
from gpbounds.experiment.threads import threaded_map
from gpbounds.filtering.estimates import Estimates
from gpbounds.models.components import membership
from gpbounds.network import pcrb
from gpbounds.network.best import NetworkRange, posterior
from gpbounds.network.dgp import Distributed
from gpbounds.network.markov import Markov
from gpbounds.network.model import NETWORK, Network, Scene
from gpbounds.network.trackers import as_estimates
from gpbounds.network.ucb import Confidence


def _run_terms(network: Network, estimates: Estimates, truth: Array) -> Terms:
    """Each run's own RMSE, plain and over the range of its track, as (1, components, runs)."""
    squares = membership(network) @ ((estimates.mean - truth)[1:] ** 2).mean(0, keepdims=True)
    ranges = membership(network) @ np.ptp(truth, axis=0) ** 2
    return {
        "rmse": np.sqrt(squares),
        "square": squares,
        "nrmse": np.sqrt(squares / ranges.clip(1e-12)),
    }


@dataclass(frozen=True)
class NetworkExperiment(Study):
    """With the ranges of `best` set up, it is its own `Work`."""

    model: Network
    ranges: Mapping[str, NetworkRange] = field(default_factory=dict)
    most_steps = 10_000
    block_size = 10

    def obstacle(self, choice: Any) -> str | None:
        if choice.needs == (NETWORK,) or choice == PosteriorCrb():
            return None
        if isinstance(choice, Best | HiddenTruth):
            if not isinstance(self.model.route, Markov):
                return "tracks from a Markov model, as of model.scenario=singer or random_turns"
            if isinstance(choice, Best) or choice.proposal == "bootstrap":
                return None
        return "one vector of measurements at each step, and a network has returns in clutter"

    @property
    def footprint(self) -> Footprint:
        cloud = 2 * max(
            (getattr(bound, "particles", 0) for bound in self.bounds.values()), default=0
        )
        run = self.steps * 2000 + self.model.sensors * 100
        return Footprint(run, 2, [*self.estimators.values()], cloud)

    def prepare(self, threads: int, choices: Mapping[str, Any] | None) -> "NetworkExperiment":
        if self.asked.budget:
            raise InputError("A budget goes with any model but wsn. Sweep its noises with -m.")
        if self.asked.tails and any(isinstance(bound, Best) for bound in self.bounds.values()):
            warn(
                "On the sensor network only the trackers get percentiles and shares, and not best."
            )
        ranges = {
            name: NetworkRange.of(
                self.model, self.steps, bound, Pilot.of(threaded_map(threads), choices, name)
            )
            for name, bound in self.bounds.items()
            if isinstance(bound, Best)
        }
        return replace(self, ranges=ranges)

    @property
    def choices(self) -> dict[str, Any]:
        return {name: best.choices for name, best in self.ranges.items()}

    def tables(self, sums: Mapping[Source, Sums]) -> dict[str, pd.DataFrame]:
        return {}

    def findings(self, sums: Mapping[Source, Sums], metrics: pd.DataFrame) -> dict[str, Any]:
        void = [
            n
            for n, b in self.bounds.items()
            if b == PosteriorCrb() and pcrb.does_not_hold(self.model)
        ]
        ranges = {}
        for name, best in self.ranges.items():
            own = sums[Source("bound", name)]
            ranges[name] = range_record(name, best, own.means(), own.runs)
        return {"fits": {}, "void_bounds": void, **ranges}

    @cached_property
    def _information(self) -> float:
        return pcrb.sensor_information(self.model)

    def __call__(self, runs: range) -> Outcome:
        network = self.model
        outcome = Outcome()
        scene = network.simulate(self.steps, len(runs), Stream.of(self.seed, "truth", runs.start))
        reports = self._reports(scene)
        means = {}
        for name, tracker in self.estimators.items():
            if name == "dgp" and reports is not None:
                estimates = as_estimates(reports)
            else:
                estimates = tracker.track(
                    network, scene.returns, Stream.of(self.seed, "filter", runs.start)
                )
            means[name] = estimates.mean
            outcome.score(Source("estimator", name), network, estimates, scene.x)
            if self.asked.lengths:
                lengths = error_lengths(network, estimates.mean, scene.x)
                outcome.count(name, lengths, self.asked, runs.start)
            outcome.sums[Source("each run", name)] = by_group(
                _run_terms(network, estimates, scene.x)
            )
        rng = Stream.of(self.seed, "bound", runs.start)
        for name, bound in self.bounds.items():
            if isinstance(bound, Confidence) and reports is not None:
                terms: Terms = bound.terms(reports, scene.x)
            elif name in self.ranges:
                terms = self.ranges[name].terms(scene, rng, means)
            elif isinstance(bound, HiddenTruth):
                moments = posterior(network, scene, bound.particles, rng, {}, twin=False)
                terms = {"variance": moments.variance}
            elif isinstance(network.route, Markov):
                terms = {
                    "variance": pcrb.variances_given_modes(network, self._information, scene.modes)
                }
            else:
                terms = {"in_range": scene.in_range}
            outcome.sums[Source("bound", name)] = by_group(terms)
        return outcome

    def _reports(self, scene: Scene) -> Array | None:
        """The reports of `dgp`, if a bound needs them. Unless it was chosen, it has defaults."""
        if not any(isinstance(bound, Confidence) for bound in self.bounds.values()):
            return None
        tracker = self.estimators.get("dgp") or chosen("estimator", "dgp", {})
        assert isinstance(tracker, Distributed)
        return tracker.reports(self.model, scene.returns)

    def _figures(self, sums: Mapping[Source, Sums]) -> Iterator[tuple[str, str, Array]]:
        network = self.model
        runs = next(iter(sums.values())).runs
        for name in self.estimators:
            for metric, versions in error_figures(
                network, sums[Source("estimator", name)].means(), None
            ):
                yield name, metric, versions
            each = sums[Source("each run", name)].means()
            yield name, "nrmse", each["nrmse"]
            spread = (each["square"] - each["rmse"] ** 2).clip(0) * runs / max(1, runs - 1)
            yield name, "rmse_std", np.sqrt(spread)
        for name in self.bounds:
            yield from self._bound_figures(name, sums[Source("bound", name)].means())

    def _bound_figures(self, name: str, means: Terms) -> Iterator[tuple[str, str, Array]]:
        if isinstance(self.bounds[name], Confidence):
            for key, values in means.items():
                source, metric = key.split()
                yield source, metric, with_whole_run(values)
        elif name in self.ranges:
            yield from range_figures(name, self.ranges[name], means)
        else:
            variances = means.get("variance")
            if variances is None:
                variances = pcrb.position_variances(
                    self.model, self._information, means["in_range"]
                )
            yield name, "lower_bound", root(membership(self.model) @ variances)

    def metrics(self, sums: Mapping[Source, Sums]) -> pd.DataFrame:
        parts = [rows(self.model, *figure) for figure in self._figures(sums)]
        return pd.concat(parts, ignore_index=True)
