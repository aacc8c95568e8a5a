"""What the papers' figures show beside Monte Carlo results: single runs, layouts and timings."""

import timeit
from collections.abc import Sequence
from functools import partial

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled import tracker
from gpbounds.compiled.mixture import pick
from gpbounds.compiled.stream import Stream
from gpbounds.estimators.pf import ParticlePass, Step
from gpbounds.experiment.experiment import Experiment
from gpbounds.experiment.memory import available_bytes
from gpbounds.experiment.threads import one_blas_thread
from gpbounds.gp.experts import partition
from gpbounds.gp.fitting import Samples, evidence
from gpbounds.gp.kernels import SquaredExponential
from gpbounds.gp.means import Zero
from gpbounds.models.simulation import simulate
from gpbounds.network.dgp import Distributed
from gpbounds.network.experiment import NetworkExperiment
from gpbounds.network.ucb import Confidence
from gpbounds.site.model import Site

Arrays = dict[str, Array]
SHOWN_PARTICLES = 200
EXPERTS = (1, 4, 16, 64, 256)
PAIR_BYTES = 80  # that the likelihood takes for each pair of a GP's points
REPEATED_POINTS = 2000  # a larger GP is timed once


def layout(site: Site, steps: int) -> Arrays:
    survey = site.survey
    track = site.model.track
    assert track is not None
    gap = np.full((2, 1), np.nan)
    walks = np.hstack([part for walk in survey.train for part in (walk.positions, gap)])
    fixed = track[: steps + 1, list(site.position)].T
    parts = {"nodes": survey.nodes.positions, "walks": walks, "fixed": fixed}
    return {name: positions + survey.origin for name, positions in parts.items()}


def one_run(plan: Experiment) -> Arrays:
    """Of the first eight runs, the one whose first state ends furthest from zero, under the first
    estimator. Of a particle filter there are also particles, drawn by weight."""
    ends = simulate(plan.model, plan.steps, 8, Stream.of(plan.seed, "truth")).x[-1, 0]
    run = int(np.abs(ends).argmax())
    tracks = simulate(plan.model, plan.steps, 1, Stream.of(plan.seed, "truth", run))
    run_filter = next(iter(plan.estimators.values())).prepare(plan.model, plan.steps)
    clouds = []

    def keep(step: Step) -> None:
        chosen = pick(step.weights, (np.arange(SHOWN_PARTICLES)[None] + 0.5) / SHOWN_PARTICLES)
        clouds.append(step.particles[0, 0, chosen[0]])

    if isinstance(run_filter, ParticlePass):
        run_filter = partial(run_filter, observers=[keep])
    estimates = run_filter(tracks.observations, Stream.of(plan.seed, "filter", run))
    return {
        "truth": tracks.x[..., 0],
        "readings": tracks.observations.y[..., 0],
        "mean": estimates.mean[..., 0],
        "std": np.sqrt(np.einsum("kaa->ka", estimates.cov[..., 0])),
        "particles": np.array(clouds),
    }


def routes(plans: Sequence[NetworkExperiment]) -> Arrays:
    """The sensors and the track of run 0 of each."""
    rngs = [Stream.of(plan.seed, "truth") for plan in plans]
    pairs = list(zip(plans, rngs, strict=True))
    return {
        "sensors": np.array([plan.model.layout(0, rng) for plan, rng in pairs]),
        "tracks": np.array(
            [plan.model.simulate(plan.steps, 1, rng).x[..., 0] for plan, rng in pairs]
        ),
    }


def intervals(plan: NetworkExperiment) -> Arrays:
    """Run 0 of the distributed tracker with both half-widths, each (steps + 1, 2)."""
    scene = plan.model.simulate(plan.steps, 1, Stream.of(plan.seed, "truth"))
    chosen = plan.estimators["dgp"]
    bound = plan.bounds["ucb"]
    assert isinstance(chosen, Distributed)
    assert isinstance(bound, Confidence)
    reports = chosen.reports(plan.model, scene.returns)
    terms = bound.terms(reports, scene.x)
    halves = {name: terms[f"{name} width"][:, :2, 0] / 2 for name in ("ucb", "dgp")}
    return {"truth": scene.x[..., 0], "mean": reports[tracker.MEAN][..., 0], **halves}


def likelihood_times(sizes: Sequence[int], repeats: int) -> Arrays:
    """Seconds (sizes, experts, repeats) for the factorised likelihood and its gradient.

    NaN where it was not timed, as for a GP that would not fit in memory.
    """
    seconds = np.full((len(sizes), len(EXPERTS), repeats), np.nan)
    kernel = SquaredExponential(4, 0.2)

    def evaluate(parts: list[Samples]) -> None:
        for part in parts:
            evidence(part, kernel, 0.25)

    for i, size in enumerate(sizes):
        rng = np.random.default_rng(0)
        x = rng.uniform(size=(2, size))
        y = 5 * x[0] ** 2 + np.sin(12 * x[1]) + rng.normal(0, 0.5, size)  # Liu et al., eq. 52
        for j, count in enumerate(EXPERTS):
            if size >= count and PAIR_BYTES * (size / count) ** 2 < available_bytes():
                times = repeats if size / count <= REPEATED_POINTS else 1
                parts = [Samples(x[:, part], y[part], Zero()) for part in partition(x, count)]
                with one_blas_thread():
                    seconds[i, j, :times] = timeit.repeat(
                        partial(evaluate, parts), number=1, repeat=times
                    )
    return {"sizes": np.array(sizes), "experts": np.array(EXPERTS), "seconds": seconds}
