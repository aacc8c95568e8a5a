"""The error for a key that a config lacks, with its likeliest cure."""

import difflib

from gpbounds.catalogue import GROUPS, choices
from gpbounds.cli.stored import Config
from gpbounds.errors import InputError


def _closest(key: str, known: list[str]) -> list[str]:
    return difflib.get_close_matches(key, known, n=1, cutoff=0.7)


def _cure_for_a_slip(key: str, config: Config, known: list[str], command: str) -> str:
    last = key.rpartition(".")[2]
    same_ending = [other for other in known if other.rpartition(".")[2] == last]
    groups = [group for group in GROUPS if group in config]
    if nearest := same_ending or _closest(key, [*known, *groups]):
        return f"Did you mean {' or '.join(nearest)}?"
    cure = f"See `gpbounds {command} --help` and `gpbounds list {config['model']['name']}`."
    if "args" in config["model"] and "." not in key:
        return f"If it is an argument of build, its key is model.args.{key}. {cure}"
    return cure


def _cure(key: str, config: Config, known: list[str], command: str) -> str:
    group, _, rest = key.partition(".")
    name = rest.partition(".")[0]
    if group == "survey" and "survey" not in config:
        return f"The model {config['model']['name']} takes no survey; case0 to case3 do."
    if key == "hydra.searchpath":
        return "Add a folder of your own models with --config-dir FOLDER."
    if key.startswith(("model.file", "model.args")) and "file" not in config["model"]:
        return "It is an option of your own model: add model=python."
    if "args" in config["model"] and group == "model":
        return f"An argument of build is written +model.args.{name}=VALUE."
    if key.startswith("hydra"):
        return "Of Hydra's own keys, run -m takes hydra/launcher and hydra.launcher.*."
    is_option = group in GROUPS and group != "model" and name in choices(group)
    if is_option and group in config and name not in config[group]:
        return f"It is an option of {name}, which is not chosen: add {group}={name}."
    if group == "estimator" and key.count(".") > 1 and not is_option:
        cure = f"For a filter under a name of your own, add estimator.{name}.use=NAME."
        nearest = _closest(key, known)
        return f"Did you mean {nearest[0]}? {cure}" if nearest else cure
    return _cure_for_a_slip(key, config, known, command)


def unknown_key_error(key: str, config: Config, known: list[str], command: str) -> InputError:
    return InputError(f'Unknown key "{key}". {_cure(key, config, known, command)}')
