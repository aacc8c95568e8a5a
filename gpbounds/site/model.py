"""Cases 0 to 3 of Zhao et al. 2019: a motion and a radio, fitted to a survey."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from gpbounds.arrays import Array, as_vector
from gpbounds.distributions.additive import Additive
from gpbounds.distributions.gp_conditional import GPConditional
from gpbounds.distributions.gp_draws import GP_ERRORS, WHITE
from gpbounds.distributions.heavy_tailed_gp import HeavyTailedGp
from gpbounds.distributions.protocols import Capable
from gpbounds.errors import InputError, check_choice, check_number, warn
from gpbounds.models.model import Model, Setting
from gpbounds.site.fitting.locating import is_large, with_located_nodes
from gpbounds.site.fitting.screening import (
    check_against_distances,
    with_usable_nodes,
    without_wild_ranges,
)
from gpbounds.site.motion import ConstantVelocity, GPMotion
from gpbounds.site.office import generated_office
from gpbounds.site.radio import GPRadio, LogDistanceRadio, Measurement, planned_ranges
from gpbounds.survey.reading import SurveyFiles, read_survey
from gpbounds.survey.records import Survey, Walk

LEAST_EXTENT = 0.5  # metres
AREA_MARGIN = 0.1  # of the survey's extent


def _fixed_walk(survey: Survey) -> Array:
    """The longest test walk, or else the longest training walk, at even times."""
    placed = [walk for walk in survey.test if np.isfinite(walk.positions).all()]
    walk = max(placed or survey.train, key=lambda walk: np.ptp(walk.times))
    steps = max(1, round(np.ptp(walk.times) / survey.period))
    times = walk.times[0] + survey.period * np.arange(steps + 1)
    return np.stack([np.interp(times, walk.times, axis) for axis in walk.positions])


def _check_geometry(survey: Survey, walked: Array, nodes: Array, motion: object) -> None:
    extent = np.ptp(walked, axis=1).max()
    distance = np.median(np.linalg.norm(nodes, axis=0))
    if extent < LEAST_EXTENT:
        raise InputError(
            f"The walks of the {survey.name} span only {extent:.2g} m, too little to fit a model. "
            "Are x and y the device's position in metres, and not latitude and longitude?"
        )
    if distance > 10 * extent:
        warn(
            f"Most nodes lie {distance:.0f} m from walks that span {extent:.3g} m. Does "
            "survey.beacons have the same units and origin?"
        )
    across, along = np.linalg.svd(walked, compute_uv=False)[[-1, 0]]
    if isinstance(motion, GPMotion) and across < 0.02 * along:
        warn(
            "The walks lie on one line, so GP motion learns that the device never leaves it, and "
            "the errors across it are far too small. Use model=case1."
        )


@dataclass(frozen=True, eq=False)
class Site:
    """A survey about its own centre, with the motion and the radio that are fitted to it."""

    survey: Survey
    motion: ConstantVelocity | GPMotion
    radio: LogDistanceRadio | GPRadio
    start: Array | None
    position_std: float
    fits_motion: bool = False  # whether the motion's noise was left to the survey

    @classmethod
    def of(
        cls,
        survey: SurveyFiles,
        motion: ConstantVelocity | GPMotion,
        radio: LogDistanceRadio | GPRadio,
        start: Sequence[float] | None,
        position_std: float,
    ) -> "Site":
        check_number("model.position_std", position_std, least=0)
        data = generated_office() if survey == SurveyFiles() else read_survey(survey)
        data = with_located_nodes(data).centred()
        _check_geometry(data, data.positions, data.nodes.positions, motion)
        first = None if start is None else as_vector("model.start", start, 2) - data.origin[:, 0]
        fitted = motion.fitted(data) if data.timed else motion
        if not data.range_std:
            data = with_usable_nodes(without_wild_ranges(data))
            check_against_distances(data)
        return cls(data, fitted, radio, first, position_std, fitted != motion)

    def tested_on(self, walks: tuple[Walk, ...]) -> "Site":
        """The site with other test readings, and all that has been fitted so far."""
        other = copy(self)
        object.__setattr__(other, "survey", replace(self.survey, test=walks))
        return other

    @property
    def position(self) -> tuple[int, int]:
        """The places of px and py in the state."""
        return self.motion.states.index("px"), self.motion.states.index("py")

    @cached_property
    def measurement(self) -> Measurement:
        if self.survey.range_std:
            return planned_ranges(self.survey, self.radio.distance_floor, self.position)
        return self.radio.measurement(self.survey, self.position)

    @cached_property
    def transition(self) -> Additive | GPConditional:
        if not self.survey.timed:
            raise InputError(
                f"The {self.survey.name} has no times, so it tells nothing of motion. Add a column "
                "headed time; map, place and replay work without."
            )
        return self.motion.transition(self.survey)

    @property
    def limits(self) -> Array:
        """The lowest and the highest x and y, (2, 2), of the walks and nodes with a margin."""
        covered = np.hstack([self.survey.positions, self.survey.nodes.positions])
        margin = AREA_MARGIN * np.ptp(covered, axis=1).max()
        return np.column_stack([covered.min(1) - margin, covered.max(1) + margin])

    def states_at(self, positions: Array) -> Array:
        """The states (states, 1, points) of a device at rest at the positions (2, points)."""
        x = np.zeros((len(self.motion.states), 1, positions.shape[1]))
        x[self.position, 0] = positions
        return x

    def readings_at(self, x: Array) -> tuple[Array, Array]:
        """The mean and the deviation of each node's reading at x (states, runs, points)."""
        if isinstance(self.measurement, HeavyTailedGp):
            return self.measurement.mean_and_deviation(x)
        (cluster,) = self.measurement.clusters(x, 1)
        if cluster.deviation is not None:
            return cluster.mean, cluster.deviation
        return cluster.mean, np.sqrt(np.diag(cluster.noise.cov), dtype=x.dtype)[:, None, None]

    @cached_property
    def model(self) -> Model:
        data, states, transition = self.survey, self.motion.states, self.transition
        nearest = data.positions[:, np.linalg.norm(data.positions, axis=0).argmin()]
        groups = {"position": ("px", "py"), "velocity": ("vx", "vy")}
        return Model(
            states=states,
            groups={name: group for name, group in groups.items() if group[0] in states},
            units={"position": "m"} | ({"velocity": "m/s"} if "vx" in states else {}),
            prior=self.motion.prior(
                nearest if self.start is None else self.start, self.position_std
            ),
            transition=transition,
            measurement=cast(Capable, self.measurement),
            track=self.motion.track(_fixed_walk(data), data.period),
            setting=Setting(
                description=data.name,
                account=data.account(),
                area=dict(zip(("px", "py"), map(tuple, self.limits), strict=True)),
                inputs=data.hashes,
                origin=self.states_at(data.origin).ravel(),
            ),
        )


def tracking_model(gp_error: str = WHITE, **parts: Any) -> Model:
    """The model of a site, from the arguments of `Site.of`."""
    check_choice("model.gp_error", gp_error, GP_ERRORS)
    site = Site.of(**parts)
    if (
        gp_error != WHITE
        and isinstance(site.radio, GPRadio)
        and (site.radio.committee != "none" or site.survey.nodes.ranges or is_large(site.survey))
    ):
        raise InputError(
            "model.gp_error=per_run needs one exact GP of each node's signal strength, so no "
            "ranges, committee or large site."
        )
    if is_large(site.survey) and site.survey.timed:
        warn(
            "This simulation has every node heard everywhere, which on so large a site is far from "
            "true, and slow. Use gpbounds map or replay, or a part of the site."
        )
    return site.model if gp_error == WHITE else replace(site.model, gp_error=gp_error)
