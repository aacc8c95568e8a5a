"""A model's independent noises, and the same model with one of them made larger or smaller."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from gpbounds.arrays import Array
from gpbounds.codegen.terms import Operand, Vector, number
from gpbounds.compiled.stream import Stream
from gpbounds.distributions.conditional_gaussian import ConditionalGaussian
from gpbounds.distributions.driven import Driven
from gpbounds.distributions.gp_conditional import GPConditional
from gpbounds.distributions.mixture import GaussianMixture
from gpbounds.distributions.names import names_of
from gpbounds.distributions.protocols import HasMoments, can, terms_of, with_parts
from gpbounds.distributions.sensors import Sensors
from gpbounds.distributions.switching import Switching
from gpbounds.distributions.turned import TurnedPrior
from gpbounds.models.components import axis_names
from gpbounds.models.model import Model
from gpbounds.spaces.space import Space, space_of


class NoiseSource(NamedTuple):
    part: str  # prior, transition or measurement
    name: str
    # Its rows in the noise of each sensor or mode. The key is None if the part has only one.
    rows: Mapping[int | None, tuple[int, ...]]


def _labels(linked: Array) -> Array:
    """Return the same number for those that are linked, also through others."""
    if np.count_nonzero(linked) == np.count_nonzero(linked.diagonal()):
        return np.arange(len(linked))  # A fit asks for each model, and SciPy is slow to start.
    return connected_components(linked)[1]


def blocks_of(noise: Any) -> list[tuple[int, ...]]:
    """Its independent sets of components. Those of a mixture share the choice of a cluster."""
    linked = noise.cov != 0 if hasattr(noise, "cov") else np.eye(noise.size, dtype=bool)
    random = np.flatnonzero(linked.diagonal())
    labels = _labels(linked | isinstance(noise, GaussianMixture))[random]
    return [tuple(random[labels == label].tolist()) for label in dict.fromkeys(labels)]


def _blocks_of_part(kind: str, part: Any) -> list[tuple[int, ...]]:
    if isinstance(part, TurnedPrior):
        blocks = blocks_of(part) if len(part.errors) == 1 else [tuple(range(len(part.cov)))]
        # A rotation that may be any at all has no variance to change.
        return [rows for rows in blocks if rows[0] not in part.free_rows]
    if kind == "prior" or hasattr(part, "noise"):
        return blocks_of(part if kind == "prior" else part.noise)
    if not can(part, HasMoments):
        return []
    is_diagonal = isinstance(part, ConditionalGaussian) and part.diagonal
    if getattr(part, "names", None) and (is_diagonal or isinstance(part, GPConditional)):
        return [(row,) for row in range(space_of(part).dim)]
    return [tuple(range(space_of(part).dim))]  # Its correlations may change with the state.


def _joined(names: Sequence[str]) -> str:
    return "+".join(names) if len(names) <= 4 else f"{names[0]}+...+{names[-1]}"


def _unnamed_sources(
    model: Model, kind: str, place: int | None, part: Any, first: int
) -> Iterator[NoiseSource]:
    """One for each independent set of the components of a part, whose y starts at `first`."""
    labels = axis_names(model)
    if kind == "measurement":
        labels = [f"y{first + i}" for i in space_of(part).places]
    elif isinstance(part, Driven):
        labels = [f"w{i}" for i in range(part.noise.size)]
    blocks = _blocks_of_part(kind, part)
    for rows in blocks:
        name = _joined([labels[i] for i in rows])
        if place is not None:
            title = f"{'sensor' if kind == 'measurement' else 'mode'} {place}"
            name = title if len(blocks) == 1 else f"{title}: {name}"
        yield NoiseSource(kind, name, {place: rows})


def _named_sources(kind: str, parts: Mapping[int | None, Any]) -> Iterator[NoiseSource]:
    """One for each name, in however many parts. Names whose noises are dependent share one."""
    blocks = [
        (place, rows) for place, part in parts.items() for rows in _blocks_of_part(kind, part)
    ]
    names = list(dict.fromkeys(parts[place].names[i] for place, rows in blocks for i in rows))
    linked = np.eye(len(names), dtype=bool)
    for place, rows in blocks:
        own = [names.index(parts[place].names[i]) for i in rows]
        linked[own[0], own] = True
    group_of = dict(zip(names, _labels(linked), strict=True))
    for group in dict.fromkeys(group_of.values()):
        members: dict[int | None, tuple[int, ...]] = {}
        for place, rows in blocks:
            if group_of[parts[place].names[rows[0]]] == group:
                members[place] = members.get(place, ()) + rows
        yield NoiseSource(kind, _joined([n for n in names if group_of[n] == group]), members)


def noises_of(model: Model) -> list[NoiseSource]:
    """A `Custom` has none, as it has no variance that could be changed."""
    noises: list[NoiseSource] = []
    for kind in "prior", "transition", "measurement":
        whole = getattr(model, kind)
        parts: dict[int | None, Any] = {None: whole}
        if isinstance(whole, Sensors | Switching):
            parts = dict(enumerate(whole.parts))
        named = {place: part for place, part in parts.items() if getattr(part, "names", None)}
        if named:
            noises += _named_sources(kind, named)
        first = 0
        for place, part in parts.items():
            if place not in named:
                noises += _unnamed_sources(model, kind, place, part, first)
            first += part.size
    return noises


class _ScaledNoise:
    """From the same random numbers, its draws lie further from its mean by the `scales`."""

    def __init__(self, noise: Any, scales: Array) -> None:
        self.space = noise.space if isinstance(noise, TurnedPrior) else Space(noise.size)
        self.noise, self.scales, self.size, self.mean = noise, scales, noise.size, noise.mean
        if hasattr(noise, "root"):
            self.root = scales[:, None] * noise.root
            self.cov = self.root @ self.root.T

    def sample(self, runs: int, points: int, rng: Stream, dtype: Any) -> Array:
        mean = self.mean[:, None, None]
        offsets = self.space.subtract(self.noise.sample(runs, points, rng, dtype), mean)
        return self.space.add(mean, self.scales[:, None, None] * offsets)

    def draw_terms(self, white: Vector) -> list[Operand]:
        each = zip(terms_of(self.noise, "draw_terms", white), self.mean, self.scales, strict=True)
        return [(w - number(mean)) * number(scale) + number(mean) for w, mean, scale in each]

    def log_density(self, values: Array, heard: Array) -> Array:
        mean, scales = self.mean[:, None, None], self.scales[:, None, None]
        stretch = np.log(self.scales) @ heard
        return self.noise.log_density(mean + (values - mean) / scales, heard) - stretch[:, None]


class _ScaledPart:
    """A part without a noise of its own, whose draws lie further from its mean by the `scales`."""

    def __init__(self, part: Any, scales: Array) -> None:
        self.part, self.scales, self.size, self.angles = part, scales, part.size, part.angles
        self.rotations = space_of(part).rotations

    def sample(self, x: Array, k: int, rng: Stream) -> Array:
        mean, space = self.part.moments(x, k).mean, space_of(self).unwrapped
        offsets = space.subtract(self.part.sample(x, k, rng), mean)
        return space.add(mean, self.scales[:, None, None] * offsets)


def _noise_rows(kind: str, part: Any) -> int:
    return len(part.cov) if kind == "prior" else len(names_of(part))


def _scaled_part(kind: str, part: Any, rows: Sequence[int], scale: float) -> Any:
    scales = np.ones(_noise_rows(kind, part))
    scales[list(rows)] = scale
    if kind == "prior":
        return _ScaledNoise(part, scales)
    if not hasattr(part, "noise"):
        return _ScaledPart(part, scales)
    part = copy(part)
    part.noise = _ScaledNoise(part.noise, scales)
    return part


def scaled(model: Model, noise: NoiseSource, factor: float) -> Model:
    """With that noise's variance times the factor. It can only be simulated."""
    return _stretched(model, noise, factor**0.5)


def _stretched(model: Model, noise: NoiseSource, scale: float) -> Model:
    model = copy(model)
    whole = getattr(model, noise.part)
    for place, rows in noise.rows.items():
        if place is None:
            whole = _scaled_part(noise.part, whole, rows, scale)
        else:
            whole = copy(whole)
            whole.parts = list(whole.parts)
            whole.parts[place] = _scaled_part(noise.part, whole.parts[place], rows, scale)
    object.__setattr__(model, noise.part, whole)
    return model


def all_scaled(model: Model, scale: float) -> Model | None:
    """With every draw of a noise times the scale, or None if a part has no variance."""
    prior, parts = model.prior, [*with_parts(model.transition), *with_parts(model.measurement)]
    if (isinstance(prior, TurnedPrior) and prior.free) or not all(
        can(p, HasMoments) for p in parts
    ):
        return None
    for kind in "prior", "transition", "measurement":
        whole = getattr(model, kind)
        each = dict(enumerate(whole.parts)) if isinstance(whole, Sensors) else {None: whole}
        rows = {place: tuple(range(_noise_rows(kind, part))) for place, part in each.items()}
        model = _stretched(model, NoiseSource(kind, kind, rows), scale)
    return model
