"""A model's independent noises, and the same model with one of them made larger or smaller."""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from gpbounds.arrays import Array
from gpbounds.codegen.terms import Operand, Vector, number
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.driven import Driven
from gpbounds.distributions.mixture import GaussianMixture
from gpbounds.distributions.protocols import HasMoments, can, terms_of
from gpbounds.distributions.sensors import Sensors
from gpbounds.distributions.switching import Switching
from gpbounds.models.model import Model


class NoiseSource(NamedTuple):
    part: str  # prior, transition or measurement
    name: str
    place: int | None  # which sensor or mode, if the part has several
    rows: tuple[int, ...]  # of that one's noise


def _blocks(noise: Any) -> list[tuple[int, ...]]:
    """Its independent sets of components. Those of a mixture share the choice of a cluster."""
    linked = noise.cov != 0 if hasattr(noise, "cov") else np.eye(noise.size, dtype=bool)
    random = np.flatnonzero(linked.diagonal())
    labels = connected_components(linked | isinstance(noise, GaussianMixture))[1][random]
    return [tuple(random[labels == label].tolist()) for label in dict.fromkeys(labels)]


def _name(names: Sequence[str], rows: Sequence[int]) -> str:
    own = [names[i] for i in rows]
    return "+".join(own) if len(own) <= 4 else f"{own[0]}+...+{own[-1]}"


def _of_part(kind: str, part: Any, names: Sequence[str]) -> Iterator[tuple[str, tuple[int, ...]]]:
    if isinstance(part, Driven):
        names = [f"w{i}" for i in range(part.noise.size)]
    if kind == "prior" or hasattr(part, "noise"):
        blocks = _blocks(part if kind == "prior" else part.noise)
    elif can(part, HasMoments):  # Its correlations may change with the state.
        blocks = [tuple(range(part.size))]
    else:
        blocks = []
    return ((_name(names, rows), rows) for rows in blocks)


def noises_of(model: Model) -> list[NoiseSource]:
    """A `Custom` has none, as it has no variance that could be changed."""
    noises = []
    for kind in "prior", "transition", "measurement":
        whole = getattr(model, kind)
        several = isinstance(whole, Sensors | Switching)
        parts = whole.parts if several else [whole]
        first = 0
        for place, part in enumerate(parts):
            names = model.states
            if kind == "measurement":
                names = [f"y{first + i}" for i in range(part.size)]
                first += part.size
            blocks = list(_of_part(kind, part, names))
            title = f"{'sensor' if kind == 'measurement' else 'mode'} {place}"
            for name, rows in blocks:
                if not several:
                    noises.append(NoiseSource(kind, name, None, rows))
                elif len(blocks) == 1:
                    noises.append(NoiseSource(kind, title, place, rows))
                else:
                    noises.append(NoiseSource(kind, f"{title}: {name}", place, rows))
    return noises


class _ScaledNoise:
    """From the same random numbers, its draws lie further from its mean by the `scales`."""

    def __init__(self, noise: Any, scales: Array) -> None:
        self.noise, self.scales, self.size, self.mean = noise, scales, noise.size, noise.mean
        if hasattr(noise, "root"):
            self.root = scales[:, None] * noise.root
            self.cov = self.root @ self.root.T

    def sample(self, runs: int, points: int, rng: Stream, dtype: Any) -> Array:
        mean = self.mean[:, None, None]
        return mean + self.scales[:, None, None] * (
            self.noise.sample(runs, points, rng, dtype) - mean
        )

    def draw_terms(self, white: Vector) -> list[Operand]:
        each = zip(terms_of(self.noise, "draw_terms", white), self.mean, self.scales, strict=True)
        return [(w - number(mean)) * number(scale) + number(mean) for w, mean, scale in each]

    def log_density(self, values: Array, heard: Array) -> Array:
        mean, scales = self.mean[:, None, None], self.scales[:, None, None]
        stretch = np.log(self.scales) @ heard
        return self.noise.log_density(mean + (values - mean) / scales, heard) - stretch[:, None]


class _ScaledPart:
    """A part without a noise of its own, whose draws lie `scale` times as far from its mean."""

    def __init__(self, part: Any, scale: float) -> None:
        self.part, self.scale, self.size, self.angles = part, scale, part.size, part.angles

    def sample(self, x: Array, k: int, rng: Stream) -> Array:
        mean = self.part.moments(x, k).mean
        return mean + self.scale * (self.part.sample(x, k, rng) - mean)


def _scaled_part(part: Any, noise: NoiseSource, scale: float) -> Any:
    if noise.part != "prior" and not hasattr(part, "noise"):
        return _ScaledPart(part, scale)
    own = part if noise.part == "prior" else part.noise
    changed = _ScaledNoise(own, np.where(np.isin(np.arange(own.size), noise.rows), scale, 1.0))
    if noise.part == "prior":
        return changed
    part = copy(part)
    part.noise = changed
    return part


def scaled(model: Model, noise: NoiseSource, factor: float) -> Model:
    """With that noise's variance times the factor. It can only be simulated."""
    model = copy(model)
    whole = getattr(model, noise.part)
    if noise.place is None:
        whole = _scaled_part(whole, noise, factor**0.5)
    else:
        whole = copy(whole)
        whole.parts = list(whole.parts)
        whole.parts[noise.place] = _scaled_part(whole.parts[noise.place], noise, factor**0.5)
    object.__setattr__(model, noise.part, whole)
    return model
