"""Running the real filter, or the fix, on the parts of the training data that are held out."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from gpbounds.arrays import Array
from gpbounds.compiled.stream import Stream
from gpbounds.estimators.pf import ParticleFilter
from gpbounds.site.filters.fixes import FixGrid, fixes
from gpbounds.site.filters.plain import RangeLines, blended, by_neighbours
from gpbounds.site.filters.tracker import MapTracker, TrackerTuning
from gpbounds.site.forecasting.calibration import HeldOut
from gpbounds.site.motion import ConstantVelocity, motion_noise
from gpbounds.storage import cached
from gpbounds.survey.records import Walk

log = logging.getLogger(__name__)

WIDENINGS, MOTIONS = (1, 1.8, 3, 6), (0.6, 1, 1.7, 3)  # at the usual widening; times sigma_w
PULLS = (0, 0.3, 1)
USUAL_WIDENING = 1.5
SHARES = (0, 0.25, 0.5, 0.75, 1)  # of the plain method in an estimate
PREMIUM = 0.05  # of the mean error, that all of it must save
TRYING, SCORING = ParticleFilter(300), ParticleFilter(1500)
POOLED = 4  # of the best tunings, whose filters are averaged: they seldom lose a track together
MOST_TRIED, MOST_SCORED, MOST_FIXES = 20_000, 200_000, 2000  # readings, readings, and bursts


class Trial(NamedTuple):
    """The result for each held-out burst."""

    folds: Array
    errors: Array
    positions: Array  # (2, bursts)
    gaps: Array  # to the nearest burst that its maps were fitted to


def _blurred(losses: Array) -> Array:
    """Mix each loss with its neighbours on the grid, as a single setting's loss is noisy."""
    for axis in range(3):
        edged = np.pad(losses, [(int(a == axis),) * 2 for a in range(3)], "edge").swapaxes(0, axis)
        losses = (edged[:-2] + 4 * edged[1:-1] + edged[2:]).swapaxes(0, axis) / 6
    return losses


