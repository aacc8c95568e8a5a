"""Van Trees' inequality in the space of the noises, which holds for any process noise.

The unknowns u are the whitened start and all whitened process noises, and G = dx_k/du. For any
fixed matrix V,

    MSE >= E[G V] inv(V' J V) E[G V]',   J = I + the sum over the steps of E[G' H' inv(R) H G].

V has a few columns. At each step they are mixed anew from the last ones and that step's noise,
V_k = blockdiag(V_(k-1), I) T_k, so G V and V' J V obey recursions of a fixed size. A pilot picks
each T_k to span the columns that are best for x_k, and those that move x_k most beside them.

In a long run of a large model, the means of both matrices would take gigabytes. There the pilot
also fixes the best column v of V for each state, which leaves (E[G v])^2 / (v' J v).

A direction that no sensor sees may differ from track to track, as an inertial system's heading does
with its tilt. No fixed column stays in it, so J knows too much. In such a long run, the columns of
the start therefore also come times a few features a' u of the whitened start, for unit vectors a.
The inequality holds for columns v(u) too, with E[v' v] + E[trace((dv/du)^2)] as the prior's
information. For the sum of the columns (a_j' u) v_j that is at most the sum of v_j' (I + A' A) v_j,
where A has the orthonormal rows a_j.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, ClassVar

import numpy as np

from gpbounds.arrays import Array, Matrix
from gpbounds.bounds.pcrb import PosteriorCrb
from gpbounds.bounds.protocol import Curve, Pilot, PilotedBound, Prepared, Terms, Unpiloted
from gpbounds.codegen.scan import GROUPS
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.covariance import cholesky, solve_lower
from gpbounds.distributions.driven import Driven
from gpbounds.distributions.protocols import (
    CapableNoise,
    HasInformation,
    NoiseInformation,
    can,
)
from gpbounds.distributions.turned import TurnedPrior
from gpbounds.errors import InputError
from gpbounds.estimators.protocol import BATCH
from gpbounds.functions import faults
from gpbounds.models.components import membership
from gpbounds.models.model import Model, possible_readings, sensor_information
from gpbounds.models.needs import GAUSSIAN_PRIOR, LIKELIHOOD, PRIOR_INFORMATION, Need, Needs
from gpbounds.models.simulation import Tracks, simulate
from gpbounds.spaces import quaternions
from gpbounds.spaces.variances import summed_parts, verticals, with_parts

OWN_NOISE = Need(
    "process noise that is alike at all states and steps, as in Additive and Driven",
    lambda model: isinstance(model.transition, Additive | Driven),
)
INFORMED = Need(
    "a process noise and a measurement with a Fisher information",
    lambda model: (
        isinstance(_noise(model), NoiseInformation) and can(model.measurement, HasInformation)
    ),
)
PILOT_RUNS = 256
MOST_TERMS = 500_000  # in the matrices of all steps together
SPARE_COLUMNS = 4  # beyond one for each state
PILOT_NUMBERS = 2**26  # in the pilot's tracks
FEATURES, LOOKS = 2, 16
FEW_UNKNOWNS = 24  # in the start, if the runs of one group each are to show its features
EXPLAINED, WORTH = 0.5, 0.05  # of the spread of the runs' best columns, and of the bound

NO_FEATURES = np.empty((0, 0))

# Gives T_k from k, the step's G V (runs, states, columns), and its V' J V summed by group.
Mixer = Callable[[int, Array, Array], Matrix]


def _noise(model: Model) -> CapableNoise:
    assert isinstance(model.transition, Additive | Driven)
    return model.transition.noise


def _columns(model: Model) -> int:
    return model.space.dim + min(SPARE_COLUMNS, 2 * _noise(model).frame.rank)


def _by_noise(model: Model, root: Array, noise: Array) -> Array:
    """The Jacobian (runs, rows, rank) of a point plus a noise (rows, runs), in its unit normals."""
    each_run = np.repeat(root[:, :, None], noise.shape[1], axis=2)
    return np.moveaxis(model.space.carried(each_run, noise, quaternions.exp_slope), 2, 0)


def _through_turns(model: Model, motion: Additive, tracks: Tracks, k: int) -> tuple[Array, Array]:
    """As `_jacobians`. The noise that was drawn has turned the axes in which the errors are."""
    x = tracks.x[k - 1, :, :, None]
    noise = model.space.subtract(tracks.x[k], motion.checked.values(x, k)[..., 0])
    by_state = model.space.carried(motion.function_jacobian(x, k)[0][..., 0], noise)
    return np.moveaxis(by_state, 2, 0), _by_noise(model, motion.noise.frame.root, noise)


def _first_jacobian(model: Model, x: Array) -> Array:
    """That of x_0 in the whitened start. A rotation that may be any is turned from where it is."""
    prior = model.prior
    if not isinstance(prior, TurnedPrior):
        return prior.frame.root
    noise = model.space.subtract(x, prior.mean[:, None])
    noise[prior.free_rows] = 0
    return _by_noise(model, prior.frame.root, noise)


def _with_parts(model: Model, jacobian: Array, x: Array) -> Array:
    """Add the rows for tilts and headings to G V (runs, rows, columns), at the states x."""
    if not model.rotations:
        return jacobian
    rows = with_parts(model.space, np.moveaxis(jacobian, 0, 2), verticals(model.space, x))
    return np.moveaxis(rows, 2, 0)


def _jacobians(model: Model, tracks: Tracks, k: int) -> tuple[Array, Array]:
    """The Jacobians of x_k in x_(k-1) and in the whitened noise, with the runs first."""
    x = tracks.x[k - 1, :, :, None]
    root = _noise(model).frame.root
    if isinstance(model.transition, Additive) and model.rotations:
        return _through_turns(model, model.transition, tracks, k)
    if not isinstance(model.transition, Driven):
        return np.moveaxis(model.transition.sensitivity(x, k).jacobian[..., 0], 2, 0), root
    assert tracks.latent is not None
    both = model.transition.jacobians(x, tracks.latent[k, :, :, None], k)
    by_state, by_noise = (np.moveaxis(part[..., 0], 2, 0) for part in both)
    return by_state, by_noise @ root


def _by_group(values: Array) -> Array:
    """Sum the runs, which are the first axis, within each group."""
    total = values[:GROUPS].copy()
    for first in range(GROUPS, len(values), GROUPS):
        total[: len(values) - first] += values[first : first + GROUPS]
    return total


def _terms(model: Model, steps: int) -> int:
    return steps * _columns(model) * (_columns(model) + model.space.dim)


def is_large(model: Model, steps: int) -> bool:
    return _terms(model, steps) > MOST_TERMS


def _whitened_start(model: Model, x: Array) -> Array:
    frame = model.prior.frame
    return frame.inverse[: frame.rank] @ model.space.unwrapped.subtract(
        x, model.prior.mean[:, None]
    )


def _at_the_start(model: Model, x: Array, features: Matrix, kept: int) -> tuple[Array, Matrix]:
    """Return G V of each run, and the prior's V' J V. Spare columns stand for idle unknowns."""
    rank = model.prior.frame.rank
    jacobian = np.zeros((x.shape[1], model.space.dim, max(kept, rank * (1 + len(features)))))
    jacobian[..., :rank] = _first_jacobian(model, x)
    information = np.eye(jacobian.shape[2])
    for j, feature in enumerate(features, 1):
        own = slice(j * rank, (j + 1) * rank)
        values = feature @ _whitened_start(model, x)
        jacobian[..., own] = values[:, None, None] * jacobian[..., :rank]
        information[own, own] += features.T @ features
    return jacobian, information


def _kept(model: Model, features: Matrix) -> int:
    return _columns(model) + (model.prior.frame.rank if len(features) else 0)


def _recursion(
    model: Model, tracks: Tracks, mixer: Mixer, features: Matrix = NO_FEATURES
) -> Iterator[tuple[Array, Array]]:
    """At each step from 0: G V of each run, and V' J V summed over the runs of each group."""
    steps, states, runs = len(tracks.x) - 1, model.space.dim, tracks.x.shape[2]
    jacobian, information = _at_the_start(model, tracks.x[0], features, _kept(model, features))
    counts = _by_group(np.ones((runs, 1, 1)))
    information = counts * information
    yield _with_parts(model, jacobian, tracks.x[0]), information
    due = possible_readings(model, steps)
    for k in range(1, steps + 1):
        kept = jacobian.shape[2]
        wide = kept + _noise(model).frame.rank
        jacobians = np.empty((runs, states, wide))
        informations = counts * np.eye(wide)
        with faults.handled_by(faults.refuse):
            motion, noise = _jacobians(model, tracks, k)
            jacobians[..., :kept] = np.ascontiguousarray(motion) @ jacobian
            jacobians[..., kept:] = noise
            informations[:, :kept, :kept] = information
            if due[k - 1].any():
                sensor = sensor_information(model, tracks.x[k, :, :, None], k)[..., 0]
                sensor = np.ascontiguousarray(np.moveaxis(sensor, 2, 0))
                informations += _by_group(jacobians.swapaxes(1, 2) @ sensor @ jacobians)
        mix = mixer(k, jacobians, informations)
        jacobian = jacobians @ mix
        information = mix.T @ informations @ mix
        yield _with_parts(model, jacobian, tracks.x[k]), information


