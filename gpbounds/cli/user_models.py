"""The models that a user's own folder of YAML files adds."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gpbounds.catalogue import choices
from gpbounds.errors import InputError
from gpbounds.text import decode


@contextmanager
def reading_yaml(path: Path) -> Iterator[str]:
    """Give the file's text, and turn whatever goes wrong in parsing it into one message."""
    try:
        yield decode(path, path.read_bytes())
    except InputError:
        raise
    except OSError as error:
        raise InputError(f'The config "{path}" cannot be read: {error.strerror}.') from None
    except (yaml.YAMLError, OmegaConfBaseException, ValueError, KeyError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or str(error).splitlines()[0]
        line = f", line {mark.line + 1}," if mark else ""
        raise InputError(f'The config "{path}"{line} is not valid YAML: {cause}.') from None


def read_yaml(path: Path) -> dict[str, Any] | None:
    """None if it is YAML, but no mapping."""
    with reading_yaml(path) as text:
        if not isinstance(yaml.safe_load(text), dict):
            return None
        return OmegaConf.to_container(OmegaConf.create(text))  # type: ignore[return-value]


def user_models(folder: str | None) -> dict[str, Path]:
    if folder is None:
        return {}
    models = Path(folder).expanduser() / "model"
    files = {p.stem: p for p in sorted(models.glob("*")) if p.suffix in (".yaml", ".yml")}
    if not files:
        raise InputError(f'"{folder}" has no model: it should hold a file like model/mine.yaml.')
    if taken := [name for name in files if name in choices("model")]:
        raise InputError(f'"{files[taken[0]]}" has the name of a built-in model. Rename it.')
    return files


@contextmanager
def offered(models: dict[str, Path]) -> Iterator[None]:
    """Let Hydra compose them. A file without a `model` section is that section."""
    store = ConfigStore.instance()
    try:
        for name, path in models.items():
            node = read_yaml(path)
            if node is None:
                raise InputError(f'"{path}" must hold keys and values, such as `steps: 50`.')
            if "model" not in node and "defaults" not in node:
                node = {"model": node}
            if not isinstance(node.setdefault("model", {}), dict):
                raise InputError(f'In "{path}", `model` must be a section of keys and values.')
            node["model"]["name"] = name
            store.store(name=f"{name}.yaml", node=node, group="model", package="_global_")
        yield
    finally:
        store.repo.pop("model", None)
