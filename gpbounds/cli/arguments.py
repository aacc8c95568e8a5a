"""From the words after `gpbounds run` to the overrides of each point to run."""

import itertools
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, IntervalSweep, Override, RangeSweep
from hydra.errors import HydraException

from gpbounds.catalogue import CONF, GROUPS, choices
from gpbounds.cli.open_sections import STREAMS, WHERE, open_section_of
from gpbounds.errors import InputError, check_choice
from gpbounds.tables.names import listed_names
from gpbounds.tables.streams.keys import EVERY, FOR_EACH, default_name

# Taken as typed: Hydra's grammar rejects spaces, brackets and accents, which paths often have.
PATH_KEY = re.compile(
    r"out|config_dir|floor_plan|survey\.(train|test|beacons|truth)|(model|log)\.file"
    r"|estimator\.[^.]+\.(file|path|simulated|model\.file)"
)
TEXT_KEY = re.compile(r"survey\.(header\.\w+|sheet|encoding)|log\.(valid|sheet|encoding|order)")
NAMES_KEY = "log.y"  # a name of a column, or a list of them
FOR_ALL_STREAMS = [f"log.{key}" for key in FOR_EACH]
MULTIRUN_FLAGS = ("-m", "--multirun")
FLAGS = (*MULTIRUN_FLAGS, "--config", "--config-dir", "--cfg", "--resolve", "--package")
# Flags that take a value, each with the key that it is kept under.
VALUE_FLAGS = {"--config": "--config", "--config-dir": "config_dir", "-cd": "config_dir"}
VALUE_FLAGS |= {"--cfg": "--cfg", "-c": "--cfg", "--package": "--package", "-p": "--package"}
RUN_DIR, SWEEP_DIR = "hydra.run.dir", "hydra.sweep.dir"  # Hydra's names for `out`
FOLDER_KEYS = (RUN_DIR, SWEEP_DIR)
KEY = re.compile(
    r"\+{0,2}([A-Za-z_][\w./]*|estimator\.[\w.-]+"
    r"|(survey\.where|log\.(streams|shift|(time|latlon)(_unit)?))\.[^=]+)="
)
SCALES = ("tiny", "default", "paper")
MOST_POINTS = 10_000


class Request(NamedTuple):
    points: list[dict[str, str]]  # the text of each key's value
    swept: list[str]
    multirun: bool
    config: str | None
    launcher: dict[str, str]  # Hydra's own keys for it
    shown: str | None = None  # with --cfg, the part of the config to print; "" for all of it


def is_path_key(key: str) -> bool:
    if section := open_section_of(key):
        return section.holds == "paths"
    return PATH_KEY.fullmatch(key) is not None


def is_as_typed(key: str) -> bool:
    """Paths, and text that is looked for in a file."""
    if section := open_section_of(key):
        return section.holds != "values"
    return is_path_key(key) or TEXT_KEY.fullmatch(key) is not None


def _unquoted(text: str) -> str:
    quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    return text[1:-1] if quoted and not os.path.lexists(text) else text


def parsed_value(text: str) -> Override:
    """By Hydra's grammar, which would not take every name that a key here may have."""
    return OverridesParser.create().parse_override(f"key={text}")


def _quoted(name: str) -> str:
    escaped = _unquoted(name.strip()).replace("'", "\\'")
    return f"'{escaped}'"


def _as_hydra_names(text: str) -> str:
    """Quote names that Hydra's grammar rejects, such as r[0], "Speed (m/s)" and Höhe."""
    try:
        parsed_value(text)
    except HydraException:
        if not (text.startswith("[") and text.endswith("]")):
            return _quoted(text)
        return f"[{','.join(map(_quoted, listed_names(text)))}]"
    return text


def _may_go_on(key: str, text: str) -> bool:
    """Whether the value is a path or a text, or else a list that has not been closed."""
    if is_as_typed(key) or key in (*FOLDER_KEYS, "--config"):
        return True
    return text.count("[") + text.count("{") > text.count("]") + text.count("}")


def _range(key: str, sweep: RangeSweep) -> Iterator[str]:
    """In decimal, so that no step adds rounding."""
    start, stop, step = (Decimal(repr(n)) for n in (sweep.start, sweep.stop, sweep.step))
    if not (step and all(number.is_finite() for number in (start, stop, step))):
        raise InputError(f"The range of {key} needs finite ends, and a step that is not zero.")
    kind = int if all(type(n) is int for n in (sweep.start, sweep.stop, sweep.step)) else float
    return (str(kind(start + i * step)) for i in range(math.ceil((stop - start) / step)))


def _swept(key: str, override: Override, binary_ranges: bool) -> Iterable[str]:
    value = override.value()
    if isinstance(value, Glob):
        if key not in GROUPS:
            raise InputError(f"glob picks among the choices of {', '.join(GROUPS)}, not of {key}.")
        # These are no choice by themselves: one is the lack of any, and the others need a file.
        return value.filter([n for n in choices(key) if n not in ("none", "python", "file")])
    if isinstance(value, IntervalSweep):
        raise InputError(f"{key}: an interval has no points to run. Use range(start,stop,step).")
    if isinstance(value, RangeSweep):
        decimal = _range(key, value)
        return override.sweep_string_iterator() if binary_ranges else decimal
    return override.sweep_string_iterator()


