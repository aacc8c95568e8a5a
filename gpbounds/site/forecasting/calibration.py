"""What held-out readings say of the maps: how smooth they are, and what errors they leave."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.spatial import KDTree
from scipy.special import betaln

from gpbounds.arrays import Array
from gpbounds.experiment.threads import in_order
from gpbounds.gp.regression import Posterior
from gpbounds.site.filters import maps
from gpbounds.site.filters.maps import NORMAL, Maps, Smoothing, StudentErrors
from gpbounds.site.fitting.locating import is_large, located
from gpbounds.site.fitting.residuals import Drift, fit_drift
from gpbounds.site.fitting.trends import Heard, Trends, fit_trends, rises, spread_of
from gpbounds.site.forecasting.folds import Fold, Split, split
from gpbounds.site.model import Site
from gpbounds.site.radio import GPRadio
from gpbounds.storage import cached, fingerprint

Item = TypeVar("Item")
Answer = TypeVar("Answer")

LENGTHS, STRENGTHS = 0.25 * 2.0 ** np.arange(8), (0.1, 0.3, 1, 3)
SHARPER = (*STRENGTHS, 10)
MOST_GROUPS, MOST_HELD, MOST_ERRORS, FEWEST_ERRORS = 30, 1500, 5000, 50
LEAST_STRAYING = 0.3  # metres
MOST_TRIED = 8  # folds, in choosing the smoothing


class Calibration(NamedTuple):
    smoothings: list[Smoothing]  # for signal strengths, and for ranges
    errors: list[StudentErrors]
    drift: Drift


def _losses(fitted: Heard, held: Heard, trends: Trends) -> Array:
    """Each smoothing's loss on the held readings, less the trend's: (lengths, strengths)."""
    table = np.zeros((len(LENGTHS), len(STRENGTHS)))
    parts = list(maps.groups(fitted))
    for group in parts[:: -1 - len(parts) // MOST_GROUPS]:
        own = held.only(np.isin(held.rows, group.rows))
        weight = len(own.rows) / min(max(len(own.rows), 1), MOST_HELD)
        own = own.thinned(MOST_HELD)
        rests = maps.standardised(own, trends)
        if not len(rests):
            continue
        for losses, length in zip(table, LENGTHS, strict=True):
            bins = maps.binned(group, trends, length)
            if bins.side > length:
                losses += np.inf
                continue
            gram = maps.correlations(bins.centres, bins.centres, length)
            cross = maps.correlations(own.positions.T, bins.centres, length)
            at = np.arange(len(rests)), np.searchsorted(bins.rows, own.rows)
            for i, strength in enumerate(STRENGTHS):
                weights = Posterior(gram, bins.noise / strength).weights(bins.means)
                errors = rests - (cross @ weights.astype(np.float32))[at]
                losses[i] += weight * np.log((4 + errors**2) / (4 + rests**2)).sum()
    return table


def fit_errors(z: Array, distances: Array | None) -> StudentErrors:
    """Fit Student's t by maximum likelihood. With `distances`, its width may grow with them."""
    from scipy.optimize import minimize  # slow to import

    if len(z) < FEWEST_ERRORS:
        return NORMAL._replace(dof=5)
    d = np.zeros_like(z) if distances is None else distances
    usual = np.median(d) + 1e-9
    unit = spread_of(z - np.median(z))

    def errors(p: Array) -> StudentErrors:
        scale = unit / (1 + p[0])
        return StudentErrors(p[0] / usual, p[1] * scale, scale * np.exp(p[2]), np.exp(p[3]))

    def cost(p: Array) -> float:
        growth, centre, width, dof = errors(p)
        wider = 1 + growth * d
        rest = (z / wider - centre) / width
        tails = (dof + 1) / 2 * np.log1p(rest**2 / dof) + np.log(wider)
        return float(tails.mean() + np.log(width * np.sqrt(dof)) + betaln(dof / 2, 0.5))

    limits = [(0, 0 if distances is None else 3), (-3, 3), (-2, 2), np.log([2, 30])]
    start = [0, np.clip(np.median(z) / unit, -3, 3), 0, np.log(5)]
    return errors(minimize(cost, start, method="L-BFGS-B", bounds=limits).x)


