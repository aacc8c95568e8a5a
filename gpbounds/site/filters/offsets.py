"""Another device's offset, from its readings alone.

It is the offset under which the readings are most likely, with each burst's place unknown.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree
from scipy.special import logsumexp

from gpbounds.arrays import Array
from gpbounds.compiled.site_filter import PRECISION, log_likelihood
from gpbounds.gp.repeats import spacing
from gpbounds.site.filters.maps import Maps
from gpbounds.site.filters.tracker import heard_in
from gpbounds.survey.records import Survey, Walk

MOST_BURSTS, FEWEST_BURSTS, MOST_PLACES = 120, 20, 2000
NEAR, RARELY, UNLIKELY = 30, 0.02, 15  # bursts; a chance; and a log likelihood
WIDEST_DB, WIDEST_SPREADS, TRIED = 36, 12, 25
# The least offset that is believed: in dB, and in spreads of a range. A map's own errors, and the
# nodes that are too weak to be heard, give smaller ones on the very same device.
LEAST_DB, LEAST_SPREADS = 2.0, 1.5
LEAST_GAIN = 0.3  # of the log likelihood of a burst
CLEARER = 3  # times the offset that the survey's own device seems to have
MOST_FILES = 12  # that get an offset each


@dataclass(frozen=True, eq=False)
class Offsets:
    maps: Maps
    survey: Survey

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        """Some surveyed places (2, places), and the log chance to hear each row near them.

        Far from a node, where it is never heard, its trend would suit any offset.
        """
        walked = self.survey.positions
        heard = np.isfinite(self.survey.readings)
        places = np.unique(walked, axis=1)
        places = places[:, :: 1 + places.shape[1] // MOST_PLACES]
        near = KDTree(walked.T).query(places.T, range(1, 1 + min(NEAR, walked.shape[1])))[1]
        chances = np.array([row[near].mean(1) for row in heard], np.float32)
        # Also between them, where they lie apart.
        blur = spacing(places) / 2 * np.random.default_rng(0).uniform(-1, 1, (2, MOST_PLACES))
        which = np.arange(MOST_PLACES) % places.shape[1]
        return (places[:, which] + blur).astype(np.float32), np.log(chances[:, which] + RARELY)

    def _profile(self, walks: Sequence[Walk], kind: Array, offsets: Array) -> Array:
        """The log likelihood (bursts, offsets) of some of the bursts, from the rows of one kind."""
        every = 1 + sum(len(walk.times) for walk in walks) // MOST_BURSTS
        profiles = []
        (places, audible), maps = self._places, self.maps
        for walk in walks:
            firsts, rows, values, _ = heard_in(
                walk.part(slice(None, None, every)), maps.known & kind
            )
            for own in (slice(a, b) for a, b in pairwise(firsts) if a < b):
                prior = audible[rows[own]].sum(0)
                likely = prior > prior.max() - UNLIKELY
                x, y = places[:, likely].copy()
                logs = [
                    log_likelihood(*maps[:3], rows[own], values[own] - o, x, y) for o in offsets
                ]
                profiles.append(logsumexp(logs + prior[likely], axis=1))
        return np.reshape(profiles, (-1, len(offsets)))

    def _offset(self, walks: Sequence[Walk], ranging: bool) -> float | None:
        """The likeliest offset if it is clear, and else zero. None from too few bursts."""
        kind = self.survey.nodes.ranging == ranging
        spread = float(np.median(1 / self.maps.nodes[:-1][kind, PRECISION]))
        if ranging:
            widest, least = WIDEST_SPREADS * spread, LEAST_SPREADS * spread
        else:
            widest, least = WIDEST_DB, LEAST_DB
        offsets = np.linspace(-widest, widest, TRIED)
        logs = self._profile(walks, kind, offsets)
        if len(logs) < FEWEST_BURSTS:
            return None
        means = logs.mean(0)
        best = int(np.clip(means.argmax(), 1, TRIED - 2))
        gains = logs[:, best] - logs[:, TRIED // 2]
        before, peak, after = means[best - 1 : best + 2]
        shift = np.clip((before - after) / (2 * min(before - 2 * peak + after, -1e-9)), -1, 1)
        offset = float(offsets[best] + (offsets[1] - offsets[0]) * shift)
        clear = gains.mean() > max(LEAST_GAIN, 4 * gains.std() / np.sqrt(len(gains)))
        return offset if clear and abs(offset) > least else 0.0

    def of_tests(self) -> dict[str, list[float]]:
        """The offsets of each test file or device: of its signal strengths, and of its ranges."""
        walks, ranging = self.survey.test, self.survey.nodes.ranging
        offsets = {walk.name: [0.0, 0.0] for walk in walks}
        for kind in np.unique(ranging).tolist():
            common = self._offset(walks, kind) or 0.0
            for name, own in offsets.items():
                some = [walk for walk in walks if walk.name == name]
                alone = self._offset(some, kind) if 1 < len(offsets) <= MOST_FILES else None
                own[kind] = common if alone is None else alone
            # What it finds in the survey's own device shows how far it can be trusted.
            if any(own[kind] for own in offsets.values()):
                false = abs(self._offset(self.survey.train, kind) or 0.0)
                for own in offsets.values():
                    own[kind] = own[kind] if abs(own[kind]) > CLEARER * false else 0.0
        return offsets


def without_offsets(walk: Walk, offsets: Sequence[float], ranging: Array) -> Walk:
    return replace(walk, readings=walk.readings - np.take(offsets, ranging.astype(int))[:, None])
