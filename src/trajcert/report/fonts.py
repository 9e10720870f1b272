"""Fonts for names that Matplotlib's own font cannot write, such as those in Chinese or Japanese."""

import logging
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def add_fonts(figure: Figure) -> None:
    """Let each text of a figure fall back on fonts of this machine, for the characters that its own font lacks."""
    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            own = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
            if lacking := frozenset(c for c in text.get_text() if c.isprintable() and not own.get_char_index(ord(c))):
                text.set_fontfamily([*dict.fromkeys([*text.get_fontfamily(), *_families(lacking)])])


@lru_cache(maxsize=1024)
def _families(characters: frozenset[str]) -> list[str]:
    """Few fonts that have the characters between them."""
    has = {}
    for path in _installed():
        font = FT2Font(path)
        has[path] = {character for character in characters if font.get_char_index(ord(character))}
    families, lacking = [], set(characters)
    while any(lacking & own for own in has.values()):
        best = max(has, key=lambda path: len(has[path] & lacking))
        families.append(_family(best))
        lacking -= has[best]
    if lacking:
        _say_none()
    return families


@cache
def _installed() -> list[str]:
    """The usable font files, plain ones first. Matplotlib's own list lacks those installed since its first use."""
    found = []
    for path in font_manager.findSystemFonts():
        try:
            entry = font_manager.ttfFontProperty(FT2Font(path))
        except (OSError, RuntimeError, ValueError):  # Damaged, or only bitmaps.
            continue
        if "lastresort" not in Path(path).name.lower():  # That one has a box for every character.
            found.append((entry.style != "normal", entry.weight != 400, "Sans" not in entry.name, path))
    return [path for *_, path in sorted(found)]


@cache
def _family(path: str) -> str:
    """Make a font known to Matplotlib. It serves for bold text too, since many such fonts have one weight."""
    entry = font_manager.ttfFontProperty(FT2Font(path))
    font_manager.fontManager.ttflist += [replace(entry, weight=weight) for weight in (400, 700)]
    return entry.name


@cache
def _say_none() -> None:
    logging.getLogger("trajcert").warning(
        "No font on this machine has all the characters of your names, so the plots show boxes for some. "
        "Install one that has, such as fonts-noto-cjk for Chinese, Japanese and Korean."
    )
