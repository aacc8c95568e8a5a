"""The trip of a config's log, and the verdict on the model that was checked against it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial

from gpbounds.catalogue import chosen
from gpbounds.cli.build import estimators_of, model_of
from gpbounds.cli.filters import merged
from gpbounds.cli.stored import Config, dump, flatten, stored
from gpbounds.errors import InputError, quietly
from gpbounds.logs.filters import named_judge
from gpbounds.logs.log import Log
from gpbounds.logs.trips import Trip, trip_of
from gpbounds.models.trip import RECORDED

OF_A_TRIP = "model", "log", "estimator", "checked_by", "seed", "compile", "config_dir"
_LATEST: ContextVar[dict[str, Trip] | None] = ContextVar("the latest trip", default=None)


@contextmanager
def sharing_trips() -> Iterator[None]:
    """Let the points of a sweep that have the same log and the same model of it check that once."""
    token = _LATEST.set({})
    try:
        yield
    finally:
        _LATEST.reset(token)


def _shared_trip(config: Config, logs: Sequence[Log], smooth: bool) -> Trip:
    latest = _LATEST.get()
    if latest is None:
        return _trip(config, logs, smooth)
    kept = stored(config)
    key = dump({name: kept[name] for name in OF_A_TRIP} | {"smooth": smooth})
    if key not in latest:
        latest.clear()
        latest[key] = _trip(config, logs, smooth)
    return latest[key]


def _trip(config: Config, logs: Sequence[Log], smooth: bool) -> Trip:
    name = config["checked_by"]
    filters = {}
    if name:
        own = estimators_of(config, logs[0])
        filters = {name: own.get(name) or chosen("estimator", name, {})}
    filters = filters if named_judge(filters) else {}
    seed, compile = config["seed"], config["compile"]
    return trip_of(partial(model_of, config), logs, filters, seed, compile, smooth)


def as_logged(config: Config) -> Config:
    """Return the config with the model that describes its log."""
    if "logged_model" not in config:
        return config
    logged = config["logged_model"]
    model = merged(config["model"], logged)
    return config | {"model": model | {"args": logged["args"]} if "args" in logged else model}


def changed_keys(config: Config) -> list[str]:
    """Return those in which its model differs from the one that describes its log."""
    own, logged = (dict(flatten(stored(each)["model"])) for each in (config, as_logged(config)))
    keys = [key for key in own | logged if own.get(key) != logged.get(key) and key != "args"]
    return [f"model.{key}" for key in keys]


def logged_trip(config: Config, logs: Sequence[Log], checks_changes: bool) -> Trip:
    """The track and the verdict are those of the model that describes the log.

    A changed model is mostly one of other sensors, which the log cannot bear out. If it
    `checks_changes` and the log does, that verdict is given.
    """
    smooth, changed = config["tracks"] == RECORDED, changed_keys(config)
    trip = _shared_trip(as_logged(config), logs, smooth)
    if not changed:
        return trip
    states = model_of(config, logs[0]).states
    if smooth and not set(states) <= set(trip.states):  # Only its own track has all its states.
        trip = _trip(config, logs, smooth)._replace(check=trip.check)
    check = {**trip.check, "changed": changed}
    if checks_changes:
        check["fails_as_changed"] = True
        with suppress(InputError), quietly():
            own = _trip(config, logs, smooth=False).check
            check = dict(own) if own["believable"] else check
    return trip._replace(check=check)
