"""What several test files use."""

from dataclasses import replace

import numpy as np

from gpbounds.cli.arguments import parse
from gpbounds.cli.build import build
from gpbounds.cli.config import configure
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.gaussian import Gaussian
from gpbounds.experiment.experiment import Experiment
from gpbounds.experiment.runner import run_experiment
from gpbounds.models.model import Model
from gpbounds.results.estimates import estimates_of_runs
from gpbounds.tables.formats import TableFile
from gpbounds.tables.keys import ReadingKeys
from gpbounds.tables.notes import Notes


def experiment_of(line, *more):
    return build(configure(parse([*line.split(), *more]).points[0]))


def metrics_of(line, *more):
    return run_experiment(experiment_of(line, *more)).metrics


def run(model, runs, steps, estimators=None, bounds=None, seed=0):
    return run_experiment(
        Experiment(model, estimators or {}, bounds or {}, runs, steps, seed)
    ).metrics


def curve(metrics, source, metric="lower_bound", component="all"):
    """The values and standard errors at steps 0, 1, ..."""
    rows = metrics[metrics.k.notna() & (metrics.source == source) & (metrics.metric == metric)]
    rows = rows[rows.component == component]
    assert rows.k.tolist() == list(range(metrics.k.max() + 1))
    return rows.value.to_numpy(), rows.se.to_numpy()


def whole_run(metrics, source, metric="lower_bound", component="all"):
    rows = metrics[metrics.k.isna() & (metrics.source == source) & (metrics.metric == metric)]
    (row,) = rows[rows.component == component].itertuples()
    return row.value, row.se


def central_difference(function, x, step=1e-5):
    """The derivative along each component of x, stacked first."""
    units = np.eye(len(x)).reshape(len(x), len(x), *[1] * (x.ndim - 1))
    return np.stack([(function(x + step * u) - function(x - step * u)) / (2 * step) for u in units])


def random_covariance(rng, size, rank=None):
    root = rng.normal(size=(size, size + 2 if rank is None else rank))
    return root @ root.T / max(1, root.shape[1])


def linear_model(F, Q, H, R, P0, **more):
    return Model(
        states=[f"x{i}" for i in range(len(F))],
        prior=Gaussian(cov=P0),
        transition=Additive(np.array(F, float), Gaussian(cov=Q)),
        measurement=Additive(np.array(H, float), Gaussian(cov=R)),
        **more,
    )


def disguised(model):
    """The same model, with nothing to tell gpbounds that it is linear."""

    def hide(part):
        def function(x, k):
            return part.function(x, k) + 0 * x[0] * x[0]

        return Additive(function, part.noise, lambda x, k: part.function.matrix)

    return replace(model, transition=hide(model.transition), measurement=hide(model.measurement))


def random_linear(rng, states, size, rank=None):
    """F, Q, H, R and P0."""
    F = rng.normal(size=(states, states))
    F *= rng.uniform(0.5, 1.05) / np.abs(np.linalg.eigvals(F)).max()
    Q, H = random_covariance(rng, states, rank), rng.normal(size=(size, states))
    return F, Q, H, random_covariance(rng, size), random_covariance(rng, states)


def kalman_covariances(F, Q, H, R, P0, steps):
    """The textbook recursion, from step 0."""
    F, Q, H, R, P = (np.array(matrix, float) for matrix in (F, Q, H, R, P0))
    covariances = [P]
    for _ in range(steps):
        P = F @ P @ F.T + Q
        P = P - P @ H.T @ np.linalg.solve(H @ P @ H.T + R, H @ P)
        covariances.append(P)
    return np.array(covariances)


def root_trace(covariances):
    return np.sqrt(np.trace(covariances, axis1=1, axis2=2))


def estimates_in(path, content, states, runs, steps):
    file = TableFile(path, content, ReadingKeys("estimator.file"), Notes())
    return estimates_of_runs(file, states, states, runs, steps)
