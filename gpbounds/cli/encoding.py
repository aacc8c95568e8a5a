"""Output that survives a terminal or a pipe that is not UTF-8."""

import codecs
import io
import sys
import unicodedata


def _plain(character: str) -> str:
    if character == "±":
        return "+/-"
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return bare or character.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_plain, error.object[error.start : error.end])), error.end


def tolerate_any_encoding() -> None:
    codecs.register_error("gpbounds", _spell_out)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="gpbounds")