def _overflow(k: int) -> InputError:
    return InputError(
        f'The bound "van_trees" overflows at step {k}: the state grows too sensitive to its past, '
        "or a noise is too small beside the prior. Use fewer steps, or hidden_truth."
    )


def _with_fixed_signs(columns: Matrix) -> Matrix:
    """Make each column's largest entry positive, so that it is the same on any machine."""
    return columns * np.sign(columns[np.abs(columns).argmax(0), np.arange(columns.shape[1])])


def _best_mix(k: int, jacobians: Array, informations: Array, kept: int) -> Matrix:
    """T_k, scaled so that the pilot's V' J V is the identity, which keeps it well conditioned."""
    states, wide = jacobians.shape[1:]
    if not (np.isfinite(informations).all() and np.abs(jacobians).max() < 1e150):
        raise _overflow(k)
    values, vectors = np.linalg.eigh(informations.sum(0) / len(jacobians))
    white = vectors / np.sqrt(values.clip(1e-15 * values[-1]))
    jacobians = (jacobians.reshape(-1, wide) @ white).reshape(jacobians.shape)
    sizes = np.sqrt(np.einsum("rai,rai->a", jacobians, jacobians) / len(jacobians))
    jacobians = jacobians / np.where(sizes > 0, sizes, 1)[:, None]
    best, rest = np.split(np.linalg.svd(jacobians.mean(0))[2].T, [states], axis=1)
    others = jacobians.reshape(-1, wide) @ rest
    strongest = np.linalg.eigh(others.T @ others)[1][:, ::-1][:, : kept - states]
    mix = white @ np.hstack([best, rest @ strongest])
    return _with_fixed_signs(mix)


