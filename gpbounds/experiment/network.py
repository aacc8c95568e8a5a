"""Blocks and metrics for the sensor network, whose returns are no fixed vector of measurements."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.bounds.network import position_variances, sensor_information
from gpbounds.bounds.protocol import Terms
from gpbounds.bounds.ucb import Confidence
from gpbounds.compiled.stream import Stream
from gpbounds.estimators.dgp import Distributed
from gpbounds.estimators.protocol import Estimates
from gpbounds.estimators.trackers import as_estimates
from gpbounds.experiment.blocks import Outcome
from gpbounds.experiment.choosing import chosen
from gpbounds.experiment.metrics import error_figures, rows
from gpbounds.experiment.plan import NetworkExperiment
from gpbounds.experiment.sums import Source, Sums, by_group, root, with_whole_run
from gpbounds.models.model import membership
from gpbounds.models.wsn import Network, Scene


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
class NetworkBlocks:
    experiment: NetworkExperiment
    size: ClassVar[int] = 10

    def __call__(self, runs: range) -> Outcome:
        experiment, network, outcome = self.experiment, self.experiment.model, Outcome()
        scene = network.simulate(
            experiment.steps, len(runs), Stream.of(experiment.seed, "truth", runs.start)
        )
        reports = self._reports(scene)
        for name, tracker in experiment.estimators.items():
            if name == "dgp" and reports is not None:
                estimates = as_estimates(reports)
            else:
                estimates = tracker.track(
                    network, scene.returns, Stream.of(experiment.seed, "filter", runs.start)
                )
            outcome.score(Source("estimator", name), network, estimates, scene.x)
            outcome.sums[Source("each run", name)] = by_group(
                _run_terms(network, estimates, scene.x)
            )
        for name, bound in experiment.bounds.items():
            if isinstance(bound, Confidence) and reports is not None:
                terms = bound.terms(reports, scene.x)
            else:
                terms = {"in_range": scene.in_range}
            outcome.sums[Source("bound", name)] = by_group(terms)
        return outcome

    def _reports(self, scene: Scene) -> Array | None:
        """Of `dgp`, if a bound needs them; with its defaults, if it is not an estimator here."""
        if not any(isinstance(bound, Confidence) for bound in self.experiment.bounds.values()):
            return None
        tracker = self.experiment.estimators.get("dgp") or chosen("estimator", "dgp", {})
        assert isinstance(tracker, Distributed)
        return tracker.reports(self.experiment.model, scene.returns)

    def _figures(self, sums: Mapping[Source, Sums]) -> Iterator[tuple[str, str, Array]]:
        network, runs = self.experiment.model, next(iter(sums.values())).runs
        for name in self.experiment.estimators:
            for metric, versions in error_figures(
                network, sums[Source("estimator", name)].means(), None
            ):
                yield name, metric, versions
            each = sums[Source("each run", name)].means()
            yield name, "nrmse", each["nrmse"]
            spread = (each["square"] - each["rmse"] ** 2).clip(0) * runs / max(1, runs - 1)
            yield name, "rmse_std", np.sqrt(spread)
        for name, bound in self.experiment.bounds.items():
            for key, means in sums[Source("bound", name)].means().items():
                if isinstance(bound, Confidence):
                    source, metric = key.split()
                    yield source, metric, with_whole_run(means)
                else:
                    variances = position_variances(network, sensor_information(network), means)
                    yield name, "lower_bound", root(membership(network) @ variances)

    def metrics(self, sums: Mapping[Source, Sums]) -> pd.DataFrame:
        parts = [rows(self.experiment.model, *figure) for figure in self._figures(sums)]
        return pd.concat(parts, ignore_index=True)
