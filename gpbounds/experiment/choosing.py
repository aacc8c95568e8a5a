"""Estimators and bounds by name."""

from collections.abc import Mapping
from typing import Any

import yaml

from gpbounds.catalogue import CONF, choices, instantiate
from gpbounds.errors import check_choice


def chosen(group: str, name: str, options: Mapping[str, Any]) -> Any:
    """The estimator or bound with the defaults of its file, but for `options`."""
    check_choice(group, name, names(group))
    defaults = yaml.safe_load((CONF / group / f"{name}.yaml").read_text(encoding="utf-8"))[name]
    for option in options:
        check_choice(f"option of {name}", option, [key for key in defaults if key != "_target_"])
    return instantiate({**defaults, **options})


def names(group: str) -> list[str]:
    return [name for name in choices(group) if name != "none"]