@dataclass(frozen=True, eq=False)
class Validation:
    """The cross-validation of tracking, or else of single fixes."""

    held: HeldOut
    tracking: bool
    widening: float = USUAL_WIDENING
    tuned: bool = True

    @cached_property
    def _motion(self) -> ConstantVelocity:
        """GP motion is too slow to fit again, so constant velocity stands in for it."""
        motion, survey = self.held.site.motion, self.held.site.survey
        if isinstance(motion, ConstantVelocity):
            return motion
        return ConstantVelocity(motion_noise(survey) if self.tracking else 0, 0.5)

    @cached_property
    def _grid(self) -> tuple[list[float], ...]:
        site = self.held.site
        usable = self.tuned and not self.held.split.lack
        free = site.fits_motion or not isinstance(site.motion, ConstantVelocity)
        factors = MOTIONS if self.tracking and free and usable else (1,)
        widenings = (
            [w * (self.widening / USUAL_WIDENING) for w in WIDENINGS] if usable else [self.widening]
        )
        pulls = PULLS if self.tracking and usable else (0,)
        return [(self._motion.sigma_w or 0) * factor for factor in factors], [*widenings], [*pulls]

    @property
    def _key(self) -> list[object]:
        site = self.held.site
        return [self.held.key, self.tracking, self._grid, self._motion, site.position_std]

    def _pieces(self, fold: int, most: int) -> list[Walk]:
        """As much of a fold as its share of `most` readings allows."""
        pieces = self.held.split.folds[fold].pieces
        if not self.tracking:
            every = 1 + self.held.site.survey.positions.shape[1] // MOST_FIXES
            return [piece.part(slice(None, None, every)) for piece in pieces]
        share = min(1, most / len(self.held.heard.rows))
        if len(pieces) * share >= 2:
            return pieces[:: round(1 / share)]
        return [piece.part(slice(int(np.ceil(share * len(piece.times))))) for piece in pieces]

    @cached_property
    def ground(self) -> FixGrid:
        return FixGrid.of(self.held.site.survey)

    def _offsets(
        self, fold: int, tunings: list[TrackerTuning], scoring: bool, used: Array | None = None
    ) -> Array:
        """Each tuning's errors in x and y, (tunings, bursts, 2). If `scoring`, their mean's."""
        maps = self.held.fold_maps[fold]
        site = self.held.site
        parts = []
        maps = maps if used is None else maps._replace(known=maps.known & used)
        for number, walk in enumerate(self._pieces(fold, MOST_SCORED if scoring else MOST_TRIED)):
            if self.tracking:
                prior = self._motion.prior(walk.positions[:, 0], site.position_std)
                given = maps, self.held.calibration.drift, SCORING if scoring else TRYING
                rng = Stream.of(fold, "held out", number)
                moments = np.array(
                    [MapTracker(*given, t)(walk, prior, replace(rng)) for t in tunings]
                )
            else:
                moments = fixes(maps, self.ground, walk, [tuning.widening for tuning in tunings])
            moments = moments.mean(0, keepdims=True) if scoring else moments
            parts.append(moments[..., :2] - walk.positions.T)
        return np.hstack(parts)

    def _errors(
        self, fold: int, tunings: list[TrackerTuning], scoring: bool, used: Array | None = None
    ) -> Array:
        return np.linalg.norm(self._offsets(fold, tunings, scoring, used), axis=2)

    def plain(
        self, walks: Sequence[Walk], starts: Sequence[Array], fold: int | None = None
    ) -> Array:
        """The textbook's estimates (bursts, 6), from all training bursts or without a fold."""
        site = self.held.site
        lines = None
        if self.tracking and site.survey.nodes.ranges:
            lines = RangeLines.of(*self.held.fitted(fold))
        if lines and len(lines.rows):
            priors = (self._motion.prior(start, site.position_std) for start in starts)
            sigma_w = self._motion.sigma_w or 0
            return np.concatenate(
                [lines.tracked(*own, sigma_w) for own in zip(walks, priors, strict=True)]
            )
        fitted = None if fold is None else self.held.split.folds[fold].fitted
        return by_neighbours(site.survey, walks, fitted, self.tracking)

    def _folds(self) -> range:
        """The folds' numbers, once what their threads share has been computed."""
        _ = self.held.fold_maps
        if not self.tracking:
            _ = self.ground
        return range(len(self.held.split.folds))

    @cached_property
    def tunings(self) -> list[list[TrackerTuning]]:
        """The best on all folds, and then for each fold the best on the others."""
        tunings = [TrackerTuning(*pair) for pair in product(*self._grid)]
        if len(tunings) == 1:
            return [tunings] * (1 + len(self.held.split.folds))

        def compute() -> dict[str, Array]:
            log.info("Trying the filter on held-out training data; kept for next time.")
            sums = self.held.each(
                lambda i: self._errors(i, tunings, scoring=False).sum(1), self._folds()
            )
            return {"losses": np.reshape(sums, (len(sums), *map(len, self._grid)))}

        losses = cached("tuning", self._key, compute)["losses"]
        orders = (_blurred(losses.sum(0) - own).argsort(None, "stable") for own in [0, *losses])
        return [[tunings[i] for i in order[: POOLED if self.tracking else 1]] for order in orders]

    def record(self) -> dict[str, object]:
        """What was chosen on held-out data."""
        smoothings, errors, _ = self.held.calibration
        kinds = {
            name: smoothings[kind]._asdict() | errors[kind]._asdict()
            for kind, name in enumerate(["rss", "range"])
            if kind in self.held.site.survey.nodes.ranging
        }
        return self.tunings[0][0]._asdict() | kinds | {"plain_share": self.plain_share}

    def errors_with(self, used: Sequence[Array | None], scoring: bool = True) -> list[Array]:
        """The errors of each fold, when it hears only the rows that `used` gives for it."""
        tunings = self.tunings[1:]
        return self.held.each(
            lambda i: self._errors(i, tunings[i][: None if scoring else 1], scoring, used[i])[0],
            self._folds(),
        )

    @cached_property
    def _scored(self) -> dict[str, Array]:
        """Each fold is scored with the share of the plain method that the other folds choose."""

        def compute() -> dict[str, Array]:
            walked = self.held.site.survey.positions
            parts = []
            losses = []
            rich = self.held.each(
                lambda i: self._offsets(i, self.tunings[1 + i], scoring=True)[0], self._folds()
            )
            for i, fold in enumerate(self.held.split.folds):
                pieces = self._pieces(i, MOST_SCORED)
                at = np.hstack([walk.positions for walk in pieces])
                plain = self.plain(pieces, [walk.positions[:, 0] for walk in pieces], i)
                plain[:, :2] -= at.T
                errors = np.linalg.norm(
                    [blended(rich[i], plain, share) for share in SHARES], axis=2
                )
                gaps = KDTree(walked[:, fold.fitted].T).query(at.T)[0]
                parts.append((np.full(len(gaps), i), errors, at, gaps))
                losses.append(errors.sum(1) * (1 + PREMIUM * np.array(SHARES)))
            picks = (np.sum(losses, axis=0) - [0 * losses[0], *losses]).argmin(1)
            if not self.tuned:
                picks[:] = 0
            folds, errors, at, gaps = (
                np.concatenate(part, -1) for part in zip(*parts, strict=True)
            )
            chosen = errors[picks[1 + folds], np.arange(len(folds))]
            return Trial(folds, chosen, at, gaps)._asdict() | {"rich": errors[0], "pick": picks[0]}

        return cached("held", [self._key, self.tuned], compute)

    @cached_property
    def trial(self) -> Trial:
        return Trial(*(self._scored[name] for name in Trial._fields))

    @property
    def rich_errors(self) -> Array:
        """The errors of `trial` without the plain method."""
        return self._scored["rich"]

    @property
    def plain_share(self) -> float:
        """The share of the plain method in the estimates, as held-out data choose it."""
        usable = self.tuned and not self.held.split.lack
        return SHARES[int(self._scored["pick"])] if usable else 0
