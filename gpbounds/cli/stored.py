"""The config.yaml of a result. It is data: each value is taken as written, and names no function.

It names its choices and has no `_target_`, so it also stays valid when code moves.
"""

import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from gpbounds.catalogue import GROUPS
from gpbounds.cli.arguments import is_path_key
from gpbounds.cli.open_sections import STREAMS, open_section_of
from gpbounds.cli.user_models import reading_yaml, user_models
from gpbounds.errors import InputError
from gpbounds.tables.streams.keys import names_a_file

# A config as plain containers, or the values of its dotted keys.
Config = dict[str, Any]

MOST_VALUES, MOST_LEVELS = 1_000_000, 30
# PyYAML takes 1e-4 for text, and Hydra for a number.
_EXPONENT = re.compile(r"[-+]?[0-9][0-9_]*(\.[0-9_]*)?[eE][-+]?[0-9]+$")


class _Loader(yaml.SafeLoader):  # type: ignore[misc]
    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        names = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and (key.tag, key.value) in names:
                problem = f"found duplicate key {key.value}"
                raise yaml.constructor.ConstructorError(None, None, problem, key.start_mark)
            names.add((key.tag, str(key.value)))
        return super().construct_mapping(node, deep)


class _Dumper(yaml.SafeDumper):  # type: ignore[misc]
    def represent_str(self, data: str) -> Any:
        """Escaped where it is not printable, as reading drops invisible marks."""
        return self.represent_scalar(
            "tag:yaml.org,2002:str", data, None if data.isprintable() else '"'
        )

    def ignore_aliases(self, data: Any) -> bool:
        return True


_Loader.add_constructor("tag:yaml.org,2002:timestamp", _Loader.construct_yaml_str)
_Dumper.add_representer(str, _Dumper.represent_str)
for _side in _Loader, _Dumper:
    _side.add_implicit_resolver("tag:yaml.org,2002:float", _EXPONENT, list("-+0123456789"))


def flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if isinstance(value, Mapping) and value:
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def as_count(value: Any) -> Any:
    """Read 1e3 as 1000, and leave any other value as it is."""
    return int(value) if type(value) is float and value.is_integer() else value


def section_at(config: Config, names: Iterable[str]) -> Config:
    for name in names:
        config = config[name]
    return config


def put(config: Config, key: str, value: object) -> None:
    *sections, last = key.split(".")
    section_at(config, sections)[last] = value


def without_targets(node: Any) -> Any:
    if not isinstance(node, dict):
        return node
    return {key: without_targets(value) for key, value in node.items() if key != "_target_"}


def stored(config: Config) -> Config:
    """What config.yaml holds."""
    kept = without_targets(config)
    kept["model"].pop("survey", None)
    for key, path in list(flatten(kept)):
        if not (is_path_key(key) and isinstance(path, str)):
            continue
        absolute = os.path.abspath(os.path.expanduser(path))
        if open_section_of(key) != STREAMS:
            put(kept, key, absolute)
        elif names_a_file(path):  # and no topic
            kept["log"]["streams"][STREAMS.name_in(key)] = absolute
    kept.pop("executor", None)  # It changes no number, and its cluster will be gone.
    kept["out"] = None  # Repeating a run must not aim at the folder that it came from.
    return kept


def dump(config: Config) -> str:
    text = yaml.dump(config, Dumper=_Dumper, sort_keys=False, allow_unicode=True)
    # The marks can only be inside double quotes.
    return re.sub("[\u200b\u200e\u200f]", lambda mark: f"\\u{ord(mark[0]):04X}", text)


def _check_plain(path: Path, config: Config) -> None:
    waiting: list[tuple[Any, int]] = [(config, 0)]
    for node, level in waiting:
        if len(waiting) > MOST_VALUES or level > MOST_LEVELS:
            raise InputError(f'"{path}" has over {MOST_VALUES:,} values or {MOST_LEVELS} levels.')
        if isinstance(node, dict):
            if "_target_" in node:
                raise InputError(
                    f'"{path}" has a _target_, and a stored config may not call functions. Remove '
                    "it, or put the model in a file of --config-dir."
                )
            waiting += [(value, level + 1) for value in node.values()]
        elif isinstance(node, list):
            waiting += [(value, level + 1) for value in node]
        elif not isinstance(node, str | int | float | None):
            raise InputError(f'"{path}" has a value of the type {type(node).__name__}. Remove it.')


def read_stored(path: Path) -> Config:
    path = path / "config.yaml" if path.is_dir() else path
    with reading_yaml(path) as text:
        config = yaml.load(text, _Loader)
    if (
        not isinstance(config, dict)
        or not all(isinstance(config.get(g, {}), dict) for g in GROUPS)
        or "model" not in config
    ):
        raise InputError(
            f'"{path}" is not the config.yaml of a result: it must have the '
            "section model. Start from one that a run wrote."
        )
    _check_plain(path, config)
    for key, value in flatten(config):
        if key == "executor.address" and value is not None:
            raise InputError(
                f'"{path}" names a cluster, whose answers could run code here. Remove it, and give '
                "executor.address on the command line."
            )
        if is_path_key(key) and not (value is None or _is_path(value)):
            raise InputError(f'"{path}": {key} must be a path, not {value!r}.')
    return config


def _is_path(value: object) -> bool:
    try:
        return not isinstance(value, list | dict) and b"\0" not in os.fsencode(str(value))
    except UnicodeError:
        return False


def announce_code(configs: Iterable[Config]) -> None:
    """Say which files a stored config is about to run."""
    paths = []
    for config in configs:
        values = dict(flatten(config))
        paths.append(user_models(config.get("config_dir")).get(config["model"]["name"]))
        values = {key: value for key, value in values.items() if not key.startswith("log.")}
        paths += [v for key, v in values.items() if is_path_key(key) and key.endswith(".file")]
    for path in dict.fromkeys(os.path.abspath(os.path.expanduser(p)) for p in paths if p):
        shown = path if path.isprintable() else repr(path)
        print(f"This config runs the code of {shown}", file=sys.stderr, flush=True)
