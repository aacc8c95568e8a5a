"""The choices in conf/, and making the objects that their files describe."""

from collections.abc import Mapping
from copy import deepcopy
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from gpbounds.errors import InputError, check_choice

GROUPS = ("model", "estimator", "bound", "executor")
SINGLE = ("model", "executor")  # one choice, with its name; the others take a list

# Modules that released YAML files name, and so users' copies of them, with their present homes.
MOVED = {
    **{f"estimators.{name}": f"network.{name}" for name in ("central_gp", "cpf", "dgp", "hybrid")},
    "bounds.ucb": "network.ucb",
    "models.routes": "network.routes",
    "models.wsn": "network.model",
    "survey.motion": "site.motion",
    "survey.radio": "site.radio",
    "survey.tracking": "site.model",
}
RENAMED = {"gpbounds.bounds.pcrb.Posterior": "gpbounds.bounds.pcrb.PosteriorCrb"}

_PACKAGE = Path(__file__).parent
# Inside the package in a wheel, and beside it in a checkout.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def choices(group: str) -> list[str]:
    names = (path.stem for path in (CONF / group).glob("*.yaml"))
    return sorted(names, key=lambda name: (name == "none", name))


def instantiate(node: Any) -> Any:
    """Call each `_target_` with its siblings, from the leaves up.

    Hydra's own function would wrap our errors, and read "${" in a path as a reference.
    """
    if type(node) is not dict:
        return node
    arguments = {key: instantiate(value) for key, value in node.items() if key != "_target_"}
    if "_target_" not in node:
        return arguments
    target: str = node["_target_"]
    for old, new in MOVED.items():
        target = target.replace(f"gpbounds.{old}.", f"gpbounds.{new}.")
    return resolve_name(RENAMED.get(target, target))(**arguments)


@cache
def _defaults(group: str, name: str) -> Any:
    import yaml  # `gpbounds --help` does without.

    return yaml.safe_load((CONF / group / f"{name}.yaml").read_text(encoding="utf-8"))[name]


def section_of(group: str, name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The config of an estimator or a bound: the defaults of its file, but for `options`."""
    check_choice(group, name, names(group))
    defaults = deepcopy(_defaults(group, name))
    for option in options:
        check_choice(f"option of {name}", option, [key for key in defaults if key != "_target_"])
    return {**defaults, **options}


def chosen(group: str, name: str, options: Mapping[str, Any]) -> Any:
    return instantiate(section_of(group, name, options))


def check_alias(name: str, use: object) -> None:
    """Whether a filter may go by this name in results."""
    if name != use and not (isinstance(name, str) and name[:1].isalpha()):
        raise InputError(f"The name of a filter must start with a letter: {name!r}.")
    if name != use and name in (*choices("estimator"), *choices("bound")):
        raise InputError(f'"{name}" is the name of a built-in choice. Give {use} another.')


def names(group: str) -> list[str]:
    return [name for name in choices(group) if name != "none"]
