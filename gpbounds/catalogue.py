"""The choices in conf/, and making the objects that their files describe."""

from pathlib import Path
from pkgutil import resolve_name
from typing import Any

GROUPS = ("model", "estimator", "bound", "executor")
SINGLE = ("model", "executor")  # one choice, with its name; the others take a list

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
    if not isinstance(node, dict):
        return node
    arguments = {key: instantiate(value) for key, value in node.items() if key != "_target_"}
    if "_target_" not in node:
        return arguments
    return resolve_name(node["_target_"])(**arguments)