@dataclass(frozen=True, eq=False)
class HeldOut:
    """A site's maps, from all training bursts and without each fold. It never reads a test walk."""

    site: Site
    threads: int

    def each(self, work: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
        return [answer for _, answer in in_order(work, items, self.threads)]

    @cached_property
    def split(self) -> Split:
        return split(self.site.survey)

    @cached_property
    def heard(self) -> Heard:
        return Heard.of(self.site.survey)

    @cached_property
    def key(self) -> str:
        """A hash of all that the maps depend on."""
        survey, radio = self.site.survey, self.site.radio
        return fingerprint([survey.train, survey.nodes, radio.distance_floor, type(radio).__name__])

    def _trends(self, heard: Heard, locate: bool) -> Trends:
        survey = self.site.survey
        nodes = survey.nodes
        if locate and len(heard.rows):
            nodes = located(nodes, heard, is_large(survey), most=200)
        return fit_trends(heard, nodes, rises(survey), self.site.radio.distance_floor)

    @cached_property
    def _parts(self) -> list[tuple[Heard, Heard, Trends]]:
        """For each fold: what is fitted to, what is held out, and the trends."""
        heard = self.heard

        def parts(fold: Fold) -> tuple[Heard, Heard, Trends]:
            trends = self._trends(heard.only(fold.fitted[heard.bursts]), locate=True)
            usable = trends.known[heard.rows]
            held = np.isin(heard.bursts, fold.held)
            return heard.only(usable & fold.fitted[heard.bursts]), heard.only(usable & held), trends

        return self.each(parts, self.split.folds)

    def _smoothing(self, ranging: bool) -> Smoothing:
        kind = self.site.survey.nodes.ranging == ranging
        if not (kind.any() and isinstance(self.site.radio, GPRadio)):
            return Smoothing(1, 0)

        def losses(parts: tuple[Heard, Heard, Trends]) -> Array:
            fitted, held = (part.only(kind[part.rows]) for part in parts[:2])
            return _losses(fitted, held, parts[2])

        total = np.sum(self.each(losses, self._parts[:MOST_TRIED]), axis=0)
        length, strength = np.unravel_index(total.argmin(), total.shape)
        # A track gains from detail that hardly helps to predict a reading: so one step sharper.
        step = int(self.site.survey.timed)
        beats_trend = total.min() < 0
        return Smoothing(LENGTHS[length] / 2**step, SHARPER[strength + step] if beats_trend else 0)

    @cached_property
    def smoothings(self) -> list[Smoothing]:
        def compute() -> dict[str, Array]:
            return {"smoothings": np.array([self._smoothing(kind) for kind in (False, True)])}

        return [
            Smoothing(*row) for row in cached("smoothing", self.key, compute)["smoothings"].tolist()
        ]

    @cached_property
    def _plain_maps(self) -> list[Maps]:
        smoothings = self.smoothings
        return self.each(lambda part: maps.fit_maps(part[0], part[2], smoothings), self._parts)

    def _held_residuals(self, fitted: Sequence[Maps]) -> tuple[Heard, Array, Array]:
        """All held readings, with their residuals and distances."""
        held = [part[1] for part in self._parts]
        z = [maps.residuals(own, heard) for own, heard in zip(fitted, held, strict=True)]
        d = [trends.distances(heard.rows, heard.positions) for _, heard, trends in self._parts]
        every = Heard(*(np.concatenate(part, -1) for part in zip(*held, strict=True)))
        return every, np.concatenate(z), np.concatenate(d)

    def _errors_and_drift(self) -> dict[str, Array]:
        survey = self.site.survey
        heard, z, d = self._held_residuals(self._plain_maps)
        errors = []
        table = np.full(survey.readings.shape, np.nan, np.float32)
        for ranging in False, True:
            own = np.flatnonzero(survey.nodes.ranging[heard.rows] == ranging)
            some = own[:: 1 + len(own) // MOST_ERRORS]
            law = fit_errors(z[some], d[some] if ranging else None)
            errors.append(law)
            rest = z[own] / (1 + law.growth * d[own]) - law.centre
            rest = (rest / law.width).clip(-3, 3)
            table[heard.rows[own], heard.bursts[own]] = rest - (rest.mean() if len(own) else 0)
        ends = np.cumsum([len(walk.times) for walk in survey.train])[:-1]
        drift = fit_drift(np.split(table, ends, axis=1), survey.period) if survey.timed else (0, 1)
        return {"errors": np.array(errors), "drift": np.array(drift, float)}

    @cached_property
    def calibration(self) -> Calibration:
        stored = cached("errors", [self.key, self.smoothings], self._errors_and_drift)
        errors = [StudentErrors(*row) for row in stored["errors"].tolist()]
        return Calibration(self.smoothings, errors, Drift(*stored["drift"].tolist()))

    @cached_property
    def _straying(self) -> float:
        """How far held-out bursts usually are from the ground that the others cover."""
        walked = self.site.survey.positions.T
        folds = [fold for fold in self.split.folds if fold.fitted.any()]
        gaps = [KDTree(walked[fold.fitted]).query(walked[fold.held])[0] for fold in folds]
        return max(LEAST_STRAYING, float(np.median(np.concatenate(gaps or [[0]]))))

    def _finished(self, plain: Maps, fitted: Array | slice) -> Maps:
        tailed = maps.with_errors(plain, self.calibration.errors)
        walked = self.site.survey.positions
        return maps.with_ground(
            tailed, walked[:, fitted] if walked[:, fitted].size else walked, self._straying
        )

    @cached_property
    def fold_maps(self) -> list[Maps]:
        pairs = zip(self._plain_maps, self.split.folds, strict=True)
        return [self._finished(plain, fold.fitted) for plain, fold in pairs]

    @cached_property
    def trends(self) -> Trends:
        return self._trends(self.heard, locate=False)

    @cached_property
    def whole_maps(self) -> Maps:
        return self._finished(maps.fit_maps(self.heard, self.trends, self.smoothings), slice(None))

    def fitted(self, fold: int | None) -> tuple[Heard, Trends]:
        """What a fold's maps are made from, or with None, the whole survey's."""
        return (self.heard, self.trends) if fold is None else self._parts[fold][::2]
