"""Composing a config with Hydra, and the form in which results keep it.

A stored config names its choices and has no `_target_`, so it stays valid when code moves.
"""

import difflib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, cast

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gpbounds.catalogue import CONF, GROUPS, choices
from gpbounds.cli.arguments import PATH_KEYS
from gpbounds.errors import InputError, check_choice

# A config as plain containers, or the values of its dotted keys.
Config = dict[str, Any]


def flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if isinstance(value, Mapping) and value:
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def stored(config: Config) -> Config:
    """What config.yaml holds."""

    def plain(node: Any) -> Any:
        if not isinstance(node, dict):
            return node
        return {key: plain(value) for key, value in node.items() if key != "_target_"}

    kept = plain(config)
    kept["model"].pop("survey", None)
    for key, path in kept.get("survey", {}).items():
        if f"survey.{key}" in PATH_KEYS and path is not None:
            kept["survey"][key] = os.path.abspath(os.path.expanduser(path))
    kept["out"] = None  # Repeating a run must not aim at the folder that it came from.
    return kept


def as_yaml(config: Config) -> str:
    return yaml.safe_dump(stored(config), sort_keys=False, allow_unicode=True)


def read_stored(path: Path) -> Config:
    path = path / "config.yaml" if path.is_dir() else path
    try:
        config = OmegaConf.to_container(OmegaConf.create(path.read_bytes().decode("utf-8-sig")))
    except OSError as error:
        raise InputError(f'The config "{path}" cannot be read: {error.strerror}.') from None
    except (yaml.YAMLError, OmegaConfBaseException, UnicodeError, AssertionError):
        config = None
    if not isinstance(config, dict) or not all(isinstance(config.get(g), dict) for g in GROUPS):
        raise InputError(
            f'"{path}" is not the config.yaml of a result: it must be YAML in UTF-8, with the '
            "sections model, estimator and bound. Start from one that a run wrote."
        )
    return cast(Config, config)


def _settings(point: Mapping[str, str], base: Config | None) -> Config:
    """The value of each key that is set: by the command line, or else by the stored config."""
    settings: Config = {}
    for key, text in point.items():
        if key in PATH_KEYS:
            settings[key] = None if text == "null" else text
        else:
            settings[key] = OverridesParser.create().parse_override(f"{key}={text}").value()
    if base is None:
        return settings
    chosen = {"model": base["model"].get("name"), **{g: list(base[g]) for g in GROUPS[1:]}}
    kept = {
        key: value
        for key, value in flatten(base)
        if value != {} and key != "model.name" and key.partition(".")[0] not in settings
    }
    return chosen | kept | settings


def _selection(group: str, value: object) -> str:
    names: list[Any] = value if isinstance(value, list) and group != "model" else [value]
    for name in names:
        check_choice(group, name, choices(group))
    return f"model={value}" if group == "model" else f"{group}=[{','.join(dict.fromkeys(names))}]"


def _unknown_key(key: str, config: Config, known: list[str]) -> InputError:
    group, name = [*key.split("."), ""][:2]
    if group == "survey" and "survey" not in config:
        cure = f"The model {config['model']['name']} takes no survey; case0 to case3 do."
    elif group in GROUPS[1:] and name in choices(group) and name not in config[group]:
        cure = f"It is an option of {name}, which is not chosen: add {group}={name}."
    else:
        last = key.rpartition(".")[2]
        close = difflib.get_close_matches(key, [*known, *GROUPS], n=1, cutoff=0.7)
        nearest = [other for other in known if other.rpartition(".")[2] == last] or close
        cure = (
            f"Did you mean {' or '.join(nearest)}?"
            if nearest
            else f"See `gpbounds run --help` and `gpbounds list {config['model']['name']}`."
        )
    return InputError(f'Unknown key "{key}". {cure}')


def _composed(selections: list[str]) -> DictConfig:
    with initialize_config_dir(str(CONF.absolute()), version_base="1.3"):
        return compose("config", selections)


def _resolved(config: DictConfig) -> Config:
    try:
        return cast(Config, OmegaConf.to_container(config, resolve=True))
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}.") from None


def configure(point: Mapping[str, str], base: Config | None = None) -> Config:
    settings = _settings(point, base)
    composed = _composed([_selection(g, settings.pop(g)) for g in GROUPS if g in settings])
    defaults = _resolved(composed)
    known = [k for k, value in flatten(stored(defaults)) if k != "model.name" and value != {}]
    for key, value in settings.items():
        if key not in known:
            raise _unknown_key(key, defaults, known)
        if isinstance(value, dict):
            raise InputError(f"{key} takes a value or a list, not {value}.")
        if key not in PATH_KEYS:
            OmegaConf.update(composed, key, value, merge=False)
    config = _resolved(composed)
    for key in set(PATH_KEYS) & set(settings):
        # Set last, as OmegaConf would read "${" in a path as a reference.
        nodes = [config] if key == "out" else [config["survey"], config["model"]["survey"]]
        for node in nodes:
            node[key.rpartition(".")[2]] = None if settings[key] is None else str(settings[key])
    return config
