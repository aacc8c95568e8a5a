"""Composing a config with Hydra, from the command line and perhaps a stored config."""

import difflib
from collections.abc import Iterable, Mapping
from copy import deepcopy
from functools import lru_cache
from pathlib import Path
from typing import Any, cast

from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from gpbounds.catalogue import CONF, GROUPS, SINGLE, choices
from gpbounds.cli.arguments import WHERE, is_as_typed, is_path_key
from gpbounds.cli.filters import add_own_keys, merged, take_own_keys
from gpbounds.cli.stored import Config, flatten, put, stored
from gpbounds.cli.user_models import offered, read_yaml, user_models
from gpbounds.errors import InputError, check_choice

NAMES = [f"{group}.name" for group in SINGLE]
OF_SURVEYS = "replay", "map", "place"
OPEN = "log.truth.", "limits."  # sections whose keys are the user's own names
SURVEY_MODELS = ("case0", "case1", "case2", "case3")
# What replay, map and place use in place of the defaults that suit simulation.
SURVEY_DEFAULTS = {
    "model.motion.sigma_w": None,
    "model.radio.training_size": None,
    "estimator.pf.particles": 2000,
}


def typed_values(point: Mapping[str, str]) -> Config:
    """The value of each key on the command line."""
    settings: Config = {}
    for key, text in point.items():
        if is_as_typed(key):
            settings[key] = None if text == "null" else text
        else:
            settings[key] = OverridesParser.create().parse_override(f"{key}={text}").value()
    if any(key.startswith("executor.") for key in settings):
        settings.setdefault("executor", "dask")
    return settings


def _kept(base: Config | None, typed: Config) -> Config:
    """The stored config's choices and keys that the command line leaves as they are."""
    if base is None:
        return {}
    chosen = {
        "model": base["model"].get("name"),
        **{g: list(base[g]) for g in GROUPS if g in base and g not in SINGLE},
    }
    # The arguments of a user's model stay whole, as their names may be any text.
    model = {key: value for key, value in base["model"].items() if key != "args"}
    values = dict(flatten(base | {"model": model})) | {"model.args": base["model"].get("args", {})}
    kept = {
        key: value
        for key, value in values.items()
        if value != {} and key not in NAMES and key.partition(".")[0] not in typed
    }
    for group in set(kept) & set(GROUPS):
        raise InputError(f"In the stored config, {group} must be a section of keys and values.")
    return chosen | kept


def _without(args: Config, typed: Config) -> Config:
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


def _whole(value: Any, default: Any) -> Any:
    """1e3 for a count. A key without a default takes it as either kind of number."""
    counts = default is None or type(default) is int
    return int(value) if counts and type(value) is float and value.is_integer() else value


def _selection(group: str, value: object, own: Iterable[str]) -> str:
    names: list[Any] = value if isinstance(value, list) and group not in SINGLE else [value]
    for name in names:
        check_choice(group, name, [*choices(group), *(own if group == "model" else ())])
    return f"{group}={value}" if group in SINGLE else f"{group}=[{','.join(dict.fromkeys(names))}]"


def _unknown_key(key: str, config: Config, known: list[str], command: str) -> InputError:
    group, name = [*key.split("."), ""][:2]
    if group == "survey" and "survey" not in config:
        cure = f"The model {config['model']['name']} takes no survey; case0 to case3 do."
    elif key == "hydra.searchpath":
        cure = "Add a folder of your own models with --config-dir FOLDER."
    elif key.startswith(("model.file", "model.args")) and "file" not in config["model"]:
        cure = "It is an option of your own model: add model=python."
    elif "args" in config["model"] and group == "model":
        cure = f"An argument of build is written +model.args.{name}=VALUE."
    elif key.startswith("hydra"):
        cure = "Of Hydra's own keys, run -m takes hydra/launcher and hydra.launcher.*."
    elif group in GROUPS[1:] and name in choices(group) and name not in config.get(group, name):
        cure = f"It is an option of {name}, which is not chosen: add {group}={name}."
    elif group == "estimator" and key.count(".") > 1 and name not in choices(group):
        near = difflib.get_close_matches(key, known, n=1, cutoff=0.7)
        cure = f"For a filter under a name of your own, add estimator.{name}.use=NAME."
        cure = f"Did you mean {near[0]}? {cure}" if near else cure
    else:
        last = key.rpartition(".")[2]
        close = difflib.get_close_matches(
            key, [*known, *(g for g in GROUPS if g in config)], n=1, cutoff=0.7
        )
        nearest = [other for other in known if other.rpartition(".")[2] == last] or close
        cure = (
            f"Did you mean {' or '.join(nearest)}?"
            if nearest
            else f"See `gpbounds {command} --help` and `gpbounds list {config['model']['name']}`."
        )
        if "args" in config["model"] and "." not in key and not nearest:
            cure = f"If it is an argument of build, its key is model.args.{key}. {cure}"
    return InputError(f'Unknown key "{key}". {cure}')


@lru_cache
def _built_in(primary: str, *selections: str) -> DictConfig:
    """Cached, as the points of a sweep mostly choose the same files."""
    return _composed(primary, list(selections), {})


def _composed(primary: str, selections: list[str], own: dict[str, Path]) -> DictConfig:
    try:
        with initialize_config_dir(str(CONF.absolute()), version_base="1.3"), offered(own):
            return compose(primary, selections)
    except (HydraException, OmegaConfBaseException, ValueError) as error:
        if isinstance(error, InputError):
            raise
        cause = str(error).strip().splitlines()[0].rstrip(".")
        raise InputError(f"The config cannot be composed: {cause}.") from None


