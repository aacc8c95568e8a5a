"""From the words after `gpbounds run` to the overrides of each point to run."""

import itertools
import os
import re
from collections.abc import Sequence
from typing import NamedTuple

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from gpbounds.catalogue import CONF, choices
from gpbounds.errors import InputError, check_choice

# Taken as typed: Hydra's grammar rejects spaces, brackets and accents, which paths often have.
PATH_KEYS = (
    "out",
    "config_dir",
    "floor_plan",
    "model.file",
    "estimator.python.file",
    "survey.train",
    "survey.test",
    "survey.beacons",
)
FLAGS = ("-m", "--multirun", "--config", "--config-dir")
PATH_FLAGS = {"--config": "--config", "--config-dir": "config_dir", "-cd": "config_dir"}
KEY = re.compile(r"\+{0,2}[A-Za-z_][\w./]*=")
SCALES = ("tiny", "default", "paper")
MOST_POINTS = 10_000


class Request(NamedTuple):
    points: list[dict[str, str]]  # the text of each key's value
    swept: list[str]
    multirun: bool
    config: str | None
    launcher: dict[str, str]  # Hydra's own keys for it


def _unquoted(text: str) -> str:
    quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    return text[1:-1] if quoted and not os.path.lexists(text) else text


def _is_open(text: str) -> bool:
    return text.count("[") + text.count("{") > text.count("]") + text.count("}")


def _values(key: str, text: str, multirun: bool) -> list[str]:
    if not text:
        raise InputError(f"{key}= has no value. Write it without a space after the sign.")
    if key in PATH_KEYS:
        path = _unquoted(text)
        several = multirun and key != "out" and path == text and not os.path.lexists(path)
        return path.split(",") if several else [path]
    try:
        override = OverridesParser.create().parse_override(f"{key}={text}")
        if not override.is_sweep_override():
            return [text]
        values = list(itertools.islice(override.sweep_string_iterator(), MOST_POINTS + 1))
    except HydraException:
        raise InputError(
            f'"{key}={text}" cannot be read. Write a number, a name, or a list such as [a,b].'
        ) from None
    if not multirun:
        raise InputError(
            f"{key}={text} has several values. Add -m to run each, or write a list: {key}=[{text}]."
        )
    return values


def _with_experiment(texts: dict[str, str]) -> tuple[dict[str, str], bool]:
    """The keys of conf/experiment/NAME.yaml under the user's own, and whether they are a sweep."""
    name, scale = texts.pop("experiment"), texts.pop("scale", "default")
    check_choice("experiment", name, choices("experiment"))
    check_choice("scale", scale, SCALES)
    file = yaml.safe_load((CONF / "experiment" / f"{name}.yaml").read_text(encoding="utf-8"))
    keys = dict(word.split("=", 1) for word in [*file["keys"], *file[scale]])
    return keys | texts, any("," in text and "[" not in text for text in keys.values())


def split(words: Sequence[str]) -> tuple[dict[str, str], bool]:
    """The text of each key, and whether -m is given."""
    texts: dict[str, str] = {}
    multirun, key, rest = False, "", iter(words)
    for word in rest:
        if word in FLAGS[:2]:
            multirun, key = True, ""
        elif (flag := word.partition("=")[0]) in PATH_FLAGS:
            key = PATH_FLAGS[flag]
            texts[key] = word.partition("=")[2] or next(rest, "")
        elif KEY.match(word):
            key, _, text = word.lstrip("+").partition("=")
            texts[key] = text
        elif re.match(r"--?[A-Za-z]", word):
            name = word.partition("=")[0]
            if not re.match(r"--(mul|con)", name):
                raise InputError(f"Unknown flag {name}. Settings are written key=value: runs=100.")
            check_choice("flag", name, FLAGS)
        elif key in (*PATH_KEYS, "--config") or _is_open(texts.get(key, "")):
            texts[key] += f" {word}"  # The shell has split a path or a list at its spaces.
        else:
            raise InputError(f'"{word}" is not of the form key=value. See `gpbounds run --help`.')
    return texts, multirun


def parse(words: Sequence[str]) -> Request:
    texts, multirun = split(words)
    if "experiment" in texts:
        texts, swept = _with_experiment(texts)
        multirun |= swept
    config = texts.pop("--config", None)
    launcher = {key: texts.pop(key) for key in list(texts) if re.match("hydra[./]launcher", key)}
    if launcher and not multirun:
        raise InputError("A launcher runs the points of a sweep. Add -m.")
    values = {key: _values(key, text, multirun) for key, text in texts.items()}
    combinations = list(itertools.islice(itertools.product(*values.values()), MOST_POINTS + 1))
    if not 0 < len(combinations) <= MOST_POINTS:
        raise InputError(f"A sweep must have between 1 and {MOST_POINTS:,} points.")
    points = [dict(zip(values, chosen, strict=True)) for chosen in combinations]
    return Request(
        points, [key for key in values if len(values[key]) > 1], multirun, config, launcher
    )
