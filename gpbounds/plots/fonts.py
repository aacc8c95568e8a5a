"""Fonts for users' text, such as node names in Chinese."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from gpbounds.errors import warn


@cache
def _characters(file: str) -> frozenset[int]:
    with suppress(OSError, RuntimeError):
        return frozenset(font_manager.get_font(file).get_charmap())
    return frozenset()


@cache
def _family_with(character: str) -> str | None:
    """An installed font that has it: "" for the usual one, and None if there is none."""
    if character.isascii():
        return ""
    if ord(character) in _characters(font_manager.findfont(font_manager.FontProperties())):
        return ""
    for font in font_manager.fontManager.ttflist:
        plain = font.style == "normal" and "Last Resort" not in font.name
        if (
            plain
            and font.weight in (400, 500, "normal")
            and ord(character) in _characters(font.fname)
        ):
            return font.name
    return None


def drawable(text: str) -> str:
    """With a code in place of each character that no font has, so that names stay apart."""
    if all(_family_with(character) is not None for character in text):
        return text
    warn(
        "No installed font has all the characters of the names, so the pictures show their Unicode "
        "numbers. Install one, such as Noto Sans CJK, delete Matplotlib's font cache, and use "
        "gpbounds plot."
    )
    return "".join(c if _family_with(c) is not None else f"[{ord(c):X}]" for c in text)


def with_fonts(figure: Figure) -> Figure:
    """Give each text the further fonts that it needs."""
    for text in figure.findobj(Text):
        if further := {family for c in text.get_text() if (family := _family_with(c))}:
            text.set_fontfamily([*text.get_fontfamily(), *sorted(further)])
    return figure
