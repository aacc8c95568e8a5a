"""What the command line and a stored config ask for, before any defaults are known."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from gpbounds.catalogue import GROUPS, SINGLE
from gpbounds.cli.arguments import is_as_typed, parsed_value
from gpbounds.cli.stored import Config, flatten
from gpbounds.errors import InputError

NAME_KEYS = [f"{group}.name" for group in SINGLE]  # They record a choice, and cannot be set.


@dataclass(frozen=True)
class GivenKeys:
    values: Config  # by dotted key, with the command line's over the stored config's
    verbatim: set[str]  # the keys in whose values "${" is no reference: paths, and all stored ones
    stored_args: Config  # of a user's model, less those that the command line sets
    simulated: str | None  # the stored config's folder, if `gpbounds simulate` wrote it

    @classmethod
    def of(cls, point: Mapping[str, str], base: Config | None) -> "GivenKeys":
        typed = typed_values(point)
        kept = {} if base is None else _kept_values(base, typed)
        simulated = kept.pop("simulated", None)
        values = kept | typed
        for key, value in values.items():
            if is_as_typed(key) and value is not None:
                values[key] = str(value)
        verbatim = {key for key in values if is_as_typed(key) or key not in typed}
        return cls(values, verbatim, _untyped_args(kept.get("model.args", {}), typed), simulated)


def typed_values(point: Mapping[str, str]) -> Config:
    """The value of each key on the command line."""
    values: Config = {}
    for key, text in point.items():
        if is_as_typed(key):
            values[key] = None if text == "null" else text
        else:
            values[key] = parsed_value(text).value()
    if any(key.startswith("executor.") for key in values):
        values.setdefault("executor", "dask")
    return values


def _kept_values(base: Config, typed: Config) -> Config:
    """The stored config's choices and keys that the command line leaves as they are."""
    chosen = {"model": base["model"].get("name")}
    for group in GROUPS:
        if group in base and group not in SINGLE:
            chosen[group] = list(base[group])
    # The arguments of a user's model stay whole, as their names may be any text.
    model = {key: value for key, value in base["model"].items() if key != "args"}
    values = dict(flatten(base | {"model": model})) | {"model.args": base["model"].get("args", {})}
    kept = {
        key: value
        for key, value in values.items()
        if value != {} and key not in NAME_KEYS and key.partition(".")[0] not in typed
    }
    if malformed := [group for group in GROUPS if group in kept]:
        raise InputError(
            f"In the stored config, {malformed[0]} must be a section of keys and values."
        )
    return chosen | kept


def _untyped_args(args: Config, typed: Config) -> Config:
    """Stored arguments of a user's model, less those that the command line sets."""
    args = deepcopy(args)
    for key, _ in flatten(typed):
        if key.startswith("model.args."):
            *sections, last = key.split(".")[2:]
            node: Any = args
            for section in sections:
                node = node.get(section) if isinstance(node, dict) else None
            if isinstance(node, dict):
                node.pop(last, None)
    return args
