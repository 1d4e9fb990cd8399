"""Find a table in a text: its header, its delimiter, and the line at which its rows begin."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from raypso.calibration.cells import is_a_number, is_no_data
from raypso.calibration.dates import CLOCK, is_a_date
from raypso.calibration.delimiters import SPLITS, Split, cells_of

_COMMENT = re.compile(r"\s*(?:#+(?!N/A|NV)|%|!|//)\s*")
_NOTHING = re.compile(
    r'[\s,;|]*|(?:""[,;\t])+""|[\s|+:,;]*[-=_]{4}[-=_\s|+:,;]*|\W*(?:-{2,}[ |:]+)+-{2,}\W*|sep=.'
)
_UNIT = re.compile(r"\s*[(\[][^)\]]*[)\]]$")
_SAMPLE = 60  # lines
_MOST_SUBHEADINGS = 3  # lines of units and rules below a header


class Line(NamedTuple):
    number: int
    text: str  # without the mark of a comment
    is_comment: bool


class Layout(NamedTuple):
    names: list[str]  # none if there is no header
    width: int
    delimiter: str
    split: Split
    body: list[Line]


def lines_of(text: str) -> list[Line]:
    """Without those that hold nothing but delimiters, or a rule."""
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        if line.lstrip()[:1].isdigit():
            lines.append(Line(number, line, False))
        elif not _NOTHING.fullmatch(line):
            mark = _COMMENT.match(line)
            lines.append(Line(number, line[mark.end() :] if mark else line, bool(mark)))
    return lines


def is_a_value(cell: str) -> bool:
    return is_a_number(cell) or is_a_date(cell) or bool(re.fullmatch(CLOCK, cell, re.IGNORECASE))


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().strip("'").split())


def places_of(name: str, names: Sequence[str]) -> list[int]:
    """The columns of just this name, or else those that differ only in case or by a unit."""
    for form in str, _plain, lambda text: _UNIT.sub("", _plain(text)):
        if places := [place for place, own in enumerate(names) if form(own) == form(name)]:
            return places
    return []


def _sample(lines: Sequence[Line], split: Split) -> list[list[str]]:
    return [cells_of(line.text, split) for line in lines if not line.is_comment]


def _likeness(rows: list[list[str]], width: int) -> float:
    """The share of values among the cells, summed over the rows that have this width."""
    return sum(
        sum(is_a_value(cell) or is_no_data(cell) for cell in row) / width
        for row in rows
        if len(row) == width and any(map(is_a_value, row))
    )


def by_header(lines: list[Line], wanted: Sequence[str]) -> Layout | None:
    """The table below the first header with these names. A title may have them as well."""
    found, stems = None, [_UNIT.sub("", _plain(name)) for name in wanted]
    for at, line in enumerate(lines):
        if (
            found
            and not line.is_comment
            and any(map(is_a_value, cells_of(line.text, found.split)[:1]))
        ):
            break
        if not all(stem in _plain(line.text) for stem in stems):
            if found and _likeness(_sample([line], found.split), found.width):
                break
            continue
        options = []
        for delimiter, split in SPLITS:
            names = cells_of(line.text, split)
            if all(places_of(name, names) for name in wanted):
                rows = _sample(lines[at + 1 : at + _SAMPLE], split)
                if (
                    lines[at + 1 :]
                    and line.text[:1] == '"' == lines[at + 1].text[:1]
                    and all(len(row) == len(names) + 1 for row in rows)
                ):
                    names = ["", *names]  # R gives the column of the rows' names no heading
                layout = Layout(names, len(names), delimiter, split, lines[at + 1 :])
                options.append((_likeness(rows, len(names)), layout))
        if options:
            score, best = max(options, key=lambda option: option[0])
            found = best if score or not found else found
    return found


def by_shape(lines: list[Line], least_width: int, decimal: str | None) -> Layout | None:
    """The block of values, with the line above it as its header if that fits."""
    numeric = [
        at for at, line in enumerate(lines) if not line.is_comment and re.search(r"\d", line.text)
    ]
    sample, options = [lines[at] for at in numeric[:: 1 + len(numeric) // (3 * _SAMPLE)]], []
    for delimiter, split in SPLITS:
        rows = _sample(sample, split)
        for width, _ in Counter(len(row) for row in rows if len(row) >= least_width).most_common(2):
            if score := _likeness(rows, width):
                layout = _around_the_block(lines, width, delimiter, split)
                options.append(((round(score, 6), len(layout.names), delimiter != decimal), layout))
    if not options:
        return None
    rank, best = max(options, key=lambda option: option[0])
    rivals = {layout.delimiter: layout.width for own, layout in options if own == rank}
    if rivals.get(",", best.width) != best.width:
        if decimal == "." or any("." in line.text for line in sample):
            return next(layout for own, layout in options if (own, layout.delimiter) == (rank, ","))
        line = best.body[0]
        cause = 'may be one number or several; set decimal = "," or decimal = ".", or add a header'
        raise ValueError(f"line {line.number}: {line.text.strip()[:40]!r} {cause}")
    return best


def _around_the_block(lines: list[Line], width: int, delimiter: str, split: Split) -> Layout:
    def is_a_row(line: Line) -> bool:
        cells = cells_of(line.text, split)
        has_values = 2 * _likeness([cells], width) > 1 or (
            len(cells) == width and is_a_value(cells[-1])
        )
        is_gap = len(cells) <= width and is_a_value(cells[0]) and delimiter != " "
        return not line.is_comment and (has_values or is_gap or all(map(is_no_data, cells)))

    first = next((at for at, line in enumerate(lines) if is_a_row(line)), 0)
    above = (cells_of(line.text, split) for line in lines[:first][::-1][:_MOST_SUBHEADINGS])
    headers = (
        names for names in above if len(names) == width and not any(map(_UNIT.fullmatch, names))
    )
    return Layout(next(headers, []), width, delimiter, split, lines[first:])
