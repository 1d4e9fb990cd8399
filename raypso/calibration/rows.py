"""Tell the rows of a table from the text among them, and divide each into its cells."""

import functools
import itertools
from collections.abc import Iterator, Sequence

from raypso.calibration.cells import is_no_data
from raypso.calibration.delimiters import cells_of
from raypso.calibration.layout import Layout, Line, is_a_value

_SAMPLE = 50  # rows
_ZEROS = str.maketrans("123456789", "0" * 9)

Span = tuple[int, int]


class Rows:
    """Text among a program's rows is passed over, since a row that is lost so will be missed."""

    def __init__(self, layout: Layout, anchor: int, wanted: Sequence[int], is_output: bool) -> None:
        """The `anchor` is the column that has a value in every row, if any has."""
        self._layout, self._wanted, self._is_output = layout, wanted, is_output
        self._anchor, self._width = anchor, layout.width
        self._lines = [line for line in layout.body if not line.is_comment]
        self.notes: list[str] = []

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        """The number of each one's line, and its cells."""
        anchor, width, names = self._anchor, self._width, self._layout.names
        sample = [c for _, c in self._split(_SAMPLE) if len(c) > max(anchor, width // 2)]
        is_anchored = 2 * sum(is_a_value(cells[anchor]) for cells in sample) >= len(sample)
        stray, has_begun = None, False
        # Lines that differ only in their digits are divided alike, which is many times as quick.
        known: dict[str, list[slice]] = {}
        for line in self._lines:
            text, shape = line.text, line.text.translate(_ZEROS)
            if not stray and (places := known.get(shape)):
                yield line.number, [text[place] for place in places]
                continue
            found = cells_of(text, self._layout.split)
            cells = found if len(found) == width else self._fitted(line, found)
            padded = cells + [""] * (width - len(cells))
            if self._is_a_row(padded, padded[anchor] if is_anchored else "", has_begun):
                if stray:
                    text = stray.text.strip()[:60]
                    raise ValueError(f"line {stray.number}: {text!r} is not a row like the others")
                if len(cells) != width:
                    raise ValueError(f"line {line.number}: {self._why_ragged(len(cells))}")
                has_begun, places = True, [slice(*span) for span in _spans(text, cells)]
                known[shape] = places * ([text[place] for place in places] == cells)
                yield line.number, cells
            elif not self._is_output:
                stray = stray or (line if has_begun and found != names else None)
                if any(is_a_value(padded[place]) for place in self._wanted):
                    self.notes.append(
                        f"line {line.number}, {line.text.strip()[:40]!r}, is left out"
                    )
            elif has_begun and found != names and len(found) == width > 1:
                if not any(map(is_a_value, found)):  # the header of another table
                    return

    def _split(self, count: int) -> list[tuple[Line, list[str]]]:
        return [(line, cells_of(line.text, self._layout.split)) for line in self._lines[:count]]

    def _is_a_row(self, cells: list[str], anchor: str, has_begun: bool) -> bool:
        own = (cells[place] for place in self._wanted)
        if not is_no_data(anchor):
            return is_a_value(anchor) and (
                not self._is_output or any(is_a_value(c) or (c and is_no_data(c)) for c in own)
            )
        if any(map(is_a_value, gaps := list(own))):
            return True
        # A row of nothing but gaps has them spelt out, or more cells than a note would have.
        is_units = not has_begun and "-" in cells
        return (
            all(map(is_no_data, gaps)) and not is_units and (any(gaps + cells[1:]) or not cells[0])
        )

    def _fitted(self, line: Line, cells: list[str]) -> list[str]:
        """With the table's number of cells, if there is just one way to get that."""
        width = self._width
        if len(cells) > width:  # a flag may follow the values
            may_be_shifted = self._layout.delimiter == " " and not all(
                is_a_value(cell) or is_no_data(cell) for cell in cells[:width]
            )
            return cells if may_be_shifted or any(map(is_a_value, cells[width:])) else cells[:width]
        if self._layout.delimiter != " ":
            return cells + [""] * (width - len(cells))
        placed = [""] * width
        for cell, (start, end) in zip(cells, _spans(line.text, cells), strict=True):
            under = [
                c for c, (left, right) in enumerate(self._fields) if start < right and left < end
            ]
            if len(under) != 1 or placed[under[0]]:
                return cells
            placed[under[0]] = cell
        return placed

    @functools.cached_property
    def _fields(self) -> list[Span]:
        """Where each column stands, if the table is aligned."""
        whole = [
            _spans(line.text, cells) for line, cells in self._split(len(self._lines))
            if len(cells) == self._width and any(map(is_a_value, cells)) and "\t" not in line.text
        ]  # fmt: skip
        fields = [(min(c)[0], max(end for _, end in c)) for c in zip(*whole, strict=True)]
        gaps = [right[0] - left[1] for left, right in itertools.pairwise(fields)]
        return fields if len(whole) > 1 and gaps and min(gaps) > 0 and max(gaps) > 1 else []

    def _why_ragged(self, count: int) -> str:
        hint = {
            ",": "; with decimal commas, the delimiter must be a semicolon or a tab",
            " ": "; between spaces, a gap must be marked, such as by NA, and a name be one word",
        }.get(self._layout.delimiter, "")
        return f"has {count} cells where {self._width} are expected{hint}"


def _spans(text: str, cells: list[str]) -> list[Span]:
    spans, end = [], 0
    for cell in cells:
        start = text.find(cell, end)
        spans.append((start, end := start + len(cell)))
    return spans
