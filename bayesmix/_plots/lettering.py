"""Text in figures: always literal, in a font that has its letters, and measured without drawing."""

import io
import unicodedata
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from matplotlib import font_manager, get_cachedir, rcParams
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from bayesmix._support.errors import InputError, quoted
from bayesmix._support.files import replacing

LINE_HEIGHT = 1.3
# Hinting makes text on a screen a little wider than its outlines.
_HINTING = 1.04
_COMMON = frozenset([*map(chr, range(32, 127)), *map(chr, range(160, 256)), *"\n−–→◇"])


def printable(text: str) -> str:
    """The text on one line, without the characters that an SVG file cannot hold."""
    return "".join(
        "\ufffd" if unicodedata.category(c) in ("Cc", "Cs") or c in "\ufffe\uffff" else c
        for c in text
    )


def literal(text: str, size: float) -> dict[str, Any]:
    """Properties under which matplotlib shows the text as it is."""
    return {"fontsize": size, "family": _families(text), "parse_math": False, "usetex": False}


def text_width(text: str, size: float) -> float:
    """In points, of the longest line."""
    families = tuple(_families(text))
    return size * _HINTING * max(_ems(line, families) for line in text.split("\n"))


def wrapped(text: str, size: float, width: float) -> list[str]:
    """The lines of a paragraph. A word is never broken."""
    lines: list[str] = []
    used, space = 0.0, 0.36 * size
    for word in text.split(" "):
        # Over a whole line, hinting on a coarse screen can add up to more than the usual.
        length = _HINTING * text_width(word, size)
        if lines and used + space + length <= width:
            lines[-1] += f" {word}"
            used += space + length
        else:
            lines.append(word)
            used = length
    return lines


def font_warnings(names: Iterable[str]) -> tuple[str, ...]:
    """Say which names no installed font can draw."""
    lacking = [
        name for name in names if any(_family_with(c) is None for c in _foreign(printable(name)))
    ]
    if not lacking:
        return ()
    return (
        f"No font that matplotlib knows has all the letters of {quoted(lacking)}, so PNG and PDF "
        "figures show boxes in their place. The SVG figures and the report keep the text. Install "
        "a font such as Noto Sans, and delete matplotlib's cache folder so that it is found.",
    )


@contextmanager
def missing_letters_ignored() -> Iterator[None]:
    """Silence matplotlib's warning for each letter, where `font_warnings` gives one for all."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield


def use_small_fonts(figure: Figure) -> None:
    """Set each text that has only common letters in a copy of its font that has no others.

    It looks the same. But each PDF embeds its fonts, and to pick the letters from a whole font
    takes longer than to draw the figure.
    """
    for text in figure.findobj(Text):
        font = text.get_fontproperties()
        if font.get_file() is None and _COMMON.issuperset(text.get_text()):
            font.set_file(_small_font(font_manager.findfont(font.copy())))


@cache
def _small_font(whole: str) -> Path | None:
    """It is kept in matplotlib's cache, with a checksum. If it cannot be, the whole font serves."""
    key = zlib.crc32(Path(whole).read_bytes() + "".join(sorted(_COMMON)).encode())
    stem = Path(get_cachedir(), f"bayesmix-{key:x}")
    with suppress(OSError, InputError):
        for path in stem.parent.glob(f"{stem.name}-*.ttf"):
            if path.stem.endswith(f"-{zlib.crc32(path.read_bytes()):x}"):
                return path
        from fontTools import subset

        options = subset.Options(glyph_names=True, legacy_kern=True, layout_features=["liga"])
        options.drop_tables += ["FFTM", "GPOS", "MATH"]  # The older table has the same kerning.
        subsetter, content = subset.Subsetter(options), io.BytesIO()
        subsetter.populate(text="".join(_COMMON))
        with subset.load_font(whole, options) as font:
            subsetter.subset(font)
            font.save(content)
        path = Path(f"{stem}-{zlib.crc32(content.getvalue()):x}.ttf")
        with replacing(path) as scratch:
            scratch.write_bytes(content.getvalue())
        return path
    return None


@lru_cache(maxsize=4096)
def _ems(line: str, families: tuple[str, ...]) -> float:
    font = FontProperties(family=list(families), size=1)
    with missing_letters_ignored():
        return float(text_to_path.get_text_width_height_descent(line, font, ismath=False)[0])


def _families(text: str) -> list[str]:
    fallbacks = sorted({family for c in _foreign(text) if (family := _family_with(c))})
    return [*rcParams["font.family"], *fallbacks]


def _foreign(text: str) -> list[str]:
    """The characters that the usual font lacks."""
    if text.isascii():
        return []
    font = font_manager.get_font(font_manager.findfont(FontProperties()))
    return [c for c in text if c != "\n" and not font.get_char_index(ord(c))]


@cache
def _family_with(character: str) -> str | None:
    upright = (f for f in font_manager.fontManager.ttflist if f.style == "normal")
    for entry in sorted(upright, key=lambda f: (f.weight != 400, "Sans" not in f.name, f.name)):
        # The last-resort font has a box for every character.
        if "Last Resort" not in entry.name:
            try:
                if font_manager.get_font(entry.fname).get_char_index(ord(character)):
                    return entry.name
            except (OSError, RuntimeError):
                continue
    return None
