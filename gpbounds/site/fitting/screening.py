"""What must be left out of a survey, or looks wrong in it, before a model is fitted."""

from dataclasses import replace

import numpy as np

from gpbounds.errors import InputError, warn
from gpbounds.site.fitting.trends import FEWEST_READINGS, Heard, fit_trends, rises
from gpbounds.survey.records import Survey, Walk
from gpbounds.tables.notes import some

CONTRARY = 0.25  # a correlation with distance, of the wrong sign, that is no accident
SCALES = 0.72, 1.45  # of ranges. Blocked paths make real ones up to a quarter too long.


def with_usable_nodes(survey: Survey) -> Survey:
    """The survey without the nodes that too little was heard of to fit them."""
    heard = [row[~np.isnan(row)] for row in survey.readings]
    usable = np.array([len(row) >= FEWEST_READINGS and np.ptp(row) > 0 for row in heard])
    cause = f"fewer than {FEWEST_READINGS} readings, or readings that never change"
    if not usable.any():
        raise InputError(f"Every node in the {survey.name} has {cause}. It needs longer walks.")
    if usable.all():
        return survey
    ids = np.array(survey.nodes.ids, object)[~usable].tolist()
    warn(f"Left out {len(ids)} node(s) with {cause}: {some(ids, 12)}.")
    notes = [*survey.notes, f"left out: {len(ids)} node(s) with too few readings"]
    return replace(survey.only(usable), notes=notes)


def without_wild_ranges(survey: Survey) -> Survey:
    """Drop ranges of several times the site's size, which are failures and no blocked paths."""
    if not survey.nodes.ranges:
        return survey
    ranging = survey.nodes.ranging[:, None]
    nodes = survey.nodes
    longest = np.linalg.norm(np.ptp(np.hstack([survey.positions, nodes.positions]), axis=1))
    limit = 3 * longest + 20
    usual = np.nanmedian(survey.readings[nodes.ranging])
    if usual > limit:
        raise InputError(
            f"The ranges of the {survey.name} are about {usual:.4g} m, on a site that is "
            f"{longest:.3g} m across. Give their unit, as with survey.range_unit=mm."
        )

    def tamed(walk: Walk) -> Walk:
        wild = ranging & (walk.readings > limit)
        return replace(walk, readings=np.where(wild, np.nan, walk.readings))

    count = sum((ranging & (w.readings > limit)).sum() for w in (*survey.train, *survey.test))
    notes = list(survey.notes)
    if count:
        notes.append(f"left out: {count:,} range(s) of over {limit:.0f} m")
    train, test = tuple(map(tamed, survey.train)), tuple(map(tamed, survey.test))
    return replace(survey, train=train, test=test, notes=notes)


def check_against_distances(survey: Survey) -> None:
    nodes = survey.nodes
    heard = Heard.of(survey)
    contrary = []
    if nodes.estimated:
        return
    planar = np.linalg.norm(heard.positions - nodes.positions[:, heard.rows], axis=0)
    ranges = nodes.ranging[heard.rows]
    if ranges.any():
        for true in planar, np.hypot(planar, np.nan_to_num(rises(survey))[heard.rows]):
            if np.median(np.abs(heard.values - true)[ranges]) < 1e-3:
                raise InputError(
                    f"The ranges of the {survey.name} equal the true distances, so they come "
                    "from the positions. Name the measured ones in survey.header.range."
                )
    for row, own in heard.by_row():
        ranks = [np.argsort(np.argsort(values[own])) for values in (planar, heard.values)]
        wrong = np.asarray(np.corrcoef(ranks))[0, 1] * (-1 if nodes.ranging[row] else 1)
        varied = np.ptp(planar[own]) > planar[own].min() / 2
        if varied and wrong > max(CONTRARY, 3 / np.sqrt(len(own))):
            contrary.append(nodes.ids[row])
    if contrary:
        warn(
            f"The readings of {some(list(dict.fromkeys(contrary)))} say near where the node is "
            "listed as far. Are ids or positions swapped in survey.beacons?"
        )
    if ranges.any():
        ratio = np.median(heard.values[ranges]) / np.median(planar[ranges])
        # An offset changes that ratio, but not how the ranges grow with the distance.
        scale = fit_trends(heard, nodes, rises(survey), 0.3).slopes[nodes.ranging][0]
        gross = not 0.4 < ratio < 2.8
        if gross or not (contrary or SCALES[0] < scale < SCALES[1]):
            warn(
                f"The ranges are {ratio if gross else scale:.3g} times the true distances, so "
                "every error may be out by that factor. Check survey.range_unit and "
                "survey.length_unit."
            )
