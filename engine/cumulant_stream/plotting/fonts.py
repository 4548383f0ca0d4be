"""Fonts for users' names and labels, in scripts that matplotlib's own font lacks."""

from collections.abc import Iterator
from pathlib import Path

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from ..messages import listed, warn_caller


def _lacking(characters: set[str], path: str) -> set[str]:
    try:
        known = FT2Font(path).get_charmap()
    except (OSError, RuntimeError):  # A file that is gone, or a font of bitmaps.
        return characters
    return {character for character in characters if ord(character) not in known}


def _installed_fonts() -> Iterator[str]:
    """Yield the paths of the fonts that matplotlib knows, plain ones first, and then of any installed since."""
    entries = sorted(font_manager.fontManager.ttflist, key=lambda entry: (entry.weight != 400, entry.fname))
    known = dict.fromkeys(entry.fname for entry in entries)
    yield from (path for path in known if not Path(path).name.startswith("LastResort"))  # It has a box for everything.
    yield from sorted(set(font_manager.findSystemFonts()) - set(known))


def _family_of(path: str) -> str:
    manager = font_manager.fontManager
    if not any(entry.fname == path for entry in manager.ttflist):
        manager.addfont(path)
    return next(entry.name for entry in manager.ttflist if entry.fname == path)


def find_fonts(figure: Figure) -> None:
    """Let a figure's texts fall back on installed fonts that have their characters. Warn of those that none has."""
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    characters = {character for text in texts for character in text.get_text() if character.isprintable()}
    lacking = _lacking(characters, font_manager.findfont(font_manager.FontProperties())) if texts else set()
    if not lacking:
        return
    families = []
    for path in _installed_fonts():
        rest = _lacking(lacking, path)
        if rest != lacking:
            families.append(_family_of(path))
        lacking = rest
        if not lacking:
            break
    for text in texts:
        text.set_fontfamily([*text.get_fontfamily(), *families])
    if lacking:
        names = dict.fromkeys(text.get_text() for text in texts if lacking & set(text.get_text()))
        warn_caller(
            f"no installed font has all the characters of {listed(list(names), 6)}, so some are drawn as boxes: "
            "install one that does, such as Noto Sans CJK for Chinese, Japanese and Korean"
        )
