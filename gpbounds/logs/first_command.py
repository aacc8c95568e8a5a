"""A `check` command for some files, with a guess at what a model of them would measure."""

import re
import shlex
from collections.abc import Iterator

import numpy as np

from gpbounds.arrays import Array
from gpbounds.logs.overview import Overview
from gpbounds.tables.contents import Contents
from gpbounds.tables.fills import FEWEST_VALUES
from gpbounds.tables.names import name_and_unit, names_a_time
from gpbounds.tables.streams.fix_columns import fix_columns
from gpbounds.tables.streams.stamps import counts_steps

TRUTH = re.compile(r"(?i)tru(e|th)|mocap|vicon|optitrack|trajectory|(?<![a-z])(gt|ref)(?![a-z])")
DERIVED = re.compile(
    r"(?i)setpoint|estimat|filtered|global_position|local_position|cmd|goal|actuator|cpu|status|battery"
)
BOOKKEEPING = re.compile(r"(?i)(.*[._])?(seq|id|index|dt|recorded|line|level)$|.*covariance")
AIDING = re.compile(r"(?i)gps|gnss|baro|air_data|range|uwb|distance|depth|mag|pose|position")
MOST_COLUMNS = 3


def _counts(values: Array) -> bool:
    """Whether they are whole numbers that only rise, as those of an index or a second clock do."""
    steps = np.diff(values)
    return bool(len(steps) > FEWEST_VALUES and (steps >= 0).all() and not (values % 1).any())


def _varying(overview: Overview, stream: str) -> list[str]:
    """The columns of numbers that change, and may be readings."""
    contents, names = overview.contents[stream], []
    clock = overview.timed[stream].stamps.column if stream in overview.timed else None
    for name, values in contents.arrays.items():
        if values.dtype != float or values.shape[:1] != (contents.rows,) or name == clock:
            continue
        is_other = names_a_time(name) or counts_steps(name) or name in contents.unnamed
        known = values[np.isfinite(values)]
        is_other = is_other or bool(TRUTH.search(name)) or (values.ndim == 1 and _counts(known))
        if not is_other and known.size and np.ptp(known):
            names.append(name)
    return [name for name in names if not BOOKKEEPING.fullmatch(name)] or names


def _position(contents: Contents, varying: list[str]) -> list[str]:
    names = fix_columns(contents)
    if names and names.latitude in varying:
        return ["east", "north"]
    is_axis = re.compile(r"(.*pos(ition)?)?[xyz]")
    return [name for name in varying if is_axis.fullmatch(name_and_unit(name)[0])][:MOST_COLUMNS]


def _readings(overview: Overview) -> tuple[str, list[str]] | None:
    """A position if there is one, and of the slowest stream, as faster ones are often inputs."""
    ranked = []
    for stream, contents in overview.contents.items():
        varying = _varying(overview, stream)
        if not varying:
            continue
        position = _position(contents, varying)
        rank = (
            bool(TRUTH.search(stream) or DERIVED.search(stream)),
            position != ["east", "north"],
            not position,
            not AIDING.search(stream),
            contents.rows or 0,
        )
        ranked.append((rank, stream, position or varying[:MOST_COLUMNS]))
    return min(ranked)[1:] if ranked else None


def _file_keys(overview: Overview) -> Iterator[str]:
    first, *others = overview.files
    if others:
        yield from (f"log.streams.{file.name}={file.written}" for file in overview.files)
        return
    yield f"log.file={first.written}"
    if first.has_groups:
        yield f"log.streams=[{','.join(first.streams)}]"


def _listed(column: str) -> str:
    return f'"{column}"' if re.search(r"[,()\[\]']", column) else column


def first_command(overview: Overview, given: list[str]) -> str | None:
    """`given` are the keys of the user's own. None if no column could be a reading."""
    readings = _readings(overview)
    if readings is None:
        return None
    stream, fields = readings
    is_table = len(overview.files) == 1 and overview.files[0].is_table
    columns = [field if is_table else f"{stream}.{field}" for field in fields]
    words = [
        "model.file=model.py",
        *_file_keys(overview),
        f"log.y=[{','.join(map(_listed, columns))}]",
        *(f"log.time_unit.{name}={unit}" for name, unit in overview.assumed_units.items()),
        *given,
    ]
    return " ".join(["gpbounds check", *map(_quoted, words)])


def _quoted(word: str) -> str:
    """In double quotes where those will do, as the shells of Windows know no others."""
    if shlex.quote(word) == word or re.search(r'["$`\\!]', word):
        return shlex.quote(word)
    return f'"{word}"'
