"""Plain text tables, which read the same on a terminal and in a job's log."""

from collections.abc import Sequence
from typing import Any


def printable(text: str) -> str:
    """Text from a database must not be able to steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def cell_text(value: Any) -> str:
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def text_table(headings: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    lines = [list(headings), *([printable(cell_text(value)) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
