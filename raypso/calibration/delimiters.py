"""The ways in which a line of a table may be divided into cells."""

import csv
import functools
import re
from collections.abc import Callable

Split = Callable[[str], list[str]]

_TRAILING_COMMENT = re.compile(r"\s+(?:#(?!N/A|NV)|!|//).*")
# A quoted text; or a word, with the time of day or the unit that belongs to it.
_QUOTED, _WORD = r'"[^"]*"', r"\S+(?: [(\[][^)\]]*[)\]])?"
_WITH_TIME = r"\d[\w./-]{5,} \d\d?:\d\d\S*(?: [AaPp][Mm]\b)?"
_TOUCHING = re.compile(r"(?:(?<=\.\d\d)|(?<=\d\d\d)|(?<=[eEdD][-+]\d\d)|(?<=\.\d))(?=-\d*\.\d)")


def _at(delimiter: str, line: str) -> list[str]:
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _at_bars(line: str) -> list[str]:
    return _at("|", line.strip().removeprefix("|"))


def _at_wide_gaps(line: str) -> list[str]:
    return [
        cell.strip('"') for cell in re.split(r" *\t\s*|\s{2,}", _TOUCHING.sub("  ", line.strip()))
    ]


def _at_spaces(word: re.Pattern[str], line: str) -> list[str]:
    """Fortran's fixed fields leave no space before a minus sign."""
    return [cell.strip('"') for cell in word.findall(_TOUCHING.sub(" ", line))]


SPLITS: list[tuple[str, Split]] = [
    *((delimiter, functools.partial(_at, delimiter)) for delimiter in "\t;,"),
    ("|", _at_bars),
    (" ", functools.partial(_at_spaces, re.compile(f"{_QUOTED}|{_WITH_TIME}|{_WORD}"))),
    (" ", functools.partial(_at_spaces, re.compile(f"{_QUOTED}|{_WORD}"))),
    (" ", _at_wide_gaps),
]


def cells_of(line: str, split: Split) -> list[str]:
    """Without a comment or empty cells at the end."""
    try:
        has_comment = ("#" in line or "!" in line or "//" in line) and '"' not in line
        cells = split(_TRAILING_COMMENT.sub("", line) if has_comment else line)
    except csv.Error:
        return [line]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells or [""]