def _pilot_tracks(model: Model, steps: int, runs: int) -> Tracks:
    return simulate(model, steps, runs, Stream.of(0, "van Trees' pilot"), measured=False)


def _features(model: Model, steps: int) -> Matrix:
    """Return the directions of the whitened start on which a run's own best columns depend most.

    There are none unless the bound stands to gain from them.
    """
    rank = model.prior.frame.rank
    if not (GAUSSIAN_PRIOR.is_met(model) and 0 < rank <= FEW_UNKNOWNS):
        return NO_FEATURES
    tracks = _pilot_tracks(model, steps, GROUPS)  # Each group's information is then a run's own.
    start = _whitened_start(model, tracks.x[0]).T
    start -= start.mean(0)
    spreads = []
    each_step = _recursion(model, tracks, partial(_best_mix, kept=_columns(model)))
    for jacobian, information in islice(each_step, 1, None, 1 + steps // LOOKS):
        own = jacobian @ np.linalg.pinv(information, hermitian=True)
        sizes = np.linalg.norm(jacobian.mean(0), axis=1, keepdims=True)
        spreads.append((own / np.where(sizes > 0, sizes, np.inf)).reshape(GROUPS, -1))
    spread = np.hstack(spreads)
    spread -= spread.mean(0)
    slopes = np.linalg.lstsq(start, spread)[0]
    features = np.linalg.svd(slopes, full_matrices=False)[0].T[:FEATURES]
    explained = ((start @ features.T @ features @ slopes) ** 2).sum()
    if explained < max(EXPLAINED * (spread**2).sum(), WORTH * GROUPS * len(spreads)):
        return NO_FEATURES
    return _with_fixed_signs(features.T).T


@dataclass(frozen=True, eq=False)
class NoiseSpace(Prepared):
    model: Model
    mixes: list[Matrix]
    columns: list[Matrix] | None  # each state's v at each step from 0, if they are fixed
    features: Matrix

    def terms(self, tracks: Tracks, rng: Stream, estimates: Mapping[str, Array]) -> Terms:
        by_step = []
        with np.errstate(over="ignore", invalid="ignore"):
            steps = _recursion(self.model, tracks, lambda k, *_: self.mixes[k - 1], self.features)
            for k, (jacobian, information) in enumerate(steps):
                jacobian = _by_group(jacobian)
                if self.columns is not None:
                    v = self.columns[k]
                    jacobian, information = (
                        np.einsum("gai,ai->ga", m, v) for m in (jacobian, v @ information)
                    )
                by_step.append((jacobian, information))
        parts = [np.moveaxis(np.array(part), 1, -1) for part in zip(*by_step, strict=True)]
        return dict(zip(("slope", "information"), parts, strict=True))

    def variances(self, means: Terms) -> Array:
        """The bound on each state, (steps + 1, states, versions)."""
        jacobian, information = means["slope"], means["information"]
        if self.columns is None:
            lower = cholesky(np.moveaxis(information, 0, 2))
            variances = (
                (solve_lower(lower, jacobian.transpose(2, 1, 0, 3)) ** 2).sum(0).swapaxes(0, 1)
            )
        else:
            variances = jacobian**2 / np.where(information == 0, 1, information)
        finite = np.isfinite(variances).all((1, 2))
        if not finite.all():
            raise _overflow(int(finite.argmin()))
        return summed_parts(self.model.space, variances.swapaxes(0, 1)).swapaxes(0, 1)

    @property
    def choices(self) -> dict[str, Any]:
        if self.columns is None:
            return {}
        return {"fixed_columns": True, "start_features": len(self.features)}

    def curves(self, means: Terms) -> list[Curve]:
        return [Curve("lower_bound", membership(self.model) @ self.variances(means))]


@dataclass(frozen=True)
class VanTrees(PilotedBound):
    frugal: bool = False  # whether a long run does with a small pilot, and without features
    needs: ClassVar[Needs] = OWN_NOISE, LIKELIHOOD, INFORMED, PRIOR_INFORMATION

    def block_runs(self, model: Model) -> int:
        return BATCH

    def bytes_per_run(self, model: Model, steps: int) -> int:
        return min(16 * _terms(model, steps), MOST_TERMS) + 8 * steps * _noise(model).size

    def is_exact(self, model: Model) -> bool:
        return model.recorded

    def prepare(self, model: Model, steps: int, pilot: Pilot) -> Prepared:
        if model.recorded:  # With one track there is nothing to average, and the two are the same.
            return Unpiloted(PosteriorCrb(), model, steps)
        chosen = pilot.chosen
        fixed = is_large(model, steps) if chosen is None else chosen.get("fixed_columns")
        has_features = fixed and not self.frugal if chosen is None else chosen.get("start_features")
        runs = PILOT_RUNS
        if fixed:
            room = PILOT_NUMBERS // (steps * (len(model.states) + _noise(model).size))
            runs = GROUPS if self.frugal else int(np.clip(room, GROUPS, PILOT_RUNS))
        mixes = []

        def mixer(k: int, jacobians: Array, informations: Array) -> Matrix:
            mixes.append(_best_mix(k, jacobians, informations, _kept(model, features)))
            return mixes[-1]

        with np.errstate(over="ignore", invalid="ignore"):
            features = _features(model, steps) if has_features else NO_FEATURES
            each_step = _recursion(model, _pilot_tracks(model, steps, runs), mixer, features)
            # As the pilot's V' J V is the identity, each state's best column is its mean slope.
            columns = [jacobian.mean(0) for jacobian, _ in each_step]
        return NoiseSpace(model, mixes, columns if fixed else None, features)
