"""CSV: a row for each particle at each iteration that was kept."""

import csv
import io
from typing import Any, BinaryIO

from raypso.errors import InputError
from raypso.store.record import Record
from raypso.store.series import SWARM_ARRAYS


def write(record: Record, stream: BinaryIO) -> None:
    snapshots, space = record.snapshots, record.space
    if not len(snapshots.iterations):
        raise InputError(f"{record.why_no_swarm}, so it has no rows; HDF5 and NPZ hold its history")
    words = [*space.names, *(c for p in (record.settings.parameters or {}).values()
                             for c in p.get("choices", ()))]  # fmt: skip
    # Without the mark, Excel reads UTF-8 as a code page; with it, simple readers stumble.
    encoding = "utf-8" if all(str(word).isascii() for word in words) else "utf-8-sig"
    text = io.TextIOWrapper(stream, encoding, "backslashreplace", newline="")
    table = csv.writer(text)
    table.writerow(_headings(space.names))
    for x, v, fitness in zip(*map(snapshots.blocks, SWARM_ARRAYS), strict=True):
        for n, iteration in enumerate(snapshots.iterations[x.place[0]].tolist()):
            for i, position in enumerate(x.values[n]):
                values = position.tolist()
                if record.settings.parameters or not space.is_plain:
                    values = map(_as_text, space.by_name(position).values())
                row = iteration, x.particle + i, fitness.values.item(n, i), *values
                table.writerow([*row, *v.values[n, i].tolist()])
    text.detach()


def _headings(names: list[str]) -> list[str]:
    headings: dict[str, None] = {}
    for name in "iteration", "particle", "fitness", *names, *(f"velocity_{n}" for n in names):
        while name in headings:  # a parameter may be called fitness
            name += "_"
        headings[name] = None
    return list(map(_as_text, headings))


def _as_text(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
