"""Text as programs and editors really save it."""

import codecs
import re
from collections.abc import Iterable

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
BYTE_ORDER_MARK = "\N{ZERO WIDTH NO-BREAK SPACE}"

# Fortran writes 1.0D-03, and drops the letter from a three-digit exponent: 1.0-103.
_EXPONENT = r"[eEdDqQ][-+]?\d+"
NUMBER = re.compile(
    rf"[-+]?(?:\d+\.\d*|\.\d+)(?:{_EXPONENT}|[-+]\d{{3}}(?![\d.]))?|[-+]?\d+(?:{_EXPONENT})?"
)


def fortran_float(word: str) -> float:
    """The value of a match of NUMBER."""
    return float(re.sub(r"(?<=[\d.])([dDqQ]|(?=[-+]\d{3}$))", "e", word))


def without_terminal_codes(text: str) -> str:
    return re.sub(r"\x1b(\[[0-9;?]*[A-Za-z]|\(B)|\0", "", text)


def wide_encoding(start: bytes) -> str | None:
    """The UTF-16 or UTF-32 that a file begins in, if any. Decoding keeps its byte-order mark."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, Latin text has a zero in every other byte. Padding has them in both.
    even, odd = (half.count(0) / max(1, len(half)) for half in (start[::2], start[1::2]))
    if abs(even - odd) > 0.5 and len(start) >= 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def with_newlines(text: str) -> str:
    """One kind of line end, and no byte-order mark or end-of-file character."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace(BYTE_ORDER_MARK, "").rstrip("\x1a")


def distinct(names: Iterable[str]) -> list[str]:
    """A name that is taken, as by a parameter called fitness, gets a trailing underscore."""
    found: dict[str, None] = {}
    for name in names:
        while name in found:
            name += "_"
        found[name] = None
    return list(found)


def encodable(text: str) -> str:
    """A file name that is not UTF-8 holds characters that no encoding takes. These get escapes."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()
