"""Cases 0 to 3 of Zhao et al. 2019: a motion and a radio, fitted to a survey."""

from collections.abc import Sequence

import numpy as np

from gpbounds.arrays import Array
from gpbounds.errors import InputError, check_number, warn
from gpbounds.models.covariance import as_vector
from gpbounds.models.model import Model, Setting
from gpbounds.survey.motion import ConstantVelocity, GPMotion
from gpbounds.survey.office import generated_office
from gpbounds.survey.radio import GPRadio, LogDistanceRadio
from gpbounds.survey.reading import SurveyFiles, read_survey
from gpbounds.survey.records import Survey

LEAST_EXTENT = 0.5  # metres
AREA_MARGIN = 0.1  # of the survey's extent


def _fixed_walk(survey: Survey) -> Array:
    """The longest test walk, or else the longest training walk, at even times."""
    walk = max(survey.test or survey.train, key=lambda walk: np.ptp(walk.times))
    steps = max(1, round(np.ptp(walk.times) / survey.period))
    times = walk.times[0] + survey.period * np.arange(steps + 1)
    return np.stack([np.interp(times, walk.times, axis) for axis in walk.positions])


def _check_geometry(survey: Survey, walked: Array, nodes: Array, motion: object) -> None:
    extent, distance = np.ptp(walked, axis=1).max(), np.median(np.linalg.norm(nodes, axis=0))
    if extent < LEAST_EXTENT:
        raise InputError(
            f"The walks of the {survey.name} span only {extent:.2g} m, too little to fit a model. "
            "Are x and y the device's position, in metres?"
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


def tracking_model(
    survey: SurveyFiles,
    motion: ConstantVelocity | GPMotion,
    radio: LogDistanceRadio | GPRadio,
    start: Sequence[float] | None,
    position_std: float,
) -> Model:
    """Positions are taken from the survey's centre, so no result depends on the origin."""
    check_number("model.position_std", position_std, least=0)
    data = generated_office() if survey == SurveyFiles() else read_survey(survey)
    origin = data.positions.mean(1, keepdims=True)
    walked = data.positions - origin
    _check_geometry(data, walked, data.nodes.positions - origin, motion)
    if start is None:
        first = walked[:, np.linalg.norm(walked, axis=0).argmin()]
    else:
        first = as_vector("model.start", start, 2) - origin[:, 0]
    covered = np.hstack([walked, data.nodes.positions - origin])
    margin = AREA_MARGIN * np.ptp(covered, axis=1).max()
    limits = zip(covered.min(1) - margin, covered.max(1) + margin, strict=True)
    groups = {"position": ("px", "py"), "velocity": ("vx", "vy")}
    position = motion.states.index("px"), motion.states.index("py")
    return Model(
        states=motion.states,
        groups={name: group for name, group in groups.items() if group[0] in motion.states},
        units={"position": "m"} | ({"velocity": "m/s"} if "vx" in motion.states else {}),
        prior=motion.prior(first, position_std),
        transition=motion.transition(data, origin),
        measurement=radio.measurement(data, origin, position),
        track=motion.track(_fixed_walk(data) - origin, data.period),
        _setting=Setting(
            description=(
                f"{data.name}: {len(data.nodes.ids)} nodes, {len(data.train)} walk(s), "
                f"{walked.shape[1]:,} bursts {data.period:.3g} s apart"
            ),
            area=dict(zip(("px", "py"), limits, strict=True)),
            inputs=data.hashes,
        ),
    )