def _values(key: str, text: str, multirun: bool, binary_ranges: bool) -> list[str]:
    if not text:
        raise InputError(f"{key}= has no value. Write it without a space after the sign.")
    if is_as_typed(key):
        path = _unquoted(text)
        is_list = key.startswith(("log.truth.", "log.latlon.")) and text.startswith("[")
        several = multirun and key != "out" and path == text and not os.path.lexists(path)
        several = several and not is_list
        return path.split(",") if several else [path]
    try:
        override = parsed_value(text)
        if not override.is_sweep_override():
            return [text]
        values = list(itertools.islice(_swept(key, override, binary_ranges), MOST_POINTS + 1))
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
    name = texts.pop("experiment")
    scale = texts.pop("scale", "default")
    check_choice("experiment", name, choices("experiment"))
    check_choice("scale", scale, SCALES)
    file = yaml.safe_load((CONF / "experiment" / f"{name}.yaml").read_text(encoding="utf-8"))
    keys = dict(word.split("=", 1) for word in [*file["keys"], *file[scale]])
    return keys | texts, any("," in text and "[" not in text for text in keys.values())


def _deleted(word: str) -> tuple[str, str]:
    """Hydra's ~key, as a key and its text."""
    key = word[1:].partition("=")[0]
    if key in ("estimator", "bound"):
        return key, "none"
    raise InputError(
        f"{word}: only estimator and bound can be deleted. Leave {key} out for its default, or "
        f"write {key}=null."
    )


def _folder(key: str, text: str) -> str:
    path = re.sub(r"\$\{now:([^}]*)\}", lambda now: datetime.now().strftime(now[1]), text)
    if "${" in path:
        raise InputError(f"Of the references in {key}, only ${{now:...}} is known. Use out=FOLDER.")
    return path


def split(words: Sequence[str]) -> tuple[dict[str, str], bool]:
    """The text of each key, and whether -m is given."""
    texts: dict[str, str] = {}
    multirun = False
    key = ""  # the latest, whose value a stray word may go on
    rest = iter(words)
    for word in rest:
        name = word.partition("=")[0]
        if word in MULTIRUN_FLAGS:
            multirun = True
            key = ""
        elif word in ("--resolve", "--run"):  # as is always done
            key = ""
        elif re.match("~(estimator|bound)\\b" if is_path_key(key) else "~[a-z]", word):
            key, text = _deleted(word)
            texts[key] = text
        elif name in VALUE_FLAGS:
            key = VALUE_FLAGS[name]
            texts[key] = word.partition("=")[2] or next(rest, "")
        elif KEY.match(word):
            key, _, text = word.lstrip("+").partition("=")
            if open_section_of(key) == WHERE:
                # A dot would start a section, and headers match without it.
                key = f"{WHERE.key}.{WHERE.name_in(key).replace('.', ' ')}"
            texts[key] = text
        elif re.match(r"--?[A-Za-z]", word):
            if not re.match(r"--(mul|con|cf|res|pac)", name):
                raise InputError(f"Unknown flag {name}. Settings are written key=value: runs=100.")
            check_choice("flag", name, FLAGS)
        elif _may_go_on(key, texts.get(key, "")):
            texts[key] += f" {word}"  # The shell has split a path or a list at its spaces.
        else:
            raise InputError(f'"{word}" is not of the form key=value. See `gpbounds run --help`.')
    return texts, multirun


def _with_streams_named(texts: dict[str, str]) -> dict[str, str]:
    """`log.time=COLUMN` is for all streams, and those of `log.streams=[a,b]` keep their names."""
    named = {}
    for key, text in texts.items():
        if key in FOR_ALL_STREAMS:
            named[f"{key}.{EVERY}"] = text
        elif key == STREAMS.key:
            for topic in listed_names(text):
                named[f"{key}.{default_name(topic)}"] = topic
        else:
            named[key] = text
    return named


def _shown(texts: dict[str, str]) -> str | None:
    kind = texts.pop("--cfg", None)
    package = texts.pop("--package", "")
    if kind not in (None, "job") or (package and not kind):
        raise InputError("--cfg job prints the config, and with --package KEY a part of it.")
    return package if kind else None


def parse(words: Sequence[str], binary_ranges: bool = False) -> Request:
    """With `binary_ranges`, a range has Hydra's own values, such as 0.30000000000000004."""
    texts, multirun = split(words)
    texts = _with_streams_named(texts)
    if texts.get(NAMES_KEY):
        texts[NAMES_KEY] = _as_hydra_names(texts[NAMES_KEY])
    shown = _shown(texts)
    multirun |= texts.pop("hydra.mode", "").upper() == "MULTIRUN"
    folders = {key: texts.pop(key) for key in FOLDER_KEYS if key in texts}
    if folders:
        if "out" in texts:
            raise InputError(f"{next(iter(folders))} is another name for out. Give only one.")
        key = SWEEP_DIR if multirun else RUN_DIR
        if key not in folders:  # Only the other one is given.
            (key,) = folders
        texts["out"] = _folder(key, folders[key])
    if "experiment" in texts:
        texts, several = _with_experiment(texts)
        multirun |= several
    config = texts.pop("--config", None)
    launcher = {key: texts.pop(key) for key in list(texts) if re.match("hydra[./]launcher", key)}
    if launcher and not multirun:
        raise InputError("A launcher runs the points of a sweep. Add -m.")
    values = {key: _values(key, text, multirun, binary_ranges) for key, text in texts.items()}
    combinations = list(itertools.islice(itertools.product(*values.values()), MOST_POINTS + 1))
    if not 0 < len(combinations) <= MOST_POINTS:
        raise InputError(f"A sweep must have between 1 and {MOST_POINTS:,} points.")
    points = [dict(zip(values, chosen, strict=True)) for chosen in combinations]
    swept = [key for key in values if len(values[key]) > 1]
    return Request(points, swept, multirun, config, launcher, shown)


def parse_single(command: str, words: Sequence[str]) -> Request:
    """For a command that takes no sweep, and so has one point."""
    request = parse(words)
    if request.multirun:
        raise InputError(f"Only gpbounds run takes -m. Call {command} once for each value.")
    return request
