"""Running a user's Python file, and saying where in it something went wrong."""

import hashlib
import importlib
import inspect
import os
import re
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from gpbounds.errors import InputError
from gpbounds.functions.imports import import_hashes

_LIBRARIES = (
    str(Path(__file__).parent) + os.sep,
    *(sysconfig.get_path(name) + os.sep for name in ("stdlib", "purelib", "platlib")),
)
# The user's own modules, by the folder that they were imported from.
_IMPORTED: dict[Path, dict[str, ModuleType]] = {}


def name_of(function: object) -> str:
    if isinstance(function, partial):
        return name_of(function.func)
    return getattr(function, "__name__", type(function).__name__)


def describe(error: BaseException) -> str:
    """The exception, with the last line of the user's own code that it passed through."""
    text = " ".join(str(error).split()).rstrip(".")[:300]
    said = f"{type(error).__name__}: {text}" if text else type(error).__name__
    return said if isinstance(error, SyntaxError) else f"{said} {users_line(error)}".strip()


def users_line(error: BaseException) -> str:
    frames = [f for f in traceback.extract_tb(error.__traceback__) if is_users_file(f.filename)]
    return f"({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""


def is_users_file(file: str) -> bool:
    is_installed = re.search("(site|dist)-packages", file)
    return not (is_installed or file.startswith((*_LIBRARIES, "<frozen")))


@contextmanager
def importing_from(folder: Path) -> Iterator[None]:
    """Let code import the modules in `folder`, as a script there could, and note which it does."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))  # It stays, for imports inside functions.
    importlib.invalidate_caches()
    before = set(sys.modules)
    try:
        yield
    finally:
        for name in set(sys.modules) - before:
            file = getattr(sys.modules[name], "__file__", None)
            if file and is_users_file(file) and Path(file).is_relative_to(folder):
                _IMPORTED.setdefault(folder, {})[name] = sys.modules[name]


def imported_modules() -> list[ModuleType]:
    return [module for modules in _IMPORTED.values() for module in modules.values()]


def imported_hashes(folder: Path) -> dict[str, str]:
    """The SHA-256 of each module that was imported from `folder`."""
    modules = [m for name, m in _IMPORTED.get(folder, {}).items() if not name.startswith("_file_")]
    paths = sorted(Path(str(module.__file__)) for module in modules)
    return {str(p): hashlib.sha256(p.read_bytes()).hexdigest() for p in paths if p.is_file()}


def _source(key: str, path: Path) -> bytes:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f'{key}: "{path}" cannot be read: {error.strerror}.') from None
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):  # as PowerShell saves it
        return content.decode("utf-16", "replace").encode()
    return content


def function_in(key: str, file: str | None, call: str) -> tuple[Callable[..., Any], dict[str, str]]:
    """The function that `call` shows, such as "build()", and the hashes of the code behind it."""
    if not isinstance(file, str):
        raise InputError(f"Give {key}=FILE, a Python file that defines {call}.")
    path = Path(file).expanduser().absolute()
    source = _source(key, path)
    digest = hashlib.sha256(source).hexdigest()
    name = f"_file_{hashlib.sha256(os.fsencode(path) + source).hexdigest()[:16]}"
    if name not in sys.modules:
        with importing_from(path.parent):
            module = sys.modules[name] = ModuleType(name)
            module.__file__ = str(path)
            try:
                exec(compile(source, path, "exec", dont_inherit=True), vars(module))
            except (Exception, SystemExit) as error:
                del sys.modules[name]
                raise InputError(f"{key}: {path.name} raised {describe(error)}.") from error
    function = getattr(sys.modules[name], call.partition("(")[0], None)
    if not callable(function):
        members = vars(sys.modules[name]).items()
        own = [n for n, f in members if inspect.isfunction(f) and f.__module__ == name]
        raise InputError(
            f"{key}: {path.name} must define {call}, and it defines {', '.join(own) or 'nothing'}."
        )
    return function, {str(path): digest} | import_hashes(path, source, is_users_file)
