"""The type of a topic's messages: from the bag, from files beside it, or from ROS itself."""

import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.interfaces.typing import Typesdict
from rosbags.typesys import (
    Stores,
    TypesysError,
    get_types_from_idl,
    get_types_from_msg,
    get_typestore,
)
from rosbags.typesys.msg import normalize_msgtype
from rosbags.typesys.store import Typestore

from gpbounds.errors import InputError
from gpbounds.tables.recordings.container import Channel
from gpbounds.text import decode

IDL_HEADING = re.compile(r"={80}\nIDL: .*\n")


class MessageType(NamedTuple):
    name: str
    known: Typesdict  # it, and the types of its fields
    deserialize: Callable[[bytes, str], Any]


@cache
def _standard_store() -> Typestore:
    """Those of Humble, as the bags of later releases of ROS hold their own."""
    return get_typestore(Stores.ROS2_HUMBLE)


def _defined_in_bag(name: str, definition: str) -> Typesdict:
    if not re.search(r"\bmodule \w+\s*\{", definition):
        return get_types_from_msg(definition, name)
    types: Typesdict = {}
    for part in IDL_HEADING.split(definition):
        if part.strip():
            types |= get_types_from_idl(part)
    return types


def _defined_beside(folder: Path) -> Typesdict:
    types: Typesdict = {}
    for path in sorted(folder.glob("*/msg/*.msg")):
        name = f"{path.parent.parent.name}/msg/{path.stem}"
        types |= get_types_from_msg(decode(path, path.read_bytes()), name)
    return types


def message_type(channel: Channel, folder: Path) -> MessageType:
    """`folder` is the one that holds the bag's files."""
    if channel.encoding not in ("ros1", "cdr"):
        raise InputError(f'is encoded as "{channel.encoding}", and only ROS messages are read')
    name, store = normalize_msgtype(channel.type), get_typestore(Stores.EMPTY)
    try:
        if channel.definition:
            store.register(_defined_in_bag(name, channel.definition))
        elif beside := _defined_beside(folder):
            store.register(_standard_store().fielddefs | beside)
        else:
            store = _standard_store()
        store.get_msgdef(name)
    except (TypesysError, KeyError, AssertionError) as why:
        missing = re.search(r"(?<![\w/])\w+/msg/\w+", str(why))
        if channel.definition or not missing:
            raise InputError(f"has the type {name}, whose definition cannot be read") from None
        raise InputError(
            f"has the type {name}, which the bag does not define. Copy the definition to "
            f"{folder / missing[0]}.msg"
        ) from None
    is_ros1 = channel.encoding == "ros1"
    deserialize = store.deserialize_ros1 if is_ros1 else store.deserialize_cdr
    return MessageType(name, store.fielddefs, deserialize)