def _resolved(config: DictConfig) -> Config:
    try:
        return cast(Config, OmegaConf.to_container(config, resolve=True))
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}.") from None


def _update(config: DictConfig, key: str, value: object, free: bool) -> None:
    try:
        OmegaConf.update(config, key, value, merge=key == "model.args", force_add=free)
    except (OmegaConfBaseException, ValueError) as error:
        raise InputError(f"{key}: {str(error).splitlines()[0]}.") from None


def _beside(config: Config, yaml_file: Path) -> None:
    """A relative path in a user's YAML is looked for beside it, then one folder up."""
    for key, path in list(flatten(config)):
        if is_path_key(key.replace("model.survey", "survey")) and isinstance(path, str):
            folders = (f for f in yaml_file.absolute().parents[:2] if (f / path).exists())
            if folder := next(folders, None):
                put(config, key, str(folder / path))


@lru_cache
def _top_keys(primary: str) -> set[str]:
    return {*cast(Config, read_yaml(CONF / f"{primary}.yaml")), "survey"}


def _add_log(composed: DictConfig, command: str, filters_named: bool) -> set[str]:
    """Returns the keys that it adds. A config without a log has none of them."""
    added = cast(Config, read_yaml(CONF / "parts/log.yaml"))
    if command == "run":  # The log sets the length, and the runs go with that.
        added |= {"runs": None, "steps": None, "checked_by": None}
    elif not filters_named:  # A model's own choice is for simulation.
        added["estimator"] = {}
    for key, value in added.items():
        composed[key] = value
    return set(added)


def configure(point: Mapping[str, str], base: Config | None = None, command: str = "run") -> Config:
    typed, primary = typed_values(point), "config" if command == "run" else command
    kept = _kept(base, typed)
    simulated = kept.pop("simulated", None)
    settings, stored_args = kept | typed, kept.pop("model.args", {})
    literal = {key for key in settings if is_as_typed(key) or key not in typed}
    settings |= {k: str(v) for k, v in settings.items() if is_as_typed(k) and v is not None}
    filters = take_own_keys(settings) if command not in OF_SURVEYS else {}
    logged = command in ("check", "fit") or any(key.startswith("log.") for key in settings)
    own, top = user_models(settings.get("config_dir")), _top_keys(primary)
    groups = [group for group in GROUPS if group in settings and group in top]
    if command in OF_SURVEYS and settings.get("model", "case1") not in [*SURVEY_MODELS, *own]:
        raise InputError(f"{command} takes a model of a survey: {', '.join(SURVEY_MODELS)}.")
    selections = [_selection(group, settings.pop(group), own) for group in groups]
    composed = (
        _composed(primary, selections, own) if own else deepcopy(_built_in(primary, *selections))
    )
    with open_dict(composed):
        for key in _top_keys("config") - top:
            composed.pop(key, None)
        if logged and command not in OF_SURVEYS:
            top = _add_log(composed, command, "estimator" in groups) | top
    if command in OF_SURVEYS:
        present = dict(flatten(_resolved(composed)))
        settings = {k: v for k, v in SURVEY_DEFAULTS.items() if k in present} | settings
    defaults = _resolved(composed)
    for key in defaults.keys() - top:
        raise InputError(f'Unknown key "{key}" in {own[defaults["model"]["name"]]}.')
    known = [k for k, value in flatten(stored(defaults)) if k not in NAMES and value != {}]
    known += [
        f"executor.{key}" for key in defaults.get("executor", {}).keys() - {"name", "_target_"}
    ]
    usual = dict(flatten(defaults))
    for key, value in settings.items():
        free = "args" in defaults["model"] and f"{key}.".startswith("model.args.")
        if key.startswith(WHERE) and "survey" in defaults:
            continue
        if key.startswith(OPEN) and key.partition(".")[0] in defaults:
            literal.add(key)
            continue
        if key not in known and not free:
            raise _unknown_key(key, defaults, known, command)
        if isinstance(value, dict) != (key == "model.args") and not key.startswith("model.args."):
            raise InputError(f"{key} cannot be {value}. See `gpbounds {command} --help`.")
        settings[key] = value = value if free else _whole(value, usual[key])
        # OmegaConf reads "${" in a text as a reference, so it never sees a path or a stored text.
        if key not in literal or isinstance(value, int | float):
            _update(composed, key, value, free)
    config = _resolved(composed)
    if config["model"]["name"] in own:
        _beside(config, own[config["model"]["name"]])
    for key in literal & settings.keys() - {"model.args"}:
        for place in (key, f"model.{key}") if key.startswith("survey.") else (key,):
            if section := next((s for s in OPEN if key.startswith(s)), None):
                names = config["limits"] if section == "limits." else config["log"]["truth"]
                names[key.removeprefix(section)] = settings[key]
            else:
                put(config, place, settings[key])
    if stored_args:
        config["model"]["args"] = merged(config["model"]["args"], _without(stored_args, typed))
    if filters:
        add_own_keys(config, filters)
    if simulated and config.get("seed") == (base or {}).get("seed"):
        for section in config.get("estimator", {}).values():
            if section.get("simulated", "") is None:
                section["simulated"] = simulated
    return config
