"""Telling a file's format by its content, and saying so where its name claims another."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gpbounds.errors import InputError
from gpbounds.tables.gpx import is_gpx
from gpbounds.tables.hdf5 import is_hdf5
from gpbounds.tables.nmea import is_nmea
from gpbounds.tables.notes import Notes
from gpbounds.tables.packing import first_bytes
from gpbounds.tables.streams.keys import BAG_FILE

ROS1, ROS2, MCAP, ULOG = "a ROS 1 bag", "a ROS 2 bag", "an MCAP file", "a PX4 ULog file"
GPX, NMEA, HDF5, MATLAB = "a GPX file", "an NMEA file", "an HDF5 file", "a MATLAB file"
TEXT, OTHER_TABLE, UNKNOWN = "a text file", "a table or an archive", "of no known format"
BAGS = ROS1, ROS2, MCAP
MARKS = {
    b"#ROSBAG V": ROS1,
    b"SQLite format 3\0": ROS2,
    b"\x89MCAP": MCAP,
    b"ULog\x01\x12\x35": ULOG,
    b"MATLAB ": MATLAB,
}
OTHER_MARKS = b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x93NUMPY"
BY_SUFFIX = {".bag": ROS1, ".db3": ROS2, ".mcap": MCAP, ".ulg": ULOG, ".gpx": GPX, ".nmea": NMEA}
BY_SUFFIX |= {".h5": HDF5, ".hdf5": HDF5}
METADATA = "metadata.yaml"
FORMATS = (
    "The formats that are read are text tables, xlsx, Parquet, npz, MATLAB, HDF5, ROS bags, MCAP, "
    "ULog, NMEA and GPX."
)


def bag_files(folder: Path) -> list[Path]:
    """The files of a ROS 2 bag in their order. None, if the folder is no such bag.

    After a crash it has no metadata, and only the names show that its files belong together.
    """
    files = [path for path in folder.iterdir() if BAG_FILE.fullmatch(path.name)]
    numbered = re.escape(folder.absolute().name) + r"_\d+\..*"
    if (folder / METADATA).is_file() or all(re.fullmatch(numbered, path.name) for path in files):
        return sorted(files, key=lambda path: (len(path.name), path.name))
    return []


def is_bag_folder(path: Path) -> bool:
    return path.is_dir() and bool(bag_files(path))


def kind_of(path: Path) -> str:
    if path.is_dir():
        return ROS2
    start = first_bytes(path, 20_000)
    for mark, kind in MARKS.items():
        if start.startswith(mark):
            return kind
    if start.startswith(OTHER_MARKS):
        return OTHER_TABLE
    for fits, kind in (is_hdf5, HDF5), (is_gpx, GPX), (is_nmea, NMEA):
        if fits(start):
            return kind
    is_utf16 = start.startswith((b"\xff\xfe", b"\xfe\xff"))
    return TEXT if is_utf16 or not re.search(rb"[\0-\x08]", start.rstrip(b"\0")) else UNKNOWN


def _misnaming(path: Path) -> str:
    """A clause on what the file is, if its name says something else."""
    kind = kind_of(path)
    named = next((BY_SUFFIX[s.lower()] for s in path.suffixes if s.lower() in BY_SUFFIX), None)
    if path.is_dir() or named == kind or (named, kind) == (HDF5, MATLAB):
        return ""
    if named is None:
        is_surprise = kind in (*BAGS, ULOG) and path.suffix.lower() in (".csv", ".txt", ".mat")
        return f"{path.name} is {kind}, whatever its name" if is_surprise else ""
    start = first_bytes(path, 40)
    if not start:
        kind = "empty"
    elif kind in (TEXT, UNKNOWN):
        kind = f"{kind} and begins with {repr(start).removeprefix('b')}"
    return f"{path.name} is named like {named}, but is {kind}"


@contextmanager
def minding_the_name(path: Path, notes: Notes) -> Iterator[None]:
    """Say so, in a note or before an error, if the file is not what its name says."""
    misnaming = _misnaming(path)
    if not misnaming:
        try:
            yield
        except InputError as error:
            if "is not a text file" in str(error):
                raise InputError(f"{path} is {UNKNOWN}. {FORMATS}") from None
            raise
        return
    if kind_of(path) == UNKNOWN:
        raise InputError(f"{misnaming}. {FORMATS}")
    notes.assume(misnaming)
    try:
        yield
    except InputError as error:
        if str(error).startswith(misnaming):
            raise
        raise InputError(f"{misnaming}. {error}") from None
