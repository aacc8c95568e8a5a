"""From a key's file, folder or glob to the files that it means."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path

from gpbounds.errors import InputError
from gpbounds.tables.kinds import METADATA, is_bag_folder

NO_LOGS = (".png", ".jpg", ".jpeg", ".pdf", ".md", ".yaml", ".py")
NO_NAMES = (".", "~$", "readme", "license", "licence", "thumbs.db", "desktop.ini")


def split_part(pattern: str) -> tuple[str, str | None]:
    """FILE:PART names a workbook's sheet, a topic, or the arrays that have PART in their names."""
    file, _, part = pattern.rpartition(":")
    if (
        file
        and not os.path.lexists(os.path.expanduser(pattern))
        and _is_log(Path(file).expanduser())
    ):
        return file, part
    return pattern, None


def _is_log(path: Path) -> bool:
    return path.is_file() or is_bag_folder(path)


def files_of(key: str, pattern: str, others: Sequence[Path]) -> list[Path]:
    """A file, the files in a folder, or the matches of a glob, without the `others`.

    The folder of a ROS 2 bag counts as one file.
    """
    path = Path(pattern).expanduser()
    if path.name == METADATA and is_bag_folder(path.parent):
        return [path.parent]
    if _is_log(path):
        return [path]
    # The folders that exist are names, whatever brackets they have. The rest is the pattern.
    home = next(folder for folder in (path, *path.parents) if folder.is_dir() or not folder.name)
    if path == home:
        matches = list(path.iterdir())
    else:
        names = glob.glob(str(path.relative_to(home)), root_dir=home, recursive=True)
        matches = [home / name for name in names]
    files = sorted(
        file
        for file in matches
        if _is_log(file)
        and not file.name.lower().startswith(NO_NAMES)
        and file.suffix.lower() not in NO_LOGS
        and not any(map(file.samefile, others))
    )
    if not files:
        cause = f"was not found, looking from {os.getcwd()}"
        if matches or path.is_dir():
            cause = "holds no logs, apart from those of other keys" if others else "holds no logs"
        raise InputError(f'{key}: "{pattern}" {cause}. Give a file, a folder or a glob.')
    return files
