"""The user's own modules that a file may import, at any time. They are found without running it."""

import ast
import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from importlib.machinery import PathFinder
from pathlib import Path

# With one of these, a file can import a module whose name it does not spell out.
BY_COMPUTED_NAME = {"import_module", "__import__", "spec_from_file_location", "run_path"}


def _files(name: str, folders: list[str]) -> Iterator[Path]:
    """Of the module with this dotted name, and of the packages above it."""
    for word in name.split("."):
        if not (word and (spec := PathFinder.find_spec(word, folders))):
            return
        if spec.origin:
            yield Path(spec.origin)
        # A namespace package's own list would look for its parent among the loaded modules.
        folders = [str(Path(folder, word)) for folder in folders if Path(folder, word).is_dir()]


def _is_by_computed_name(node: ast.AST) -> bool:
    return getattr(node, "attr", getattr(node, "id", None)) in BY_COMPUTED_NAME


@lru_cache(maxsize=64)
def _imports_in(source: bytes) -> list[ast.AST]:
    return [
        node
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Import | ast.ImportFrom) or _is_by_computed_name(node)
    ]


def _imported_by(path: Path, source: bytes) -> Iterator[Path]:
    for node in _imports_in(source):
        names, folders = [], sys.path
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module or ''}.{alias.name}".lstrip(".") for alias in node.names]
            folders = [str(path.parents[node.level - 1])] if node.level else folders
        else:
            yield from path.parent.glob("*.py")
        for name in names:
            if name.partition(".")[0] != "gpbounds":
                yield from _files(name, folders)


def import_hashes(path: Path, source: bytes, is_own: Callable[[str], bool]) -> dict[str, str]:
    """The SHA-256 of each such module whose file `is_own`."""
    sources, waiting = {path: source}, [path]
    for importer in waiting:
        # What cannot be parsed or read is reported when it is imported, if it ever is.
        with suppress(SyntaxError, ValueError, IndexError, OSError):
            for imported in map(Path.absolute, _imported_by(importer, sources[importer])):
                if imported not in sources and is_own(str(imported)):
                    sources[imported] = imported.read_bytes()
                    waiting.append(imported)
    return {str(p): hashlib.sha256(sources[p]).hexdigest() for p in sorted(waiting[1:])}
