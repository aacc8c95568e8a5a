"""Filters under names of the user's own, and the models that filters believe.

`estimator.NAME.use=pf` adds the filter pf once more, as NAME. `estimator.NAME.model.KEY=VALUE`
makes a filter believe the run's model with that key changed.
"""

from copy import deepcopy
from typing import Any

from gpbounds.catalogue import check_alias, names, section_of
from gpbounds.cli.stored import Config, as_count, flatten
from gpbounds.errors import InputError, check_choice


def take_own_keys(settings: Config) -> dict[str, Config]:
    """Remove these keys from the settings, and return them by filter, without their prefix."""
    keys = {
        key: key.split(".", 2)[1:]  # the filter's name, and its option
        for key in settings
        if key.startswith("estimator.") and key.count(".") > 1
    }
    aliases = [n for key, (n, option) in keys.items() if option == "use" and settings[key] != n]
    taken: dict[str, Config] = {}
    for key, (name, option) in keys.items():
        if name in aliases or option.partition(".")[0] in ("use", "model"):
            taken.setdefault(name, {})[option] = settings.pop(key)
    if "estimator" in settings and aliases:
        listed = settings["estimator"]
        listed = listed if isinstance(listed, list) else [listed]
        settings["estimator"] = [name for name in listed if name not in aliases]
    return taken


def _nested(values: Config) -> Config:
    nested: Config = {}
    for key, value in values.items():
        *sections, last = key.split(".")
        node = nested
        for section in sections:
            node = node.setdefault(section, {})
        node[last] = value
    return nested


def _check_belief(name: str, model: Config, changes: Config) -> None:
    known = [key for key, _ in flatten(model) if key != "name"] if "file" not in changes else []
    for key, _ in flatten(changes):
        if "_target_" in key or key.startswith("survey."):
            raise InputError(f"estimator.{name}.model.{key} cannot be set.")
        if not (key.startswith("args.") and ("args" in model or "file" in changes)):
            usable = [k for k in known if "_target_" not in k and not k.startswith("survey.")]
            check_choice(
                f"key of estimator.{name}.model", key, dict.fromkeys([*usable, "file", "errors"])
            )


def add_own_keys(config: Config, taken: dict[str, Config]) -> None:
    filters = config["estimator"]
    for name, values in taken.items():
        if "model" in values:
            raise InputError(
                f"Say how the model of {name} differs, with estimator.{name}.model.KEY=VALUE or "
                f"estimator.{name}.model.file=FILE."
            )
        changes = _nested({k: v for k, v in values.items() if k.startswith("model.")})
        options = {k: v for k, v in values.items() if k != "use" and not k.startswith("model.")}
        use = values.get("use", name)
        if use != name:
            check_alias(name, use)
            whole = {key: as_count(value) for key, value in options.items()}
            filters[name] = {"use": use, **section_of("estimator", use, whole)}
        elif name not in filters:
            cure = (
                f"estimator={name}" if name in names("estimator") else f"estimator.{name}.use=ekf"
            )
            raise InputError(f'The estimator "{name}" is not chosen. Add {cure}.')
        if changes:
            _check_belief(name, config["model"], changes["model"])
            filters[name] |= changes


def merged(under: Any, over: Any) -> Any:
    if not (isinstance(under, dict) and isinstance(over, dict)):
        return over
    return under | {key: merged(under.get(key), value) for key, value in over.items()}


def believed(config: Config, changes: Config) -> Config:
    """The config with the model that a filter believes."""
    own_file = {"name": "python", "_target_": "gpbounds.models.python.python_model", "args": {}}
    model = own_file if "file" in changes else deepcopy(config["model"])
    return config | {"model": merged(model, changes)}
