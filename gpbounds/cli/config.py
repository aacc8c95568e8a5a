"""A command's config, from the command line and perhaps a stored config.

What differs between commands is in `families.py`, and the sections that take any name are in
`open_sections.py`.
"""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gpbounds.catalogue import GROUPS
from gpbounds.cli.arguments import is_path_key
from gpbounds.cli.composing import compose_defaults, resolved, top_keys
from gpbounds.cli.families import LOGS, Family, family_of
from gpbounds.cli.filters import add_own_keys, merged, take_own_keys
from gpbounds.cli.open_sections import open_section_of
from gpbounds.cli.settings import NAME_KEYS, GivenKeys
from gpbounds.cli.stored import Config, as_count, flatten, put, section_at, stored
from gpbounds.cli.unknown_keys import unknown_key_error
from gpbounds.cli.user_models import user_models
from gpbounds.errors import InputError


def configure(point: Mapping[str, str], base: Config | None = None, command: str = "run") -> Config:
    """The config for the texts of a `point`, over the stored config `base`, over the defaults.

    If it changes a model that goes with a log, its section `logged_model` keeps that model.
    """
    if base is None:
        return _configure(point, None, command)
    base = dict(base)
    if (
        _has_many_outages(base)
        and command not in LOGS.files
        and not any(key.startswith("outage.") for key in point)
    ):
        del base["outage"]
    logged = base.pop("logged_model", None)
    config = _configure(point, base, command)
    if "log" in base and "checked_by" in config:
        # The command line may mend what is wrong with the stored config.
        with suppress(InputError):
            before = base | {"model": logged} if isinstance(logged, dict) else base
            keep_logged_model(config, _configure({}, before, command))
    return config


def _has_many_outages(base: Config) -> bool:
    """Whether it is of a check that cut them at many starts, of which none is the one for a run."""
    outage = base.get("outage")
    return "bound" not in base and isinstance(outage, dict) and outage.get("start") is None


def keep_logged_model(config: Config, logged: Config) -> None:
    """Note the model of the config `logged`, if it is that of this one with other values."""
    own, other = stored(config)["model"], logged.get("logged_model") or stored(logged)["model"]
    if own != other and all(own.get(key) == other.get(key) for key in ("name", "file")):
        config["logged_model"] = other


def _configure(point: Mapping[str, str], base: Config | None, command: str) -> Config:
    # Sort the settings into the choices, the keys of named filters, and the rest.
    settings = GivenKeys.of(point, base)
    family = family_of(command, settings.values)
    values = dict(settings.values)
    if "outage" in family.parts and values.get("outage", "") in (None, "none"):
        del values["outage"]  # It has only kept the stored config's out.
    filter_keys = take_own_keys(values) if family.named_filters else {}
    groups = [group for group in GROUPS if group in top_keys(family.files[command])]
    chosen = {group: values.pop(group) for group in groups if group in values}

    # Compose the defaults, and check the rest against them.
    own_models = user_models(values.get("config_dir"))
    composed, defaults = compose_defaults(command, family, chosen, own_models)
    values = _checked(_family_defaults(family, defaults) | values, defaults, command)

    # OmegaConf would read "${" in a path or a stored text as a reference, so it never sees one.
    verbatim = {key for key in values if key in settings.verbatim or open_section_of(key)}
    for key, value in values.items():
        if not open_section_of(key) and (key not in verbatim or isinstance(value, int | float)):
            _update(composed, key, value, force_add=_is_argument(key, defaults))
    config = resolved(composed)
    if config["model"]["name"] in own_models:
        _locate_paths(config, own_models[config["model"]["name"]])
    for key, value in values.items():
        if key in verbatim and key != "model.args":
            _put_verbatim(config, key, value)

    # Add what the files in conf/ have no keys for.
    if settings.stored_args:
        config["model"]["args"] = merged(config["model"]["args"], settings.stored_args)
    if filter_keys:
        add_own_keys(config, filter_keys)
    if base and settings.simulated and config.get("seed") == base.get("seed"):
        _name_simulated_runs(config, settings.simulated)
    return config


def _family_defaults(family: Family, defaults: Config) -> Config:
    present = dict(flatten(defaults))
    return {key: value for key, value in family.defaults.items() if key in present}


def _is_argument(key: str, defaults: Config) -> bool:
    """Whether the key is of a user's `build`, which may take any name, or the error terms."""
    if key == "model.errors":
        return "errors" not in defaults["model"]
    return "args" in defaults["model"] and (key == "model.args" or key.startswith("model.args."))


def _known_keys(defaults: Config) -> list[str]:
    known = [k for k, value in flatten(stored(defaults)) if k not in NAME_KEYS and value != {}]
    executor = defaults.get("executor", {})  # A stored config leaves it out.
    return known + [f"executor.{key}" for key in executor if key not in ("name", "_target_")]


def _checked(values: Config, defaults: Config, command: str) -> Config:
    """Refuse a key that the defaults lack, and a section in place of a value."""
    known = _known_keys(defaults)
    usual = dict(flatten(defaults))
    checked = dict(values)
    for key, value in values.items():
        if open_section_of(key) and key.partition(".")[0] in defaults:
            continue
        if key not in known and not _is_argument(key, defaults):
            raise unknown_key_error(key, defaults, known, command)
        takes_a_section = key == "model.args"
        if isinstance(value, dict) != takes_a_section and not key.startswith("model.args."):
            raise InputError(f"{key} cannot be {value}. See `gpbounds {command} --help`.")
        if _is_argument(key, defaults):
            continue
        if usual[key] is None or type(usual[key]) is int:  # Without a default it may be a count.
            checked[key] = as_count(value)
    return checked


def _update(config: DictConfig, key: str, value: object, force_add: bool) -> None:
    try:
        OmegaConf.update(config, key, value, merge=key == "model.args", force_add=force_add)
    except (OmegaConfBaseException, ValueError) as error:
        raise InputError(f"{key}: {str(error).splitlines()[0]}.") from None


def _locate_paths(config: Config, yaml_file: Path) -> None:
    """Look for each relative path of a user's YAML beside that file, and then one folder up."""
    for key, path in list(flatten(config)):
        if is_path_key(key.replace("model.survey", "survey")) and isinstance(path, str):
            folders = (f for f in yaml_file.absolute().parents[:2] if (f / path).exists())
            if folder := next(folders, None):
                put(config, key, str(folder / path))


def _put_verbatim(config: Config, key: str, value: object) -> None:
    roots = [config]
    if key.startswith("survey."):  # The model refers to the survey, and by now holds a copy of it.
        roots.append(config["model"])
    for root in roots:
        if section := open_section_of(key):
            section_at(root, section.key.split("."))[section.name_in(key)] = value
        else:
            put(root, key, value)


def _name_simulated_runs(config: Config, folder: str) -> None:
    """Tell each filter that reads estimates from a file which runs they are of."""
    for section in config.get("estimator", {}).values():
        if "simulated" in section and section["simulated"] is None:
            section["simulated"] = folder
