"""Values and tables as text, which reads the same on a terminal and in a job's log."""

import json
import math
from collections.abc import Sequence
from typing import Any, NamedTuple


class Section(NamedTuple):
    """A part of a report. Without headings, each row is a name and its value."""

    title: str
    rows: Sequence[Sequence[Any]]
    headings: Sequence[str] = ()
    note: str = ""


def printable(text: str) -> str:
    """Text from a database must not be able to steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 3]}..."


def cell_text(value: Any) -> str:
    text = "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
    return printable(text).replace("\n", "\\n")


def point_by_name(result: dict[str, Any]) -> dict[str, Any]:
    return result.get("parameters") or {f"x{c}": v for c, v in enumerate(result["x"].tolist(), 1)}


def text_table(headings: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    lines = [list(map(cell_text, row)) for row in [headings, *rows] if row]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def section_text(section: Section) -> str:
    lines = [*text_table(section.headings, section.rows).splitlines()]
    lines += printable(section.note).splitlines()
    return "\n".join([cell_text(section.title), *(f"  {line}" for line in lines)])


def to_json(value: Any) -> str:
    """Strict JSON, in which NaN and the infinities are null."""

    def plain(item: Any) -> Any:
        item = item.tolist() if hasattr(item, "tolist") else item
        if isinstance(item, dict):
            return {key: plain(entry) for key, entry in item.items()}
        if isinstance(item, list | tuple):
            return [plain(entry) for entry in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(plain(value))
