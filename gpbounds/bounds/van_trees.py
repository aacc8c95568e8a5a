"""Van Trees' inequality in the space of the noises, which holds for any process noise.

The unknowns u are the whitened start and all whitened process noises, and G = dx_k/du. For any
fixed matrix V,

    MSE >= E[G V] inv(V' J V) E[G V]',   J = I + the sum over the steps of E[G' H' inv(R) H G].

V has a few columns. At each step they are mixed anew from the last ones and that step's noise,
V_k = blockdiag(V_(k-1), I) T_k, so G V and V' J V obey recursions of a fixed size. A pilot picks
each T_k to span the columns that are best for x_k, and those that move x_k most beside them.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpbounds.arrays import Array, Matrix
from gpbounds.bounds.protocol import Curve, Pilot, PilotedBound, Prepared, Terms
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.covariance import inverses
from gpbounds.distributions.driven import Driven
from gpbounds.distributions.protocols import CapableNoise, HasInformation, NoiseInformation, can
from gpbounds.errors import InputError
from gpbounds.estimators.protocol import BATCH
from gpbounds.functions import faults
from gpbounds.models.model import Model, membership, sensor_information
from gpbounds.models.needs import LIKELIHOOD, PRIOR_INFORMATION, Need, Needs
from gpbounds.models.simulation import Tracks, simulate

OWN_NOISE = Need(
    "process noise that does not depend on the state, as in Additive and Driven",
    lambda model: isinstance(model.transition, Additive | Driven),
)
INFORMED = Need(
    "a process noise and a measurement with a Fisher information",
    lambda model: (
        isinstance(_noise(model), NoiseInformation) and can(model.measurement, HasInformation)
    ),
)
PILOT_RUNS = 256
SPARE_COLUMNS = 4  # beyond one for each state

# Gives T_k from k, the step's G V (runs, states, columns), and its V' J V (runs, columns, columns).
Mixer = Callable[[int, Array, Array], Matrix]


def _noise(model: Model) -> CapableNoise:
    assert isinstance(model.transition, Additive | Driven)
    return model.transition.noise


def _columns(model: Model) -> int:
    return len(model.states) + min(SPARE_COLUMNS, 2 * _noise(model).frame.rank)


def _slopes(model: Model, tracks: Tracks, k: int) -> tuple[Array, Array]:
    """Of x_k in x_(k-1) and in the whitened noise, with the runs first."""
    x, root = tracks.x[k - 1, :, :, None], _noise(model).frame.root
    if not isinstance(model.transition, Driven):
        return np.moveaxis(model.transition.sensitivity(x, k).slope[..., 0], 2, 0), root
    assert tracks.latent is not None
    both = model.transition.slopes(x, tracks.latent[k, :, :, None], k)
    by_state, by_noise = (np.moveaxis(part[..., 0], 2, 0) for part in both)
    return by_state, by_noise @ root


def _recursion(model: Model, tracks: Tracks, mixer: Mixer) -> Iterator[tuple[Array, Array]]:
    """G V and V' J V of each run at each step from 0."""
    (steps, states, runs), kept = tracks.x[1:].shape, _columns(model)
    # Columns to spare stand for unknowns that move nothing.
    slope = np.zeros((runs, states, kept))
    slope[..., : model.prior.frame.rank] = model.prior.frame.root
    information = np.tile(np.eye(kept), (runs, 1, 1))
    yield slope, information
    wide = kept + _noise(model).frame.rank
    for k in range(1, steps + 1):
        with faults.handled_by(faults.refuse):
            motion, noise = _slopes(model, tracks, k)
            sensor = np.moveaxis(
                sensor_information(model, tracks.x[k, :, :, None], k)[..., 0], 2, 0
            )
        slopes, informations = np.empty((runs, states, wide)), np.tile(np.eye(wide), (runs, 1, 1))
        slopes[..., :kept], slopes[..., kept:] = motion @ slope, noise
        informations[:, :kept, :kept] = information
        informations += slopes.swapaxes(1, 2) @ sensor @ slopes
        mix = mixer(k, slopes, informations)
        slope, information = slopes @ mix, mix.T @ informations @ mix
        yield slope, information


def _overflow(k: int) -> InputError:
    return InputError(
        f'The bound "van_trees" overflows at step {k}: the state grows too sensitive to its past, '
        "or a noise is too small beside the prior. Use fewer steps, or hidden_truth."
    )


def _best_mix(k: int, slopes: Array, informations: Array, kept: int) -> Matrix:
    """Scaled so that the pilot's V' J V is the identity, which keeps it well conditioned."""
    states, wide = slopes.shape[1:]
    if not (np.isfinite(informations).all() and np.abs(slopes).max() < 1e150):
        raise _overflow(k)
    values, vectors = np.linalg.eigh(informations.mean(0))
    white = vectors / np.sqrt(values.clip(1e-15 * values[-1]))
    slopes = slopes @ white
    sizes = np.sqrt((slopes**2).sum(2).mean(0))
    slopes = slopes / np.where(sizes > 0, sizes, 1)[:, None]
    best, rest = np.split(np.linalg.svd(slopes.mean(0))[2].T, [states], axis=1)
    others = slopes.reshape(-1, wide) @ rest
    strongest = np.linalg.eigh(others.T @ others)[1][:, ::-1][:, : kept - states]
    mix = white @ np.hstack([best, rest @ strongest])
    return mix * np.sign(mix[np.abs(mix).argmax(0), np.arange(kept)])  # the same on any machine


@dataclass(frozen=True, eq=False)
class NoiseSpace(Prepared):
    model: Model
    mixes: list[Matrix]

    def terms(self, tracks: Tracks, rng: Stream, estimates: Mapping[str, Array]) -> Terms:
        with np.errstate(over="ignore", invalid="ignore"):
            steps = _recursion(self.model, tracks, lambda k, *_: self.mixes[k - 1])
            parts = [np.moveaxis(np.array(part), 1, -1) for part in zip(*steps, strict=True)]
        return dict(zip(("slope", "information"), parts, strict=True))

    def variances(self, means: Terms) -> Array:
        """The bound on each state, (steps + 1, states, versions)."""
        inverse = inverses(np.moveaxis(means["information"], 0, 2))
        found = np.einsum("kaiv,ijkv,kajv->kav", means["slope"], inverse, means["slope"])
        if not (finite := np.isfinite(found).all((1, 2))).all():
            raise _overflow(int(finite.argmin()))
        return found

    def curves(self, means: Terms) -> list[Curve]:
        return [Curve("lower_bound", membership(self.model) @ self.variances(means))]


@dataclass(frozen=True)
class VanTrees(PilotedBound):
    needs: ClassVar[Needs] = OWN_NOISE, LIKELIHOOD, INFORMED, PRIOR_INFORMATION

    def block_runs(self, model: Model) -> int:
        return BATCH

    def bytes_per_run(self, model: Model, steps: int) -> int:
        return 16 * steps * _columns(model) * (_columns(model) + len(model.states))

    def prepare(self, model: Model, steps: int, pilot: Pilot) -> NoiseSpace:
        mixes = []

        def mixer(k: int, slopes: Array, informations: Array) -> Matrix:
            mixes.append(_best_mix(k, slopes, informations, _columns(model)))
            return mixes[-1]

        tracks = simulate(model, steps, PILOT_RUNS, Stream.of(0, "van Trees' pilot"))
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in _recursion(model, tracks, mixer):
                pass
        return NoiseSpace(model, mixes)
