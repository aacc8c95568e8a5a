"""Surveys drawn from known models."""

from dataclasses import replace

import numpy as np

from gpbounds.cli.arguments import parse
from gpbounds.cli.config import configure
from gpbounds.cli.site import site_of as configured_site
from gpbounds.site.model import Site
from gpbounds.site.motion import ConstantVelocity
from gpbounds.site.radio import LogDistanceRadio
from gpbounds.survey.records import Nodes, Survey, Walk

CORNERS = np.array([[0.0, 10, 10, 0, 5], [0, 0, 8, 8, 3]])
OFFSETS = np.array([1.0, -0.5, 2, 0, 0.7])


def site_of(*words):
    return configured_site(configure(parse(words).points[0], command="map"))


def drawn_walk(seed, bursts, share=0.0, noise=3.0, lost=0.1):
    """With `share` of the noise correlated over 4 s, and uneven steps of about 0.5 s."""
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.uniform(0.45, 0.55, bursts))
    path = np.array([5 + 4 * np.cos(times / 9), 4 + 3 * np.sin(times / 7)])
    drift = rng.normal(size=(5, bursts))
    for k, memory in enumerate(np.exp(-np.diff(times) / 4), 1):
        drift[:, k] = memory * drift[:, k - 1] + np.sqrt(1 - memory**2) * drift[:, k]
    errors = np.sqrt(share) * drift + np.sqrt(1 - share) * rng.normal(size=drift.shape)
    rss = -60 - 10 * np.log10(((path[:, None] - CORNERS[:, :, None]) ** 2).sum(0) + 1)
    rss = np.where(rng.uniform(size=rss.shape) < lost, np.nan, rss + noise * errors)
    return Walk(times, path, np.full(bursts, 1.0), rss)


def drawn_site(train, test=()):
    nodes = Nodes(tuple("abcde"), CORNERS, np.full(5, 2.0))
    survey = Survey("drawn", nodes, 0.5, tuple(train), tuple(test))
    return Site(survey, ConstantVelocity(0.1, 0.5), LogDistanceRadio(0.3), None, 1.0)


def real_surveys(folder):
    """The keys of each public survey in `folder`."""

    def files(name, train="train", test="test", beacons=None):
        named = {"train": train, "test": test, "beacons": beacons}
        return [f"survey.{key}={folder / name / file}" for key, file in named.items() if file]

    walks = "Office1_80MHz.csv", "Office2_80MHz.csv", "Office1_80MHz_RSP_LIST.csv"
    return {
        "ble-office": [
            *files("ble-office", beacons="beacons.csv"),
            "survey.columns=[time,beacon,_,rss,x,y]",
        ],
        "ble-office points": files(
            "ble-office", "points_train.csv", "points_test.csv", "beacons.csv"
        ),
        "rtt-library": [
            *files("rtt-library", beacons="AP_idx_Library.csv"),
            "survey.use=range",
            "survey.header.time=* Time Stamp (ms)",
            "survey.header.position=* Ground Truth",
            "survey.header.range=* RTT Distance (m)",
        ],
        "ftm-office": [
            *files("ftm-office", *walks),
            "survey.columns=[time,x,y,z,range,_,_,_,beacon]",
        ],
        "ble-mall": files("ble-mall"),
        "uwb-outdoor": [
            *files("uwb-outdoor", "train/A*.csv", "test/A*.csv"),
            f"survey.truth={folder / 'uwb-outdoor/*/trajectory.csv'}",
            "survey.header.range=field.distanceFromTag",
            *(f"survey.header.node_{axis}=field.{axis}" for axis in "xyz"),
        ],
        "ble-library": files(
            "ble-library", "phone1_campaign2.csv", "phone1_campaign3.csv", "nodes.csv"
        ),
        "ble-library phone 2": files(
            "ble-library", "phone1_campaign2.csv", "phone2_campaign3.csv", "nodes.csv"
        ),
    }


def ranged_walk(seed, bursts, noise=0.1, blocked=0.15):
    """Ranges with an offset for each node, a scale of 1.1, and long tails from blocked paths."""
    rng, walk = np.random.default_rng(seed), drawn_walk(seed, bursts)
    distances = np.sqrt(((walk.positions[:, None] - CORNERS[:, :, None]) ** 2).sum(0) + 1)
    excess = rng.exponential(3, distances.shape) * (rng.uniform(size=distances.shape) < blocked)
    ranges = OFFSETS[:, None] + 1.1 * distances + rng.normal(0, noise, distances.shape) + excess
    return replace(walk, readings=np.where(np.isnan(walk.readings), np.nan, ranges))


def ranged_site(train, test=()):
    site = drawn_site(train, test)
    return replace(site, survey=replace(site.survey, nodes=replace(site.survey.nodes, ranges=5)))
