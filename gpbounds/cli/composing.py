"""The defaults of a command, composed by Hydra from the files in conf/ and the user's own."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from functools import lru_cache
from pathlib import Path
from typing import Any, cast

from hydra import compose, initialize_config_dir
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from gpbounds.catalogue import CONF, SINGLE, choices
from gpbounds.cli.families import Family
from gpbounds.cli.stored import Config
from gpbounds.cli.user_models import offered, read_yaml
from gpbounds.errors import InputError, check_choice


@lru_cache
def top_keys(file: str) -> frozenset[str]:
    """The top-level keys of a command's file, and the one that a model may add."""
    return frozenset({*cast(Config, read_yaml(CONF / f"{file}.yaml")), "survey"})


def resolved(config: DictConfig) -> Config:
    """As plain containers, with each reference replaced by its value."""
    try:
        return cast(Config, OmegaConf.to_container(config, resolve=True))
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}.") from None


def _selection(group: str, value: object, own_models: Iterable[str]) -> str:
    """Hydra's override for a group's choice, once that has been checked."""
    names: list[Any] = value if isinstance(value, list) and group not in SINGLE else [value]
    known = choices(group)
    if group == "model":
        known.extend(own_models)
    for name in names:
        check_choice(group, name, known)
    return f"{group}={value}" if group in SINGLE else f"{group}=[{','.join(dict.fromkeys(names))}]"


def _compose(file: str, selections: list[str], own_models: dict[str, Path]) -> DictConfig:
    try:
        with initialize_config_dir(str(CONF.absolute()), version_base="1.3"), offered(own_models):
            return compose(file, selections)
    except InputError:
        raise
    except (HydraException, OmegaConfBaseException, ValueError) as error:
        cause = str(error).strip().splitlines()[0].rstrip(".")
        raise InputError(f"The config cannot be composed: {cause}.") from None


@lru_cache
def _compose_built_in(file: str, *selections: str) -> DictConfig:
    """Cached, as the points of a sweep mostly choose the same files."""
    return _compose(file, list(selections), {})


def _added_keys(family: Family, chosen: Mapping[str, Any]) -> Config:
    """The top-level keys that the family sets, whatever the model's file says."""
    added: Config = {}
    for part in family.parts:
        added |= cast(Config, read_yaml(CONF / "parts" / f"{part}.yaml"))
    added |= family.added
    if not family.model_chooses_filter and "estimator" not in chosen:
        added["estimator"] = {}
    return added


def compose_defaults(
    command: str, family: Family, chosen: Mapping[str, Any], own_models: dict[str, Path]
) -> tuple[DictConfig, Config]:
    """Return the defaults for the `chosen` of each group: with their references, and resolved."""
    allowed = [*family.survey_models, *own_models]
    if family.survey_models and "model" in chosen and chosen["model"] not in allowed:
        raise InputError(f"{command} takes a model of a survey: {', '.join(family.survey_models)}.")
    file = family.files[command]
    selections = [_selection(group, value, own_models) for group, value in chosen.items()]
    if own_models:
        composed = _compose(file, selections, own_models)
    else:
        composed = deepcopy(_compose_built_in(file, *selections))
    added = _added_keys(family, chosen)
    with open_dict(composed):
        for key in top_keys("config") - top_keys(file):  # A model sets these for simulation.
            composed.pop(key, None)
        for key, value in added.items():
            composed[key] = value
    defaults = resolved(composed)
    if unknown := [key for key in defaults if key not in top_keys(file) and key not in added]:
        raise InputError(f'Unknown key "{unknown[0]}" in {own_models[defaults["model"]["name"]]}.')
    return composed, defaults
