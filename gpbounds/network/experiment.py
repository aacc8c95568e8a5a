"""The study of the sensor network, whose returns are no fixed vector of measurements."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpbounds.arrays import Array
from gpbounds.bounds.pcrb import Posterior
from gpbounds.bounds.protocol import Terms
from gpbounds.catalogue import chosen
from gpbounds.compiled.stream import Stream
from gpbounds.estimators.protocol import Estimates
from gpbounds.experiment.metrics import error_figures, rows
from gpbounds.experiment.study import Footprint, Study
from gpbounds.experiment.sums import Source, Sums, by_group, root, with_whole_run
from gpbounds.experiment.tally import Outcome
from gpbounds.models.model import membership
from gpbounds.network.dgp import Distributed
from gpbounds.network.model import NETWORK, Network, Scene
from gpbounds.network.pcrb import position_variances, sensor_information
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
    """It needs no set-up, and so is its own `Work`."""

    model: Network
    most_steps = 10_000
    block_size = 10

    def obstacle(self, choice: Any) -> str | None:
        if choice.needs == (NETWORK,) or choice == Posterior():
            return None
        return "one vector of measurements at each step, and a network has returns in clutter"

    @property
    def footprint(self) -> Footprint:
        return Footprint(
            self.steps * 2000 + self.model.sensors * 100, 2, [*self.estimators.values()]
        )

    def prepare(self, threads: int, choices: Mapping[str, Any]) -> "NetworkExperiment":
        return self

    @property
    def choices(self) -> dict[str, Any]:
        return {}

    def findings(self, sums: Mapping[Source, Sums], metrics: pd.DataFrame) -> dict[str, Any]:
        return {"fits": {}, "void_bounds": []}

    def __call__(self, runs: range) -> Outcome:
        network, outcome = self.model, Outcome()
        scene = network.simulate(self.steps, len(runs), Stream.of(self.seed, "truth", runs.start))
        reports = self._reports(scene)
        for name, tracker in self.estimators.items():
            if name == "dgp" and reports is not None:
                estimates = as_estimates(reports)
            else:
                estimates = tracker.track(
                    network, scene.returns, Stream.of(self.seed, "filter", runs.start)
                )
            outcome.score(Source("estimator", name), network, estimates, scene.x)
            outcome.sums[Source("each run", name)] = by_group(
                _run_terms(network, estimates, scene.x)
            )
        for name, bound in self.bounds.items():
            if isinstance(bound, Confidence) and reports is not None:
                terms = bound.terms(reports, scene.x)
            else:
                terms = {"in_range": scene.in_range}
            outcome.sums[Source("bound", name)] = by_group(terms)
        return outcome

    def _reports(self, scene: Scene) -> Array | None:
        """Of `dgp`, if a bound needs them; with its defaults, if it is not an estimator here."""
        if not any(isinstance(bound, Confidence) for bound in self.bounds.values()):
            return None
        tracker = self.estimators.get("dgp") or chosen("estimator", "dgp", {})
        assert isinstance(tracker, Distributed)
        return tracker.reports(self.model, scene.returns)

    def _figures(self, sums: Mapping[Source, Sums]) -> Iterator[tuple[str, str, Array]]:
        network, runs = self.model, next(iter(sums.values())).runs
        for name in self.estimators:
            for metric, versions in error_figures(
                network, sums[Source("estimator", name)].means(), None
            ):
                yield name, metric, versions
            each = sums[Source("each run", name)].means()
            yield name, "nrmse", each["nrmse"]
            spread = (each["square"] - each["rmse"] ** 2).clip(0) * runs / max(1, runs - 1)
            yield name, "rmse_std", np.sqrt(spread)
        for name, bound in self.bounds.items():
            for key, means in sums[Source("bound", name)].means().items():
                if isinstance(bound, Confidence):
                    source, metric = key.split()
                    yield source, metric, with_whole_run(means)
                else:
                    variances = position_variances(network, sensor_information(network), means)
                    yield name, "lower_bound", root(membership(network) @ variances)

    def metrics(self, sums: Mapping[Source, Sums]) -> pd.DataFrame:
        parts = [rows(self.model, *figure) for figure in self._figures(sums)]
        return pd.concat(parts, ignore_index=True)
