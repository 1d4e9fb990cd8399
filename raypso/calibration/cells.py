"""Numbers as people, spreadsheets and Fortran write them in a table."""

import contextlib
import re
from collections.abc import Collection, Sequence

import numpy as np

from raypso.arrays import Floats
from raypso.text import NUMBER, fortran_float

_NO_DATA = frozenset({
    "", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", ".", "..", "...", "?", "na", "n/a", "n.a.",
    "nan", "-nan", "+nan", "nd", "n.d.", "null", "nil", "none", "missing", "nodata", "no data",
    "#n/a", "#nv", "<na>",
})  # fmt: skip
_DIGITS = r"\d(?:[\d.,'\u2019 \u00a0\u2009\u202f]*\d)?[.,]?|[.,]\d+"
_WRITTEN = re.compile(rf"[-+\u2212]? ?(?:{_DIGITS})(?:[eEdDqQ]?[-+\u2212]?\d+)?")
_SPACED = re.compile(r"(?<=\d)['\u2019 \u00a0\u2009\u202f](?=\d{3}(?!\d))|(?<=^[-+]) ")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER_MARK = {".": ",", ",": "."}


class CellError(ValueError):
    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


def is_no_data(cell: str) -> bool:
    return cell.lower() in _NO_DATA


def is_a_number(cell: str) -> bool:
    """In any notation. Fortran's stars for a number that is too wide count as one."""
    return bool(_WRITTEN.fullmatch(cell) or re.fullmatch(r"(?i)\*{3,}|[-+]?inf(inity)?", cell))


def _tidy(cell: str) -> str:
    return _SPACED.sub("", cell.replace("\N{MINUS SIGN}", "-"))


def decimal_mark(columns: Sequence[Sequence[str]], delimiter: str, may_group: bool) -> str:
    """That of a whole table. Only people and spreadsheets, not programs, group thousands."""
    if delimiter != ";" and not any("," in cell for column in columns for cell in column):
        return "."
    doubtful = None
    for column in columns:
        cells = [(row, _tidy(cell)) for row, cell in enumerate(column) if is_a_number(cell)]
        has_whole = any(cell.lstrip("-+").isdecimal() for _, cell in cells)
        for row, cell in cells:
            if not (marks := re.findall("[.,]", cell)):
                continue
            if len(marks) > 1:
                return marks[-1] if marks[0] != marks[-1] else _OTHER_MARK[marks[0]]
            if not (may_group and _GROUPED[marks[0]].fullmatch(cell)):
                return marks[0]
            # A semicolon suggests a decimal comma, and 987 beside 1,234 suggests thousands.
            if has_whole or (marks[0] == "," and delimiter != ";") or not doubtful:
                doubtful = row, cell, marks[0], has_whole or (marks[0] == "," and delimiter != ";")
    if doubtful and doubtful[3]:
        cause = f'{doubtful[1]} may be a fraction or thousands; set decimal = "," or decimal = "."'
        raise CellError(doubtful[0], cause)
    return doubtful[2] if doubtful else "."


def numbers_in(cells: Sequence[str], decimal: str, missing: Collection[float | str] = ()) -> Floats:
    """NaN where a cell says that it has no data."""
    numbers = None
    if decimal == ".":
        with contextlib.suppress(ValueError):
            numbers = np.fromiter(map(float, cells), float, len(cells))
    if numbers is None:
        numbers = np.array([_number(row, cell, decimal, missing) for row, cell in enumerate(cells)])
    for marker in missing:
        is_marked = (
            [cell == marker for cell in cells] if isinstance(marker, str) else numbers == marker
        )
        numbers[is_marked] = np.nan
    return numbers


def _number(row: int, cell: str, decimal: str, missing: Collection[float | str]) -> float:
    if is_no_data(cell) or cell in missing:
        return np.nan
    other = _OTHER_MARK[decimal]
    whole, mark, fraction = _tidy(cell).partition(decimal)
    if _GROUPED[other].fullmatch(whole):
        whole = whole.replace(other, "")
    word = whole + "." * len(mark) + fraction
    if other in whole + fraction and is_a_number(cell):
        raise CellError(row, f"{cell!r} does not have the table's decimal mark {decimal!r}")
    if NUMBER.fullmatch(word) or re.fullmatch(r"(?i)[-+]?inf(inity)?", word):
        return fortran_float(word)
    if cell.startswith("***"):
        raise CellError(row, f"{cell!r} stands for a number that was too wide for its field")
    raise CellError(row, f"{cell[:40]!r} is not a number")
