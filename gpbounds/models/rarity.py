"""Events that a model declares, and that a study is too small to draw."""

from collections.abc import Iterator

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.mixture import GaussianMixture
from gpbounds.distributions.outliers import WithOutliers
from gpbounds.distributions.protocols import due_steps
from gpbounds.distributions.switching import Switching
from gpbounds.models.model import Model

ENOUGH_DRAWS = 30
RARE = 0.05  # A likelier event lacks draws only if the runs are plainly few.
NEGLIGIBLE = 0.01  # of a mixture's variance

Event = tuple[str, float, float]  # its name, its probability, and its chances in one run


def _clusters(where: str, noise: object, chances: float) -> Iterator[Event]:
    if isinstance(noise, GaussianMixture):
        squares = np.einsum("caa->ca", noise.covs) + (noise.means - noise.mean) ** 2
        telling = noise.weights[:, None] * squares > NEGLIGIBLE * np.diag(noise.cov)
        for i in np.flatnonzero(telling.any(1)):
            yield f"component {i} of {where}", noise.weights[i], chances
    if isinstance(noise, WithOutliers):
        for tail in noise.tails:
            yield f"an outlier of {where}", tail.share, chances


def _mode_shares(switching: Switching, steps: int) -> Array:
    now, total = switching.initial, np.zeros_like(switching.initial)
    for _ in range(steps):
        now = now @ switching.chain
        total += now
    return total / steps


def _events(model: Model, steps: int) -> Iterator[Event]:
    yield from _clusters("the prior", model.prior, 1)
    shares = dict.fromkeys(getattr(model.measurement, "parts", ()), model.detection_probability)
    shares[model.measurement] = model.detection_probability
    if isinstance(switching := model.transition, Switching):
        modes = _mode_shares(switching, steps)
        shares |= zip(switching.parts, modes, strict=True)
        yield from ((f"mode {i} of the transition", p, steps) for i, p in enumerate(modes))
    for name, whole in ("process", model.transition), ("measurement", model.measurement):
        for part, due in due_steps(whole, steps).items():
            chances = len(due) * shares.get(part, 1)
            yield from _clusters(f"the {name} noise", getattr(part, "noise", None), chances)


def rarely_drawn(model: Model, steps: int, runs: int) -> list[str]:
    """A sentence on the rarest component or mode that matters, if it is drawn too seldom."""
    rare = [(p * chances, p, name) for name, p, chances in _events(model, steps) if p < RARE]
    rare = [event for event in rare if 0 < event[0] * runs < ENOUGH_DRAWS]
    if not rare:
        return []
    each, p, name = min(rare)
    return [
        f"{name} has a probability of {p:.2g}, so {runs:,} runs draw it about {each * runs:.2g} "
        f"time(s). The range and its standard errors may miss what it adds. It takes about "
        f"{float(f'{ENOUGH_DRAWS / each:.2g}'):,.0f} runs to draw it {ENOUGH_DRAWS} times."
    ]
