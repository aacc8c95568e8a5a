"""From a key's file, folder or glob to the files that it means."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path

from gpbounds.errors import InputError

NO_LOGS = (".png", ".jpg", ".jpeg", ".pdf", ".md", ".yaml", ".py")
NO_NAMES = (".", "~$", "readme", "license", "licence", "thumbs.db", "desktop.ini")


def split_part(pattern: str) -> tuple[str, str | None]:
    """FILE:PART names a sheet of a workbook, or the arrays that have PART in their names."""
    file, _, part = pattern.rpartition(":")
    if file and not os.path.lexists(os.path.expanduser(pattern)) and _is_file(file):
        return file, part
    return pattern, None


def _is_file(name: str) -> bool:
    return os.path.isfile(os.path.expanduser(name))


def files_of(key: str, pattern: str, others: Sequence[Path]) -> list[Path]:
    """A file, the files in a folder, or the matches of a glob, without the `others`."""
    path = Path(pattern).expanduser()
    if path.is_file():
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
        if file.is_file()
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
