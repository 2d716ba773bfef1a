"""Fonts for the users' text, in whatever script it is written."""

import contextlib
import unicodedata
from collections.abc import Iterator

from matplotlib import font_manager
from matplotlib.font_manager import FontEntry, FontProperties
from matplotlib.text import Text

from ..wording import counted

_STAND_IN = "\N{REPLACEMENT CHARACTER}"
_UNPRINTABLE = ("Cc", "Cs")  # control characters, and the bytes of a file name that are no text
_BOXES_ONLY = "lastresort"  # a font that has a box for every character
_NAMED = 5  # characters


def _held(font: str, characters: set[str]) -> set[str]:
    try:
        face = font_manager.get_font(font)
    except (OSError, RuntimeError):  # it was removed or is damaged, or it holds coloured bitmaps alone
        return set()
    return {character for character in characters if face.get_char_index(ord(character))}


def _installed() -> list[FontEntry]:
    """matplotlib lists the fonts once, and would never learn of one that is installed later."""
    manager = font_manager.fontManager
    for path in set(font_manager.findSystemFonts()) - {entry.fname for entry in manager.ttflist}:
        with contextlib.suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)
    return manager.ttflist


def _families(wanted: set[str]) -> Iterator[tuple[str, set[str]]]:
    """Each with what it holds of these characters. Those that hold most come first, and then those without serifs."""
    entries = [entry for entry in _installed() if _BOXES_ONLY not in entry.name.lower().replace(" ", "")]
    counts = {path: len(_held(path, wanted)) for path in {entry.fname for entry in entries}}
    useful = [entry for entry in entries if counts[entry.fname]]
    useful.sort(key=lambda entry: (-counts[entry.fname], "Sans" not in entry.name, entry.name))
    for name in dict.fromkeys(entry.name for entry in useful):
        yield name, _held(font_manager.findfont(FontProperties(family=[name])), wanted)


def choose_fonts(texts: list[Text]) -> str | None:
    """Adds the fonts that the texts need. If some characters are in none, returns what to do about it."""
    characters = {character for text in texts for character in text.get_text()} - {"\n"}
    unprintable = {character for character in characters if unicodedata.category(character) in _UNPRINTABLE}
    missing = characters - unprintable - _held(font_manager.findfont(FontProperties()), characters)
    fallbacks = []
    for name, held in _families(missing) if missing else ():
        if held & missing:
            fallbacks.append(name)
            missing = missing - held
        if not missing:
            break
    stand_ins = dict.fromkeys(map(ord, missing | unprintable), _STAND_IN)
    for text in texts:
        text.set_text(text.get_text().translate(stand_ins))
        text.set_fontfamily([*text.get_fontfamily(), *fallbacks])
    if not missing:
        return None
    return (
        f"No installed font has {counted(len(missing), 'character')} of this figure's text, such as "
        f"{' '.join(sorted(missing)[:_NAMED])}, so a question mark stands for each. Install a font for that script, "
        "or copy its file to ~/.fonts, and plot again. On Debian and Ubuntu, the package fonts-noto-cjk has Chinese, "
        "Japanese and Korean, and fonts-noto-core has most other scripts."
    )
