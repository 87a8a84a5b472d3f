"""The font for a user's text. VTK leaves out, without a word, what its font lacks."""

from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path

import matplotlib
from matplotlib import font_manager
from PIL import ImageFont

from structkf.diagnostics import warn

# VTK's own fonts have little beyond ASCII.
FONT = str(Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"))
_LAST_DRAWN = 0xFFFF  # VTK drops the characters above, such as emoji, in any font


def lettered(text: str) -> tuple[str, str]:
    """The text and the file of a font that has all of it.

    If no installed font has, each missing character is spelled as its code, with a warning.
    """
    text = "".join(c if c.isprintable() else " " for c in text)
    if font := _font_with(frozenset(text)):
        return text, font
    missing = [c for c in dict.fromkeys(text) if c not in _characters(FONT)]
    codes = {ord(c): f"[U+{ord(c):04X}]" for c in missing}
    advice = (
        f" Install a font for that script, such as Noto Sans, and delete the font list in "
        f'"{matplotlib.get_cachedir()}".'
    )
    warn(
        "font-missing",
        f'No installed font can draw "{"".join(missing)}", so the picture shows codes such as '
        f"{codes[ord(missing[0])]}.{advice * (min(codes) <= _LAST_DRAWN)}",
    )
    return text.translate(codes), FONT


def text_width(text: str, font: str, size: float) -> float:
    """In the unit of ``size``."""
    return _face(font).getlength(text) * size / _face(font).size


@lru_cache(256)
def _font_with(characters: frozenset[str]) -> str | None:
    if characters <= _characters(FONT):
        return FONT
    plainest = sorted(
        font_manager.fontManager.ttflist,
        key=lambda f: (f.style != "normal", f.weight != 400, "Sans" not in f.name, f.fname),
    )
    # The last resort has every character, but only as a box.
    files = dict.fromkeys(f.fname for f in plainest if "Last Resort" not in f.name)
    return next((file for file in files if characters <= _characters(file)), None)


@lru_cache(8)
def _characters(font: str) -> frozenset[str]:
    with suppress(OSError, RuntimeError):  # a font that was removed since the list was made
        codes = font_manager.get_font(font).get_charmap()
        return frozenset(chr(code) for code in codes if code <= _LAST_DRAWN)
    return frozenset()


@cache
def _face(font: str) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(font, 100)
