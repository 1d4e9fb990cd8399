"""Read some columns of a table, however it was saved. Faults raise ValueError with the line."""

import contextlib
from collections.abc import Collection, Iterator, Sequence

from raypso.arrays import Floats
from raypso.calibration.cells import CellError, decimal_mark, is_a_number, is_no_data, numbers_in
from raypso.calibration.delimiters import cells_of
from raypso.calibration.keys import Keys, read_keys
from raypso.calibration.layout import Layout, by_header, by_shape, is_a_value, lines_of, places_of
from raypso.config.observations import Column
from raypso.text import wide_encoding, with_newlines, without_terminal_codes

# A code page matters only to names, so the one in which the wanted names appear is right.
_CODE_PAGES = "cp1252", "cp1250", "cp1251", "cp850", "mac_roman", "cp1253", "cp932", "gbk", "cp949"
_BINARY = {
    b"PK\x03\x04": "a workbook or an archive", b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "compressed", b"\x89HDF": "an HDF5 file", b"CDF\x01": "a NetCDF file",
    b"\x93NUMPY": "a NumPy file",
}  # fmt: skip
_SAMPLE = 50  # rows


class NoSuchColumn(ValueError):
    pass


def _texts(data: bytes) -> Iterator[str]:
    for start, kind in _BINARY.items():
        if data.startswith(start):
            raise ValueError(f"is {kind}, not a table in text; save it as CSV")
    if encoding := wide_encoding(data[:4096]):
        yield data.decode(encoding, "replace")
        return
    try:
        yield data.decode()
    except UnicodeDecodeError:
        yield from (data.decode(page, "replace") for page in _CODE_PAGES)


def _layout(data: bytes, wanted: Sequence[Column], decimal: str | None) -> Layout:
    names, first_lines = [column for column in wanted if isinstance(column, str)], None
    for text in _texts(data):
        lines = lines_of(without_terminal_codes(with_newlines(text)))
        if names and (layout := by_header(lines, names)):
            return layout
        first_lines = first_lines or lines
        if all(name.isascii() for name in names):
            break
    least = max((column for column in wanted if isinstance(column, int)), default=1)
    layout = by_shape(first_lines or [], least, decimal)
    if not layout:
        kind = f"with {least} columns" if least > 1 else "of numbers"
        raise ValueError(f"holds no table {kind}" if first_lines else "is empty")
    if names:
        lacking = [name for name in names if not places_of(name, layout.names)] or names
        present = f"its columns are {', '.join(layout.names)[:200]}"
        hint = present if layout.names else "it has no header, so give columns by number"
        raise NoSuchColumn(f"has no column {lacking[0]!r}; {hint}")
    return layout


class Table:
    """Text among a program's rows is passed over, since a row that is lost so will be missed."""

    def __init__(
        self, data: bytes, key: Sequence[Column], wanted: Sequence[Column], is_output: bool,
        decimal: str | None = None,
    ) -> None:  # fmt: skip
        """Without `wanted`, all columns are."""
        self._layout = layout = _layout(data, [*key, *wanted], decimal)
        self.names, self.width, self._is_output = layout.names, layout.width, is_output
        self._key = list(map(self.place, key))
        places = list(map(self.place, wanted)) or range(self.width)
        self._wanted = [place for place in places if place not in self._key]
        self.lines: list[int] = []
        self.notes: list[str] = []
        self._rows: list[list[str]] = []
        self._read_rows()
        if not self._rows:
            raise ValueError("has no rows of numbers below its header")
        with self.naming_the_line():
            columns = list(map(self._cells, [*self._wanted, *self._key]))
            self._decimal = decimal or decimal_mark(columns, layout.delimiter, not is_output)

    def place(self, column: Column) -> int:
        if isinstance(column, int):
            if column > self.width:
                raise ValueError(f"has no column {column}, only {self.width}")
            return column - 1
        if len(places := places_of(column, self.names)) > 1:
            raise ValueError(f"has {len(places)} columns called {column!r}; give one by number")
        return places[0]

    def _read_rows(self) -> None:
        layout, width = self._layout, self.width
        split = [
            (line, cells_of(line.text, layout.split)) for line in layout.body if not line.is_comment
        ]
        anchor = (self._key or [0])[0]
        anchors = [
            cells[anchor] for _, cells in split[:_SAMPLE] if anchor < len(cells) > width // 2
        ]
        is_anchored = 2 * sum(map(is_a_value, anchors)) >= len(anchors)
        stray = None
        for line, cells in split:
            count = len(cells)
            cells += [""] * (width - count)
            if not self._is_a_row(cells, cells[anchor] if is_anchored else ""):
                if not self._is_output:
                    self._note_if_lost(line.number, cells)
                    stray = stray or (line if self._rows and cells != self.names else None)
                elif self._rows and cells != self.names and count == width > 1:
                    if not any(map(is_a_value, cells)):  # the header of another table
                        return
                continue
            if stray:
                raise ValueError(
                    f"line {stray.number}: {stray.text.strip()[:60]!r} is not a row like the others"
                )
            if count > width or (count < width and layout.delimiter == " "):
                raise ValueError(f"line {line.number}: {self._why_ragged(count)}")
            self.lines.append(line.number)
            self._rows.append(cells)

    def _is_a_row(self, cells: list[str], anchor: str) -> bool:
        own = [cells[place] for place in self._wanted]
        if not is_no_data(anchor):
            return is_a_value(anchor) and (
                not self._is_output or any(is_a_value(c) or (c and is_no_data(c)) for c in own)
            )
        if any(map(is_a_value, own)):
            return True
        # A row of nothing but gaps has them spelt out, or more than a note would have.
        is_units = not self._rows and "-" in cells
        return all(map(is_no_data, own)) and not is_units and (any(own + cells[1:]) or not cells[0])

    def _note_if_lost(self, number: int, cells: list[str]) -> None:
        if any(is_a_value(cells[place]) for place in self._wanted):
            self.notes.append(f"line {number}, which begins {cells[0][:30]!r}, was left out")

    def _why_ragged(self, count: int) -> str:
        hint = {
            ",": "; with decimal commas, the delimiter must be a semicolon or a tab",
            " ": "; between spaces, a gap must be marked, such as by NA, and a name be one word",
        }.get(self._layout.delimiter, "")
        return f"has {count} cells where {self.width} are expected{hint}"

    def has_numbers(self, place: int) -> bool:
        return any(is_a_number(row[place]) for row in self._rows)

    def _cells(self, place: int) -> list[str]:
        return [row[place] for row in self._rows]

    @contextlib.contextmanager
    def naming_the_line(self, advice: str = "") -> Iterator[None]:
        try:
            yield
        except CellError as error:
            hint = advice if str(error).endswith("not a number") else ""
            raise ValueError(f"line {self.lines[error.row]}: {error}{hint}") from None

    def numbers(self, column: Column, missing: Collection[float | str] = ()) -> Floats:
        advice = "; if it marks a gap, list it in missing" * (not self._is_output)
        with self.naming_the_line(advice):
            return numbers_in(self._cells(self.place(column)), self._decimal, missing)

    def keys(self, date_format: str | None) -> Keys | None:
        option = "output_date_format" if self._is_output else "date_format"
        if not self._key:
            return None
        with self.naming_the_line():
            keys = read_keys(list(map(self._cells, self._key)), self._decimal, date_format, option)
        return keys._replace(
            name=" ".join(self.names[c] for c in self._key) if self.names else "key"
        )
