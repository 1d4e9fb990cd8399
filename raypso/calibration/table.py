"""Read some columns of a table, however it was saved. Faults raise ValueError with the line."""

import contextlib
import functools
import re
from collections.abc import Collection, Iterator, Mapping, Sequence

from raypso.arrays import Floats, Integers
from raypso.calibration.cells import CellError, decimal_mark, is_a_number, numbers_in
from raypso.calibration.keys import Keys, read_keys
from raypso.calibration.layout import Layout, by_header, by_shape, lines_of, places_of
from raypso.calibration.rows import Rows
from raypso.config.observations import Column
from raypso.text import wide_encoding, with_newlines, without_terminal_codes

# A code page matters only to names, so the one in which the wanted names appear is right.
_CODE_PAGES = "cp1252", "cp1250", "cp1251", "cp850", "mac_roman", "cp1253", "cp932", "gbk", "cp949"
_BINARY = {
    b"PK\x03\x04": "a workbook or an archive", b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "compressed", b"\x89HDF": "an HDF5 file", b"CDF\x01": "a NetCDF file",
    b"\x93NUMPY": "a NumPy file",
}  # fmt: skip


_keys = functools.lru_cache(8)(read_keys)  # each evaluation's output tends to have the same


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
    if not layout and least > 1 and first_lines:
        raise NoSuchColumn(f"holds no table with {least} columns")
    if not layout:
        raise ValueError("holds no table of numbers" if first_lines else "is empty")
    if names:
        lacking = [name for name in names if not places_of(name, layout.names)] or names
        present = f"its columns are {', '.join(layout.names)[:200]}"
        hint = present if layout.names else "it has no header, so give columns by number"
        raise NoSuchColumn(f"has no column {lacking[0]!r}; {hint}")
    return layout


def _is_equal(cell: str, value: float | str) -> bool:
    with contextlib.suppress(ValueError):
        return cell == value if isinstance(value, str) else float(cell.replace(",", ".")) == value
    return False


class Table:
    def __init__(
        self, data: bytes, key: Sequence[Column], wanted: Sequence[Column], is_output: bool,
        decimal: str | None = None, where: Mapping[str, float | str] = {},
    ) -> None:  # fmt: skip
        """Without `wanted`, all columns are. It has only the rows with the values in `where`."""
        layout = _layout(data, [*key, *wanted, *where], decimal)
        self.names, self.width, self._is_output = layout.names, layout.width, is_output
        self._key = list(map(self.place, key))
        places = [c for c in [*map(self.place, wanted)] or range(self.width) if c not in self._key]
        rows = Rows(layout, (self._key or [0])[0], places, is_output)
        if not (found := list(rows)):
            raise ValueError("has no rows of numbers below its header")
        for name, value in where.items():
            place = self.place(name)
            if not (found := [row for row in found if _is_equal(row[1][place], value)]):
                raise ValueError(f"where: no row is left with {name} = {value!r}")
        self.lines, self._rows = [line for line, _ in found], [cells for _, cells in found]
        self.notes = rows.notes
        with self._naming_the_line(self.lines):
            columns = list(map(self._cells, [*places, *self._key]))
            self._decimal = decimal or decimal_mark(columns, layout.delimiter, not is_output)

    def place(self, column: Column) -> int:
        if isinstance(column, int):
            if column > self.width:
                raise ValueError(f"has no column {column}, only {self.width}")
            return column - 1
        if len(places := places_of(column, self.names)) > 1:
            raise ValueError(f"has {len(places)} columns called {column!r}; give one by number")
        return places[0]

    def has_numbers(self, place: int) -> bool:
        return any(is_a_number(row[place]) for row in self._rows)

    def _cells(self, place: int) -> list[str]:
        return [row[place] for row in self._rows]

    @contextlib.contextmanager
    def _naming_the_line(self, lines: Sequence[int], advice: str = "") -> Iterator[None]:
        try:
            yield
        except CellError as error:
            is_a_word = re.fullmatch(r"'\D*' is not a number", str(error))
            raise ValueError(
                f"line {lines[error.row]}: {error}{advice * bool(is_a_word)}"
            ) from None

    def numbers(
        self, column: Column, missing: Collection[float | str] = (), rows: Integers | None = None
    ) -> Floats:
        cells, lines = self._cells(self.place(column)), self.lines
        if rows is not None:
            cells, lines = [cells[r] for r in rows.tolist()], [lines[r] for r in rows.tolist()]
        advice = "; if it marks a gap, list it in missing" * (not self._is_output)
        with self._naming_the_line(lines, advice):
            return numbers_in(cells, self._decimal, missing)

    def keys(self, date_format: str | None) -> Keys | None:
        option = "output_date_format" if self._is_output else "date_format"
        if not self._key:
            return None
        with self._naming_the_line(self.lines):
            keys = _keys(
                tuple(tuple(self._cells(c)) for c in self._key), self._decimal, date_format, option
            )
        return keys._replace(
            name=" ".join(self.names[c] for c in self._key) if self.names else "key"
        )
